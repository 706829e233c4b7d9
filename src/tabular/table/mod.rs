//! Tables of mixed types: their columns' forms, and a model of all their cells.
//! `docs/tables.md` describes it.
//!
//! A cell passes through three stages. It is *text* in a [`Table`], a *value* under its column's
//! form, and one or more *parts* in the numeric model that is learned.

mod builder;
pub(crate) mod cell;
mod copies;
pub(crate) mod data;
mod encoder;
mod filling;
pub(crate) mod forms;
mod given;
mod layout;
pub(crate) mod limits;
mod model;
mod notices;
mod numeric;
mod repair;
mod sampling;
mod schema;
pub(crate) mod texts;
mod trial;

pub use self::builder::TableModelBuilder;
pub(crate) use self::cell::{bare, digest};
pub(crate) use self::copies::row_digest;
pub use self::data::Table;
pub(crate) use self::data::{Cells, Column, Heading, Style};
pub(crate) use self::encoder::TableEncoder;
pub(crate) use self::filling::{GapFiller, WIDTH, with_repeating_keys};
pub use self::forms::ColumnType;
pub(crate) use self::forms::{
    DAY, KeyForm, Span, TimeForm, ValueShape, Values, civil_at, seconds_of,
};
pub use self::given::{Given, column_position};
pub use self::model::TableModel;
pub use self::sampling::TableBatches;
pub(crate) use self::schema::{EncodedTable, Schema};
pub(crate) use self::texts::Texts;
