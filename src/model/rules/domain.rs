//! The values that a column can be given when a rule is repaired.

use ndarray::ArrayView1;

use crate::model::columns::{DecimalGrid, ProfileSpec};

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "persist", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Domain {
    pub range: [f64; 2],
    /// About a standard deviation, and zero for a constant column.
    pub spread: f64,
    /// In ascending order.
    atoms: Vec<f64>,
    /// Whether nothing but the atoms occurs.
    pub is_discrete: bool,
    grid: Option<DecimalGrid>,
}

impl Domain {
    /// NaN marks a gap.
    pub fn new(values: ArrayView1<'_, f64>, is_label: bool) -> Self {
        let mut sorted = crate::model::columns::sorted(values.iter());
        if sorted.is_empty() {
            sorted.push(0.0);
        }
        let ProfileSpec { atoms, scale, grid, .. } = ProfileSpec::of(&sorted, is_label);
        let range = [sorted[0], sorted[sorted.len() - 1]];
        let is_discrete = atoms.len() == sorted.chunk_by(|a, b| a == b).count();
        Self {
            range,
            spread: if range[0] < range[1] { scale } else { 0.0 },
            atoms,
            is_discrete,
            grid,
        }
    }

    pub fn lift_range(&mut self) {
        (self.range, self.is_discrete) =
            ([if self.range[0] < 0.0 { f64::MIN } else { 0.0 }, f64::MAX], false);
    }

    pub fn is_binary(&self) -> bool {
        self.atoms == [0.0, 1.0] && self.is_discrete
    }

    pub fn is_atom(&self, value: f64) -> bool {
        self.atoms.binary_search_by(|atom| atom.total_cmp(&value)).is_ok()
    }

    pub fn has_zero(&self) -> bool {
        self.is_atom(0.0) || !self.is_discrete && self.nearest(0.0, self.range) == Some(0.0)
    }

    /// How far writing a value down may have moved it. Without a grid, it may have been `f32`.
    pub fn rounding(&self) -> f64 {
        let single = f64::from(f32::EPSILON) * self.range[0].abs().max(self.range[1].abs());
        self.grid.map_or(single, |grid| 0.5 / grid.power)
    }

    /// The value nearest to `wanted` that the column could hold, from `low` to `high`.
    pub fn nearest(&self, wanted: f64, [low, high]: [f64; 2]) -> Option<f64> {
        if low > high || !wanted.is_finite() {
            return None;
        }
        let wanted = wanted.clamp(low, high);
        let candidates = match self.grid {
            _ if self.is_discrete => {
                let above = self.atoms.partition_point(|&atom| atom < wanted);
                [above.wrapping_sub(1), above, above].map(|at| self.atoms.get(at).copied())
            }
            Some(grid) => {
                [0.0, -1.0, 1.0].map(|steps| Some(grid.round(wanted + steps * grid.spacing())))
            }
            None => [Some(wanted); 3],
        };
        let within = candidates.into_iter().flatten().filter(|value| (low..=high).contains(value));
        // Adding zero turns −0 into 0.
        within.min_by(|a, b| (a - wanted).abs().total_cmp(&(b - wanted).abs())).map(|x| x + 0.0)
    }
}
