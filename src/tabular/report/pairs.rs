//! How the joint law of each two columns differs between the tables, whatever its shape.

use rayon::prelude::*;

use super::aligned::AlignedTables;
use super::bins::Bins;

/// How pairs of columns are compared.
struct PairTest {
    /// Rows of each table, within these bounds, aiming at this many pairs of cells in all.
    rows: [usize; 2],
    work_budget: usize,
    /// Bins per column, within these bounds, aiming at so many rows in each cell of a pair.
    bins: [usize; 2],
    rows_per_cell: f64,
    /// The chance that some pair of honest tables fails.
    false_positive_rate: f64,
    /// The gap between joint laws, and between correlations, that passes on top of chance.
    negligible: [f64; 2],
    /// The pairs that are kept.
    worst: usize,
}

const PAIR_TEST: PairTest = PairTest {
    rows: [300, 20_000],
    work_budget: 1 << 30,
    bins: [2, 10],
    rows_per_cell: 12.0,
    false_positive_rate: 1e-3,
    negligible: [0.3, 0.1],
    worst: 6,
};

#[derive(Clone, Copy)]
pub(super) struct Pair {
    pub features: [usize; 2],
    /// The root of the χ² distance between the joint laws, less what chance gives. For Gaussian
    /// columns that have lost a weak correlation r it is about r.
    pub gap: f64,
    /// Above 1, it fails.
    pub severity: f64,
}

/// The worst first.
pub(super) fn worst(aligned: &AlignedTables) -> Vec<Pair> {
    let width = aligned.features.len();
    let rows = (PAIR_TEST.work_budget / width.pow(2)).clamp(PAIR_TEST.rows[0], PAIR_TEST.rows[1]);
    let fewer = aligned.counts().into_iter().fold(rows as f64, f64::min);
    let bins = Bins::new(
        aligned,
        rows,
        ((fewer / PAIR_TEST.rows_per_cell).sqrt() as usize)
            .clamp(PAIR_TEST.bins[0], PAIR_TEST.bins[1]),
    );
    let deviations =
        (2.0 * (width.pow(2) as f64 / 2.0 / PAIR_TEST.false_positive_rate).ln()).sqrt();
    let keep_worst = |mut pairs: Vec<Pair>| {
        pairs.sort_by(|a, b| b.severity.total_cmp(&a.severity));
        pairs.truncate(PAIR_TEST.worst);
        pairs
    };
    let with_earlier =
        |b: usize| keep_worst((0..b).map(|a| compare(&bins, [a, b], deviations)).collect());
    keep_worst((0..width).into_par_iter().flat_map_iter(with_earlier).collect())
}

/// Chance may account for so many standard `deviations`.
fn compare(bins: &Bins, features: [usize; 2], deviations: f64) -> Pair {
    let ([a, b], real) = (features.map(|feature| &bins.cells[feature]), bins.rows[0].len());
    let joint = [0..real, real..a.len()].map(|rows| {
        let mut counts = vec![0u32; bins.count.pow(2)];
        a[rows.clone()]
            .iter()
            .zip(&b[rows])
            .for_each(|(&a, &b)| counts[usize::from(a) * bins.count + usize::from(b)] += 1);
        counts
    });
    let sizes = bins.rows.each_ref().map(|rows| rows.len() as f64);
    let variance = sizes[0].recip() + sizes[1].recip();
    let (mut distance, mut freedom) = (0.0, -1.0f64);
    for (&real, &drawn) in joint[0].iter().zip(&joint[1]).filter(|(real, drawn)| *real + *drawn > 0)
    {
        let pooled = f64::from(real + drawn) / (sizes[0] + sizes[1]);
        distance += (f64::from(real) / sizes[0] - f64::from(drawn) / sizes[1]).powi(2) / pooled;
        freedom += 1.0;
    }
    let gap = (distance - freedom * variance).max(0.0).sqrt();
    let by_chance = variance * (deviations * (2.0 * freedom).sqrt() + deviations.powi(2));

    // The χ² sees any shape, and a correlation sees a weak trend sooner.
    let [real, drawn] = [0, 1].map(|side| correlation(&joint[side], bins.count));
    let error = real.1.max(drawn.1) * variance.sqrt();
    let severity = (gap / (by_chance + PAIR_TEST.negligible[0].powi(2)).sqrt())
        .max((real.0 - drawn.0).abs() / (deviations * error).hypot(PAIR_TEST.negligible[1]));
    Pair { features, gap, severity }
}

/// Of the bins' numbers, with the standard deviation of one row's influence on it.
fn correlation(joint: &[u32], count: usize) -> (f64, f64) {
    let rows: f64 = joint.iter().copied().map(f64::from).sum();
    let mean = |of: &dyn Fn(f64, f64) -> f64| {
        joint
            .iter()
            .enumerate()
            .map(|(at, &weight)| f64::from(weight) * of((at / count) as f64, (at % count) as f64))
            .sum::<f64>()
            / rows
    };
    let means = [mean(&|a, _| a), mean(&|_, b| b)];
    let spreads =
        [mean(&|a, _| (a - means[0]).powi(2)), mean(&|_, b| (b - means[1]).powi(2))].map(f64::sqrt);
    // A few rows decide the correlation of a nearly constant column, so it is left to the χ².
    if spreads.iter().any(|spread| rows * spread * spread < PAIR_TEST.rows_per_cell) {
        return (0.0, f64::INFINITY);
    }
    let standard = |a: f64, b: f64| ((a - means[0]) / spreads[0], (b - means[1]) / spreads[1]);
    let r = mean(&|a, b| standard(a, b).0 * standard(a, b).1);
    let influence = |(a, b): (f64, f64)| a * b - r * (a * a + b * b) / 2.0;
    (r, mean(&|a, b| influence(standard(a, b)).powi(2)).sqrt())
}
