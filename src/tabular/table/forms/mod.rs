//! The types of columns, each with the spelling of its cells. `docs/tables.md` lists them.

mod duration;
mod form;
mod header;
mod identifier;
mod key;
mod kind;
mod levels;
mod number;
mod recognition;
mod stand_ins;
mod time;

pub(crate) use self::form::{Form, ValueShape, Values};
pub(crate) use self::key::KeyForm;
pub use self::kind::ColumnType;
pub(crate) use self::number::is_amount;
pub(crate) use self::time::{DAY, Span, TimeForm, civil_at, seconds_of};
