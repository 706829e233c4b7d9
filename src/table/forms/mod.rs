//! The types of columns, each with the spelling of its cells. `docs/tables.md` lists them.

mod form;
mod key;
mod kind;
mod number;
mod recognition;
mod time;

pub(crate) use self::form::{Form, ValueShape, Values};
pub(crate) use self::key::KeyForm;
pub use self::kind::ColumnType;
pub(crate) use self::number::is_amount;
pub(crate) use self::time::{DAY, Span, TimeForm, civil_at, seconds_of};
