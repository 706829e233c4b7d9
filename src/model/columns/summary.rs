//! A column as the paper's chains see it: its spread, range, precision and point masses.

use ndarray::ArrayView1;

use super::grid::DecimalGrid;
use super::ranks::sorted;
use super::wild::Tame;

/// A column with at most this many distinct values, each well repeated, is categorical.
pub(crate) const FEW_LEVELS: usize = 12;

/// With fewer rows than this, a table shows little more than straight lines and coarse rounding.
pub(crate) const SHORT_TABLE: usize = 2000;

/// The smallest share of the rows that counts as a point mass.
const ATOM_SHARE: f64 = 0.03;

/// Beyond a column's range by so many deviations, a value is wild.
const WILD_DEVIATIONS: f64 = 30.0;

#[derive(Clone, Debug)]
pub(crate) struct Summary {
    pub low: f64,
    pub high: f64,
    /// The mean, unless outliers drag that so far that `f32` would lose the other rows.
    pub centre: f64,
    pub deviation: f64,
    /// Those two are of these values alone.
    pub tame: Tame,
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
        Self::with(values, is_categorical, Tame::of_runs)
    }

    /// With wild cells in its centre and its deviation, as model files before format 4 assume.
    #[cfg(feature = "persist")]
    pub fn untamed(values: ArrayView1<'_, f64>, is_categorical: bool) -> Self {
        Self::with(values, is_categorical, |_| Tame::ALL)
    }

    fn with(
        values: ArrayView1<'_, f64>,
        is_categorical: bool,
        tame: fn(&[&[f64]]) -> Tame,
    ) -> Self {
        let sorted = sorted(values);
        let runs: Vec<&[f64]> = sorted.chunk_by(|a, b| a == b).collect();
        let (low, high, rows) = (sorted[0], sorted[sorted.len() - 1], sorted.len() as f64);
        let tame = tame(&runs);
        let usual = Vec::from_iter(sorted.iter().copied().filter(|&value| !tame.excludes(value)));
        let (least, count) = (usual[0], usual.len() as f64);
        let mean = least + usual.iter().map(|value| value - least).sum::<f64>() / count;
        // Relative to the range, so that squares neither overflow nor vanish.
        let range = (usual[usual.len() - 1] - least).max(f64::MIN_POSITIVE);
        let squares: f64 = usual.iter().map(|value| ((value - mean) / range).powi(2)).sum();

        let [lower, upper] = [1, 9].map(|tenths| sorted[sorted.len() * tenths / 10]);
        let dragged = lower < upper && (mean - upper).max(lower - mean) > 10.0 * (upper - lower);

        let is_atom =
            |&at: &usize| low < high && is_point_mass(&runs, at, sorted.len(), ATOM_SHARE);
        let atom = |at: usize| Atom { value: runs[at][0], share: runs[at].len() as f64 / rows };
        let is_few = runs.len() <= FEW_LEVELS.min(sorted.len() / 10);
        Self {
            low,
            high,
            centre: if dragged { sorted[sorted.len() / 2] } else { mean },
            deviation: range * (squares / count).sqrt(),
            tame,
            atoms: (0..runs.len()).filter(is_atom).map(atom).collect(),
            precision: if is_categorical || is_few {
                Precision::Levels(runs.iter().map(|run| run[0]).collect())
            } else {
                DecimalGrid::of(&sorted).map_or(Precision::Continuous, Precision::DecimalGrid)
            },
        }
    }

    /// Whether a `value` from any table is wild beside this column's.
    pub fn is_wild(&self, value: f64) -> bool {
        let reach = WILD_DEVIATIONS * self.deviation;
        self.tame.excludes(value) || value < self.low - reach || value > self.high + reach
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

/// Whether a run of equal values, among the `runs` of so many `rows`, holds at least a `share` of
/// them and stands out from the runs beside it.
pub(super) fn is_point_mass(runs: &[&[f64]], at: usize, rows: usize, share: f64) -> bool {
    let beside = [at.wrapping_sub(1), at + 1].map(|at| runs.get(at).map_or(0, |run| run.len()));
    runs[at].len() as f64 >= (share * rows as f64).max(5.0)
        && runs[at].len() > 2 * beside[0].max(beside[1])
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
