//! How a series moves in time, measured alike on a record and on runs.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use crate::dynamics::Record;
use crate::model::columns::mean;

/// The stretches of one column that have no gap.
pub(super) fn stretches(record: &Record, column: usize) -> Vec<Vec<f64>> {
    let cells = record.rows.column(column).to_vec();
    cells
        .split(|cell| cell.is_nan())
        .filter(|stretch| !stretch.is_empty())
        .map(<[f64]>::to_vec)
        .collect()
}

/// The mean and the variance.
pub(super) fn moments(stretches: &[Vec<f64>]) -> [f64; 2] {
    let centre = mean(stretches.iter().flatten().copied());
    [centre, mean(stretches.iter().flatten().map(|value| (value - centre).powi(2)))]
}

/// From lag 0 on; NaN where no stretch is long enough.
pub(super) fn autocorrelations(stretches: &[Vec<f64>], lags: usize) -> Vec<f64> {
    let at = |lag: usize| {
        let pairs =
            || stretches.iter().flat_map(|stretch| stretch.iter().zip(stretch.iter().skip(lag)));
        let (early, late) = (mean(pairs().map(|pair| *pair.0)), mean(pairs().map(|pair| *pair.1)));
        let product =
            |of: &dyn Fn(f64, f64) -> f64| mean(pairs().map(|(a, b)| of(a - early, b - late)));
        product(&|a, b| a * b) / (product(&|a, _| a * a) * product(&|_, b| b * b)).sqrt()
    };
    (0..=lags).map(at).collect()
}

/// How many rows in a row say as much about a mean as one independent row would.
pub(super) fn autocorrelation_time(stretches: &[Vec<f64>]) -> f64 {
    const BLOCKS: usize = 40;
    let (all, [centre, variance]) = (stretches.concat(), moments(stretches));
    let length = (all.len() / BLOCKS).max(1);
    let between =
        mean(all.chunks_exact(length).map(|block| (mean(block.iter().copied()) - centre).powi(2)));
    (length as f64 * between / variance).max(1.0)
}

fn part_of(time: f64, period: f64, parts: usize) -> usize {
    ((((time + 0.5) / period).rem_euclid(1.0) * parts as f64) as usize).min(parts - 1)
}

/// The mean of a column in each of so many `parts` of a `period`.
pub(super) fn cycle(record: &Record, column: usize, period: f64, parts: usize) -> Vec<f64> {
    let mut sums = vec![[0.0; 2]; parts];
    for (&cell, time) in
        record.rows.column(column).iter().zip(&record.times).filter(|(cell, _)| !cell.is_nan())
    {
        let sum = &mut sums[part_of(*time, period, parts)];
        *sum = [sum[0] + cell, sum[1] + 1.0];
    }
    sums.into_iter().map(|[sum, count]| sum / count).collect()
}

/// The variance of one of a cycle's `means`, times the rows in it. The rows of one visit to a part are
/// alike, so it comes from how the visits differ. NaN if no part is visited twice.
pub(super) fn cycle_noise(record: &Record, column: usize, period: f64, means: &[f64]) -> f64 {
    let cells = record.rows.column(column).into_iter().zip(&record.times);
    let cells = Vec::from_iter(
        (cells.filter(|(cell, _)| !cell.is_nan()))
            .map(|(&cell, &time)| (part_of(time, period, means.len()), cell)),
    );
    let visits = cells.chunk_by(|a, b| a.0 == b.0);
    let excess =
        |visit: &[(usize, f64)]| visit.iter().map(|&(part, cell)| cell - means[part]).sum();
    let squares = mean(visits.clone().map(|visit| f64::powi(excess(visit), 2)));
    let (visits, seen) = (visits.count(), means.iter().filter(|mean| !mean.is_nan()).count());
    if visits <= seen {
        return f64::NAN;
    }
    squares * (visits as f64).powi(2) / (cells.len() * (visits - seen)) as f64
}

/// The lengths of the spells on either side of a `level`, without those that a gap cuts short.
pub(super) fn spells(stretches: &[Vec<f64>], level: f64) -> Vec<f64> {
    let inner = |stretch: &Vec<f64>| {
        let lengths: Vec<f64> = stretch
            .chunk_by(|a, b| (*a > level) == (*b > level))
            .map(|spell| spell.len() as f64)
            .collect();
        lengths.get(1..lengths.len() - 1).unwrap_or_default().to_vec()
    };
    stretches.iter().flat_map(inner).collect()
}

/// Pairs of adjacent rows, and those of them that cross a `level`. Their ratio is the mean spell,
/// wherever gaps and ends cut it.
pub(super) fn crossings(stretches: &[Vec<f64>], level: f64) -> [f64; 2] {
    let pairs = || stretches.iter().flat_map(|stretch| stretch.windows(2));
    [pairs().count(), pairs().filter(|pair| (pair[0] > level) != (pair[1] > level)).count()]
        .map(|count| count as f64)
}

/// The most rows in a row that the runs share with the record, and that the record shares with itself.
pub(super) fn longest_copies(records: [&Record; 2]) -> [usize; 2] {
    let words = records.map(|record| {
        let word = |row: ndarray::ArrayView1<'_, f64>| {
            let mut hasher = DefaultHasher::new();
            row.iter().for_each(|cell| (cell + 0.0).to_bits().hash(&mut hasher));
            (!row.iter().any(|cell| cell.is_nan())).then(|| hasher.finish())
        };
        record.rows.rows().into_iter().map(word).collect::<Vec<_>>()
    });
    let is_shared = |side: usize, length: usize| {
        let mut counts: HashMap<u128, usize> = HashMap::new();
        fingerprints(&words[0], length).for_each(|print| *counts.entry(print).or_default() += 1);
        fingerprints(&words[side], length)
            .any(|print| counts.get(&print).is_some_and(|&count| count + side > 1))
    };
    [1, 0].map(|side| {
        let first_unshared =
            (0..).map(|power| 1 << power).find(|&length| !is_shared(side, length)).unwrap_or(1);
        let lengths = Vec::from_iter(first_unshared / 2 + 1..first_unshared);
        first_unshared / 2 + lengths.partition_point(|&length| is_shared(side, length))
    })
}

/// A rolling hash of each run of so many words.
fn fingerprints(words: &[Option<u64>], length: usize) -> impl Iterator<Item = u128> {
    const BASE: u128 = 0x9E37_79B9_7F4A_7C15_F39C_C060_5CED_C835;
    let weight = BASE.wrapping_pow(length as u32);
    words.split(Option::is_none).flat_map(move |stretch| {
        let word = move |at: Option<usize>| at.and_then(|at| stretch[at]).map_or(0, u128::from);
        let roll = move |print: &mut u128, at: usize| {
            *print = print
                .wrapping_mul(BASE)
                .wrapping_add(word(Some(at)))
                .wrapping_sub(weight.wrapping_mul(word(at.checked_sub(length))));
            Some(*print)
        };
        (0..stretch.len()).scan(0, roll).skip(length - 1)
    })
}
