//! Records with hardly any noise from row to row, such as a finely sampled differential equation.
//!
//! The best prediction of such a row extrapolates high differences, and magnifies any slip a
//! thousand times: runs then swing between the extremes, or stick to one. Fewer lags or a ridge keep
//! them in place, but they no longer forget. So the heads learn from a copy whose changes carry noise.

use ndarray::Array2;

use super::record::{Record, rows_aged};
use crate::base::noise::{Purpose, Seed};
use crate::model::columns::ProfileSpec;

/// The rows over which the noise fades.
const NOISE_DECAY_ROWS: f64 = 8.0;

/// A column whose change from row to row varies less than its size.
pub(super) struct SmoothColumn {
    pub column: usize,
    /// The mean size of its change.
    step: f64,
    /// The rows that have a number, which is no atom.
    numbers: Vec<usize>,
}

impl SmoothColumn {
    pub fn columns_of(record: &Record) -> Vec<Self> {
        let ages = record.ages();
        record.unlabelled().filter_map(|column| Self::of(record, &ages, column)).collect()
    }

    fn of(record: &Record, ages: &[Option<usize>], column: usize) -> Option<Self> {
        let values = record.rows.column(column);
        let aged = |least: usize| rows_aged(ages, least);
        let change = |row: usize| values[row] - values[row - 1];
        let changes: f64 = aged(2).map(|row| change(row).abs()).sum();
        let bends: f64 = aged(2).map(|row| (change(row) - change(row - 1)).abs()).sum();
        (bends < changes).then(|| {
            let sorted = crate::model::columns::sorted(aged(0).map(|row| values[row]));
            let spec = ProfileSpec::of(&sorted, false);
            let is_number = |&row: &usize| !spec.is_atom(values[row]);
            Self {
                column,
                step: changes / aged(2).count() as f64,
                numbers: aged(0).filter(is_number).collect(),
            }
        })
    }
}

/// Adds noise of `blur` times its mean change to each `smooth` column. A column keeps its very
/// numbers, and deals them out by the ranks of the noisy ones.
pub(super) fn blurred(record: &Record, smooth: &[SmoothColumn], blur: f64) -> Array2<f64> {
    let mut rows = record.rows.clone();
    for SmoothColumn { column, step, numbers } in smooth {
        let (mut random, mut noise) =
            (Seed::FIXED.derive(Purpose::Learning, 2, *column).stream(), 0.0);
        let mut values = rows.column_mut(*column);
        let noisy = |&row: &usize| {
            noise += blur * step * random.normal() - noise / NOISE_DECAY_ROWS;
            (values[row] + noise, row)
        };
        let mut ranked: Vec<(f64, usize)> = numbers.iter().map(noisy).collect();
        let mut sorted: Vec<f64> = numbers.iter().map(|&row| values[row]).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        sorted.sort_unstable_by(f64::total_cmp);
        ranked.into_iter().zip(sorted).for_each(|((_, row), value)| values[row] = value);
    }
    rows
}
