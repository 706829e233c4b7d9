//! Tables of mixed types: their files, their columns' forms, and a model of all their cells.
//! `docs/tables.md` describes it.
//!
//! A cell passes through three stages. It is *text* in a [`Table`], a *value* under its column's
//! form, and one or more *parts* in the numeric model that is learned.

mod arrow;
mod blueprint;
mod builder;
mod cell;
mod data;
mod drawing;
mod files;
mod filling;
mod forms;
mod given;
mod imputer;
mod layout;
mod limits;
mod model;
mod numeric;
mod schema;
mod texts;

pub(crate) use self::blueprint::Blueprint;
pub use self::builder::TableModelBuilder;
pub(crate) use self::cell::bare;
pub use self::data::Table;
pub(crate) use self::data::{Cells, Column, Heading, Style};
pub use self::drawing::TableBatches;
pub use self::files::{TableFormat, TableReader, TableWriter};
pub(crate) use self::filling::Filler;
pub use self::forms::ColumnType;
pub(crate) use self::forms::{DAY, KeyForm, Shape, Span, TimeForm, Values, civil_at, seconds_of};
pub use self::given::Given;
pub use self::imputer::Imputer;
pub use self::model::TableModel;
pub(crate) use self::schema::{Schema, Sheet};
pub(crate) use self::texts::Texts;
