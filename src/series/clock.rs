//! A record's time: where it is written, and how far apart its rows are. An *instant* is in seconds
//! since 1970, or in the units of a column of numbers. A *tick* counts rows from the first instant.

use std::collections::HashSet;

use jiff::ToSpan;
use jiff::civil::{Date, DateTime};
use ndarray::{ArrayView1, ArrayView2};
use serde::{Deserialize, Serialize};

use crate::table::{DAY, Schema, Span, ValueShape, civil_at, seconds_of};

const YEAR: f64 = 365.2425;

/// An instant may miss its tick by this share of a step.
pub(super) const TICK_TOLERANCE: f64 = 0.2;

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
            _ => columns()
                .take(2)
                .find(|&column| {
                    !schema.forms[column].shape.is_label() && counts_evenly(values.column(column))
                })
                .map_or(Self::Rows, Self::Number),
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

    pub fn is_calendar(&self) -> bool {
        !matches!(self, Self::Rows | Self::Number(_))
    }
}

fn repeats(values: ArrayView1<'_, f64>) -> bool {
    2 * values.windows(2).into_iter().filter(|pair| pair[0] == pair[1]).count()
        >= values.len().saturating_sub(1)
}

/// Whether most values are the last one plus the same step, where they are not the last one again.
fn counts_evenly(values: ArrayView1<'_, f64>) -> bool {
    let steps: Vec<f64> = values
        .windows(2)
        .into_iter()
        .map(|pair| pair[1] - pair[0])
        .filter(|step| step.abs() > 0.0)
        .collect();
    let mut distinct = crate::columns::sorted(values);
    distinct.dedup();
    let usual = (distinct.len() > 24).then(|| crate::columns::median(steps.clone()));
    usual.is_some_and(|usual| {
        10 * steps.iter().filter(|&step| (step - usual).abs() < 0.01 * usual.abs()).count()
            >= 9 * steps.len()
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Spacing {
    Fixed(f64),
    /// So many months; perhaps from each one's last day.
    Months(i32, bool),
    /// Monday to Friday.
    Weekdays,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Clock {
    pub source: TimeSource,
    spacing: Spacing,
    /// The instant of tick 0.
    first: f64,
}

impl Clock {
    /// `steps` lead from each instant of a station to its next; `instants` are all, ascending.
    pub fn new(source: TimeSource, instants: &[f64], steps: Vec<f64>) -> Self {
        let (first, last) = (instants[0], instants[instants.len() - 1]);
        let step = crate::columns::median(steps.clone());
        // No run of months or years is as even as four weeks are.
        let is_even = steps.len() > 8
            && 10 * steps.iter().filter(|&&other| other == step).count() > 9 * steps.len();
        let days = || instants.iter().map(|&instant| civil_at(instant).date());
        let months = (step / DAY / YEAR * 12.0).round();
        let spacing = if !source.is_calendar() {
            // Rounded times tell their step best over the whole record.
            let exact = (last - first) / ((last - first) / step).round();
            Spacing::Fixed(if (exact - step).abs() < 1e-3 * step { exact } else { step })
        } else if months >= 1.0 && !is_even && (step / DAY - months * YEAR / 12.0).abs() < 2.5 {
            Spacing::Months(months as i32, days().all(|day| day == day.last_of_month()))
        } else if step == DAY
            && last - first > 14.0 * DAY
            && days().all(|day| day.weekday().to_monday_zero_offset() < 5)
        {
            Spacing::Weekdays
        } else {
            Spacing::Fixed((step * 1e6).round() / 1e6)
        };
        // The first row may be early or late.
        let first = match spacing {
            Spacing::Fixed(step) => {
                let punctual =
                    instants.windows(2).find(|pair| (pair[1] - pair[0] - step).abs() < 1e-3 * step);
                punctual.map_or(first, |pair| pair[0] - ((pair[0] - first) / step).round() * step)
            }
            Spacing::Months(_, false) => {
                let usual = crate::columns::median(days().map(|day| day.day().into()).collect());
                civil_at(first).with().day(usual as i8).build().map_or(first, seconds_of)
            }
            _ => first,
        };
        Self { source, spacing, first }
    }

    /// Whole for an instant that is on time.
    pub fn tick(&self, instant: f64) -> f64 {
        let count = |instant: f64| match self.spacing {
            Spacing::Fixed(step) => (instant - self.first) / step,
            Spacing::Months(months, _) => {
                (12.0 * f64::from(civil_at(instant).year()) + f64::from(civil_at(instant).month()))
                    / f64::from(months)
            }
            // 1970 began on a Thursday.
            Spacing::Weekdays => {
                5.0 * ((instant / DAY + 3.0) / 7.0).floor()
                    + (instant / DAY + 3.0).rem_euclid(7.0).min(4.5)
            }
        };
        if instant.is_nan() { instant } else { count(instant) - count(self.first) }
    }

    pub fn instant(&self, tick: i64) -> f64 {
        match self.spacing {
            Spacing::Fixed(step) => self.first + tick as f64 * step,
            Spacing::Months(months, ends_months) => {
                let civil = civil_at(self.first).saturating_add(
                    tick.saturating_mul(months.into()).clamp(-230_000, 230_000).months(),
                );
                seconds_of(if ends_months { civil.last_of_month() } else { civil })
            }
            Spacing::Weekdays => {
                let weekday = i64::from(civil_at(self.first).weekday().to_monday_zero_offset());
                self.first + (tick + 2 * (tick + weekday).div_euclid(5)) as f64 * DAY
            }
        }
    }

    /// Seconds that the local clock is ahead.
    fn offset(&self, schema: &Schema, instant: f64) -> f64 {
        let TimeSource::Time(column) = self.source else { return 0.0 };
        schema.time(column).and_then(|form| form.offset(instant)).map_or(0.0, f64::from)
    }

    pub fn civil(&self, schema: &Schema, instant: f64) -> DateTime {
        civil_at(instant + self.offset(schema, instant))
    }

    /// A tick by the local clock, which is what daily habits follow.
    pub fn local(&self, schema: &Schema, tick: i64) -> f64 {
        let Spacing::Fixed(step) = self.spacing else { return tick as f64 };
        tick as f64
            + (self.offset(schema, self.instant(tick)) - self.offset(schema, self.first)) / step
    }

    /// A day, a week and a year in rows, each with the parts that tell it from a shorter one.
    pub fn periods(&self) -> Vec<(f64, usize)> {
        let day = match self.spacing {
            _ if !self.source.is_calendar() => return Vec::new(),
            Spacing::Fixed(step) => DAY / step,
            Spacing::Months(months, _) => return vec![(12.0 / f64::from(months), 12)],
            Spacing::Weekdays => return vec![(5.0, 5), (YEAR * 5.0 / 7.0, 12)],
        };
        vec![(day, 24), (7.0 * day, 7), (YEAR * day, 12)]
    }

    /// The step, for people.
    pub fn describe(&self) -> String {
        let units = [(7.0 * DAY, "week"), (DAY, "day"), (3600.0, "hour"), (60.0, "minute")];
        let (count, unit) = match self.spacing {
            Spacing::Fixed(step) if !self.source.is_calendar() => return (step as f32).to_string(),
            Spacing::Fixed(step) => units
                .into_iter()
                .find(|unit| step % unit.0 == 0.0)
                .map_or((step, "second"), |unit| (step / unit.0, unit.1)),
            Spacing::Months(months, _) => (months.into(), "month"),
            Spacing::Weekdays => (1.0, "weekday"),
        };
        format!("{count} {unit}{}", if count == 1.0 { "" } else { "s" })
    }
}
