//! Cells that lie so far from all others that they must be slips or codes, such as 999999 among ages.

use ndarray::{ArrayView1, ArrayViewMut1};

use super::ranks::sorted;

/// A *sentinel* is a value that stands apart. It may be wild, or the end of a heavy tail.
pub(super) struct Sentinels {
    /// It lies this many ranges of the other values beyond them, of which there are more than so many.
    pub ranges: f64,
    other_values: usize,
    /// Distinct ones at each end, as in 997, 998 and 999.
    most: usize,
}

pub(super) const SENTINELS: Sentinels = Sentinels { ranges: 3.0, other_values: 6, most: 3 };

/// Wild cells are in at most one row of so many. A code that is commoner is part of the column's law.
const ROWS_PER_WILD_CELL: usize = 100;

/// A wild cell lies beyond the others by this many times their range, times the ratio of that range
/// to the range of their middle. That is over 30 deviations in a normal column, and more than a heavy
/// tail gives by chance.
const REACH: f64 = 2.0;

/// The values of a column that are not wild.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tame([f64; 2]);

impl Tame {
    pub const ALL: Self = Self([f64::NEG_INFINITY, f64::INFINITY]);

    /// NaN marks a gap.
    pub fn of(cells: ArrayView1<'_, f64>) -> Self {
        Self::of_runs(&Vec::from_iter(sorted(cells).chunk_by(|a, b| a == b)))
    }

    /// From the runs of equal values, in ascending order.
    pub(super) fn of_runs(runs: &[&[f64]]) -> Self {
        let usual = &runs[without_sentinels(runs)];
        if usual.len() == runs.len() {
            return Self::ALL;
        }
        let inner = |skipped: usize| [usual[skipped][0], usual[usual.len() - 1 - skipped][0]];
        let ([low, high], [lower, upper]) = (inner(0), inner(usual.len() / 10));
        let reach = REACH * (high - low) * ((high - low) / (upper - lower));
        let tame = Self([low - reach, high + reach]);
        let wild = Vec::from_iter(runs.iter().filter(|run| tame.excludes(run[0])));
        let rows: usize = runs.iter().map(|run| run.len()).sum();
        let is_rare =
            wild.iter().map(|run| run.len()).sum::<usize>() <= rows.div_ceil(ROWS_PER_WILD_CELL);
        // Several values of one size are a real event, or a class of their own.
        let is_class = wild
            .windows(2)
            .any(|pair| (0.5..2.0).contains(&((pair[0][0] - low) / (pair[1][0] - low))));
        if is_rare && !is_class { tame } else { Self::ALL }
    }

    pub fn excludes(self, value: f64) -> bool {
        value < self.0[0] || value > self.0[1]
    }
}

/// The runs that are left when a few remote values at each end are set aside.
pub(super) fn without_sentinels(runs: &[&[f64]]) -> std::ops::Range<usize> {
    let rows = |runs: &[&[f64]]| runs.iter().map(|run| run.len()).sum::<usize>();
    let stands_apart = |&(below, above): &(usize, usize)| {
        let (first, last) = (below, runs.len().saturating_sub(above + 1));
        if last < first + SENTINELS.other_values || 4 * rows(&runs[first..=last]) < rows(runs) {
            return false;
        }
        let reach = SENTINELS.ranges * (runs[last][0] - runs[first][0]);
        (below == 0 || runs[first][0] - runs[first - 1][0] > reach)
            && (above == 0 || runs[last + 1][0] - runs[last][0] > reach)
    };
    let counts = (0..=SENTINELS.most)
        .flat_map(|below| (0..=SENTINELS.most).map(move |above| (below, above)));
    let (below, above) = counts.rev().find(stands_apart).unwrap_or_default();
    below..runs.len() - above
}

/// Makes gaps of a column's wild `cells`.
pub(crate) fn blank_wild_cells(mut cells: ArrayViewMut1<'_, f64>) {
    let tame = Tame::of(cells.view());
    cells.mapv_inplace(|cell| if tame.excludes(cell) { f64::NAN } else { cell });
}

#[cfg(test)]
mod tests {
    use ndarray::Array1;

    use super::*;
    use crate::base::noise::Seed;

    #[test]
    fn a_slip_is_wild_and_a_heavy_tail_is_not() {
        let mut random = Seed::chain(1, 0).stream();
        let mut ages = Array1::from_shape_simple_fn(300, || 40.0 + 10.0 * random.normal());
        (ages[7], ages[8]) = (999_999.0, -999.0);
        blank_wild_cells(ages.view_mut());
        assert!(ages.indexed_iter().all(|(row, age)| age.is_nan() == [7, 8].contains(&row)));

        // Pareto's law without a mean. One sample in four has a largest value that stands apart.
        let has_wild = |_: &usize| {
            let losses = Array1::from_shape_simple_fn(300, || random.uniform().recip());
            let tame = Tame::of(losses.view());
            losses.iter().any(|&loss| tame.excludes(loss))
        };
        assert!((0..200).filter(has_wild).count() <= 10);
    }
}
