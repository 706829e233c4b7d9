//! The weights of one leaf's donors, and the choice among them.
//!
//! Consecutive donors share a lane, in consecutive tiles. Adding the tiles up therefore gives the
//! sums of 32 runs of donors, and a choice has to go through one run only.

use pulp::Simd;

use crate::backend::packed::{ABSENT, Line, TILE};
use crate::backend::simd::lanes::{Floats, Total, parts};
use crate::model::{FLATTENING, LEAF_ROWS, LEAST_TOTAL, Loading, MOST_FLATTENINGS};

pub(super) const MOST_TILES: usize = LEAF_ROWS / TILE;

/// Keeps a target below the sum that it is a share of, whatever the rounding.
const JUST_BELOW: f32 = 1.0 - 4.0 * f32::EPSILON;

pub(super) struct Leaf {
    pub first_donor: usize,
    pub donors: usize,
    pub tiles: usize,
    /// Per tile, a line for each axis and a line of log₂ v.
    pub lines: Vec<Line>,
}

impl Leaf {
    /// `value(donor, line)` counts donors from the leaf's first.
    pub fn new(
        donors: std::ops::Range<usize>,
        width: usize,
        value: impl Fn(usize, usize) -> f32,
    ) -> Self {
        let mut leaf = Self {
            first_donor: donors.start,
            donors: donors.len(),
            tiles: donors.len().div_ceil(TILE),
            lines: Vec::new(),
        };
        let line = |at: usize| {
            let (tile, line) = (at / (width + 1), at % (width + 1));
            Line(std::array::from_fn(|lane| match leaf.donor(tile, lane) {
                Some(donor) => value(donor, line),
                None if line == width => ABSENT,
                None => 0.0,
            }))
        };
        leaf.lines = (0..leaf.tiles * (width + 1)).map(line).collect();
        leaf
    }

    #[inline(always)]
    pub fn donor(&self, tile: usize, lane: usize) -> Option<usize> {
        Some(lane * self.tiles + tile).filter(|&donor| donor < self.donors)
    }

    /// A donor's tile and lane.
    #[inline(always)]
    pub fn place(&self, donor: usize) -> (usize, usize) {
        (donor % self.tiles, donor / self.tiles)
    }

    /// Writes log₂ of each donor's weight at `query`.
    #[inline(always)]
    pub fn exponents<S: Simd>(&self, simd: S, query: &Loading, out: &mut [Line]) {
        match self.lines.len() / self.tiles - 1 {
            1 => self.exponents_on::<S, 1>(simd, query, out),
            2 => self.exponents_on::<S, 2>(simd, query, out),
            3 => self.exponents_on::<S, 3>(simd, query, out),
            4 => self.exponents_on::<S, 4>(simd, query, out),
            5 => self.exponents_on::<S, 5>(simd, query, out),
            6 => self.exponents_on::<S, 6>(simd, query, out),
            7 => self.exponents_on::<S, 7>(simd, query, out),
            _ => self.exponents_on::<S, 8>(simd, query, out),
        }
    }

    #[inline(always)]
    fn exponents_on<S: Simd, const WIDTH: usize>(
        &self,
        simd: S,
        query: &Loading,
        out: &mut [Line],
    ) {
        for (tile, out) in self.lines.chunks_exact(WIDTH + 1).zip(out) {
            for part in parts::<S>() {
                let mut exponent = Floats::load(simd, &tile[WIDTH], part);
                for axis in 0..WIDTH {
                    let offset = Floats::load(simd, &tile[axis], part) - query[axis];
                    exponent = exponent.less_product(offset, offset);
                }
                exponent.store(out, part);
            }
        }
    }
}

/// One query's weights.
#[derive(Default)]
pub(super) struct Weights {
    pub exponents: [Line; MOST_TILES],
    pub weights: [Line; MOST_TILES],
    /// Each lane's sum.
    runs: Line,
}

impl Weights {
    /// Weighs a leaf's donors, flattened until at least `donors` of them count. Returns the factor
    /// that the exponents then have, and the total.
    #[inline(always)]
    pub fn attend<S: Simd>(
        &mut self,
        simd: S,
        leaf: &Leaf,
        query: &Loading,
        donors: f32,
    ) -> (f32, f32) {
        leaf.exponents(simd, query, &mut self.exponents);
        let (enough, mut factor) = (donors.min(leaf.donors as f32 / 2.0), 1.0);
        let mut flattenings = 0;
        loop {
            let [total, squares] = self.raise(simd, leaf.tiles, factor, 0.0);
            let share = if total >= LEAST_TOTAL { total * total / (enough * squares) } else { 0.0 };
            if share >= 1.0 || flattenings == MOST_FLATTENINGS {
                return (factor, total);
            }
            (factor, flattenings) =
                (factor * (FLATTENING[1] * share.sqrt()).max(FLATTENING[0]), flattenings + 1);
        }
    }

    /// Sets the weights to 2^(exponent × `factor` + `lift`). Returns their sum, and their squares'.
    #[inline(always)]
    pub fn raise<S: Simd>(&mut self, simd: S, tiles: usize, factor: f32, lift: f32) -> [f32; 2] {
        let [mut total, mut squares] = [Total::zero(simd); 2];
        let [factor, lift] = [Floats::splat(simd, factor), Floats::splat(simd, lift)];
        for part in parts::<S>() {
            let mut runs = Floats::splat(simd, 0.0);
            // Squares of the lightest weights would be denormal, and slow, on their own.
            let mut own_squares = Floats::splat(simd, 1e-36);
            for (exponents, weights) in self.exponents[..tiles].iter().zip(&mut self.weights) {
                let weight = Floats::load(simd, exponents, part).mul_add(factor, lift).exp2();
                (runs, own_squares) = (runs + weight, weight.mul_add(weight, own_squares));
                weight.store(weights, part);
            }
            runs.store(&mut self.runs, part);
            total.add(runs);
            squares.add(own_squares);
        }
        [total.value(), squares.value()]
    }

    /// The donor at which the running sum passes `share`, and how far into its weight.
    #[inline(always)]
    pub fn pick(&self, leaf: &Leaf, share: f32) -> (usize, f32) {
        // Down a binary tree of partial sums, with no branch to mispredict.
        let pairs: [f32; 16] = std::array::from_fn(|at| self.runs[2 * at] + self.runs[2 * at + 1]);
        let fours: [f32; 8] = std::array::from_fn(|at| pairs[2 * at] + pairs[2 * at + 1]);
        let eights: [f32; 4] = std::array::from_fn(|at| fours[2 * at] + fours[2 * at + 1]);
        let halves = [eights[0] + eights[1], eights[2] + eights[3]];
        let (mut left, mut lane) = (share * (halves[0] + halves[1]), 0);
        for sums in [&halves[..], &eights, &fours, &pairs, &self.runs[..]] {
            let (first, second) = (sums[2 * lane], sums[2 * lane + 1]);
            let passes = (left >= first) & (second > 0.0);
            (left, lane) = (
                left - std::hint::select_unpredictable(passes, first, 0.0),
                2 * lane + usize::from(passes),
            );
        }
        let left = left.min(self.runs[lane] * JUST_BELOW);
        let (mut sums, mut tile) = ([0.0; MOST_TILES + 1], 0);
        for (at, weights) in self.weights[..leaf.tiles].iter().enumerate() {
            sums[at + 1] = sums[at] + weights[lane];
            tile += usize::from(sums[at + 1] <= left);
        }
        let tile = tile.min(leaf.tiles - 1);
        let fraction = (left - sums[tile]) / self.weights[tile][lane].max(f32::MIN_POSITIVE);
        ((lane * leaf.tiles + tile).min(leaf.donors - 1), fraction.min(1.0))
    }
}
