//! The columns that are learned in place of a table's values.
//!
//! Other cells depend on a date's season, weekday and hour, which its value hides, so those are
//! learned instead. A time that closely follows another is learned as its distance from that one.

use jiff::civil::{Date, Time};
use ndarray::{Array2, ArrayView1, ArrayView2, ArrayViewMut1};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::forms::{DAY, Span, TimeForm};
use super::schema::Schema;
use crate::base::check;
use crate::model::columns::median;

/// With so few distinct times, they are learned as they are.
const FEW_TIMES: usize = 12;

/// Dates on so few days of the month, such as paydays, keep those and not their weekdays.
const FEW_DAYS: usize = 4;

/// A time follows another if they usually lie this share of its interquartile range apart, or less.
const NEAR: f64 = 0.25;

const PARTS: [&str; 5] = ["year", "month", "day", "weekday", "hour"];
const WEEKDAY: usize = 3;

#[derive(Clone, Debug, Serialize, Deserialize)]
enum ColumnEncoding {
    Plain,
    /// Learned as its [`PARTS`]. With `ends_months`, every date is the last of its month.
    Calendar {
        range: [f64; 2],
        has_weekday: bool,
        ends_months: bool,
    },
    /// Learned as its lead over an earlier column, which is `usual`ly this.
    Follower {
        anchor: usize,
        usual: f64,
    },
}

/// A *part* is a value, a lead or a piece of a date. The *learned* parts are those that vary.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Layout {
    #[serde(rename = "roles")]
    encodings: Vec<ColumnEncoding>,
    /// Per column its first part, and then the number of parts.
    firsts: Vec<usize>,
    /// Per part, its value if it is not learned.
    constants: Vec<f64>,
    learned: Vec<usize>,
}

impl Layout {
    pub fn new(schema: &Schema, values: ArrayView2<'_, f64>) -> Self {
        let (mut encodings, mut firsts) = (Vec::new(), vec![0]);
        for column in 0..schema.width() {
            let form = schema.time(column).filter(|form| form.span != Span::TimeOfDay);
            let encoding = form.map_or(ColumnEncoding::Plain, |form| {
                ColumnEncoding::of_time(schema, form, values, column, &encodings)
            });
            firsts.push(
                firsts[column]
                    + if let ColumnEncoding::Calendar { .. } = encoding { PARTS.len() } else { 1 },
            );
            encodings.push(encoding);
        }
        let count = firsts[schema.width()];
        let mut layout =
            Self { encodings, firsts, constants: vec![0.0; count], learned: (0..count).collect() };
        let parts = layout.encode(schema, values);
        layout.learned.retain(|&part| {
            let mut present =
                parts.column(part).into_iter().copied().filter(|value| !value.is_nan());
            layout.constants[part] = present.next().unwrap_or(0.0);
            present.any(|value| value != layout.constants[part])
        });
        layout
    }

    pub fn is_valid(&self, schema: &Schema) -> bool {
        let is_valid = |(column, encoding): (usize, &ColumnEncoding)| {
            let parts = self.firsts[column + 1].wrapping_sub(self.firsts[column]);
            match *encoding {
                ColumnEncoding::Plain => parts == 1,
                ColumnEncoding::Calendar { .. } => {
                    parts == PARTS.len() && schema.time(column).is_some()
                }
                ColumnEncoding::Follower { anchor, .. } => parts == 1 && anchor < column,
            }
        };
        self.encodings.len() == schema.width()
            && self.firsts.len() == schema.width() + 1
            && self.firsts.is_sorted()
            && self.firsts.last() == Some(&self.constants.len())
            && self.learned.is_sorted_by(|a, b| a < b)
            && self.learned.iter().all(|&part| part < self.constants.len())
            && self.encodings.iter().enumerate().all(is_valid)
    }

    pub fn width(&self) -> usize {
        self.learned.len()
    }

    /// The column that a learned part belongs to.
    pub fn column_of(&self, learned: usize) -> usize {
        self.firsts.partition_point(|&first| first <= self.learned[learned]) - 1
    }

    pub fn is_plain(&self, column: usize) -> bool {
        matches!(self.encodings[column], ColumnEncoding::Plain)
    }

    /// The learned part that is a column's value, if one is.
    pub fn part_of(&self, column: usize) -> Option<usize> {
        self.learned.binary_search(&self.firsts[column]).ok().filter(|_| self.is_plain(column))
    }

    pub fn name(&self, schema: &Schema, learned: usize) -> String {
        let column = self.column_of(learned);
        match self.encodings[column] {
            ColumnEncoding::Plain => schema.name(column),
            ColumnEncoding::Calendar { .. } => format!(
                "{}.{}",
                schema.name(column),
                PARTS[self.learned[learned] - self.firsts[column]]
            ),
            ColumnEncoding::Follower { anchor, .. } => {
                format!("{}.since.{}", schema.name(column), schema.name(anchor))
            }
        }
    }

    /// The learned parts whose size means nothing.
    pub fn labels(&self, schema: &Schema) -> Vec<usize> {
        let is_label = |&learned: &usize| {
            let column = self.column_of(learned);
            schema.forms[column].shape.is_label()
                || self.learned[learned] - self.firsts[column] == WEEKDAY
        };
        (0..self.width()).filter(is_label).collect()
    }

    /// The learned parts of dates, which are drawn before other cells. A head can learn a season
    /// from them, but hardly each of them from the season: a day alone says nothing about it.
    pub fn dates(&self) -> Vec<usize> {
        let is_date = |&learned: &usize| {
            matches!(self.encodings[self.column_of(learned)], ColumnEncoding::Calendar { .. })
        };
        (0..self.width()).filter(is_date).collect()
    }

    /// The learned parts of rows of values. Both have NaN where they are not known.
    pub fn encode(&self, schema: &Schema, values: ArrayView2<'_, f64>) -> Array2<f64> {
        let mut rows = Array2::zeros((values.nrows(), self.width()));
        let encode = |parts: &mut Vec<f64>, (row, learned): (usize, &mut [f64])| {
            self.split(schema, values.row(row), parts);
            learned.iter_mut().zip(&self.learned).for_each(|(cell, &part)| *cell = parts[part]);
        };
        check::cells(&mut rows)
            .par_chunks_mut(self.width().max(1))
            .enumerate()
            .for_each_init(Vec::new, encode);
        rows
    }

    /// Like [`encode`](Self::encode) for one row, but a gap has no parts.
    pub fn encode_row(&self, schema: &Schema, values: ArrayView1<'_, f64>) -> Vec<f64> {
        let mut parts = Vec::new();
        self.split(schema, values, &mut parts);
        for column in (0..values.len()).filter(|&column| values[column].is_nan()) {
            parts[self.firsts[column]..self.firsts[column + 1]].fill(f64::NAN);
        }
        self.learned.iter().map(|&part| parts[part]).collect()
    }

    /// A row whose free dates are so many `days` later, unless one then leaves its range.
    pub fn moved(
        &self,
        schema: &Schema,
        row: &[f64],
        days: f64,
        is_free: impl Fn(usize) -> bool,
    ) -> Option<Vec<f64>> {
        let cell = |(column, &value): (usize, &f64)| {
            let form = schema.time(column).filter(|_| !self.is_plain(column) && is_free(column));
            let moved = form.map_or(value, |form| value + days * DAY / form.unit());
            match self.encodings[column] {
                ColumnEncoding::Calendar { range, .. }
                    if form.is_some() && (moved < range[0] || moved > range[1]) =>
                {
                    None
                }
                _ => Some(moved),
            }
        };
        row.iter().enumerate().map(cell).collect()
    }

    fn split(&self, schema: &Schema, values: ArrayView1<'_, f64>, parts: &mut Vec<f64>) {
        parts.clear();
        for (column, encoding) in self.encodings.iter().enumerate() {
            match (encoding, schema.time(column)) {
                (&ColumnEncoding::Calendar { has_weekday, ends_months, .. }, Some(form)) => {
                    let value = self.known(schema, column, values, |_, usual| usual);
                    parts.extend(value.map_or([f64::NAN; PARTS.len()], |value| {
                        let civil = form.civil(value);
                        let day = if ends_months { 31 } else { civil.day() };
                        let weekday =
                            if has_weekday { civil.weekday().to_monday_zero_offset() } else { 0 };
                        let seconds = civil.time().duration_since(Time::midnight()).as_secs_f64();
                        [
                            civil.year().into(),
                            civil.month().into(),
                            day.into(),
                            weekday.into(),
                            seconds,
                        ]
                    }));
                }
                // To the microsecond, so that a lead has a grid as its ends do.
                (&ColumnEncoding::Follower { anchor, .. }, _) => {
                    let lead = values[column] - converted(schema, values[anchor], anchor, column);
                    parts.push((lead * 1e6).round() / 1e6)
                }
                _ => parts.push(values[column]),
            }
        }
    }

    /// A column's value, or else what a follower's says of it, given its `lead`.
    fn known(
        &self,
        schema: &Schema,
        column: usize,
        values: ArrayView1<'_, f64>,
        lead: impl Fn(usize, f64) -> f64,
    ) -> Option<f64> {
        let implied =
            self.encodings.iter().enumerate().filter_map(|(follower, encoding)| match *encoding {
                ColumnEncoding::Follower { anchor, usual } if anchor == column => Some(converted(
                    schema,
                    values[follower] - lead(follower, usual),
                    follower,
                    column,
                )),
                _ => None,
            });
        std::iter::once(values[column]).chain(implied).find(|value| !value.is_nan())
    }

    /// Fills in the NaN among rows of `values`, from their `learned` parts.
    pub fn decode(&self, schema: &Schema, learned: ArrayView2<'_, f64>, values: &mut Array2<f64>) {
        let decode = |parts: &mut Vec<f64>, (row, values): (usize, &mut [f64])| {
            self.learned.iter().zip(learned.row(row)).for_each(|(&part, &cell)| parts[part] = cell);
            self.join(schema, parts, values.into());
        };
        check::cells(values)
            .par_chunks_mut(self.encodings.len())
            .enumerate()
            .for_each_init(|| self.constants.clone(), decode);
    }

    fn join(&self, schema: &Schema, parts: &[f64], mut values: ArrayViewMut1<'_, f64>) {
        for (column, encoding) in self.encodings.iter().enumerate() {
            let column_parts = &parts[self.firsts[column]..];
            values[column] = match (encoding, schema.time(column)) {
                _ if !values[column].is_nan() => continue,
                (&ColumnEncoding::Calendar { range, has_weekday, .. }, Some(form)) => self
                    .known(schema, column, values.view(), |follower, _| {
                        parts[self.firsts[follower]]
                    })
                    .unwrap_or_else(|| time_of(form, column_parts, has_weekday, range)),
                (&ColumnEncoding::Follower { anchor, .. }, _) => {
                    converted(schema, values[anchor], anchor, column) + column_parts[0]
                }
                _ => column_parts[0],
            };
        }
    }
}

impl ColumnEncoding {
    fn of_time(
        schema: &Schema,
        form: &TimeForm,
        values: ArrayView2<'_, f64>,
        column: usize,
        earlier: &[Self],
    ) -> Self {
        let sorted = crate::model::columns::sorted(values.column(column));
        let (count, quartile) = (sorted.len(), |at: usize| sorted[sorted.len() * at / 4]);
        if sorted.chunk_by(|a, b| a == b).count() <= FEW_TIMES {
            return Self::Plain;
        }
        let anchors =
            (0..column).filter(|&anchor| matches!(earlier[anchor], Self::Calendar { .. }));
        for anchor in anchors {
            let leads: Vec<f64> = (values.rows().into_iter())
                .map(|row| row[column] - converted(schema, row[anchor], anchor, column))
                .filter(|lead| !lead.is_nan())
                .collect();
            if 2 * leads.len() > count
                && median(leads.iter().map(|lead| lead.abs()).collect())
                    <= NEAR * (quartile(3) - quartile(1))
            {
                return Self::Follower { anchor, usual: median(leads) };
            }
        }
        let dates = || sorted.iter().map(|&value| form.civil(value).date());
        let days = dates().fold(0u32, |days, date| days | 1 << date.day()).count_ones() as usize;
        let ends_months = dates().all(|date| date == date.last_of_month());
        Self::Calendar {
            range: [sorted[0], sorted[count - 1]],
            has_weekday: days > FEW_DAYS,
            ends_months,
        }
    }
}

/// A `value` of one column of times in the units of another. A date begins at its midnight, and a
/// timestamp lies on its local day.
fn converted(schema: &Schema, value: f64, from: usize, to: usize) -> f64 {
    match (schema.time(from), schema.time(to)) {
        (Some(from), Some(to)) if from.span != to.span && !value.is_nan() => {
            to.value(from.civil(value).date(), 0.0)
        }
        _ => value,
    }
}

/// The time in the drawn year and month that has the drawn weekday, and is nearest to the drawn day.
fn time_of(form: &TimeForm, parts: &[f64], has_weekday: bool, [earliest, latest]: [f64; 2]) -> f64 {
    let Ok(first) = Date::new(parts[0] as i16, parts[1] as i8, 1) else { return earliest };
    let (days, weekday) = (first.days_in_month(), first.weekday().to_monday_zero_offset());
    let start = form.value(first, parts[4]);
    let value = |day: i8| match form.has_offsets() {
        true => form.value(first.with().day(day).build().unwrap_or(first), parts[4]),
        false => start + f64::from(day - 1) * DAY / form.unit(),
    };
    let fitting = (1..=days)
        .filter(|day| !has_weekday || f64::from((weekday + day - 1) % 7) == parts[WEEKDAY]);
    let miss = |&day: &i8| {
        (!(earliest..=latest).contains(&value(day)), (f64::from(day) - parts[2]).abs() as u8)
    };
    fitting.min_by_key(miss).map_or(start, value).max(earliest).min(latest)
}
