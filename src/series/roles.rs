//! What each column of a record is: a function of time, or something that is learned.

use jiff::civil::DateTime;
use ndarray::{ArrayView1, ArrayView2};
use serde::{Deserialize, Serialize};

use super::clock::{Clock, TimeSource};
use super::seasons;
use super::timeline::Track;
use super::trend::{self, ChangeScale};
use crate::columns::DecimalGrid;
use crate::table::{DAY, Schema, Span, TimeForm};

/// Of a date, in the order of a clock's fields.
const PARTS: [fn(DateTime) -> i16; 6] = [
    |civil| civil.year(),
    |civil| civil.month().into(),
    |civil| civil.day().into(),
    |civil| civil.hour().into(),
    |civil| civil.minute().into(),
    |civil| civil.weekday().to_monday_zero_offset().into(),
];

/// A column is a function of a part if each value of that has so many rows to show it.
const ROWS_PER_PART: usize = 3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum ColumnRole {
    /// The instant, in units of so many seconds.
    Instant(f64),
    /// The same, where it is by the local clock.
    Local(TimeForm),
    /// Where a day ends with 24:00 and does not begin with 00:00, these lag by a second.
    Date {
        lag: f64,
    },
    TimeOfDay {
        lag: f64,
    },
    /// One of the [`PARTS`], plus something or through a table.
    Part {
        part: usize,
        plus: f64,
        table: Vec<(i16, f64)>,
    },
    Constant(f64),
    Learned(Transform),
}

/// How a value becomes one that neither trends nor depends on the date.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Transform {
    Level,
    /// Its change from the row before.
    Change {
        scale: ChangeScale,
        grid: Option<DecimalGrid>,
    },
    /// Its distance from an earlier column that trends with it.
    Spread {
        anchor: usize,
        scale: ChangeScale,
        grid: Option<DecimalGrid>,
    },
    /// Another time, as its lead over the instant, in units of so many seconds.
    Lead(f64),
}

pub(super) fn assign(
    schema: &Schema,
    clock: &Clock,
    station: Option<usize>,
    periods: &[f64],
    tracks: &[Track],
    values: ArrayView2<'_, f64>,
) -> Vec<ColumnRole> {
    let rows: Vec<(DateTime, usize)> = tracks
        .iter()
        .flat_map(|track| &track.rows)
        .map(|&(tick, row)| (clock.civil(schema, clock.instant(tick)), row))
        .collect();
    let mut roles: Vec<ColumnRole> = Vec::new();
    for (column, cells) in values.columns().into_iter().enumerate() {
        let mut present = rows.iter().map(|&(_, row)| cells[row]).filter(|cell| !cell.is_nan());
        let (first, time) = (present.next().unwrap_or(f64::NAN), schema.time(column));
        let lag =
            |time: usize| f64::from(values.column(time).iter().any(|&seconds| seconds == DAY));
        let role = match clock.source {
            TimeSource::Number(own) if own == column => ColumnRole::Instant(1.0),
            TimeSource::Time(own) if own == column => {
                ColumnRole::Instant(time.map_or(1.0, |form| form.unit()))
            }
            TimeSource::LocalTime(own) if let Some(form) = time.filter(|_| own == column) => {
                ColumnRole::Local(form.clone())
            }
            TimeSource::YearAndQuarter([year, _]) if year == column => {
                ColumnRole::Part { part: 0, plus: 0.0, table: Vec::new() }
            }
            TimeSource::YearAndQuarter([_, quarter]) if quarter == column => ColumnRole::Part {
                part: 1,
                plus: 0.0,
                table: (1..=4).map(|quarter: i16| (3 * quarter - 2, quarter.into())).collect(),
            },
            TimeSource::DateAndTime([date, time]) if date == column => {
                ColumnRole::Date { lag: lag(time) }
            }
            TimeSource::DateAndTime([_, time]) if time == column => {
                ColumnRole::TimeOfDay { lag: lag(time) }
            }
            TimeSource::Fields(ref fields) if fields.contains(&column) => ColumnRole::Part {
                part: fields.iter().take_while(|&&field| field != column).count(),
                plus: 0.0,
                table: Vec::new(),
            },
            _ if station == Some(column) => ColumnRole::Learned(Transform::Level),
            // A file has no NaN, and an empty column is written as its gaps anyway.
            _ if present.all(|cell| cell == first) => {
                ColumnRole::Constant(if first.is_nan() { 0.0 } else { first })
            }
            _ => match (
                clock.source.is_calendar().then(|| calendar_role(cells, &rows)).flatten(),
                time,
            ) {
                (Some(part), _) => part,
                (_, Some(form)) if form.span != Span::TimeOfDay && clock.source.is_calendar() => {
                    ColumnRole::Learned(Transform::Lead(form.unit()))
                }
                _ if schema.forms[column].shape.is_label() => ColumnRole::Learned(Transform::Level),
                _ => ColumnRole::Learned(transform(column, &roles, periods, tracks, values)),
            },
        };
        roles.push(role);
    }
    roles
}

fn calendar_role(cells: ArrayView1<'_, f64>, rows: &[(DateTime, usize)]) -> Option<ColumnRole> {
    (0..PARTS.len()).find_map(|part| {
        let (mut table, mut count) = (Vec::<(i16, f64)>::new(), 0);
        for (key, cell) in rows
            .iter()
            .map(|&(civil, row)| (PARTS[part](civil), cells[row]))
            .filter(|pair| !pair.1.is_nan())
        {
            match table.binary_search_by_key(&key, |entry| entry.0) {
                Ok(at) => (table[at].1 == cell).then_some(())?,
                Err(at) => table.insert(at, (key, cell)),
            }
            count += 1;
        }
        let plus = table.first().map(|&(key, cell)| cell - f64::from(key))?;
        let is_shifted = table.iter().all(|&(key, cell)| cell - f64::from(key) == plus);
        // No table could say what a year to come has.
        (count >= ROWS_PER_PART * table.len() && (is_shifted || part > 0)).then(|| {
            ColumnRole::Part { part, plus, table: if is_shifted { Vec::new() } else { table } }
        })
    })
}

fn transform(
    column: usize,
    earlier: &[ColumnRole],
    periods: &[f64],
    tracks: &[Track],
    values: ArrayView2<'_, f64>,
) -> Transform {
    let paths = |of: &dyn Fn(usize) -> f64| -> Vec<Vec<f64>> {
        tracks
            .iter()
            .map(|track| {
                track.rows.iter().map(|&(_, row)| of(row)).filter(|x| !x.is_nan()).collect()
            })
            .collect()
    };
    let trends = |of: &dyn Fn(usize) -> f64| {
        let timed = |track: &Track| {
            Vec::from_iter(
                track
                    .rows
                    .iter()
                    .map(|&(tick, row)| [tick as f64, of(row)])
                    .filter(|point| !point[1].is_nan()),
            )
        };
        trend::trends(&Vec::from_iter(
            tracks.iter().map(|track| seasons::deseasonalised(&timed(track), periods)),
        ))
    };
    let own = paths(&|row| values[[row, column]]);
    let scale = ChangeScale::of(&own);
    if !trends(&|row| scale.apply(values[[row, column]])) {
        return Transform::Level;
    }
    let sorted = crate::columns::sorted(own.concat());
    let grid = DecimalGrid::of(&sorted);
    let spread = |(anchor, role): (usize, &ColumnRole)| {
        let &ColumnRole::Learned(Transform::Change { scale, .. }) = role else { return None };
        let spread =
            |row: usize| scale.apply(values[[row, column]]) - scale.apply(values[[row, anchor]]);
        (scale.admits(sorted[0]) && !trends(&spread)).then_some(Transform::Spread {
            anchor,
            scale,
            grid,
        })
    };
    earlier.iter().enumerate().find_map(spread).unwrap_or(Transform::Change { scale, grid })
}

impl ColumnRole {
    pub fn is_valid(&self, column: usize) -> bool {
        match *self {
            Self::Part { part, .. } => part < PARTS.len(),
            Self::Learned(Transform::Spread { anchor, .. }) => anchor < column,
            _ => true,
        }
    }

    /// The value at an `instant`, unless it is learned.
    pub fn at(&self, instant: f64, civil: impl FnOnce() -> DateTime) -> Option<f64> {
        Some(match *self {
            Self::Instant(unit) => instant / unit,
            Self::Local(ref form) => form.value(civil().date(), instant.rem_euclid(DAY)),
            Self::Date { lag } => ((instant - lag) / DAY).floor(),
            Self::TimeOfDay { lag } => (instant - lag).rem_euclid(DAY) + lag,
            Self::Part { part, plus, ref table } => {
                let key = PARTS[part](civil());
                table
                    .iter()
                    .min_by_key(|entry| entry.0.abs_diff(key))
                    .map_or(f64::from(key) + plus, |entry| entry.1)
            }
            Self::Constant(value) => value,
            Self::Learned(_) => return None,
        })
    }
}

impl Transform {
    pub fn trends(&self) -> bool {
        matches!(self, Self::Change { .. } | Self::Spread { .. })
    }

    /// What is learned for a `column` of a `row`, after the row `before`.
    pub fn encode(&self, column: usize, row: &[f64], before: &[f64], instant: f64) -> f64 {
        match *self {
            Self::Level => row[column],
            Self::Change { scale, grid } => scale.between(before[column], row[column], grid),
            Self::Spread { anchor, scale, grid } => scale.between(row[anchor], row[column], grid),
            Self::Lead(unit) => row[column] - (instant / unit).floor(),
        }
    }

    /// The reverse. The columns before it are in `row` already.
    pub fn decode(
        &self,
        column: usize,
        learned: f64,
        row: &[f64],
        before: &[f64],
        instant: f64,
    ) -> f64 {
        match *self {
            Self::Level => learned,
            Self::Change { scale, .. } => scale.moved(before[column], learned),
            Self::Spread { anchor, scale, .. } => scale.moved(row[anchor], learned),
            Self::Lead(unit) => learned + (instant / unit).floor(),
        }
    }

    /// A value as the column would have written it.
    pub fn rounded(&self, value: f64) -> f64 {
        match *self {
            Self::Change { grid: Some(grid), .. } | Self::Spread { grid: Some(grid), .. } => {
                grid.round(value)
            }
            _ => value,
        }
    }
}
