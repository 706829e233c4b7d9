//! What does not depend on the backend: columns, rules, tables, series, fields, diagnostics and model files.

#[cfg(feature = "table")]
mod calendars;
#[cfg(feature = "table")]
mod cells;
mod columns;
#[cfg(feature = "table")]
mod courses;
#[cfg(feature = "table")]
mod csv;
mod defaults;
mod diagnostics;
mod fields;
#[cfg(feature = "table")]
mod forecasts;
mod heads;
#[path = "../../examples/common/laws.rs"]
mod laws;
#[cfg(feature = "persist")]
mod model_files;
mod options;
#[cfg(feature = "table")]
mod panels;
#[cfg(feature = "table")]
mod reports;
mod rules;
#[cfg(feature = "table")]
mod series;
#[path = "../../examples/common/simulate.rs"]
mod simulate;
#[cfg(feature = "table")]
mod spelling;
#[cfg(feature = "table")]
mod stations;
#[cfg(feature = "table")]
mod tables;
mod threads;
