//! Measures of whether drawn rows are faithful and new, of how chains mix, and of whether a backend is right.

mod comparison;
mod memory;
mod mixing;
mod novelty;
pub(crate) mod parity;
mod tables;
mod tally;

pub use self::comparison::Comparison;
pub use self::memory::start_memory;
pub use self::mixing::Mixing;
pub use self::novelty::Novelty;
pub(crate) use self::tally::{Number, Tally};
