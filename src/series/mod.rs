//! Records as people keep them, with times, stations, gaps and trends, around the
//! [`Dynamics`](crate::Dynamics) of their numbers. `docs/series.md` describes them.

mod builder;
mod clock;
mod horizon;
mod model;
mod roles;
mod seasons;
mod series_schema;
mod simulation;
mod timeline;
mod trend;

pub use self::builder::SeriesModelBuilder;
pub use self::horizon::Horizon;
pub use self::model::SeriesModel;
pub(crate) use self::series_schema::{History, SeriesOptions, SeriesSchema};
pub use self::simulation::SeriesBatches;
pub(crate) use self::timeline::is_in_time_order;
