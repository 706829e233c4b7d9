//! The weights of one leaf's donors, and the choice among them.
//!
//! Consecutive donors share a lane, in consecutive tiles. Adding the tiles up therefore gives the
//! sums of 32 runs of donors, and a choice has to go through one run only.

use std::f32::consts::LN_2;
use std::f64::consts::LOG2_E;
use std::ops::Range;

use ndarray::{Array2, s};
use pulp::Simd;

use crate::backend::packed::{ABSENT, Line, TILE};
use crate::backend::simd::lanes::{Floats, Total, parts};
use crate::model::{AXES, FLATTENING, LEAF_ROWS, Loading, MAX_FLATTENINGS, MIN_TOTAL};

pub(super) const MAX_TILES: usize = LEAF_ROWS / TILE;

/// Keeps a target below the sum that it is a share of, whatever the rounding.
const JUST_BELOW: f32 = 1.0 - 8.0 * f32::EPSILON;

/// Up to this squared distance from a leaf's centre, |z − zⱼ|² is taken as |z|² − 2 z·zⱼ + |zⱼ|².
/// That halves the work, and loses up to 5e-5 of a weight in `f32`.
const NEAR: f32 = 256.0;

type Point = [f32; AXES];

pub(super) struct Leaf {
    pub first_donor: usize,
    pub donors: usize,
    pub tiles: usize,
    /// The mean of its donors.
    centre: Point,
    width: usize,
    /// Per tile: a line for each axis, from the centre; log₂ v; and that less the squared length.
    lines: Vec<Line>,
    /// Per tile, u; or nothing if the head has no bridge.
    bridge: Vec<Line>,
}

impl Leaf {
    /// `points` holds all of a head's donors, and `log_scaling` gives log v for one of them.
    pub fn new(
        donors: Range<usize>,
        points: &Array2<f64>,
        log_scaling: impl Fn(usize) -> f64,
    ) -> Self {
        let (leaf_points, width) = (points.slice(s![donors.clone(), ..]), points.ncols());
        let mean = |axis: usize| if axis < width { leaf_points.column(axis).mean() } else { None };
        let tiles = donors.len().div_ceil(TILE);
        let mut leaf = Self {
            first_donor: donors.start,
            donors: donors.len(),
            tiles,
            centre: std::array::from_fn(|axis| mean(axis).unwrap_or(0.0) as f32),
            width,
            lines: vec![Line::default(); tiles * (width + 2)],
            bridge: Vec::new(),
        };
        for tile in leaf.lines.chunks_exact_mut(width + 2) {
            tile[width..].fill(Line([ABSENT; TILE]));
        }
        for (donor, point) in leaf_points.rows().into_iter().enumerate() {
            let ((tile, lane), mut length) = (leaf.place(donor), 0.0);
            let lines = &mut leaf.lines[tile * (width + 2)..][..width + 2];
            for ((line, &coordinate), centre) in lines.iter_mut().zip(point).zip(leaf.centre) {
                line[lane] = coordinate as f32 - centre;
                length += f64::from(line[lane]).powi(2);
            }
            let bias = log_scaling(donors.start + donor) * LOG2_E;
            (lines[width][lane], lines[width + 1][lane]) = (bias as f32, (bias - length) as f32);
        }
        leaf
    }

    /// From each donor's u.
    pub fn set_bridge(&mut self, factors: &[f32]) {
        self.bridge = vec![Line::default(); self.tiles];
        for (donor, &factor) in factors.iter().enumerate() {
            let (tile, lane) = self.place(donor);
            self.bridge[tile][lane] = factor;
        }
    }

    /// A donor's tile and lane.
    #[inline(always)]
    pub fn place(&self, donor: usize) -> (usize, usize) {
        (donor % self.tiles, donor / self.tiles)
    }

    /// Writes log₂ of each donor's weight at `query`, by differences if it `is_exact`.
    #[inline(always)]
    pub fn exponents<S: Simd>(&self, simd: S, query: &Loading, is_exact: bool, out: &mut [Line]) {
        let query = &std::array::from_fn(|axis| query[axis] - self.centre[axis]);
        match self.width {
            1 => self.exponents_on::<S, 1>(simd, query, is_exact, out),
            2 => self.exponents_on::<S, 2>(simd, query, is_exact, out),
            3 => self.exponents_on::<S, 3>(simd, query, is_exact, out),
            4 => self.exponents_on::<S, 4>(simd, query, is_exact, out),
            5 => self.exponents_on::<S, 5>(simd, query, is_exact, out),
            6 => self.exponents_on::<S, 6>(simd, query, is_exact, out),
            7 => self.exponents_on::<S, 7>(simd, query, is_exact, out),
            _ => self.exponents_on::<S, 8>(simd, query, is_exact, out),
        }
    }

    #[inline(always)]
    fn exponents_on<S: Simd, const WIDTH: usize>(
        &self,
        simd: S,
        query: &Point,
        is_exact: bool,
        out: &mut [Line],
    ) {
        let length: f32 = query[..WIDTH].iter().map(|offset| offset * offset).sum();
        let tiles = self.lines.chunks_exact(WIDTH + 2).zip(out);
        if is_exact || length > NEAR {
            for (tile, out) in tiles {
                for part in parts::<S>() {
                    let mut exponent = Floats::load(simd, &tile[WIDTH], part);
                    for axis in 0..WIDTH {
                        let offset = Floats::load(simd, &tile[axis], part) - query[axis];
                        exponent = exponent.less_product(offset, offset);
                    }
                    exponent.store(out, part);
                }
            }
            return;
        }
        for (tile, out) in tiles {
            for part in parts::<S>() {
                let mut exponent = Floats::load(simd, &tile[WIDTH + 1], part) - length;
                for axis in 0..WIDTH {
                    let twice = Floats::splat(simd, 2.0 * query[axis]);
                    exponent = Floats::load(simd, &tile[axis], part).mul_add(twice, exponent);
                }
                exponent.store(out, part);
            }
        }
    }
}

/// One query's weights. Each pass over them is a short loop of its own, since a processor overlaps
/// the iterations of a long one poorly.
#[derive(Default)]
pub(super) struct LeafWeights {
    pub weights: [Line; MAX_TILES],
    /// Each lane's sum.
    runs: Line,
    pub total: f32,
}

/// Log₂ of each donor's weight.
pub(super) type Exponents = [Line; MAX_TILES];

impl LeafWeights {
    /// Weighs a leaf's donors, flattened until at least `donors` of them count. The `exponents` leave the bridge out.
    #[inline(always)]
    pub fn attend<S: Simd>(
        &mut self,
        simd: S,
        leaf: &Leaf,
        query: &Loading,
        donors: f32,
        exponents: &mut Exponents,
    ) {
        let exponents = &mut exponents[..leaf.tiles];
        leaf.exponents(simd, query, false, exponents);
        let (enough, mut flattenings) = (donors.min(leaf.donors as f32 / 2.0), 0);
        loop {
            let (squares, total) = (self.raise(simd, exponents), self.total);
            let is_weighty = total >= MIN_TOTAL;
            if is_weighty && total * total >= enough * squares || flattenings == MAX_FLATTENINGS {
                break;
            }
            let share = if is_weighty { total * total / (enough * squares) } else { 0.0 };
            rescale(simd, exponents, (FLATTENING[1] * share.sqrt()).max(FLATTENING[0]), 0.0);
            flattenings += 1;
        }
        if leaf.bridge.is_empty() {
            return;
        }
        let mut total = Total::zero(simd);
        for part in parts::<S>() {
            let mut runs = Floats::splat(simd, 0.0);
            for (weights, factors) in self.weights.iter_mut().zip(&leaf.bridge) {
                let weight = Floats::load(simd, weights, part) * Floats::load(simd, factors, part);
                weight.store(weights, part);
                runs = runs + weight;
            }
            runs.store(&mut self.runs, part);
            total.add(runs);
        }
        self.total = total.value();
    }

    /// Multiplies the weights that [`attend`](Self::attend) left by 2 to the power of each donor's
    /// `tilts`. Returns the logarithm of what that does to their sum.
    #[inline(always)]
    pub fn tilt<S: Simd>(
        &mut self,
        simd: S,
        leaf: &Leaf,
        tilts: &[f32],
        exponents: &mut Exponents,
    ) -> f32 {
        let (lines, exponents) = (&mut self.weights[..leaf.tiles], &mut exponents[..leaf.tiles]);
        lines.fill(Line([ABSENT; TILE]));
        for (lane, run) in tilts.chunks(leaf.tiles).enumerate() {
            lines.iter_mut().zip(run).for_each(|(line, &tilt)| line[lane] = tilt);
        }
        let mut largest = Floats::splat(simd, ABSENT);
        for (exponents, tilts) in exponents.iter_mut().zip(&*lines) {
            for part in parts::<S>() {
                let exponent =
                    Floats::load(simd, exponents, part) + Floats::load(simd, tilts, part);
                largest = largest.max(exponent);
                exponent.store(exponents, part);
            }
        }
        let (largest, prior) = (largest.largest(), self.total.max(f32::MIN_POSITIVE));
        rescale(simd, exponents, 1.0, -largest);
        self.raise(simd, exponents);
        LN_2 * largest + self.total.ln() - prior.ln()
    }

    /// Sets the weights to 2^exponent. Returns the sum of their squares.
    #[inline(always)]
    pub fn raise<S: Simd>(&mut self, simd: S, exponents: &[Line]) -> f32 {
        for (exponents, weights) in exponents.iter().zip(&mut self.weights) {
            for part in parts::<S>() {
                Floats::load(simd, exponents, part).exp2_or_tiny().store(weights, part);
            }
        }
        // Squares of the lightest weights would be denormal, and slow, on their own.
        let (mut runs, mut squares) = (Line::default(), Line([1e-36; TILE]));
        for weights in &self.weights[..exponents.len()] {
            for part in parts::<S>() {
                let weight = Floats::load(simd, weights, part);
                (Floats::load(simd, &runs, part) + weight).store(&mut runs, part);
                weight
                    .mul_add(weight, Floats::load(simd, &squares, part))
                    .store(&mut squares, part);
            }
        }
        let [mut total, mut total_squares] = [Total::zero(simd); 2];
        for part in parts::<S>() {
            total.add(Floats::load(simd, &runs, part));
            total_squares.add(Floats::load(simd, &squares, part));
        }
        (self.runs, self.total) = (runs, total.value());
        total_squares.value()
    }
}

/// Multiplies the `exponents` by `factor`, and adds `term`.
#[inline(always)]
fn rescale<S: Simd>(simd: S, exponents: &mut [Line], factor: f32, term: f32) {
    for line in exponents {
        for part in parts::<S>() {
            (Floats::load(simd, line, part) * factor + term).store(line, part);
        }
    }
}

/// Queries whose donors are picked together. Each pick is one long chain of dependent additions,
/// which the others then overlap.
pub(super) const PICKS: usize = 4;

/// For each query: the donor at which the running sum passes a share of the total, and how far
/// into its weight. `tiles` are those of its leaf.
#[inline(always)]
pub(super) fn pick(
    weights: &[LeafWeights; PICKS],
    tiles: [usize; PICKS],
    shares: [f32; PICKS],
) -> [(usize, f32); PICKS] {
    let (mut fours, mut totals, mut goals) = ([[0.0; PICKS]; TILE / 4], [0.0; PICKS], shares);
    for (at, query_weights) in weights.iter().enumerate() {
        for (four, [a, b, c, d]) in fours.iter_mut().zip(query_weights.runs.as_chunks().0) {
            four[at] = (a + b) + (c + d);
        }
        // At a share of zero, a weight that stands for zero would come first.
        (totals[at], goals[at]) =
            (query_weights.total, shares[at].max(1e-12) * query_weights.total);
    }
    let four = find(TILE / 4, |index, at| fours[index][at], totals, &mut goals);
    let totals = std::array::from_fn(|at| fours[four[at] % fours.len()][at]);
    let places =
        find(4, |index, at| weights[at].runs[(4 * four[at] + index) % TILE], totals, &mut goals);
    let lanes: [usize; PICKS] = std::array::from_fn(|at| (4 * four[at] + places[at]) % TILE);
    // Tiles beyond a leaf's own hold stale weights, which begin after the goal.
    let weight = |tile: usize, at: usize| weights[at].weights[tile % MAX_TILES][lanes[at]];
    let totals = std::array::from_fn(|at| weights[at].runs[lanes[at]]);
    let tile = find(tiles.into_iter().fold(1, usize::max), weight, totals, &mut goals);
    std::array::from_fn(|at| {
        let fraction = goals[at] / weight(tile[at], at).max(f32::MIN_POSITIVE);
        (lanes[at] * tiles[at] + tile[at], fraction.min(1.0))
    })
}

/// For each query, which of `count` weights their running sum is in at its goal. That is replaced by
/// how far it is into that weight.
#[inline(always)]
fn find(
    count: usize,
    weight: impl Fn(usize, usize) -> f32,
    totals: [f32; PICKS],
    goals: &mut [f32; PICKS],
) -> [usize; PICKS] {
    let lesser = |a: f32, b: f32| if a < b { a } else { b };
    let (mut sums, mut found) = ([0.0; PICKS], [0u32; PICKS]);
    let mut lefts: [f32; PICKS] =
        std::array::from_fn(|at| lesser(goals[at], totals[at] * JUST_BELOW));
    *goals = lefts;
    for index in 0..count - 1 {
        let weights: [f32; PICKS] = std::array::from_fn(|at| weight(index, at));
        for at in 0..PICKS {
            sums[at] += weights[at];
            let left = goals[at] - sums[at];
            found[at] += u32::from(left >= 0.0);
            // As integers, negative floats come after all others.
            lefts[at] = f32::from_bits(lefts[at].to_bits().min(left.to_bits()));
        }
    }
    *goals = lefts;
    found.map(|found| found as usize)
}
