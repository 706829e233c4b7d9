//! Where a record's time is written. An *instant* is in seconds since 1970, or in the units of a
//! column of numbers.

use std::collections::HashSet;

use jiff::civil::Date;
use ndarray::{ArrayView1, ArrayView2};
use serde::{Deserialize, Serialize};

use crate::tabular::table::{DAY, Schema, Span, ValueShape, seconds_of};
use crate::{Result, Table};

/// Under another name, a count needs so many values to be taken for a time.
const UNNAMED_COUNT: usize = 25;

/// From the finest to the coarsest.
const TIME_NAMES: [&str; 12] = [
    "t", "ds", "time", "date", "step", "period", "day", "week", "month", "quarter", "season",
    "year",
];

const FIELDS: [&str; 5] = ["year", "month", "day", "hour", "minute"];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum TimeSource {
    /// The rows are in order, and that is all.
    Rows,
    Number(usize),
    Time(usize),
    /// At the same hour of the local clock, whatever its offset.
    LocalTime(usize),
    DateAndTime([usize; 2]),
    YearAndQuarter([usize; 2]),
    /// The first few of the [`FIELDS`].
    Fields(Vec<usize>),
}

impl TimeSource {
    /// `wanted` is the caller's choice of a column.
    pub fn find(schema: &Schema, values: ArrayView2<'_, f64>, wanted: Option<usize>) -> Self {
        let columns = || 0..schema.width();
        let span = |column: usize| schema.time(column).map(|form| form.span);
        let is_number = |column: usize| matches!(schema.forms[column].shape, ValueShape::Number(_));
        let dated = wanted.or_else(|| {
            columns().find(|&column| span(column).is_some_and(|span| span != Span::TimeOfDay))
        });
        let named = |name: &&str| {
            columns()
                .find(|&column| is_number(column) && schema.name(column).eq_ignore_ascii_case(name))
        };
        let fields: Vec<usize> = FIELDS.iter().map_while(named).collect();
        let is_local = |column: usize| {
            let hours = schema.time(column).map(|form| {
                values
                    .column(column)
                    .into_iter()
                    .filter(|value| !value.is_nan())
                    .map(|&value| form.civil(value).time())
                    .collect::<HashSet<_>>()
            });
            schema.time(column).is_some_and(|form| form.has_offsets())
                && hours.is_some_and(|hours| hours.len() == 1)
        };
        match (dated, columns().find(|&column| span(column) == Some(Span::TimeOfDay))) {
            (Some(date), Some(time))
                if span(date) == Some(Span::Date) && repeats(values.column(date)) =>
            {
                Self::DateAndTime([date, time])
            }
            (Some(column), _) if is_local(column) => Self::LocalTime(column),
            (Some(column), _) if span(column).is_some_and(|span| span != Span::TimeOfDay) => {
                Self::Time(column)
            }
            (Some(column), _) => Self::Number(column),
            _ if fields.len() > 1 => Self::Fields(fields),
            _ if let (&[year], Some(quarter)) = (&fields[..], named(&"quarter")) => {
                Self::YearAndQuarter([year, quarter])
            }
            _ => {
                let counts = |column: usize, least: usize| {
                    !schema.forms[column].shape.is_label()
                        && counts_evenly(values.column(column), least)
                };
                // A year beside a month in words is not the whole time.
                let is_called = |name: &str| {
                    columns().find(|&column| schema.name(column).eq_ignore_ascii_case(name))
                };
                let finest = TIME_NAMES.into_iter().find_map(is_called);
                let first = columns().take(2).find(|&column| counts(column, UNNAMED_COUNT));
                first
                    .or(finest.filter(|&column| counts(column, 3)))
                    .map_or(Self::Rows, Self::Number)
            }
        }
    }

    pub fn columns(&self) -> Vec<usize> {
        match self {
            Self::Rows => Vec::new(),
            Self::Number(column) | Self::Time(column) | Self::LocalTime(column) => vec![*column],
            Self::DateAndTime(columns) | Self::YearAndQuarter(columns) => columns.into(),
            Self::Fields(columns) => columns.clone(),
        }
    }

    /// NaN if the row does not say.
    pub fn instant(&self, schema: &Schema, row: usize, values: ArrayView1<'_, f64>) -> f64 {
        match *self {
            Self::Rows => row as f64,
            Self::Number(column) => values[column],
            Self::Time(column) => {
                values[column] * schema.time(column).map_or(1.0, |form| form.unit())
            }
            Self::LocalTime(column) => {
                values[column]
                    + schema
                        .time(column)
                        .and_then(|form| form.offset(values[column]))
                        .map_or(0.0, f64::from)
            }
            Self::YearAndQuarter([year, quarter]) => {
                let date =
                    Date::new(values[year] as i16, (3.0 * values[quarter] - 2.0) as i8, 1).ok();
                date.filter(|_| !values[year].is_nan())
                    .map_or(f64::NAN, |date| seconds_of(date.into()))
            }
            Self::DateAndTime([date, time]) => values[date] * DAY + values[time],
            Self::Fields(ref columns) => {
                let field =
                    |at: usize, usual: f64| columns.get(at).map_or(usual, |&column| values[column]);
                let date =
                    Date::new(field(0, 0.0) as i16, field(1, 1.0) as i8, field(2, 1.0) as i8)
                        .ok()
                        .filter(|_| !field(0, 0.0).is_nan());
                date.map_or(f64::NAN, |date| {
                    seconds_of(date.into()) + 3600.0 * field(3, 0.0) + 60.0 * field(4, 0.0)
                })
            }
        }
    }

    /// Of each row.
    pub fn instants(&self, schema: &Schema, values: ArrayView2<'_, f64>) -> Vec<f64> {
        (0..values.nrows()).map(|row| self.instant(schema, row, values.row(row))).collect()
    }

    pub fn is_calendar(&self) -> bool {
        !matches!(self, Self::Rows | Self::Number(_))
    }
}

fn repeats(values: ArrayView1<'_, f64>) -> bool {
    2 * values.windows(2).into_iter().filter(|pair| pair[0] == pair[1]).count()
        >= values.len().saturating_sub(1)
}

/// Whether at `least` so many values mostly go on by the same step, where they neither stay nor start
/// again.
fn counts_evenly(values: ArrayView1<'_, f64>, least: usize) -> bool {
    let steps: Vec<f64> = values
        .windows(2)
        .into_iter()
        .map(|pair| pair[1] - pair[0])
        .filter(|step| step.abs() > 0.0)
        .collect();
    let mut distinct = crate::model::columns::sorted(values);
    distinct.dedup();
    let usual = (distinct.len() >= least && !steps.is_empty())
        .then(|| crate::model::columns::median(steps.clone()));
    usual.is_some_and(|usual| {
        let even = steps.iter().filter(|&step| (step - usual).abs() < 0.01 * usual.abs()).count();
        let onward = steps.iter().filter(|&step| step * usual > 0.0).count();
        10 * even >= 9 * onward && 4 * even >= 3 * steps.len()
    })
}

/// Refuses a time in an unknown spelling, which would be counted on like a key.
pub(super) fn check_unread(table: &Table, schema: &Schema) -> Result<()> {
    for column in schema.labels() {
        let (name, texts) = (schema.name(column).to_lowercase(), table.columns[column].texts());
        let mostly = |is_so: fn(&str) -> bool| {
            2 * texts.iter().filter(|text| is_so(text)).count() > table.rows
        };
        let is_named =
            name.split(|sign: char| !sign.is_alphabetic()).any(|word| TIME_NAMES.contains(&word));
        let has_year = |text: &str| {
            let mut numbers = text.split(|sign: char| !sign.is_ascii_digit());
            numbers.any(|digits| digits.len() == 4 && ["19", "20"].contains(&&digits[..2]))
        };
        if !(is_named && mostly(|text| text.contains(|sign: char| sign.is_ascii_digit()))
            || column == 0 && mostly(has_year))
        {
            continue;
        }
        let problem = format!(
            "column {} looks like a time, in a spelling that lsbs cannot read: write it as in 2024-01-31, or leave it out with `without_columns({:?})`",
            table.label(column),
            schema.name(column)
        );
        match schema.forms[column].shape {
            ValueShape::Levels { placeholder: None, .. } => {
                log::warn!("{}: {problem}", table.origin.name)
            }
            _ => return Err(table.problem(problem)),
        }
    }
    Ok(())
}
