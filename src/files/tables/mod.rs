//! Tables as people save them, and models of them. `docs/files.md` has the rules.

#[cfg(feature = "table")]
mod arrow;
mod dialect;
mod formula;
mod models;
mod npy;
#[cfg(feature = "table")]
mod parquet;
#[cfg(feature = "table")]
mod parquet_writer;
mod preamble;
mod reader;
mod text;
mod totals;
mod writer;

#[cfg(all(test, feature = "table"))]
mod tests;

pub use self::reader::TableReader;
pub use self::writer::{TableFormat, TableWriter};
