//! The report on fields.

mod analysis;
mod copies;
mod page;
mod statistics;

pub(super) use self::analysis::FieldAnalysis;
pub(super) use self::page::render;
