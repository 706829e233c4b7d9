//! The types that a caller can declare.

use std::str::FromStr;

use crate::Error;

/// How to read a column, where its cells should not decide.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ColumnType {
    /// `number`, with any currency or unit.
    Number,
    /// `category`: only the cells that occur are drawn, as written.
    Category,
    /// `key`: new unique values of the same form.
    Key,
    /// `text`: placeholders.
    Text,
    /// `date`: a date, a time, YYYYMMDD, or a count of seconds since 1970.
    Date,
    /// `dmy`: a date with the day first.
    DayFirst,
    /// `mdy`: a date with the month first.
    MonthFirst,
}

impl FromStr for ColumnType {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Ok(match text {
            "number" => Self::Number,
            "category" => Self::Category,
            "key" => Self::Key,
            "text" => Self::Text,
            "date" => Self::Date,
            "dmy" => Self::DayFirst,
            "mdy" => Self::MonthFirst,
            _ => {
                return Err(Error::setting(
                    "a column's type",
                    format!("{text:?}"),
                    "number, category, key, text, date, dmy or mdy",
                ));
            }
        })
    }
}
