//! What is known about a record before any head is learned: its forms, its clock and its columns' roles.

use std::ops::Range;

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use super::clock::{Clock, TimeSource};
use super::roles::{self, ColumnRole, Transform};
use super::timeline::{self, Track};
use crate::dynamics::Record;
use crate::rules::Rule;
use crate::table::{Schema, TableEncoder, ValueShape};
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
    pub station: Option<usize>,
    pub(super) roles: Vec<ColumnRole>,
}

/// One station's part of a [`Record`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Segment {
    pub station: Option<f64>,
    /// Up to its last row that has a value.
    pub rows: Range<usize>,
    /// The tick after that row.
    pub end: i64,
    /// Each column's first value and its last.
    pub levels: [Vec<f64>; 2],
}

/// A table, in time.
pub(crate) struct History {
    pub record: Record,
    pub segments: Vec<Segment>,
    /// Per row of the record, the table's; none for a gap.
    pub sources: Vec<Option<usize>>,
    /// Of the table's rows.
    pub values: Array2<f64>,
}

impl SeriesSchema {
    pub fn new(table: &Table, options: &SeriesOptions, logs: bool) -> Result<(Self, History)> {
        let one = |list: &Option<String>| match list
            .as_deref()
            .map(|list| table.find(list))
            .transpose()?
            .as_deref()
        {
            None => Ok(None),
            Some(&[column]) => Ok(Some(column)),
            Some(_) => Err(table
                .problem("its time and its station are one column each: name one that is read")),
        };
        let (time, mut types) = (one(&options.time)?, options.table.types.clone());
        // A column that counts the rows is their time, and no key.
        for column in [Some(0), time].into_iter().flatten() {
            let is_key = matches!(table.recognise(column, None)?.0.shape, ValueShape::Key(_));
            if is_key && table.recognise(column, Some(ColumnType::Number)).is_ok() {
                types.insert(0, (table.reference(column), ColumnType::Number));
            }
        }
        let (mut encoder, encoded) =
            TableEncoder::new(table, &types, &options.table.options.rule_options, |width| {
                crate::check::CORRELATED_COLUMNS.check_limit(width)
            })?;
        let (schema, values) = (&encoder.schema, encoded.values);
        if let Some(column) = time.filter(|&column| schema.forms[column].shape.is_label()) {
            return Err(table.problem(format!(
                "column {} holds neither dates nor numbers: name another with `SeriesModelBuilder::time`",
                table.label(column)
            )));
        }
        let source = TimeSource::find(schema, values.view(), time);
        let station = one(&options.station)?
            .or_else(|| timeline::find_station(schema, &source, values.view()));
        let clock = timeline::find_clock(table, schema, source, station, values.view())?;
        let tracks = timeline::tracks(table, schema, &clock, station, values.view(), logs)?;
        let periods = options
            .periods
            .clone()
            .unwrap_or_else(|| clock.periods().into_iter().map(|(period, _)| period).collect());
        let roles = roles::assign(schema, &clock, station, &periods, &tracks, values.view());
        if !roles
            .iter()
            .enumerate()
            .any(|(column, role)| matches!(role, ColumnRole::Learned(_)) && station != Some(column))
        {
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
        let series_schema = Self { encoder, clock, station, roles };
        let history = series_schema.arrange(&tracks, values);
        Ok((series_schema, history))
    }

    pub fn schema(&self) -> &Schema {
        &self.encoder.schema
    }

    pub fn is_valid(&self) -> bool {
        let width = self.schema().width();
        self.encoder.is_valid()
            && self.roles.len() == width
            && self.roles.iter().enumerate().all(|(column, role)| role.is_valid(column))
            && self
                .clock
                .source
                .columns()
                .into_iter()
                .chain(self.station)
                .all(|column| column < width)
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

    /// Another table of the same columns. Its rows are grouped by the `values` of one column.
    pub fn history(
        &self,
        table: &Table,
        values: Array2<f64>,
        by: Option<usize>,
        logs: bool,
    ) -> Result<History> {
        let tracks = timeline::tracks(table, self.schema(), &self.clock, by, values.view(), logs)?;
        Ok(self.arrange(&tracks, values))
    }

    fn arrange(&self, tracks: &[Track], values: Array2<f64>) -> History {
        let (mut cells, mut times, mut sources, mut segments) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let (width, blank) = (self.learned().count(), vec![f64::NAN; values.ncols()]);
        for track in tracks {
            let (first, mut before) = (times.len(), (i64::MIN, blank.clone()));
            let mut last = (first, track.rows[0].0);
            for &(tick, row) in &track.rows {
                if tick - 1 != before.0 {
                    cells.extend(std::iter::repeat_n(f64::NAN, width));
                    times.push(tick as f64);
                    sources.push(None);
                    before.1.fill(f64::NAN);
                }
                let own = values.row(row).to_vec();
                cells.extend(self.learned().map(|(column, transform)| {
                    transform.encode(column, &own, &before.1, self.clock.instant(tick))
                }));
                times.push(self.clock.local(self.schema(), tick));
                sources.push(Some(row));
                if self
                    .learned()
                    .any(|(column, _)| self.station != Some(column) && !own[column].is_nan())
                {
                    last = (times.len(), tick + 1);
                }
                before = (tick, own);
            }
            let station = Some(track.station).filter(|station| !station.is_nan());
            segments.push(Segment {
                station,
                rows: first..last.0,
                end: last.1,
                levels: levels(track, values.view()),
            });
        }
        let labels = self.learned().enumerate().filter(|(_, (column, _))| {
            self.schema().forms[*column].shape.is_label() || self.station == Some(*column)
        });
        let rows = Array2::from_shape_vec((times.len(), width), cells).unwrap_or_default();
        History {
            record: Record {
                rows,
                times,
                labels: labels.map(|(at, _)| at).collect(),
                blurred: None,
            },
            segments,
            sources,
            values,
        }
    }

    /// The periods that the caller has given, or else those of the calendar that show in a `record`.
    pub fn periods(&self, record: &Record, options: &SeriesOptions) -> Vec<f64> {
        options
            .periods
            .clone()
            .unwrap_or_else(|| super::seasons::detect_periods(record, self.clock.periods()))
    }

    /// How each column is read and drawn, as lines for people.
    pub fn describe(&self) -> Vec<String> {
        let role = |column: usize| match &self.roles[column] {
            _ if self.station == Some(column) => "; the station".into(),
            _ if self.clock.source.columns().contains(&column) => {
                format!("; the time, in steps of {}", self.clock.describe())
            }
            ColumnRole::Part { .. } => "; follows the calendar".into(),
            ColumnRole::Learned(Transform::Change { .. }) => "; trends".into(),
            ColumnRole::Learned(Transform::Spread { anchor, .. }) => {
                format!("; trends with {}", self.schema().name(*anchor))
            }
            _ => String::new(),
        };
        self.schema()
            .describe()
            .into_iter()
            .enumerate()
            .map(|(column, line)| line + &role(column))
            .collect()
    }
}

/// A station that never has a column takes another's value.
fn levels(track: &Track, values: ArrayView2<'_, f64>) -> [Vec<f64>; 2] {
    let ends = |cells: ndarray::ArrayView1<'_, f64>| {
        let mut own = track.rows.iter().map(|&(_, row)| cells[row]).filter(|cell| !cell.is_nan());
        let first =
            own.next().or_else(|| cells.iter().copied().find(|cell| !cell.is_nan())).unwrap_or(0.0);
        (first, own.next_back().unwrap_or(first))
    };
    let (firsts, lasts) = values.columns().into_iter().map(ends).unzip();
    [firsts, lasts]
}
