//! Tables of mixed types: their files, their columns' forms, and a model of all their cells.
//! `docs/tables.md` describes it.
//!
//! A cell passes through three stages. It is *text* in a [`Table`], a *value* under its column's
//! form, and one or more *parts* in the numeric model that is learned.

mod arrow;
mod builder;
mod cell;
mod copies;
mod data;
mod encoder;
mod files;
mod filling;
mod forms;
mod given;
mod layout;
mod limits;
mod model;
mod notices;
mod numeric;
mod repair;
mod sampling;
mod schema;
mod texts;
mod trial;

pub use self::builder::TableModelBuilder;
pub(crate) use self::cell::{bare, digest};
pub use self::data::Table;
pub(crate) use self::data::{Cells, Column, Heading, Style};
pub(crate) use self::encoder::TableEncoder;
pub use self::files::{TableFormat, TableReader, TableWriter};
pub(crate) use self::filling::{GapFiller, WIDTH, with_repeating_keys};
pub use self::forms::ColumnType;
pub(crate) use self::forms::{
    DAY, KeyForm, Span, TimeForm, ValueShape, Values, civil_at, seconds_of,
};
pub use self::given::Given;
pub use self::model::TableModel;
pub use self::sampling::TableBatches;
pub(crate) use self::schema::{EncodedTable, Schema};
pub(crate) use self::texts::Texts;
