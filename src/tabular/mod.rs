//! The optional layer for tables of mixed types: whole tables, their gaps, records in time, and the report.

mod imputer;
mod report;
pub(crate) mod series;
pub(crate) mod table;

pub use self::imputer::Imputer;
pub use self::report::{Report, Verdict};
