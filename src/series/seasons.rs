//! Which of the calendar's periods show in a record, and what is left without them.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};
use ndarray::ArrayView1;

use crate::dynamics::Record;

/// When a column has a season.
struct SeasonTest {
    /// A season counts if it explains this share of a column's variance, or of its size's, in cycles
    /// that it was not measured on; and if its shapes in both correlate this much.
    min_share: f64,
    min_likeness: f64,
    /// The cycles that a record has to span.
    min_cycles: f64,
}

const SEASON_TEST: SeasonTest = SeasonTest { min_share: 0.002, min_likeness: 0.6, min_cycles: 1.9 };

/// `candidates` have a length in rows, and the parts into which to cut it.
pub(super) fn detect_periods(record: &Record, candidates: Vec<(f64, usize)>) -> Vec<f64> {
    let span = record.times.iter().fold(0.0, |most, time| time.max(most));
    let shows = |&(period, parts): &(f64, usize)| {
        let parts = parts.min(period.round() as usize);
        period >= 2.0
            && span >= SEASON_TEST.min_cycles * period
            && record
                .rows
                .columns()
                .into_iter()
                .any(|cells| shows_in(cells, &record.times, period, parts))
    };
    candidates.into_iter().filter(shows).map(|(period, _)| period).collect()
}

fn shows_in(cells: ArrayView1<'_, f64>, times: &[f64], period: f64, parts: usize) -> bool {
    let sorted = crate::columns::sorted(cells.iter());
    let rank = |cell: f64| {
        (sorted.partition_point(|&other| other < cell)
            + sorted.partition_point(|&other| other <= cell)) as f64
            / sorted.len() as f64
            - 1.0
    };
    let ranks: Vec<(f64, f64)> = cells
        .iter()
        .zip(times)
        .filter(|(cell, _)| !cell.is_nan())
        .map(|(&cell, time)| (rank(cell), (time + 0.5) / period))
        .collect();
    // Cycles that have rows take turns, so that gaps of whole cycles leave neither half empty.
    let mut cycles: Vec<i64> = ranks.iter().map(|&(_, cycle)| cycle.floor() as i64).collect();
    cycles.sort_unstable();
    cycles.dedup();
    [|rank: f64| rank, f64::abs].into_iter().any(|of| {
        let mut sums = vec![[[0.0; 2]; 2]; parts];
        let centre = ranks.iter().map(|&(rank, _)| of(rank)).sum::<f64>() / ranks.len() as f64;
        for &(rank, cycle) in &ranks {
            let half = cycles.partition_point(|&other| other < cycle.floor() as i64) % 2;
            let sum =
                &mut sums[((cycle.rem_euclid(1.0) * parts as f64) as usize).min(parts - 1)][half];
            *sum = [sum[0] + of(rank) - centre, sum[1] + 1.0];
        }
        let means: Vec<[f64; 2]> = sums
            .iter()
            .map(|halves| halves.map(|[sum, count]| sum / count))
            .filter(|means| !(means[0] + means[1]).is_nan())
            .collect();
        let mean =
            |of: &dyn Fn(&[f64; 2]) -> f64| means.iter().map(of).sum::<f64>() / means.len() as f64;
        let covariance = |a: usize, b: usize| {
            mean(&|means| means[a] * means[b]) - mean(&|means| means[a]) * mean(&|means| means[b])
        };
        let variance = ranks.iter().map(|&(rank, _)| (of(rank) - centre).powi(2)).sum::<f64>()
            / ranks.len() as f64;
        covariance(0, 1)
            > (SEASON_TEST.min_share * variance)
                .max(SEASON_TEST.min_likeness * (covariance(0, 0) * covariance(1, 1)).sqrt())
    })
}

/// The values of a path of `points` in time, less the waves that fit them along with a line. A
/// season would otherwise hide a trend, or pass for one.
pub(super) fn deseasonalised(points: &[[f64; 2]], periods: &[f64]) -> Vec<f64> {
    let (Some([first, _]), Some([last, _])) = (points.first(), points.last()) else {
        return Vec::new();
    };
    let span = last - first + 1.0;
    // More waves would take the wandering out of a single cycle.
    let harmonics = |period: f64| {
        if span < 0.9 * period {
            0
        } else if span < SEASON_TEST.min_cycles * period {
            1
        } else {
            ((period / 2.0) as usize).min(3)
        }
    };
    let frequencies: Vec<f64> = periods
        .iter()
        .flat_map(|&period| (1..=harmonics(period)).map(move |harmonic| harmonic as f64 / period))
        .collect();
    let size = 2 + 2 * frequencies.len();
    let terms = |time: f64| {
        let waves = frequencies
            .iter()
            .flat_map(|frequency| <[f64; 2]>::from(libm::sincos(TAU * frequency * time)));
        DVector::from_iterator(size, [1.0, (time - first) / span - 0.5].into_iter().chain(waves))
    };
    let (mut gram, mut moments) = (DMatrix::zeros(size, size), DVector::zeros(size));
    for &[time, value] in points {
        let terms = terms(time);
        gram.ger(1.0, &terms, &terms, 1.0);
        moments.axpy(value, &terms, 1.0);
    }
    let mut weights =
        crate::ridge::solve(gram, &moments, 1e-6) * f64::from(points.len() > 3 * size);
    (weights[0], weights[1]) = (0.0, 0.0);
    points.iter().map(|&[time, value]| value - weights.dot(&terms(time))).collect()
}
