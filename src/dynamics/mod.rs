//! Series of numbers: the default model with the past as given cells. `docs/series.md` describes it.

mod bias_correction;
mod builder;
mod design;
mod lag_selection;
mod memory;
mod model;
mod pilot_runs;
mod record;
mod runs;
mod scorer;
mod smooth;
mod validation;

pub use self::builder::DynamicsBuilder;
pub(crate) use self::builder::{COLUMNS, fit};
pub(crate) use self::design::{Design, Sources};
#[cfg(feature = "persist")]
pub(crate) use self::memory::Memory;
pub use self::model::Dynamics;
pub(crate) use self::pilot_runs::PilotRuns;
#[cfg(feature = "persist")]
pub(crate) use self::record::Record;
pub(crate) use self::runs::InitialMemory;
pub use self::runs::Runs;
