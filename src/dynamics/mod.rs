//! Series of numbers: the default model with the past as given cells. `docs/series.md` describes it.

mod audition;
mod builder;
mod choice;
mod memory;
mod model;
mod record;
mod rehearsal;
mod runs;
mod settling;
mod smooth;
mod yardstick;

pub use self::builder::DynamicsBuilder;
#[cfg(feature = "table")]
pub(crate) use self::builder::fit;
#[cfg(feature = "persist")]
pub(crate) use self::memory::Memory;
pub use self::model::Dynamics;
#[cfg(feature = "persist")]
pub(crate) use self::record::Record;
#[cfg(feature = "table")]
pub(crate) use self::runs::Origin;
pub use self::runs::Runs;
