//! How one column is correlated between stations.
//!
//! Every station is compared with a few *landmarks* among them, so the work is linear in the stations.
//! With few stations, all are landmarks.

use nalgebra::DMatrix;
use ndarray::{Array1, Array2, Axis, Zip};
use rayon::prelude::*;

use crate::model::columns::mean;

struct Limits {
    landmarks: usize,
    /// Of the landmarks' times, so many are used.
    times: usize,
    /// Correlations that chance explains within so many deviations are taken for none.
    deviations: f64,
    /// A factor with a smaller eigenvalue fades out. Dividing by that would magnify noise.
    eigenvalue: f64,
    correlation: f64,
}

const LIMITS: Limits = Limits {
    landmarks: 128,
    times: 1 << 14,
    deviations: 3.0,
    eigenvalue: 0.05,
    correlation: 0.9999,
};

/// One station's times and values, in order.
pub(super) type Course = Vec<(i64, f64)>;

pub(super) struct Correlations {
    pub landmarks: Vec<usize>,
    /// Stations × landmarks, shrunk towards their mean as far as they are noise.
    pub table: Array2<f64>,
}

impl Correlations {
    /// `None` if the stations seem independent.
    pub fn of(courses: &[Course]) -> Option<Self> {
        let courses = Vec::from_iter(courses.iter().map(standardised));
        let count = courses.len().min(LIMITS.landmarks);
        let landmarks = Vec::from_iter((0..count).map(|at| at * courses.len() / count));
        let (mut table, mut overlaps) = products(&courses, &landmarks);
        landmarks.iter().enumerate().for_each(|(at, &station)| overlaps[[station, at]] = 0.0);
        table.zip_mut_with(&overlaps, |sum, &overlap| *sum /= overlap.max(1.0));

        // Slow series agree by chance as fewer independent values would.
        let neighbours = courses.iter().flat_map(|course| course.windows(2));
        let memory = mean(neighbours.map(|pair| pair[0].1 * pair[1].1)).powi(2).min(0.98);
        let precisions = overlaps * (1.0 - memory) / (1.0 + memory);
        let (precision, cells) =
            (precisions.sum(), precisions.mapv(|precision| f64::from(precision > 0.0)).sum());
        let usual = (&table * &precisions).sum() / precision;
        let excess = ((&table - usual).pow2() * &precisions).sum() - cells;
        // A pair of landmarks is in the table twice.
        let is_real = usual.abs() > LIMITS.deviations * (2.0 / precision).sqrt()
            || excess > LIMITS.deviations * (4.0 * cells).sqrt();
        is_real.then_some(())?;

        // Chance moves a strong correlation less.
        let noise = (1.0 - usual * usual).max(1e-3).powi(2);
        let signal = (excess + (1.0 - noise) * cells).max(0.0) / precision;
        Zip::from(&mut table).and(&precisions).for_each(|entry, precision| {
            let kept = signal * precision / (signal * precision + noise);
            *entry =
                (usual + kept * (*entry - usual)).clamp(-LIMITS.correlation, LIMITS.correlation);
        });
        landmarks.iter().enumerate().for_each(|(at, &station)| table[[station, at]] = 1.0);
        Some(Self { landmarks, table })
    }

    /// Stations × factors: each station's weights on independent normal numbers that all share. Their
    /// products are the correlations, with Fisher's z multiplied by a `gain`. No row is longer than 1.
    pub fn loadings(&self, gain: f64) -> Array2<f64> {
        let amplified = |r: f64| if r == 1.0 { r } else { libm::tanh(gain * libm::atanh(r)) };
        let (table, count) = (self.table.mapv(amplified), self.landmarks.len());
        // Nyström's extension of the landmarks' own factors.
        let eigen =
            DMatrix::from_fn(count, count, |a, b| table[[self.landmarks[a], b]]).symmetric_eigen();
        let inverse_root = Array2::from_shape_fn((count, count), |(landmark, factor)| {
            let value = eigen.eigenvalues[factor];
            eigen.eigenvectors[(landmark, factor)] * value.max(0.0).sqrt()
                / value.max(LIMITS.eigenvalue)
        });
        let mut loadings = table.dot(&inverse_root);
        for mut weights in loadings.rows_mut() {
            weights /= weights.dot(&weights).sqrt().max(1.0);
        }

        // Landmarks miss part of a weak correlation, which in a total of thousands is most of the spread.
        let (stations, explained) = (table.nrows() as f64, loadings.pow2().sum_axis(Axis(1)));
        let wanted = (table.sum() / count as f64 - 1.0) * stations;
        let found = loadings.sum_axis(Axis(0)).pow2().sum() - explained.sum();
        let room: Array1<f64> = explained.mapv(|share| (1.0 - share).max(0.0).sqrt());
        let share = (wanted - found) / (room.sum().powi(2) - room.pow2().sum()).max(1e-9);
        loadings.push(Axis(1), (room * share.clamp(0.0, 1.0).sqrt()).view()).ok();
        loadings
    }
}

/// A constant one becomes empty.
fn standardised(course: &Course) -> Course {
    let centre = mean(course.iter().map(|point| point.1));
    let unit = mean(course.iter().map(|point| (point.1 - centre).powi(2))).sqrt();
    course
        .iter()
        .filter(|_| unit > 0.0)
        .map(|&(time, value)| (time, (value - centre) / unit))
        .collect()
}

/// For each station and landmark: the sum of the products of their simultaneous values, and their number.
fn products(courses: &[Course], landmarks: &[usize]) -> (Array2<f64>, Array2<f64>) {
    let mut times =
        Vec::from_iter(landmarks.iter().flat_map(|&at| &courses[at]).map(|point| point.0));
    times.sort_unstable();
    times.dedup();
    let stride = times.len().div_ceil(LIMITS.times).max(1);
    let times = Vec::from_iter(times.into_iter().step_by(stride));
    let placed = |station: usize| {
        let place = |&(time, value): &(i64, f64)| Some((times.binary_search(&time).ok()?, value));
        courses[station].iter().filter_map(place).collect::<Vec<_>>()
    };
    // Each time's values, and whether they are there.
    let mut known = Array2::from_elem((times.len(), landmarks.len()), [0.0; 2]);
    for (landmark, &station) in landmarks.iter().enumerate() {
        placed(station).into_iter().for_each(|(at, value)| known[[at, landmark]] = [value, 1.0]);
    }
    let of_station = |station: usize| {
        let mut sums = Array1::from_elem(landmarks.len(), [0.0; 2]);
        for (at, value) in placed(station) {
            sums.zip_mut_with(&known.row(at), |[sum, count], [other, is_there]| {
                (*sum, *count) = (*sum + value * other, *count + is_there);
            });
        }
        sums
    };
    let sums: Vec<_> = (0..courses.len()).into_par_iter().map(of_station).collect();
    let shape = (courses.len(), landmarks.len());
    [0, 1]
        .map(|part| Array2::from_shape_fn(shape, |(station, other)| sums[station][other][part]))
        .into()
}
