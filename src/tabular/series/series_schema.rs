//! What is known about a record before any head is learned: its forms, its clock and its columns' roles.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, ArrayView2, Axis};
use serde::{Deserialize, Deserializer, Serialize};

use super::clock::Clock;
use super::cycle::{Cycle, CycleKind, Moment};
use super::path::{Path, Point};
use super::roles::{self, ColumnRole, Transform};
use super::seasons::Seasons;
use super::stations;
use super::time_source::{self, TimeSource};
use super::timeline::{self, Track};
use crate::dynamics::Record;
use crate::model::columns::Tame;
use crate::model::rules::Rule;
use crate::tabular::table::{Schema, TableEncoder, ValueShape};
use crate::{ColumnType, Result, Table, TableModelBuilder};

/// What the caller has said about a record.
#[derive(Clone, Debug, Default)]
pub(crate) struct SeriesOptions {
    pub table: TableModelBuilder,
    pub time: Option<String>,
    pub station: Option<String>,
    pub periods: Option<Vec<f64>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SeriesSchema {
    #[serde(rename = "blueprint")]
    pub encoder: TableEncoder,
    pub(super) clock: Clock,
    /// The columns that name a station, and the others that never change within one.
    #[serde(rename = "station", deserialize_with = "one_or_many")]
    pub stations: Vec<usize>,
    #[serde(default)]
    pub(super) attributes: Vec<usize>,
    pub(super) roles: Vec<ColumnRole>,
}

/// Format 2 has at most one column of stations.
fn one_or_many<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Stored<T> {
        Many(Vec<T>),
        One(Option<T>),
    }
    Ok(match Stored::deserialize(deserializer)? {
        Stored::Many(all) => all,
        Stored::One(column) => Vec::from_iter(column),
    })
}

/// One station's part of a [`Record`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Segment {
    #[serde(deserialize_with = "one_or_many")]
    pub station: Vec<f64>,
    /// Up to its last row that has a value.
    pub rows: Range<usize>,
    /// The tick of its first row, and the one after its last.
    #[serde(default)]
    pub start: i64,
    pub end: i64,
    /// Each column's first value and its last.
    pub levels: [Vec<f64>; 2],
}

impl Segment {
    pub(super) fn key(&self) -> Vec<u64> {
        station_key(&self.station)
    }
}

/// Equal for equal stations, and fit for a map.
pub(crate) fn station_key(station: &[f64]) -> Vec<u64> {
    station.iter().map(|value| value.to_bits()).collect()
}

/// A table, in time.
pub(crate) struct History {
    pub record: Record,
    pub segments: Vec<Segment>,
    /// Per row of the record, the table's; none for a gap.
    pub sources: Vec<Option<usize>>,
    pub(super) ticks: Vec<i64>,
    pub(super) moments: Vec<Moment>,
    /// Of the table's rows.
    pub values: Array2<f64>,
}

impl History {
    /// Of each row, or NaN for one that only parts two stretches.
    pub(super) fn times(&self) -> impl Iterator<Item = f64> {
        let rows = self.sources.iter().zip(&self.moments);
        rows.map(|(source, moment)| source.map_or(f64::NAN, |_| moment.time))
    }

    /// A `column` of the record, at one station.
    pub(super) fn path(&self, segment: &Segment, column: usize) -> Path {
        let value = |row: usize| self.record.rows[[row, column]];
        let point = |row: usize| Point {
            tick: self.ticks[row],
            moment: self.moments[row],
            value: value(row),
        };
        segment.rows.clone().map(point).collect()
    }

    pub(super) fn paths(&self, column: usize) -> Vec<Path> {
        self.segments.iter().map(|segment| self.path(segment, column)).collect()
    }
}

impl SeriesSchema {
    /// A report is no `fit`: it says nothing, and takes the changes of a trend.
    pub fn new(table: &Table, options: &SeriesOptions, is_fit: bool) -> Result<(Self, History)> {
        let find = |list: &Option<String>| list.as_deref().map(|list| table.find(list)).transpose();
        let (time, named) = match (find(&options.time)?.as_deref(), find(&options.station)?) {
            (Some([] | [_, _, ..]), _) => {
                return Err(table.problem("its time is one column: name one that is read"));
            }
            (_, Some(none)) if none.is_empty() => {
                return Err(
                    table.problem("its stations are in no column that is read: name one that is")
                );
            }
            (time, named) => (time.map(|time| time[0]), named),
        };
        let mut types = options.table.types.clone();
        // A column that counts the rows is their time, and no key.
        for column in [Some(0), time].into_iter().flatten() {
            let is_key = matches!(table.recognise(column, None)?.0.shape, ValueShape::Key(_));
            if is_key && table.recognise(column, Some(ColumnType::Number)).is_ok() {
                types.insert(0, (table.reference(column), ColumnType::Number));
            }
        }
        let (mut encoder, encoded) =
            TableEncoder::new(table, &types, &options.table.options.rule_options, |width| {
                crate::base::check::CORRELATED_COLUMNS.check_limit(width)
            })?;
        let mut values = encoded.values;
        for (column, form) in encoder.schema.forms.iter_mut().enumerate() {
            if matches!(&form.shape, ValueShape::Time(time) if time.has_offsets())
                && let ValueShape::Time(time) = &mut Arc::make_mut(form).shape
            {
                time.extend_offsets(
                    table.columns[column].heading.zone(),
                    values.column(column).iter().copied(),
                );
            }
        }
        let schema = &encoder.schema;
        if let Some(column) = time.filter(|&column| schema.forms[column].shape.is_label()) {
            return Err(table.problem(format!(
                "column {} holds neither dates nor numbers: name another with `SeriesModelBuilder::time`",
                table.label(column)
            )));
        }
        let source = TimeSource::find(schema, values.view(), time);
        if source == TimeSource::Rows && is_fit {
            time_source::check_unread(table, schema)?;
        }
        let stations =
            named.map_or_else(|| stations::find(table, schema, &source, values.view()), Ok)?;
        // A forecast is of no use under a made-up name.
        if let Some(&station) =
            stations.iter().find(|&&at| schema.forms[at].shape.stand_ins().is_some())
        {
            let mut options = options.clone();
            options.table.types.push((table.reference(station), ColumnType::Category));
            return Self::new(table, &options, is_fit);
        }
        let clock = timeline::find_clock(table, schema, source, &stations, values.view())?;
        let tracks = timeline::tracks(table, schema, &clock, &stations, values.view(), is_fit)?;
        blank_wild_cells(table, schema, &tracks, &mut values, is_fit);
        let attributes = stations::attributes(&tracks, &stations, values.view());
        let (fixed, cycles) = ([&stations[..], &attributes].concat(), cycles(&clock, options));
        let roles =
            roles::assign(schema, &clock, &fixed, (&cycles, is_fit), &tracks, values.view());
        let is_drawn = |column: usize| {
            matches!(roles[column], ColumnRole::Learned(_)) && !fixed.contains(&column)
        };
        if !(0..roles.len()).any(is_drawn) {
            return Err(table
                .problem("no column varies but with the calendar: there is nothing to simulate"));
        }

        // A rule about the time would replay the record, and one about a level must not pin it.
        let trends = |column: usize| matches!(&roles[column], ColumnRole::Learned(transform) if transform.trends());
        let is_free = |column: &usize| {
            matches!(roles[*column], ColumnRole::Learned(Transform::Level)) || trends(*column)
        };
        let is_pinning = |rule: &Rule| {
            matches!(rule, Rule::Lookup { .. }) && rule.columns().into_iter().any(trends)
        };
        let (names, added) = (encoder.schema.names(), &options.table.options.rule_options.added);
        let before = encoder.rules.clone();
        encoder.rules.list.retain(|rule| rule.columns().iter().all(is_free) && !is_pinning(rule));
        let is_lost = |rule: &&String| {
            before.has(rule, names.as_deref()) && !encoder.rules.has(rule, names.as_deref())
        };
        for rule in added.iter().filter(is_lost) {
            log::warn!(
                "a series ignores the rule {rule:?}, since it would pin the time or a trend"
            );
        }
        (0..roles.len())
            .filter(|&column| trends(column))
            .for_each(|column| encoder.rules.lift_range(column));
        let series_schema = Self { encoder, clock, stations, attributes, roles };
        let history = series_schema.arrange(&tracks, values);
        Ok((series_schema, history))
    }

    pub fn schema(&self) -> &Schema {
        &self.encoder.schema
    }

    pub fn is_valid(&self) -> bool {
        let width = self.schema().width();
        self.encoder.is_valid()
            && self.clock.is_valid()
            && self.roles.len() == width
            && self.roles.iter().enumerate().all(|(column, role)| role.is_valid(column))
            && self
                .clock
                .source
                .columns()
                .into_iter()
                .chain([&self.stations[..], &self.attributes].concat())
                .all(|column| column < width)
    }

    /// Whether a `column` stays as it is at each station.
    pub fn is_fixed(&self, column: usize) -> bool {
        self.stations.contains(&column) || self.attributes.contains(&column)
    }

    /// The columns that are learned, in the order of a record's.
    pub(super) fn learned(&self) -> impl Iterator<Item = (usize, &Transform)> {
        self.roles.iter().enumerate().filter_map(|(column, role)| {
            if let ColumnRole::Learned(transform) = role { Some((column, transform)) } else { None }
        })
    }

    /// The same, each with whether it is learned as it is.
    pub fn learned_columns(&self) -> Vec<(usize, bool)> {
        self.learned()
            .map(|(column, transform)| (column, matches!(transform, Transform::Level)))
            .collect()
    }

    pub fn has_clock(&self) -> bool {
        self.clock.source != TimeSource::Rows
    }

    /// Another table of the same columns. Its rows are grouped by some columns of its `values`. Unless
    /// it `is_real`, it holds runs, which are taken as they are and without a word.
    pub fn history(
        &self,
        table: &Table,
        mut values: Array2<f64>,
        by: &[usize],
        is_real: bool,
    ) -> Result<History> {
        let tracks =
            timeline::tracks(table, self.schema(), &self.clock, by, values.view(), is_real)?;
        if is_real {
            blank_wild_cells(table, self.schema(), &tracks, &mut values, true);
        }
        Ok(self.arrange(&tracks, values))
    }

    fn arrange(&self, tracks: &[Track], values: Array2<f64>) -> History {
        let (mut cells, mut ticks, mut sources, mut segments) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let (width, blank) = (self.learned().count(), vec![f64::NAN; values.ncols()]);
        for track in tracks {
            let (first, mut before) = (ticks.len(), (i64::MIN, blank.clone()));
            let mut last = (first, track.rows[0].0);
            for &(tick, row) in &track.rows {
                if tick - 1 != before.0 {
                    cells.extend(std::iter::repeat_n(f64::NAN, width));
                    ticks.push(tick);
                    sources.push(None);
                    before.1.fill(f64::NAN);
                }
                let row_values = values.row(row).to_vec();
                cells.extend(self.learned().map(|(column, transform)| {
                    transform.encode(column, &row_values, &before.1, self.clock.instant(tick))
                }));
                ticks.push(tick);
                sources.push(Some(row));
                if self
                    .learned()
                    .any(|(column, _)| !self.is_fixed(column) && !row_values[column].is_nan())
                {
                    last = (ticks.len(), tick + 1);
                }
                before = (tick, row_values);
            }
            segments.push(Segment {
                station: track.station.clone(),
                rows: first..last.0,
                start: track.rows[0].0,
                end: last.1,
                levels: levels(track, values.view()),
            });
        }
        let labels = self.learned().enumerate().filter(|(_, (column, _))| {
            self.schema().forms[*column].shape.is_label() || self.stations.contains(column)
        });
        let rows = Array2::from_shape_vec((ticks.len(), width), cells).unwrap_or_default();
        let moments =
            Vec::from_iter(ticks.iter().map(|&tick| self.clock.moment(self.schema(), tick)));
        History {
            record: Record {
                rows,
                times: moments.iter().map(|moment| moment.time).collect(),
                labels: labels.map(|(at, _)| at).collect(),
                blurred: None,
            },
            segments,
            sources,
            ticks,
            moments,
            values,
        }
    }

    pub(super) fn cycles(&self, options: &SeriesOptions) -> Vec<Cycle> {
        cycles(&self.clock, options)
    }

    /// The periods that the caller has given, or else those of the calendar that are `shown`. Months
    /// have no one length.
    pub(super) fn periods(&self, options: &SeriesOptions, shown: &[Cycle]) -> Vec<f64> {
        let is_period =
            |cycle: &Cycle| shown.contains(cycle) && cycle.kind != CycleKind::DayOfMonth;
        let of_clock =
            || self.clock.cycles().into_iter().filter(is_period).map(|cycle| cycle.rows).collect();
        options.periods.clone().unwrap_or_else(of_clock)
    }

    /// The same, for those that show in the level of any column of a `history`.
    pub fn periods_in(&self, history: &History, options: &SeriesOptions) -> Vec<f64> {
        let shown = |column: usize| {
            Vec::from_iter(
                Seasons::of_level(&history.paths(column), &self.cycles(options)).0.clear(),
            )
        };
        self.periods(options, &Vec::from_iter((0..history.record.rows.ncols()).flat_map(shown)))
    }

    /// How each column is read and drawn, as lines for people. `seasons` describes a learned one's.
    pub(super) fn describe(&self, seasons: impl Fn(usize) -> String) -> Vec<String> {
        let role = |column: usize| match &self.roles[column] {
            _ if self.stations.contains(&column) => "; the station".into(),
            ColumnRole::Learned(_) if self.is_fixed(column) => "; fixed at each station".into(),
            _ if self.clock.source.columns().contains(&column) => {
                format!("; the time, in steps of {}", self.clock.describe())
            }
            ColumnRole::Part { .. } => "; follows the calendar".into(),
            ColumnRole::Learned(Transform::Trend | Transform::Line | Transform::Change { .. }) => {
                "; trends".into()
            }
            ColumnRole::Learned(Transform::Spread { anchor, .. }) => {
                format!("; trends with {}", self.schema().name(*anchor))
            }
            _ => String::new(),
        };
        self.schema()
            .describe()
            .into_iter()
            .enumerate()
            .map(|(column, line)| {
                let place = self.learned().position(|learned| learned.0 == column);
                line + &place.map(&seasons).unwrap_or_default() + &role(column)
            })
            .collect()
    }
}

/// The caller's, from the shortest, and then the calendar's longer ones. Runs would imitate a season
/// that is left out by wandering, each in its own way.
fn cycles(clock: &Clock, options: &SeriesOptions) -> Vec<Cycle> {
    let Some(periods) = &options.periods else { return clock.cycles() };
    let given = crate::model::columns::sorted(periods)
        .into_iter()
        .map(|rows| Cycle { kind: CycleKind::Given, rows });
    let longest = periods.iter().copied().reduce(f64::max).unwrap_or(f64::INFINITY);
    let longer = clock.cycles().into_iter().filter(|cycle| cycle.rows > 1.5 * longest);
    given.filter(Cycle::is_valid).chain(longer).collect()
}

/// A wild cell would pass for a storm, or for a trend. Each station has its own usual values.
fn blank_wild_cells(
    table: &Table,
    schema: &Schema,
    tracks: &[Track],
    values: &mut Array2<f64>,
    warns: bool,
) {
    let is_number = |&column: &usize| matches!(schema.forms[column].shape, ValueShape::Number(_));
    for column in (0..schema.width()).filter(is_number) {
        let mut cells = values.column_mut(column);
        let of_station = |track: &Track| {
            let rows = Vec::from_iter(track.rows.iter().map(|&(_, row)| row));
            let tame = Tame::of(cells.select(Axis(0), &rows).view());
            Vec::from_iter(rows.into_iter().filter(|&row| tame.excludes(cells[row])))
        };
        let wild = Vec::from_iter(tracks.iter().flat_map(of_station));
        if let Some(&first) = wild.first().filter(|_| warns) {
            log::warn!(
                "{}: column {} has {} cell(s) far beyond all others, such as {}, which count as gaps",
                table.origin.name,
                schema.name(column),
                wild.len(),
                schema.forms[column].shape.show(cells[first])
            );
        }
        wild.into_iter().for_each(|row| cells[row] = f64::NAN);
    }
}

/// A station that never has a column takes another's value.
fn levels(track: &Track, values: ArrayView2<'_, f64>) -> [Vec<f64>; 2] {
    let ends = |cells: ndarray::ArrayView1<'_, f64>| {
        let mut known = track.rows.iter().map(|&(_, row)| cells[row]).filter(|cell| !cell.is_nan());
        let first = known
            .next()
            .or_else(|| cells.iter().copied().find(|cell| !cell.is_nan()))
            .unwrap_or(0.0);
        (first, known.next_back().unwrap_or(first))
    };
    let (firsts, lasts) = values.columns().into_iter().map(ends).unzip();
    [firsts, lasts]
}
