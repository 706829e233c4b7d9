//! What one training column looks like: its range, precision and point masses.

use ndarray::ArrayView1;

/// A column with at most this many distinct values, each well repeated, is categorical.
const MOST_LEVELS: usize = 12;

/// The smallest share of the rows that counts as a point mass.
const ATOM_SHARE: f64 = 0.03;

/// A point mass of this share shapes its whole column.
const LARGE_SHARE: f64 = 0.1;

#[derive(Clone, Debug)]
pub(crate) struct Column {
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
    /// Values are (`origin` + n × `step`) / `power`, with integers throughout so that rounding
    /// lands on the very `f64` that the decimal text parses to.
    Grid {
        origin: f64,
        step: f64,
        power: f64,
    },
    Continuous,
}

impl Column {
    pub fn new(values: ArrayView1<'_, f64>) -> Self {
        let mut sorted = values.to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        let rows = sorted.len() as f64;
        let (low, high) = (sorted[0], sorted[sorted.len() - 1]);
        let mean = low + sorted.iter().map(|value| value - low).sum::<f64>() / rows;
        // Relative to the range, so that squares neither overflow nor vanish.
        let range = (high - low).max(f64::MIN_POSITIVE);
        let squares: f64 = sorted.iter().map(|value| ((value - mean) / range).powi(2)).sum();

        let [lower, upper] = [1, 9].map(|tenths| sorted[sorted.len() * tenths / 10]);
        let dragged = lower < upper && (mean - upper).max(lower - mean) > 10.0 * (upper - lower);

        let (distinct, counts): (Vec<f64>, Vec<usize>) =
            sorted.chunk_by(|a, b| a == b).map(|run| (run[0], run.len())).unzip();
        let is_atom = |&at: &usize| {
            let beside = [at.wrapping_sub(1), at + 1].map(|k| counts.get(k).copied().unwrap_or(0));
            let frequent = counts[at] as f64 >= (ATOM_SHARE * rows).max(5.0);
            frequent && low < high && counts[at] > 2 * beside[0].max(beside[1])
        };
        let atom = |at: usize| Atom { value: distinct[at], share: counts[at] as f64 / rows };
        Self {
            low,
            high,
            centre: if dragged { sorted[sorted.len() / 2] } else { mean },
            deviation: range * (squares / rows).sqrt(),
            atoms: (0..counts.len()).filter(is_atom).map(atom).collect(),
            precision: Precision::of(distinct, sorted.len()),
        }
    }

    pub fn is_categorical(&self) -> bool {
        matches!(self.precision, Precision::Levels(_))
    }

    /// Whether sliding values along a regression line would smear what should stay sharp.
    pub fn is_lumpy(&self) -> bool {
        self.is_categorical() || self.atoms.iter().any(|atom| atom.share >= LARGE_SHARE)
    }

    /// The nearest value that the column could have held.
    pub fn conform(&self, value: f64) -> f64 {
        let rounded = match self.precision {
            Precision::Levels(ref levels) => {
                let above = levels.partition_point(|&level| level < value).min(levels.len() - 1);
                let (below, above) = (levels[above.saturating_sub(1)], levels[above]);
                if value - below <= above - value { below } else { above }
            }
            Precision::Grid { origin, step, power } => {
                (origin + ((value * power - origin) / step).round() * step) / power
            }
            Precision::Continuous => value,
        };
        // Adding zero turns −0 into 0.
        rounded.clamp(self.low, self.high) + 0.0
    }
}

impl Precision {
    fn of(distinct: Vec<f64>, rows: usize) -> Self {
        if distinct.len() <= MOST_LEVELS && rows >= 10 * distinct.len() {
            return Self::Levels(distinct);
        }
        // A table that was once `f32` holds 0.1 as 0.100000001….
        let single = distinct.iter().all(|&value| f64::from(value as f32) == value);
        let slack = if single { f64::from(f32::EPSILON) } else { 4.0 * f64::EPSILON };
        let on_grid = |&power: &f64| {
            distinct.iter().all(|value| {
                let scaled = value * power;
                let allowed = scaled.abs() * slack;
                // Beyond this the test could not fail, and so would prove nothing.
                let telling = allowed < 0.05 || (power == 1.0 && scaled.abs() < 9e15);
                telling
                    && (scaled - scaled.round()).abs() <= if allowed < 0.05 { allowed } else { 0.0 }
            })
        };
        let Some(power) = (0..=12).map(|decimals| 10f64.powi(decimals)).find(on_grid) else {
            return Self::Continuous;
        };
        let origin = (distinct[0] * power).round();
        let offsets = distinct.iter().map(|value| ((value * power).round() - origin) as u64);
        // A few values share a divisor by chance.
        let step = if distinct.len() > MOST_LEVELS { offsets.fold(0, gcd).max(1) } else { 1 };
        Self::Grid { origin, step: step as f64, power }
    }
}

/// The upper median; `values` is not empty.
pub(crate) fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn column(value: impl Fn(f64) -> f64) -> Column {
        Column::new(ndarray::Array1::from_shape_fn(200, |row| value(row as f64)).view())
    }

    #[test]
    fn values_keep_their_grid_and_range() {
        assert_eq!(column(|j| j).conform(7.4), 7.0);
        assert_eq!(column(|j| j).conform(-0.2).to_bits(), 0);
        assert_eq!(column(|j| j).conform(1e9), 199.0);
        assert_eq!(column(|j| j / 100.0).conform(0.574), 0.57);
        assert_eq!(column(|j| f64::from(j as f32 / 10.0)).conform(0.33), 0.3);
        assert_eq!(column(|j| 2.0 + 5.0 * j).conform(15.0), 17.0);
        assert_eq!(column(|j| 1e15 + j).conform(1e15 + 3.25), 1e15 + 3.0);
        assert_eq!(column(f64::sqrt).conform(1.234_567_890_123_4), 1.234_567_890_123_4);
        assert_eq!(column(|j| j.sqrt() * 1e-30).conform(1.5e-30), 1.5e-30);
    }

    #[test]
    fn categories_stay_among_their_levels() {
        let sizes = column(|j| [1.0, 2.0, 10.0][j as usize % 3]);
        assert_eq!([-3.0, 5.9, 6.1].map(|value| sizes.conform(value)), [1.0, 2.0, 10.0]);
    }

    #[test]
    fn a_mass_at_zero_is_an_atom_and_a_constant_is_not() {
        assert_eq!(column(|j| (j - 49.0).max(0.0)).atoms, [Atom { value: 0.0, share: 0.25 }]);
        let constant = column(|_| 0.1);
        assert_eq!((constant.centre, constant.deviation, constant.atoms.len()), (0.1, 0.0, 0));
    }
}
