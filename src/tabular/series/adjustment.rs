//! Between a record and what its heads learn: seasons, trends and the stations' sizes are taken out
//! before the fit, and put back into each run.

use std::collections::HashMap;

use ndarray::{Array1, Array2, Axis};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::cycle::{Cycle, Moment};
use super::decomposition::{Decomposition, Predictor, Predictors, Remainder};
use super::path::Path;
use super::roles::Transform;
use super::series_schema::{History, Segment, SeriesSchema};
use super::time_source::TimeSource;
use super::trend::LONG_RECORD;
use crate::base::noise::hash32;
use crate::dynamics::{Record, Sources};
use crate::model::columns::{ProfileSpec, sorted};

/// A column keeps its values if one point mass holds this share of them.
const MASS_SHARE: f64 = 0.05;

/// Beyond the record, the time that heads read goes back and forth over this last share of it.
/// Forecasts then draw on all of that, and not on the last few rows.
const RECENT_SHARE: f64 = 0.125;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Adjustment {
    decompositions: Vec<Decomposition>,
    /// Per station of the record and per decomposition: before its first row, and at its last.
    starts: Vec<Vec<Predictors>>,
    ends: Vec<Vec<Predictors>>,
    /// If some column keeps to a line, the heads read the time, or other columns could not follow that
    /// line. These are the first and the last time of the record.
    #[serde(default)]
    times: Option<[f64; 2]>,
}

impl Adjustment {
    pub fn new(series_schema: &SeriesSchema, history: &History, cycles: &[Cycle]) -> Self {
        let befores = Vec::from_iter(history.segments.iter().map(|segment| segment.start - 1));
        // Without a time column, a newer record would begin at the first time again.
        let has_time = series_schema.clock.source != TimeSource::Rows;
        let decompose = |(at, (column, transform)): (usize, (usize, &Transform))| {
            (!series_schema.is_fixed(column)).then_some(())?;
            let (paths, is_label) = (history.paths(at), history.record.labels.contains(&at));
            let remainder = match transform {
                Transform::Trend => Remainder::Innovations,
                Transform::Line if !(has_time && rests_on_floor(&paths)) => Remainder::Innovations,
                _ if is_label || has_masses(&paths) => Remainder::Values,
                _ => Remainder::Anomalies,
            };
            let is_line = matches!(transform, Transform::Line);
            let (decomposition, stations) =
                Decomposition::new(at, (remainder, is_line), (&paths, &befores), cycles);
            let is_needed = match remainder {
                Remainder::Innovations => true,
                Remainder::Anomalies => decomposition.has_season() || paths.len() > 1,
                Remainder::Values => {
                    !decomposition.cycles()[0].is_empty() || paths.len() > 1 && !is_label
                }
            };
            is_needed.then_some((decomposition, stations))
        };
        let learned = Vec::from_iter(series_schema.learned().enumerate());
        let (decompositions, by_column): (Vec<_>, Vec<_>) =
            learned.into_par_iter().filter_map(decompose).unzip();
        let of_station =
            |at: usize| by_column.iter().map(|stations| stations[at].clone()).collect();
        let starts = (0..befores.len()).map(of_station).collect();
        let has_line =
            series_schema.learned().any(|(_, transform)| matches!(transform, Transform::Line));
        let times = (has_time && has_line).then(|| {
            let last = history.times().fold(f64::MIN, f64::max);
            let first = history.times().fold(last, f64::min);
            [first, last]
        });
        let mut adjustment = Self { decompositions, starts, ends: Vec::new(), times };
        adjustment.ends = adjustment.follow(history, &adjustment.starts);
        adjustment
    }

    /// Those of a station of the record, at its start or its end.
    pub fn predictors(&self, station: usize, at_end: bool) -> Vec<Predictors> {
        (if at_end { &self.ends } else { &self.starts }).get(station).cloned().unwrap_or_default()
    }

    pub fn starts(&self) -> &[Vec<Predictors>] {
        &self.starts
    }

    /// The predictors before each station's first row in another `history`. The record's stations are `known`.
    pub fn starts_in(&self, history: &History, known: &[Segment]) -> Vec<Vec<Predictors>> {
        let places: HashMap<Vec<u64>, usize> = known.iter().map(Segment::key).zip(0..).collect();
        let of_station = |segment: &Segment| {
            let of_column = |(at, decomposition): (usize, &Decomposition)| {
                let path = history.path(segment, decomposition.column);
                let before = segment.start - 1;
                match places.get(&segment.key()) {
                    Some(&place)
                        if decomposition.is_line()
                            && (known[place].start, known[place].end)
                                != (segment.start, segment.end) =>
                    {
                        let recent = RECENT_SHARE * known[place].rows.len() as f64;
                        decomposition.anchored(
                            &self.starts[place][at],
                            &path,
                            before,
                            recent as usize,
                        )
                    }
                    Some(&place) if known[place].start == before + 1 => {
                        self.starts[place][at].clone()
                    }
                    Some(&place) => decomposition.restarted(&self.ends[place][at], &path),
                    None => decomposition.fit_another(&path, before),
                }
            };
            self.decompositions.iter().enumerate().map(of_column).collect()
        };
        history.segments.iter().map(of_station).collect()
    }

    /// From these `starts` to the end of each station's `history`.
    pub fn follow(&self, history: &History, starts: &[Vec<Predictors>]) -> Vec<Vec<Predictors>> {
        let of_station = |(segment, starts): (&Segment, &Vec<Predictors>)| {
            let ticks = [segment.start - 1, segment.end - 1];
            let follow = |(decomposition, start): (&Decomposition, &Predictors)| match decomposition
                .remainder
            {
                Remainder::Innovations => {
                    decomposition.follow(start, &history.path(segment, decomposition.column), ticks)
                }
                _ => start.clone(),
            };
            self.decompositions.iter().zip(starts).map(follow).collect()
        };
        history.segments.par_iter().zip(starts).map(of_station).collect()
    }

    /// The remainders of a `history`, the seasonal levels of columns that keep their values, and perhaps
    /// the time.
    pub fn record(&self, history: &History, starts: &[Vec<Predictors>]) -> Record {
        let mut record = history.record.clone();
        for (at, decomposition) in self.decompositions.iter().enumerate() {
            let mut levels = Array1::from_elem(record.rows.nrows(), f64::NAN);
            for (segment, starts) in history.segments.iter().zip(starts) {
                let (predictor, path) =
                    (&starts[at].0[0], history.path(segment, decomposition.column));
                let mut remainders =
                    decomposition.remainders(predictor, &path, segment.start - 1).into_iter();
                for row in segment.rows.clone().filter(|&row| history.sources[row].is_some()) {
                    let cell = &mut record.rows[[row, decomposition.column]];
                    *cell = if cell.is_nan() { *cell } else { remainders.next().unwrap_or(0.0) };
                    let moment = history.moments[row];
                    levels[row] =
                        decomposition.seasonal_level(predictor, moment, self.within(moment.time));
                }
            }
            if decomposition.remainder == Remainder::Values {
                record.rows.push(Axis(1), levels.view()).ok();
            }
        }
        if self.reads_time() {
            let times = Array1::from_iter(history.times().map(|time| self.within(time)));
            record.rows.push(Axis(1), times.view()).ok();
        }
        Record { rows: Array2::from_shape_fn(record.rows.dim(), |at| record.rows[at]), ..record }
    }

    /// The columns that [`record`](Self::record) adds.
    pub fn covariates(&self) -> usize {
        self.decompositions
            .iter()
            .filter(|decomposition| decomposition.remainder == Remainder::Values)
            .count()
            + usize::from(self.reads_time())
    }

    /// The one of those that has a `column`'s seasonal level, in a record of this `width`.
    pub fn seasonal_level(&self, column: usize, width: usize) -> Option<usize> {
        let mut keeping = self
            .decompositions
            .iter()
            .filter(|decomposition| decomposition.remainder == Remainder::Values);
        Some(width - self.covariates() + keeping.position(|kept| kept.column == column)?)
    }

    /// Whether the last of them is the time.
    pub fn reads_time(&self) -> bool {
        self.times.is_some()
    }

    /// What the head of a learned `column` may read, in a record of so many `rows`.
    pub fn sources(&self, column: usize, rows: usize) -> Sources {
        match self.of(column).map(|decomposition| decomposition.remainder) {
            Some(Remainder::Innovations) if rows < LONG_RECORD => Sources::Row,
            Some(Remainder::Anomalies) if rows < LONG_RECORD => Sources::Past,
            _ => Sources::All,
        }
    }

    pub fn of(&self, column: usize) -> Option<&Decomposition> {
        self.decompositions.iter().find(|decomposition| decomposition.column == column)
    }

    /// Those that some column clearly follows.
    pub fn cycles(&self) -> Vec<Cycle> {
        self.decompositions.iter().flat_map(Decomposition::cycles).flatten().collect()
    }

    /// For a record of so many stations and learned columns.
    pub fn is_valid(&self, stations: usize, width: usize) -> bool {
        let suits = |station: &Vec<Predictors>| {
            station.len() == self.decompositions.len()
                && self
                    .decompositions
                    .iter()
                    .zip(station)
                    .all(|(of, predictors)| of.column < width && of.is_valid(predictors))
        };
        [&self.starts, &self.ends].iter().all(|all| {
            (self.decompositions.is_empty() || all.len() == stations) && all.iter().all(suits)
        })
    }

    /// One of each column's `predictors` for a `run`. Successive runs take them in turn.
    pub fn choose(predictors: &[Predictors], run: u64, seed: u64) -> Vec<Predictor> {
        let choose = |(at, Predictors(all)): (usize, &Predictors)| {
            let members = if all.len() > 1 { &all[1..] } else { all };
            let first = u64::from(hash32(seed as u32 ^ (seed >> 32) as u32, at as u32));
            members[(first.wrapping_add(run) % members.len() as u64) as usize].clone()
        };
        predictors.iter().enumerate().map(choose).collect()
    }

    /// Turns the given cells of a `row` into remainders, and fills in its last columns.
    pub fn remove(&self, predictors: &mut [Predictor], moment: Moment, row: &mut [f64]) {
        let mut covariate = row.len() - self.covariates();
        for (decomposition, predictor) in self.decompositions.iter().zip(predictors) {
            if decomposition.remainder == Remainder::Values {
                row[covariate] =
                    decomposition.seasonal_level(predictor, moment, self.within(moment.time));
                covariate += 1;
            } else if !row[decomposition.column].is_nan() {
                row[decomposition.column] =
                    decomposition.remainder_of(predictor, moment, row[decomposition.column]);
                predictor.release();
            }
        }
        if self.reads_time() {
            row[covariate] = self.within(moment.time);
        }
    }

    /// A time of the record that stands for any `time`.
    fn within(&self, time: f64) -> f64 {
        let Some([first, last]) = self.times else { return time };
        let recent = (RECENT_SHARE * (last - first)).max(1.0);
        match time {
            _ if time < first => first,
            _ if time > last => last - recent + ((time - last) % (2.0 * recent) - recent).abs(),
            _ => time,
        }
    }

    /// The reverse, for a drawn `row`.
    pub fn restore(&self, predictors: &mut [Predictor], moment: Moment, row: &mut [f64]) {
        for (decomposition, predictor) in self.decompositions.iter().zip(predictors) {
            row[decomposition.column] =
                decomposition.restore(predictor, moment, row[decomposition.column]);
        }
    }
}

/// As sunshine does at night. A line would lift those values, so the heads follow it instead.
fn rests_on_floor(paths: &[Path]) -> bool {
    // At the end too, or it is something that began late.
    let late = sorted(paths.iter().flat_map(|path| path.values().skip(path.len() * 3 / 4)));
    let floor = paths.iter().flat_map(Path::values).fold(f64::MAX, f64::min);
    late.get(late.len() / 4) == Some(&floor)
}

fn has_masses(paths: &[Path]) -> bool {
    let values = sorted(paths.iter().flat_map(Path::values));
    let is_massed = |spec: ProfileSpec| {
        // Remote codes, such as -999, would spoil a mean however few they are.
        let is_remote = |atom: &f64| (atom - spec.centre).abs() > 10.0 * spec.scale;
        let is_heavy = |run: &[f64]| {
            run.len() as f64 > MASS_SHARE * values.len() as f64 && spec.is_atom(run[0])
        };
        values.chunk_by(|a, b| a == b).any(is_heavy) || spec.atoms.iter().any(is_remote)
    };
    values.is_empty() || is_massed(ProfileSpec::of(&values, false))
}
