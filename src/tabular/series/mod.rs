//! Records as people keep them, with times, stations, gaps and trends, around the
//! [`Dynamics`](crate::Dynamics) of their numbers. `docs/series.md` describes them.

mod adjustment;
mod builder;
mod calendar;
mod clock;
mod correlations;
mod coupling;
mod cycle;
mod decomposition;
mod horizon;
mod model;
mod neighbours;
mod path;
mod roles;
mod seasons;
mod series_schema;
mod shrinkage;
mod simulation;
mod smoothing;
mod stations;
mod tether;
mod time_source;
mod timeline;
mod trend;

pub use self::builder::SeriesModelBuilder;
pub use self::horizon::Horizon;
pub use self::model::SeriesModel;
pub(crate) use self::neighbours::TemporalFiller;
pub(crate) use self::series_schema::{History, SeriesOptions, SeriesSchema, station_key};
pub use self::simulation::SeriesBatches;
pub(crate) use self::timeline::is_in_time_order;
