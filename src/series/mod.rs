//! Records as people keep them, with times, stations, gaps and trends, around the
//! [`Dynamics`](crate::Dynamics) of their numbers. `docs/series.md` describes them.

mod builder;
mod chronicle;
mod clock;
mod horizon;
mod model;
mod roles;
mod seasons;
mod simulation;
mod timeline;
mod trend;

pub use self::builder::SeriesModelBuilder;
pub(crate) use self::chronicle::{Chronicle, Directions, History};
pub use self::horizon::Horizon;
pub use self::model::SeriesModel;
pub use self::simulation::SeriesBatches;
pub(crate) use self::timeline::is_in_time_order;
