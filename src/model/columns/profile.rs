//! A column as the sweep sees it: exact *atoms*, and *numbers* with their normal scores.

use super::summary::is_point_mass;
use super::wild::{SENTINELS, without_sentinels};
use super::{DecimalGrid, FEW_LEVELS, SHORT_TABLE, normal};

/// A standardised value is clipped to this before it serves as a feature.
pub(crate) const FEATURE_CLIP: f64 = 6.0;

/// Standardised values are capped here, within the range of `f32`.
const MAX_MAGNITUDE: f64 = 1e30;

/// When values count as codes or point masses.
struct Profiling {
    /// A column of up to so many whole numbers that repeat and lie far apart has atoms only.
    max_codes: usize,
    /// The smallest share of the rows that counts as a point mass.
    mass_share: f64,
    /// With so many of them in a short table, they are the heaps of coarse rounding.
    heaps: usize,
}

const PROFILING: Profiling = Profiling { max_codes: 1000, mass_share: 0.02, heaps: 8 };

/// What is decided about a column. With the training values it gives the whole [`Profile`].
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ProfileSpec {
    /// Whether the values are labels, whose order and size mean nothing.
    pub is_categorical: bool,
    /// The values that stay exact, in ascending order.
    pub atoms: Vec<f64>,
    /// A *standardised* value is (value − `centre`) / `scale`.
    pub centre: f64,
    pub scale: f64,
    pub grid: Option<DecimalGrid>,
}

/// A value, as an entry of its column's profile and a standardised offset from that entry.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Cell {
    pub entry: usize,
    pub offset: f64,
    /// The whole standardised value.
    pub x: f64,
    pub score: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Profile {
    pub spec: ProfileSpec,
    /// The entries: the atoms, then every other training value, each part in ascending order.
    pub values: Vec<f64>,
    /// Each entry's normal score among the numbers, or among all rows if there are no numbers.
    pub scores: Vec<f64>,
}

impl ProfileSpec {
    pub fn is_atom(&self, value: f64) -> bool {
        position(&self.atoms, value).is_some()
    }

    pub fn of(sorted: &[f64], is_categorical: bool) -> Self {
        let rows = sorted.len();
        let runs: Vec<&[f64]> = sorted.chunk_by(|a, b| a == b).collect();
        let usual = without_sentinels(&runs);
        let is_few = runs.len() <= FEW_LEVELS.min(rows / 10).max(1);
        let all_atoms = is_categorical || is_few || are_codes(&runs[usual.clone()]);
        let masses = point_masses(&runs, rows);
        let is_atom = |at: usize| !usual.contains(&at) || masses.contains(&at);
        let values_where = |wanted: &dyn Fn(usize) -> bool| -> Vec<f64> {
            (0..runs.len()).filter(|&at| wanted(at)).flat_map(|at| runs[at]).copied().collect()
        };
        let numbers = values_where(&|at| !is_atom(at));
        let is_spread = !all_atoms && numbers.first() != numbers.last();
        let bulk = if is_spread { numbers } else { values_where(&|at| usual.contains(&at)) };
        let atoms = (0..runs.len()).filter(|&at| !is_spread || is_atom(at)).map(|at| runs[at][0]);

        // The median, where `f32` is finest; and relative to the range, so that squares neither
        // overflow nor vanish.
        let (centre, range) = (bulk[bulk.len() / 2], bulk[bulk.len() - 1] - bulk[0]);
        let squares: f64 = bulk.iter().map(|value| ((value - centre) / range).powi(2)).sum();
        let scale = range * (squares / bulk.len() as f64).sqrt();
        let scale = if scale > 1e-300 { scale } else { 1.0 };
        Self { is_categorical, atoms: atoms.collect(), centre, scale, grid: DecimalGrid::of(&bulk) }
    }
}

/// Their positions among the `runs`. A head chooses among atoms by its donors alone, which a short table
/// has too few of. Its heaps therefore stay numbers, which a straight line can predict, unless one
/// stands out among the others too.
fn point_masses(runs: &[&[f64]], rows: usize) -> Vec<usize> {
    let among = |runs: &[&[f64]]| {
        Vec::from_iter(
            (0..runs.len()).filter(|&at| is_point_mass(runs, at, rows, PROFILING.mass_share)),
        )
    };
    let masses = among(runs);
    if masses.len() < PROFILING.heaps || rows >= SHORT_TABLE {
        return masses;
    }
    let heaps = Vec::from_iter(masses.iter().map(|&at| runs[at]));
    among(&heaps).into_iter().map(|at| masses[at]).collect()
}

/// Whether whole numbers repeat so often that hardly any is left to be seen, though most of those
/// between them never occur.
fn are_codes(runs: &[&[f64]]) -> bool {
    let rows: usize = runs.iter().map(|run| run.len()).sum();
    let singles = runs.iter().filter(|run| run.len() == 1).count();
    if runs.len() > PROFILING.max_codes.min(rows / 10) || singles > rows / 100 {
        return false;
    }
    // The middle of the list, since the tail of a count is sparse too.
    let middle: Vec<f64> =
        runs[runs.len() / 4..runs.len() * 3 / 4].iter().map(|run| run[0]).collect();
    let Some(step) = middle.windows(2).map(|pair| pair[1] - pair[0]).reduce(f64::min) else {
        return false;
    };
    let places = (middle[middle.len() - 1] - middle[0]) / step;
    runs.iter().all(|run| run[0].fract() == 0.0) && places > 4.0 * middle.len() as f64
}

impl Profile {
    pub fn new(sorted: &[f64], spec: ProfileSpec) -> Self {
        let is_number = |value: &&f64| !spec.is_atom(**value);
        let numbers: Vec<f64> = sorted.iter().filter(is_number).copied().collect();
        let ranked = if numbers.is_empty() { sorted } else { &numbers };
        let score = |value: f64| normal::score_among(ranked, value);
        let runs = spec.atoms.chunks(1).chain(numbers.chunk_by(|a, b| a == b));
        let scores = runs.flat_map(|run| std::iter::repeat_n(score(run[0]), run.len())).collect();
        Self { values: [&spec.atoms[..], &numbers].concat(), scores, spec }
    }

    pub fn atoms(&self) -> usize {
        self.spec.atoms.len()
    }

    pub fn is_constant(&self) -> bool {
        self.values.len() == 1
    }

    /// Whether scores and values say more than the flags do.
    pub fn has_order(&self) -> bool {
        !self.spec.is_categorical && self.values.len() > 2
    }

    /// Whether a slope on its values means something.
    pub fn is_measured(&self) -> bool {
        !self.spec.is_categorical || self.values.len() == 2
    }

    /// The training values that are no atoms, in ascending order.
    pub fn numbers(&self) -> &[f64] {
        &self.values[self.atoms()..]
    }

    /// The smallest and the largest training value.
    pub fn range(&self) -> [f64; 2] {
        let ends = [&self.spec.atoms[..], self.numbers()]
            .into_iter()
            .flat_map(|part| part.first().into_iter().chain(part.last()));
        ends.fold([f64::MAX, f64::MIN], |[low, high], &value| [low.min(value), high.max(value)])
    }

    /// Atoms that lie so far from the numbers that they probably stand for "unknown".
    pub fn sentinels(&self) -> impl Iterator<Item = f64> {
        let ends = self.numbers().first().zip(self.numbers().last());
        let is_remote = move |atom: &f64| {
            ends.is_some_and(|(low, high)| {
                (low - atom).max(atom - high) > SENTINELS.ranges * (high - low)
            })
        };
        self.spec.atoms.iter().copied().filter(is_remote)
    }

    pub fn standardise(&self, value: f64) -> f64 {
        ((value - self.spec.centre) / self.spec.scale).clamp(-MAX_MAGNITUDE, MAX_MAGNITUDE)
    }

    pub fn unstandardise(&self, x: f64) -> f64 {
        self.spec.centre + self.spec.scale * x
    }

    /// The standardised grid spacing, or zero without a grid.
    pub fn step(&self) -> f64 {
        self.spec.grid.map_or(0.0, |grid| grid.spacing() / self.spec.scale)
    }

    /// The standardised length of the stretch around an entry that it stands for: the distance to
    /// its fifth neighbour on the nearer side. With less, a lone column would look copied. A value
    /// that repeats, or ends the list, stands for itself alone.
    pub fn width(&self, entry: usize) -> f64 {
        let Some(rank) = entry.checked_sub(self.atoms()) else { return 0.0 };
        let (numbers, value) = (self.numbers(), self.values[entry]);
        let reach = |ranks: usize| {
            (value - numbers[rank.saturating_sub(ranks)])
                .min(numbers[(rank + ranks).min(numbers.len() - 1)] - value)
        };
        if reach(1) > 0.0 { reach(5) / self.spec.scale } else { 0.0 }
    }

    /// The cell that holds `value`: its atom, or else the nearest number.
    pub fn cell(&self, value: f64) -> Cell {
        match position(&self.spec.atoms, value) {
            Some(entry) => {
                Cell { entry, offset: 0.0, x: self.standardise(value), score: self.scores[entry] }
            }
            None => self.number(value),
        }
    }

    /// The cell of `value` at the nearest number, or at the nearest atom if there is none.
    pub fn number(&self, value: f64) -> Cell {
        let x = self.standardise(value);
        let (first, last) =
            (if self.numbers().is_empty() { 0 } else { self.atoms() }, self.values.len() - 1);
        let above =
            (first + self.values[first..].partition_point(|&other| other < value)).min(last);
        let below = above.saturating_sub(1).max(first);
        let gap = self.values[above] - self.values[below];
        let share =
            if gap > 0.0 { ((value - self.values[below]) / gap).clamp(0.0, 1.0) } else { 0.0 };
        let entry = if share < 0.5 { below } else { above };
        let score = self.scores[below] + share * (self.scores[above] - self.scores[below]);
        Cell { entry, offset: x - self.standardise(self.values[entry]), x, score }
    }

    /// The value of a cell. Unless it is to stay `raw`, it is one that the column could have held.
    #[inline(always)]
    pub fn value(&self, entry: usize, offset: f64, raw: bool) -> f64 {
        let mut value = [self.values[entry]];
        self.add_offsets(&mut value, &[offset], raw);
        value[0]
    }

    /// Turns the `values` of some cells' entries into [those of the cells](Self::value).
    #[inline(always)]
    pub fn add_offsets(&self, values: &mut [f64], offsets: &[f64], raw: bool) {
        if !raw && self.numbers().is_empty() {
            return;
        }
        for (value, &offset) in values.iter_mut().zip(offsets) {
            let moved = *value + self.spec.scale * offset;
            let plausible = self.plausible(moved);
            *value = if raw || offset == 0.0 { moved } else { plausible };
        }
    }

    /// A number, rounded and clipped to one that the column could have held.
    #[inline(always)]
    pub fn plausible(&self, value: f64) -> f64 {
        let rounded = self.spec.grid.map_or(value, |grid| grid.round(value));
        let last = self.values.len() - 1;
        // Adding zero turns −0 into 0.
        rounded.max(self.values[self.atoms().min(last)]).min(self.values[last]) + 0.0
    }
}

fn position(ascending: &[f64], value: f64) -> Option<usize> {
    let at = ascending.partition_point(|&other| other < value);
    (ascending.get(at) == Some(&value)).then_some(at)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn profile(value: impl Fn(usize) -> f64) -> Profile {
        let mut values: Vec<f64> = (0..600).map(value).collect();
        values.sort_by(f64::total_cmp);
        Profile::new(&values, ProfileSpec::of(&values, false))
    }

    #[test]
    fn masses_sentinels_and_codes_are_atoms_and_counts_are_not() {
        assert_eq!(profile(|j| j.saturating_sub(200) as f64).spec.atoms, [0.0]);
        let coded = profile(|j| [-9999.0, 998.0, 999.0].get(j).copied().unwrap_or((j % 90) as f64));
        assert!(coded.sentinels().eq([-9999.0, 998.0, 999.0]) && coded.spec.scale < 30.0);
        assert_eq!(profile(|j| (100 * (j % 5) + j % 3) as f64).atoms(), 15);
        assert_eq!(profile(|j| (j % 40) as f64).atoms(), 0);
    }

    #[test]
    fn a_cell_gives_its_value_back() {
        let column = profile(|j| j.saturating_sub(100) as f64 / 4.0);
        for value in [0.0, 0.25, 7.3, -5.0, 1e3] {
            let Cell { entry, offset, .. } = column.cell(value);
            assert!((column.value(entry, offset, true) - value).abs() < 1e-12);
        }
        let Cell { entry, offset, .. } = column.cell(7.3);
        assert_eq!(column.value(entry, offset, false), 7.25);
    }
}
