//! Measures of whether drawn rows are faithful and new, and of how chains mix.

mod comparison;
mod memory;
mod mixing;
mod novelty;
mod tables;

pub use self::comparison::Comparison;
pub use self::memory::start_memory;
pub use self::mixing::Mixing;
pub use self::novelty::Novelty;
