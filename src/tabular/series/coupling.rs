//! Makes the stations of a run move together.
//!
//! A cell rises with its normal number, so stations share part of those numbers. The shared parts
//! follow from the run and the time alone, and each chain still needs no other.

use std::collections::HashMap;
use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView1, Axis};
use rayon::prelude::*;

use super::adjustment::Adjustment;
use super::correlations::{Correlations, Course};
use super::series_schema::Segment;
use crate::base::noise::{Purpose, Seed};
use crate::dynamics::PilotRuns;
use crate::model::columns::correlations;
use crate::{Dynamics, Result};

/// Cells are less correlated than their normal numbers if they are skewed or often zero, and more if
/// they read cells that are correlated already. Trial runs find the gain that makes up for that.
struct Calibration {
    runs: usize,
    stations: usize,
    steps: usize,
    rounds: usize,
    largest_gain: f64,
    /// A trial magnifies all correlations until one is `strong`, since it could not measure a `weak`
    /// one. A column whose own is weak even then keeps its gain.
    strong: f64,
    weak: f64,
}

const CALIBRATION: Calibration = Calibration {
    runs: 512,
    stations: 16,
    steps: 64,
    rounds: 3,
    largest_gain: 3.0,
    strong: 0.25,
    weak: 0.05,
};

/// Chains that repay a task.
const PIECE: usize = 512;

/// One station in one run, at one time.
pub(super) struct Place {
    pub run: u64,
    /// Among the record's. Any other moves as their average does.
    pub station: usize,
    pub tick: i64,
}

/// Per column of the record: the [loadings](Correlations::loadings), unless its stations are independent.
pub(super) struct Coupling(Vec<Option<Array2<f64>>>);

impl Coupling {
    pub fn joins(&self, column: usize) -> bool {
        self.0[column].is_some()
    }

    /// Each column's normal number for some `chains` at a `step`.
    pub fn noise(
        &self,
        (seed, step): (u64, usize),
        chains: Range<u64>,
        place: impl Fn(u64) -> Place + Sync,
    ) -> Vec<f32> {
        let width = self.0.len();
        let mut noise = vec![0.0; (chains.end - chains.start) as usize * width];
        noise.par_chunks_mut(PIECE * width).enumerate().for_each(|(piece, noise)| {
            let mut shared = HashMap::new();
            for (chain, cells) in
                (chains.start + (piece * PIECE) as u64..).zip(noise.chunks_mut(width))
            {
                let (Place { run, station, tick }, chain_seed) =
                    (place(chain), Seed::chain(seed, chain));
                let factors =
                    shared.entry((run, tick)).or_insert_with(|| self.factors(seed, run, tick));
                for (column, cell) in cells.iter_mut().enumerate() {
                    let private = chain_seed.normal(step as u32 + 1, column);
                    *cell = self.0[column].as_ref().map_or(private, |loadings| {
                        let weights = loadings.row(station.min(loadings.nrows() - 1));
                        let room = (1.0 - weights.dot(&weights)).max(0.0).sqrt();
                        weights.dot(&factors[column]) + room * private
                    }) as f32;
                }
            }
        });
        noise
    }

    fn factors(&self, seed: u64, run: u64, tick: i64) -> Vec<Array1<f64>> {
        let of_column = |(column, loadings): (usize, &Option<Array2<f64>>)| {
            let seed = Seed::chain(seed, run).derive(Purpose::Shared, tick as u32, column);
            let count = loadings.as_ref().map_or(0, Array2::ncols);
            Array1::from_shape_fn(count, |factor| seed.normal(0, factor))
        };
        self.0.iter().enumerate().map(of_column).collect()
    }
}

/// The stations of a fitted record.
pub(super) struct Panel<'a> {
    dynamics: &'a Dynamics,
    segments: &'a [Segment],
    adjustment: &'a Adjustment,
    /// Per column of the record.
    correlations: Vec<Option<Correlations>>,
}

impl<'a> Panel<'a> {
    /// `None` unless some column moves together at several stations.
    pub fn new(
        dynamics: &'a Dynamics,
        segments: &'a [Segment],
        adjustment: &'a Adjustment,
    ) -> Option<Self> {
        (segments.len() > 1).then_some(())?;
        let mut panel = Self { dynamics, segments, adjustment, correlations: Vec::new() };
        let record = &dynamics.record;
        let of_column = |column: usize| {
            (!dynamics.drivers.contains(&column)).then_some(())?;
            let point = |row: usize| (panel.time(row), panel.anomaly(record.rows.row(row), column));
            let course = |segment: &Segment| -> Course {
                segment.rows.clone().map(point).filter(|point| !point.1.is_nan()).collect()
            };
            Correlations::of(&Vec::from_iter(segments.iter().map(course)))
        };
        panel.correlations = (0..record.rows.ncols()).map(of_column).collect();
        panel.correlations.iter().any(Option::is_some).then_some(panel)
    }

    fn time(&self, row: usize) -> i64 {
        self.dynamics.record.times[row].floor() as i64
    }

    /// A cell without the season, which stations would share even if they were independent.
    fn anomaly(&self, row: ArrayView1<'_, f64>, column: usize) -> f64 {
        row[column] - self.adjustment.seasonal_level(column, row.len()).map_or(0.0, |at| row[at])
    }

    /// With one of the `gains` for each column.
    pub fn coupling(&self, gains: &[f64]) -> Coupling {
        let of_column = |(column, &gain): (&Option<Correlations>, &f64)| {
            let mut loadings = column.as_ref()?.loadings(gain);
            loadings.push_row(loadings.mean_axis(Axis(0))?.view()).ok()?;
            Some(loadings.as_standard_layout().into_owned())
        };
        Coupling(self.correlations.iter().zip(gains).map(of_column).collect())
    }

    /// Each column's gain, with which runs are as correlated as the record.
    pub fn gains(&self) -> Result<Vec<f64>> {
        let mut gains = vec![1.0; self.correlations.len()];
        let landmarks = self.correlations.iter().flatten().flat_map(|column| &column.landmarks);
        let count = self.segments.len().min(CALIBRATION.stations);
        let stations = Vec::from_iter(landmarks.copied().take(count));
        // Fisher's z of a mean over the pairs, in which the strongly correlated count most.
        let size = |column: &Correlations, of: &dyn Fn(usize, usize) -> f64| {
            let pairs = (0..count).flat_map(|a| (0..a).map(move |b| (a, b)));
            let weighted = pairs.map(|(a, b)| (column.table[[stations[a], b]], of(a, b)));
            let sum: f64 = weighted.clone().map(|(weight, value)| weight * value).sum();
            let weights: f64 = weighted.map(|(weight, _)| weight.abs()).sum();
            libm::atanh((sum / weights.max(f64::MIN_POSITIVE)).clamp(-0.9999, 0.9999))
        };
        let wanted = |column: &Correlations| size(column, &|a, b| column.table[[stations[a], b]]);
        let largest = self.correlations.iter().flatten().map(wanted).fold(1e-3, f64::max);
        let boost = (CALIBRATION.strong / largest).max(1.0);
        for _ in 0..CALIBRATION.rounds {
            let boosted = Vec::from_iter(gains.iter().map(|gain| gain * boost));
            let anomalies = self.trial(&self.coupling(&boosted), &stations)?;
            for ((gain, column), anomalies) in
                gains.iter_mut().zip(&self.correlations).zip(anomalies)
            {
                if let Some(column) =
                    column.as_ref().filter(|column| boost * wanted(column) > CALIBRATION.weak)
                {
                    let found = correlations(anomalies);
                    let shortfall =
                        1.0 - size(column, &|a, b| found[[a, b]]) / (boost * wanted(column));
                    *gain = (*gain + shortfall).clamp(0.0, CALIBRATION.largest_gain);
                }
            }
        }
        Ok(gains)
    }

    /// Runs some `stations` together from many times of the record. Returns each column's anomalies,
    /// with a column for each station.
    fn trial(&self, coupling: &Coupling, stations: &[usize]) -> Result<Vec<Array2<f64>>> {
        let (record, runs) = (&self.dynamics.record, CALIBRATION.runs / stations.len());
        let (ends, first) =
            (record.window_rows(self.dynamics.memory.warm_up())?, &self.segments[stations[0]].rows);
        let start = |chain: usize| {
            let (run, segment) =
                (chain / stations.len(), &self.segments[stations[chain % stations.len()]]);
            let time = self.time(first.start + run * first.len() / runs);
            let is_earlier = |&row: &usize| {
                row < segment.rows.start || segment.rows.contains(&row) && self.time(row) < time
            };
            ends.partition_point(is_earlier).min(ends.len() - 1)
        };
        let chains = runs * stations.len();
        let starts = (0..chains).map(start).collect();
        let mut pilot_runs =
            PilotRuns::starting(self.dynamics, record.rows.view(), starts, chains, 0)?;
        let mut anomalies = vec![
            Array2::zeros((CALIBRATION.steps * runs, stations.len()));
            self.correlations.len()
        ];
        for step in 0..CALIBRATION.steps {
            let place = |chain: u64| Place {
                run: chain / stations.len() as u64,
                station: stations[chain as usize % stations.len()],
                tick: step as i64,
            };
            pilot_runs.step_with(&coupling.noise((0, step), 0..chains as u64, place))?;
            for (chain, row) in pilot_runs.rows()?.rows().into_iter().enumerate() {
                let at = (step * runs + chain / stations.len(), chain % stations.len());
                for (column, table) in anomalies.iter_mut().enumerate() {
                    table[at] = self.anomaly(row, column);
                }
            }
        }
        Ok(anomalies)
    }
}
