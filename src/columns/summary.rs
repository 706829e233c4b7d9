//! A column as the paper's chains see it: its spread, range, precision and point masses.

use std::borrow::Borrow;

use ndarray::ArrayView1;

use super::grid::DecimalGrid;

/// A column with at most this many distinct values, each well repeated, is categorical.
pub(crate) const FEW_LEVELS: usize = 12;

/// With fewer rows than this, a table shows little more than straight lines and coarse rounding.
pub(crate) const SHORT_TABLE: usize = 2000;

/// The smallest share of the rows that counts as a point mass.
const ATOM_SHARE: f64 = 0.03;

#[derive(Clone, Debug)]
pub(crate) struct Summary {
    pub low: f64,
    pub high: f64,
    /// The mean, unless outliers drag that so far that `f32` would lose the other rows.
    pub centre: f64,
    pub deviation: f64,
    pub precision: Precision,
    /// Values far more frequent than those beside them.
    pub atoms: Vec<Atom>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Atom {
    pub value: f64,
    pub share: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Precision {
    /// Only these values occur, in ascending order.
    Levels(Vec<f64>),
    DecimalGrid(DecimalGrid),
    Continuous,
}

impl Summary {
    pub fn new(values: ArrayView1<'_, f64>, is_categorical: bool) -> Self {
        let sorted = sorted(values);
        let rows = sorted.len() as f64;
        let (low, high) = (sorted[0], sorted[sorted.len() - 1]);
        let mean = low + sorted.iter().map(|value| value - low).sum::<f64>() / rows;
        // Relative to the range, so that squares neither overflow nor vanish.
        let range = (high - low).max(f64::MIN_POSITIVE);
        let squares: f64 = sorted.iter().map(|value| ((value - mean) / range).powi(2)).sum();

        let [lower, upper] = [1, 9].map(|tenths| sorted[sorted.len() * tenths / 10]);
        let dragged = lower < upper && (mean - upper).max(lower - mean) > 10.0 * (upper - lower);

        let runs: Vec<&[f64]> = sorted.chunk_by(|a, b| a == b).collect();
        let is_atom =
            |&at: &usize| low < high && is_point_mass(&runs, at, sorted.len(), ATOM_SHARE);
        let atom = |at: usize| Atom { value: runs[at][0], share: runs[at].len() as f64 / rows };
        let is_few = runs.len() <= FEW_LEVELS.min(sorted.len() / 10);
        Self {
            low,
            high,
            centre: if dragged { sorted[sorted.len() / 2] } else { mean },
            deviation: range * (squares / rows).sqrt(),
            atoms: (0..runs.len()).filter(is_atom).map(atom).collect(),
            precision: if is_categorical || is_few {
                Precision::Levels(runs.iter().map(|run| run[0]).collect())
            } else {
                DecimalGrid::of(&sorted).map_or(Precision::Continuous, Precision::DecimalGrid)
            },
        }
    }

    pub fn is_categorical(&self) -> bool {
        matches!(self.precision, Precision::Levels(_))
    }

    /// The nearest value that the column could have held.
    pub fn snap(&self, value: f64) -> f64 {
        let rounded = match self.precision {
            Precision::Levels(ref levels) => {
                let above = levels.partition_point(|&level| level < value).min(levels.len() - 1);
                let (below, above) = (levels[above.saturating_sub(1)], levels[above]);
                if value - below <= above - value { below } else { above }
            }
            Precision::DecimalGrid(grid) => grid.round(value),
            Precision::Continuous => value,
        };
        // Adding zero turns −0 into 0.
        rounded.clamp(self.low, self.high) + 0.0
    }
}

/// The `values` other than NaN, in ascending order and with −0 as 0.
pub(crate) fn sorted(values: impl IntoIterator<Item = impl Borrow<f64>>) -> Vec<f64> {
    let mut sorted = Vec::from_iter(values.into_iter().map(|value| value.borrow() + 0.0));
    sorted.retain(|value| !value.is_nan());
    sorted.sort_unstable_by(f64::total_cmp);
    sorted
}

/// How many of the `sorted` values lie below a `value`, with those that equal it counted by half.
pub(crate) fn mid_rank(sorted: &[f64], value: f64) -> f64 {
    let below = sorted.partition_point(|&other| other < value);
    (below + sorted.partition_point(|&other| other <= value)) as f64 / 2.0
}

/// Whether a run of equal values, among the `runs` of so many `rows`, holds at least a `share` of
/// them and stands out from the runs beside it.
pub(super) fn is_point_mass(runs: &[&[f64]], at: usize, rows: usize, share: f64) -> bool {
    let beside = [at.wrapping_sub(1), at + 1].map(|at| runs.get(at).map_or(0, |run| run.len()));
    runs[at].len() as f64 >= (share * rows as f64).max(5.0)
        && runs[at].len() > 2 * beside[0].max(beside[1])
}

/// The upper median; `values` is not empty.
pub(crate) fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}

#[cfg(test)]
mod tests {
    use super::*;

    fn column(value: impl Fn(f64) -> f64) -> Summary {
        Summary::new(ndarray::Array1::from_shape_fn(200, |row| value(row as f64)).view(), false)
    }

    #[test]
    fn values_keep_their_grid_and_range() {
        assert_eq!(column(|j| j).snap(7.4), 7.0);
        assert_eq!(column(|j| j).snap(-0.2).to_bits(), 0);
        assert_eq!(column(|j| j).snap(1e9), 199.0);
        assert_eq!(column(|j| j / 100.0).snap(0.574), 0.57);
        assert_eq!(column(|j| f64::from(j as f32 / 10.0)).snap(0.33), 0.3);
        assert_eq!(column(|j| 2.0 + 5.0 * j).snap(15.0), 17.0);
        assert_eq!(column(|j| 1e15 + j).snap(1e15 + 3.25), 1e15 + 3.0);
        assert_eq!(column(f64::sqrt).snap(1.234_567_890_123_4), 1.234_567_890_123_4);
        assert_eq!(column(|j| j.sqrt() * 1e-30).snap(1.5e-30), 1.5e-30);
    }

    #[test]
    fn categories_stay_among_their_levels() {
        let sizes = column(|j| [1.0, 2.0, 10.0][j as usize % 3]);
        assert_eq!([-3.0, 5.9, 6.1].map(|value| sizes.snap(value)), [1.0, 2.0, 10.0]);
    }

    #[test]
    fn a_mass_at_zero_is_an_atom_and_a_constant_is_not() {
        assert_eq!(column(|j| (j - 49.0).max(0.0)).atoms, [Atom { value: 0.0, share: 0.25 }]);
        let constant = column(|_| 0.1);
        assert_eq!((constant.centre, constant.deviation, constant.atoms.len()), (0.1, 0.0, 0));
    }
}
