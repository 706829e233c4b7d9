//! Tables as people save them. `docs/files.md` has the rules.

mod dialect;
mod encoding;
mod formula;
mod npy;
mod parquet;
mod parquet_writer;
mod preamble;
mod reader;
mod text;
mod totals;
mod writer;

#[cfg(test)]
mod tests;

pub use self::reader::TableReader;
pub use self::writer::{TableFormat, TableWriter};
