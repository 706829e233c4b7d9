//! Fills the gaps of a record with the help of the rows before and after them.
//!
//! Each column with gaps gets two more: what its neighbours in time suggest, and how unsure that is.
//! The heads of a [`GapFiller`] read them beside the rest of the row. A long gap is halved again and
//! again, so that its cells agree with each other.

use std::collections::BTreeSet;

use nalgebra::{DMatrix, DVector};
use ndarray::{Array2, ArrayView1, ArrayView2, Axis, s};

use super::cycle::{Cycle, Moment};
use super::path::{Path, Point};
use super::seasons::Seasons;
use super::stations;
use super::time_source::TimeSource;
use super::timeline;
use crate::base::noise::{Purpose, Seed};
use crate::learning::options::FitOptions;
use crate::model::columns::mean;
use crate::tabular::table::{GapFiller, TableEncoder, WIDTH};
use crate::{Backend, Monitor, Result, Table};

/// When and how neighbours are used.
struct Neighbours {
    /// Known cells on each side of a gap.
    per_side: usize,
    /// A column gains from them if it differs from row to row by less than this share of what it would
    /// in random order.
    roughness: f64,
    least_rows: usize,
}

const NEIGHBOURS: Neighbours = Neighbours { per_side: 2, roughness: 0.8, least_rows: 30 };

/// A station's ticks and their rows, in order.
type Ticks = Vec<(i64, usize)>;

/// Where rows lie in time.
pub(super) struct Times {
    pub tracks: Vec<Ticks>,
    /// Per row.
    pub moments: Vec<Moment>,
    pub cycles: Vec<Cycle>,
}

pub(crate) struct TemporalFiller {
    tracks: Vec<Ticks>,
    columns: Vec<Interpolator>,
    filler: GapFiller,
}

/// Simple kriging of one column about its seasonal level.
struct Interpolator {
    /// Among the learned parts.
    part: usize,
    is_label: bool,
    /// Per row, its seasonal level and its station's deviation.
    levels: Vec<[f64; 2]>,
    /// The share of the variance that is noise, and the correlation of the rest from row to row.
    nugget: f64,
    persistence: f64,
}

/// A cell of a column, as its station and its place among that one's rows.
type Place = (usize, usize);

impl TemporalFiller {
    /// `None` unless the `table` is a record in which some column with gaps follows its past.
    pub fn new(
        table: &Table,
        TableEncoder { schema, layout, .. }: &TableEncoder,
        values: ArrayView2<'_, f64>,
        options: &FitOptions,
    ) -> Result<Option<Self>> {
        let source = TimeSource::find(schema, values, None);
        if source == TimeSource::Rows {
            return Ok(None);
        }
        let record = stations::find(table, schema, &source, values).and_then(|stations| {
            let clock = timeline::find_clock(table, schema, source, &stations, values)?;
            Ok((
                timeline::tracks(table, schema, &clock, &stations, values, false)?,
                clock,
                stations,
            ))
        });
        let Ok((tracks, clock, stations)) = record else { return Ok(None) };
        let mut moments = vec![Moment::default(); table.rows];
        tracks
            .iter()
            .flat_map(|track| &track.rows)
            .for_each(|&(tick, row)| moments[row] = clock.moment(schema, tick));

        let tracks = tracks.into_iter().map(|track| track.rows).collect();
        let times = Times { tracks, moments, cycles: clock.cycles() };
        let (rows, labels) = (layout.encode(schema, values), layout.labels(schema));
        let mut columns = times.interpolators(rows.view(), &labels);
        columns.retain(|interpolator| layout.is_plain(layout.column_of(interpolator.part)));
        if columns.is_empty() || !can_fill(rows.view(), &columns) {
            return Ok(None);
        }
        let names = |columns: Vec<usize>| {
            Vec::from_iter(columns.iter().map(|&column| table.label(column))).join(", ")
        };
        log::info!(
            "{}: it is a record in time, so gaps in {} are also filled from the rows before and after them{}",
            table.origin.name,
            names(columns.iter().map(|interpolator| layout.column_of(interpolator.part)).collect()),
            if stations.is_empty() {
                String::new()
            } else {
                format!(", within each {}", names(stations))
            }
        );
        Self::learn(rows.view(), &labels, times.tracks, columns, options).map(Some)
    }

    fn learn(
        rows: ArrayView2<'_, f64>,
        labels: &[usize],
        tracks: Vec<Ticks>,
        columns: Vec<Interpolator>,
        options: &FitOptions,
    ) -> Result<Self> {
        let (mut training, mut labels) =
            (widened(rows, rows.ncols() + 2 * columns.len()), labels.to_vec());
        for (at, column) in columns.iter().enumerate() {
            column.write_examples(&tracks, &mut training, rows.ncols() + 2 * at);
            labels.extend(column.is_label.then_some(rows.ncols() + 2 * at));
        }
        Ok(Self { filler: GapFiller::new(training.view(), &labels, options)?, tracks, columns })
    }

    /// As [`GapFiller::fill_for_training`]. Rows that are too few or too wide keep their gaps.
    pub(super) fn fill_for_training(
        rows: &mut Array2<f64>,
        labels: &[usize],
        times: Times,
        options: &FitOptions,
    ) -> Result<()> {
        let columns = times.interpolators(rows.view(), labels);
        if !can_fill(rows.view(), &columns) {
            return Ok(());
        }
        let seed = |row: usize| Seed::FIXED.derive(Purpose::Start, 7, row);
        let filler = Self::learn(rows.view(), labels, times.tracks, columns, options)?;
        filler.fill(rows, &seed, 1, (&options.backend.on_cpu(), &options.monitor))
    }

    /// As [`GapFiller::fill`], for the `rows` that it was made for.
    pub fn fill(
        &self,
        rows: &mut Array2<f64>,
        seed: &(dyn Fn(usize) -> Seed + Sync),
        times: u64,
        on: (&Backend, &Monitor),
    ) -> Result<()> {
        let columns = rows.ncols();
        for round in 0.. {
            let mut wide = widened(rows.view(), columns + 2 * self.columns.len());
            let mut due = BTreeSet::new();
            for column in &self.columns {
                let known = known_places(&self.tracks, rows.column(column.part));
                let places = middles(&self.tracks, &known).into_iter();
                due.extend(places.map(|(station, at)| (self.tracks[station][at].1, column.part)));
            }
            // The other gaps come last, when all that they could follow is there.
            let is_last = due.is_empty();
            if is_last {
                due.extend(rows.indexed_iter().filter(|(_, cell)| cell.is_nan()).map(|(at, _)| at));
            }
            let chosen = Vec::from_iter(BTreeSet::from_iter(due.iter().map(|cell| cell.0)));
            for (at, column) in self.columns.iter().enumerate() {
                let is_chosen = |row: usize| chosen.binary_search(&row).is_ok();
                column.write(&self.tracks, &mut wide, columns + 2 * at, |row| {
                    is_chosen(row).then_some([1; 2])
                });
            }
            let mut filled = wide.select(Axis(0), &chosen);
            let seed = |at: usize| seed(chosen[at]).derive(Purpose::Start, 8, round);
            self.filler.fill(&mut filled, &seed, times, on)?;
            for (row, part) in due {
                rows[[row, part]] = filled[[chosen.partition_point(|&other| other < row), part]];
            }
            if is_last {
                break;
            }
        }
        Ok(())
    }
}

impl Times {
    /// For the columns with gaps that follow their past.
    fn interpolators(&self, rows: ArrayView2<'_, f64>, labels: &[usize]) -> Vec<Interpolator> {
        let interpolator = |(part, cells): (usize, ArrayView1<'_, f64>)| {
            cells.iter().any(|cell| cell.is_nan()).then_some(())?;
            let point = |&(tick, row): &(i64, usize)| Point {
                tick,
                moment: self.moments[row],
                value: cells[row],
            };
            let paths = Vec::from_iter(
                self.tracks.iter().map(|track| track.iter().map(point).collect::<Path>()),
            );
            Interpolator::new(part, labels.contains(&part), &paths, self)
        };
        rows.columns().into_iter().enumerate().filter_map(interpolator).collect()
    }
}

fn can_fill(rows: ArrayView2<'_, f64>, columns: &[Interpolator]) -> bool {
    let has_value = |cells: ArrayView1<'_, f64>| cells.iter().any(|cell| !cell.is_nan());
    rows.nrows() >= NEIGHBOURS.least_rows
        && (rows.ncols() + 2 * columns.len()) as u64 <= WIDTH.most
        && rows.columns().into_iter().all(has_value)
}

fn widened(rows: ArrayView2<'_, f64>, width: usize) -> Array2<f64> {
    let mut wide = Array2::from_elem((rows.nrows(), width), f64::NAN);
    wide.slice_mut(s![.., ..rows.ncols()]).assign(&rows);
    wide
}

/// Per station, the places that have a value among these `cells`.
fn known_places(tracks: &[Ticks], cells: ArrayView1<'_, f64>) -> Vec<Vec<usize>> {
    let known =
        |track: &Ticks| (0..track.len()).filter(|&at| !cells[track[at].1].is_nan()).collect();
    tracks.iter().map(known).collect()
}

/// The middle of each gap.
fn middles(tracks: &[Ticks], known: &[Vec<usize>]) -> Vec<Place> {
    let mut middles = Vec::new();
    for (station, known) in known.iter().enumerate() {
        let starts = [0].into_iter().chain(known.iter().map(|at| at + 1));
        let ends = known.iter().copied().chain([tracks[station].len()]);
        let gaps = starts.zip(ends).filter(|(start, end)| start < end);
        middles.extend(gaps.map(|(start, end)| (station, (start + end - 1) / 2)));
    }
    middles
}

impl Interpolator {
    fn new(
        part: usize,
        is_label: bool,
        paths: &[Path],
        Times { tracks, moments, cycles }: &Times,
    ) -> Option<Self> {
        let values = Vec::from_iter(paths.iter().flat_map(Path::values));
        let distance = |a: f64, b: f64| if is_label { f64::from(a != b) } else { (a - b).powi(2) };
        let mut random = Seed::FIXED.derive(Purpose::Learning, 5, part).stream();
        let far =
            mean(values.iter().map(|&value| distance(value, values[random.below(values.len())])));
        let near = mean(paths.iter().flat_map(Path::changes).map(|change| distance(change, 0.0)));
        let (seasons, amplitudes) =
            Seasons::of_level(paths, if is_label { &[] } else { &cycles[..] });
        (near < NEIGHBOURS.roughness * far || seasons.clear().next().is_some()).then_some(())?;

        let overall = [mean(values.iter().copied()), (far / 2.0).sqrt()];
        let (mut levels, mut anomalies) = (vec![overall; moments.len()], Vec::new());
        for ((path, track), amplitude) in paths.iter().zip(tracks).zip(amplitudes) {
            let adjusted = seasons.without(path, amplitude);
            let [centre, unit] = match [adjusted.mean(), adjusted.variance().sqrt()] {
                _ if path.len() == 0 => overall,
                [centre, unit] => [centre, unit.max(1e-6 * overall[1])],
            };
            track.iter().for_each(|&(_, row)| {
                levels[row] = [centre + amplitude * seasons.level(moments[row]), unit]
            });
            anomalies.push(adjusted.map(|point| (point.value - centre) / unit));
        }
        let [one, two] = [1, 2].map(|lag| {
            let pairs = anomalies.iter().flat_map(|path| path.0.windows(lag + 1));
            let pairs = pairs.filter(|window| window[lag].tick - window[0].tick == lag as i64);
            mean(pairs.map(|window| (window[lag].value - window[0].value).powi(2) / 2.0))
        });
        // The variogram, followed back to a lag of zero.
        let nugget = (2.0 * one - two).min(one).clamp(1e-9, 0.99);
        let persistence = (1.0 - (one - nugget) / (1.0 - nugget)).clamp(0.0, 1.0 - 1e-7);
        Some(Self { part, is_label, levels, nugget, persistence })
    }

    /// For learning, each known cell has its neighbours hidden as far as those of some gap will be
    /// when it is filled.
    fn write_examples(&self, tracks: &[Ticks], rows: &mut Array2<f64>, first: usize) {
        let (mut known, mut reaches) = (known_places(tracks, rows.column(self.part)), Vec::new());
        while let middles = middles(tracks, &known)
            && !middles.is_empty()
        {
            for &(station, at) in &middles {
                let (present, tick) = (&known[station], |at: usize| tracks[station][at].0);
                let next = present.partition_point(|&other| other < at);
                let reach = |side: usize| {
                    present.get(side).map_or(i64::MAX, |&other| (tick(other) - tick(at)).abs())
                };
                reaches.push([reach(next.wrapping_sub(1)), reach(next)]);
            }
            middles.iter().for_each(|&(station, at)| known[station].push(at));
            known.iter_mut().for_each(|ticks| ticks.sort_unstable());
        }
        let mut random = Seed::FIXED.derive(Purpose::Learning, 6, self.part).stream();
        reaches.extend(reaches.is_empty().then_some([1; 2]));
        self.write(tracks, rows, first, |_| Some(reaches[random.below(reaches.len())]));
    }

    /// Writes the estimate and its uncertainty, from the column `first` on. A row's `reach` is the
    /// least distance of a neighbour on either side; without one it is skipped.
    fn write(
        &self,
        tracks: &[Ticks],
        rows: &mut Array2<f64>,
        first: usize,
        mut reach: impl FnMut(usize) -> Option<[i64; 2]>,
    ) {
        for (track, known) in tracks.iter().zip(known_places(tracks, rows.column(self.part))) {
            let known = Vec::from_iter(known.into_iter().map(|at| track[at]));
            for &(tick, row) in track {
                let Some([back, ahead]) = reach(row) else { continue };
                let before = known.partition_point(|entry| tick - entry.0 >= back);
                let after = known.partition_point(|entry| entry.0 - tick < ahead);
                let earlier = known[..before].iter().rev().take(NEIGHBOURS.per_side);
                let near = Vec::from_iter(
                    earlier.chain(known[after..].iter().take(NEIGHBOURS.per_side)).copied(),
                );
                let found = self.estimate((tick, row), &near, rows.column(self.part));
                rows.slice_mut(s![row, first..first + 2]).assign(&ndarray::aview1(&found));
            }
        }
    }

    /// A label is the nearest one's, and as unsure as that is far.
    fn estimate(
        &self,
        (tick, row): (i64, usize),
        near: &[(i64, usize)],
        cells: ArrayView1<'_, f64>,
    ) -> [f64; 2] {
        if self.is_label {
            let nearest = near.iter().min_by_key(|entry| (entry.0 - tick).abs());
            return nearest
                .map_or([f64::NAN; 2], |entry| [cells[entry.1], (entry.0 - tick).abs() as f64]);
        }
        let covariance = |a: i64, b: i64| {
            (1.0 - self.nugget) * libm::pow(self.persistence, (a - b).abs() as f64)
        };
        let toward = DVector::from_fn(near.len(), |at, _| covariance(near[at].0, tick));
        let among =
            DMatrix::from_fn(near.len(), near.len(), |a, b| covariance(near[a].0, near[b].0));
        let weights = crate::base::ridge::solve(among, &toward, self.nugget);
        let anomalies =
            DVector::from_fn(near.len(), |at, _| cells[near[at].1] - self.levels[near[at].1][0]);
        let [level, unit] = self.levels[row];
        [level + weights.dot(&anomalies), unit * (1.0 - weights.dot(&toward)).max(0.0).sqrt()]
    }
}
