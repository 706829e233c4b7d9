//! What each column of a record is: a function of time, or something that is learned.

use jiff::civil::DateTime;
use ndarray::{ArrayView1, ArrayView2};
use serde::{Deserialize, Serialize};

use super::clock::Clock;
use super::cycle::{Cycle, Moment};
use super::path::{Path, Point};
use super::seasons::Seasons;
use super::time_source::TimeSource;
use super::timeline::Track;
use super::trend::{self, ChangeScale};
use crate::model::columns::DecimalGrid;
use crate::tabular::table::{DAY, Schema, Span, TimeForm};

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

/// Each further column that a trend is tried against is another chance to tie it wrongly.
const MAX_ANCHORS: usize = 4;

/// A tie has to leave less than this share of a column's variance. A weak trend would otherwise be
/// tied to anything that takes it just below the test.
const TIED_SHARE: f64 = 0.5;

/// A column's least value is a floor if it recurs, and is in one row of so many.
const FLOOR_ROWS: usize = 50;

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
    /// The same, for one whose trend is left to the [`Adjustment`](super::adjustment::Adjustment).
    Trend,
    /// The same, where that trend is a straight line.
    Line,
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

/// The `fixed` columns do not change within a station. Unless it `smooths`, a trend becomes its changes.
pub(super) fn assign(
    schema: &Schema,
    clock: &Clock,
    fixed: &[usize],
    (cycles, smooths): (&[Cycle], bool),
    tracks: &[Track],
    values: ArrayView2<'_, f64>,
) -> Vec<ColumnRole> {
    let rows: Vec<(DateTime, usize)> = tracks
        .iter()
        .flat_map(|track| &track.rows)
        .map(|&(tick, row)| (clock.civil(schema, clock.instant(tick)), row))
        .collect();
    let moments =
        |track: &Track| track.rows.iter().map(|&(tick, _)| clock.moment(schema, tick)).collect();
    let moments: Vec<Vec<Moment>> = tracks.iter().map(moments).collect();
    let paths = |of: &dyn Fn(usize) -> f64| -> Vec<Path> {
        let point = |(&(tick, row), &moment): (&(i64, usize), &Moment)| Point {
            tick,
            moment,
            value: of(row),
        };
        tracks
            .iter()
            .zip(&moments)
            .map(|(track, track_moments)| track.rows.iter().zip(track_moments).map(point).collect())
            .collect()
    };
    let (mut roles, mut scales): (Vec<ColumnRole>, _) = (Vec::new(), Vec::new());
    for (column, cells) in values.columns().into_iter().enumerate() {
        let mut present = rows.iter().map(|&(_, row)| cells[row]).filter(|cell| !cell.is_nan());
        let (first, time) = (present.next().unwrap_or(f64::NAN), schema.time(column));
        let lag =
            |time: usize| f64::from(values.column(time).iter().any(|&seconds| seconds == DAY));
        let role = match clock.source {
            TimeSource::Number(source) if source == column => ColumnRole::Instant(1.0),
            TimeSource::Time(source) if source == column => {
                ColumnRole::Instant(time.map_or(1.0, |form| form.unit()))
            }
            TimeSource::LocalTime(source) if let Some(form) = time.filter(|_| source == column) => {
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
            // A file has no NaN, and an empty column is written as its gaps anyway.
            _ if present.all(|cell| cell == first) => {
                ColumnRole::Constant(if first.is_nan() { 0.0 } else { first })
            }
            _ if fixed.contains(&column) => ColumnRole::Learned(Transform::Level),
            _ => match (
                clock.source.is_calendar().then(|| calendar_role(cells, &rows)).flatten(),
                time,
            ) {
                (Some(part), _) => part,
                (_, Some(form)) if form.span != Span::TimeOfDay && clock.source.is_calendar() => {
                    ColumnRole::Learned(Transform::Lead(form.unit()))
                }
                _ if schema.forms[column].shape.is_label() => ColumnRole::Learned(Transform::Level),
                _ => ColumnRole::Learned(transform(
                    column,
                    &mut scales,
                    (cycles, smooths),
                    &paths,
                    values,
                )),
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

/// Each station's path of some value of a row.
type PathsOf<'a> = dyn Fn(&dyn Fn(usize) -> f64) -> Vec<Path> + 'a;

/// `anchors` are the earlier columns that trend on their own, with their scales.
fn transform(
    column: usize,
    anchors: &mut Vec<(usize, ChangeScale)>,
    (cycles, smooths): (&[Cycle], bool),
    paths: &PathsOf<'_>,
    values: ArrayView2<'_, f64>,
) -> Transform {
    let without_seasons = |of: &dyn Fn(usize) -> f64| Seasons::removed(&paths(of), cycles);
    let variance = |paths: &[Path]| paths.iter().map(Path::variance).sum::<f64>();
    let column_paths = paths(&|row| values[[row, column]]);
    let scale = ChangeScale::of(&column_paths);
    let adjusted = without_seasons(&|row| scale.apply(values[[row, column]]));
    if !trend::trends(&adjusted) {
        return Transform::Level;
    }
    let sorted = crate::model::columns::sorted(column_paths.iter().flat_map(Path::values));
    let grid = DecimalGrid::of(&sorted);
    let spread = |&(anchor, scale): &(usize, ChangeScale)| {
        // A distance from another column would never land on the floor.
        let rests_on_floor = sorted[sorted.len() / FLOOR_ROWS + 1] == sorted[0];
        (scale.admits(sorted[0]) && !rests_on_floor).then_some(())?;
        let cell = |row: usize, column: usize| scale.apply(values[[row, column]]);
        let alone = without_seasons(&|row| cell(row, column));
        let apart = without_seasons(&|row| cell(row, column) - cell(row, anchor));
        (!trend::trends(&apart) && variance(&apart) < TIED_SHARE * variance(&alone))
            .then_some(Transform::Spread { anchor, scale, grid })
    };
    anchors.iter().take(MAX_ANCHORS).find_map(spread).unwrap_or_else(|| {
        anchors.push((column, scale));
        let is_line = trend::keeps_to_line(&adjusted);
        match smooths
            && !trend::only_rises(&column_paths)
            && !trend::rests(&column_paths, grid, is_line)
        {
            true if is_line => Transform::Line,
            true => Transform::Trend,
            false => Transform::Change { scale, grid },
        }
    })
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
        matches!(self, Self::Trend | Self::Line | Self::Change { .. } | Self::Spread { .. })
    }

    /// What is learned for a `column` of a `row`, after the row `before`.
    pub fn encode(&self, column: usize, row: &[f64], before: &[f64], instant: f64) -> f64 {
        match *self {
            Self::Level | Self::Trend | Self::Line => row[column],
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
            Self::Level | Self::Trend | Self::Line => learned,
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
