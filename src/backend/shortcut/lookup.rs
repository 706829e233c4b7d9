//! Evaluating an [`Interpolant`] on the cpu, with queries in the vector lanes.

use pulp::Simd;

use super::grid::{Grid, half_spline};
use super::interpolant::Interpolant;
use crate::backend::packed::{KernelShape, Line, Spread, TILE, triangle};
use crate::backend::simd::lanes::{Bits, Floats, ROUND, mul_add, parts};
use crate::backend::simd::{LaneMatrix, arch};

/// The queries of one call, and where their answers go.
struct Batch<'a> {
    shape: KernelShape,
    queries: &'a LaneMatrix,
    count: usize,
    moments: &'a mut LaneMatrix,
    declined: &'a mut Vec<u32>,
}

/// The stencils of one line of queries, and their sums.
struct Stencils<const WIDTH: usize, const STRIDE: usize> {
    /// The bits of each stencil's first node.
    first: Line,
    /// How far each query lies outside the table's region.
    outside: Line,
    weights: [[Line; 4]; WIDTH],
    /// Per query, four nodes along axis 0, summed over the other axes.
    runs: [[[f32; STRIDE]; 4]; TILE],
    sums: [Line; STRIDE],
}

impl Interpolant {
    /// Writes the moments of the first `count` queries, and lists those that it declines.
    pub fn lookup(
        &self,
        shape: KernelShape,
        queries: &LaneMatrix,
        count: usize,
        moments: &mut LaneMatrix,
        declined: &mut Vec<u32>,
    ) {
        self.prefetch.fetch(&self.values, count * 4usize.pow(shape.width as u32 - 1));
        let batch = Batch { shape, queries, count, moments, declined };
        match (shape.width, Self::stride(shape)) {
            (1, 2) => interpolate(Stencils::<1, 2>::new(), self, batch),
            (1, _) => interpolate(Stencils::<1, 4>::new(), self, batch),
            (2, 2) => interpolate(Stencils::<2, 2>::new(), self, batch),
            (2, 4) => interpolate(Stencils::<2, 4>::new(), self, batch),
            (2, _) => interpolate(Stencils::<2, 6>::new(), self, batch),
            (_, 2) => interpolate(Stencils::<3, 2>::new(), self, batch),
            (_, 4) => interpolate(Stencils::<3, 4>::new(), self, batch),
            _ => interpolate(Stencils::<3, 10>::new(), self, batch),
        }
    }
}

#[pulp::with_simd(interpolate = arch())]
#[inline(always)]
fn interpolate_with<S: Simd, const WIDTH: usize, const STRIDE: usize>(
    simd: S,
    stencils: Stencils<WIDTH, STRIDE>,
    table: &Interpolant,
    batch: Batch<'_>,
) {
    let (mut stencils, Batch { shape, queries, count, moments, declined }) = (stencils, batch);
    for line in 0..count.div_ceil(TILE) {
        let lanes = TILE.min(count - line * TILE);
        stencils.place(simd, table, queries, line);
        stencils.sum_outer::<S>(&table.grid, table.values.as_chunks().0, lanes);
        stencils.sum_inner::<S>();
        if !stencils.normalise(simd, table, shape, moments, line) {
            let fails = |&lane: &usize| stencils.sums[0][lane] < table.floor;
            declined.extend((0..lanes).filter(fails).map(|lane| (line * TILE + lane) as u32));
        }
    }
}

impl<const WIDTH: usize, const STRIDE: usize> Stencils<WIDTH, STRIDE> {
    fn new() -> Self {
        let line = Line::default();
        Self {
            first: line,
            outside: line,
            weights: [[line; 4]; WIDTH],
            runs: [[[0.0; STRIDE]; 4]; TILE],
            sums: [line; STRIDE],
        }
    }

    #[inline(always)]
    fn place<S: Simd>(&mut self, simd: S, table: &Interpolant, queries: &LaneMatrix, line: usize) {
        let Interpolant { grid, region, .. } = table;
        for part in parts::<S>() {
            let (mut first, mut outside) = (Bits::splat(simd, 0), Floats::splat(simd, 0.0));
            for axis in (0..WIDTH).rev() {
                let coordinate = Floats::load(simd, queries.line(axis, line), part);
                let wanted = (coordinate - grid.origin[axis]) * grid.spacing.recip();
                let [low, high] = region[axis];
                let position = wanted.max(Floats::splat(simd, low)).min(Floats::splat(simd, high));
                outside = outside + (position - wanted).abs();
                let cell = position - 0.5 + ROUND;
                first = first * grid.nodes[axis] as u32 + (cell.to_bits() - ROUND.to_bits());

                let after = position - (cell - ROUND);
                let [near, far] = half_spline(after);
                near.store(&mut self.weights[axis][1], part);
                far.store(&mut self.weights[axis][3], part);
                let [near, far] = half_spline(Floats::splat(simd, 1.0) - after);
                near.store(&mut self.weights[axis][2], part);
                far.store(&mut self.weights[axis][0], part);
            }
            first.to_floats().store(&mut self.first, part);
            outside.store(&mut self.outside, part);
        }
    }

    /// Four nodes along axis 0 are contiguous, so the outer axes are summed first, in vectors.
    #[inline(always)]
    fn sum_outer<S: Simd>(&mut self, grid: &Grid, nodes: &[[f32; STRIDE]], lanes: usize) {
        let [across, down, _] = grid.nodes;
        let (layers, rows) = (if WIDTH > 2 { 4 } else { 1 }, if WIDTH > 1 { 4 } else { 1 });
        // The table from each run's offset, all at one length, so that one check serves a query.
        let length = nodes.len() - ((layers - 1) * down + rows - 1) * across;
        let last = length.checked_sub(4).expect("a grid holds a whole stencil");
        for z in 0..layers {
            let mut shifted = [&nodes[..length]; 4];
            for (y, shifted) in shifted[..rows].iter_mut().enumerate() {
                *shifted = &nodes[(z * down + y) * across..][..length];
            }
            for (lane, (out, first)) in self.runs[..lanes].iter_mut().zip(self.first.0).enumerate()
            {
                let weight = |axis: usize, node: usize| {
                    self.weights.get(axis).map_or(1.0, |w| w[node][lane])
                };
                let first = last.min(first.to_bits() as usize);
                let mut run = if z == 0 { [[-0.0; STRIDE]; 4] } else { *out };
                for (y, nodes) in shifted[..rows].iter().enumerate() {
                    let (values, share) =
                        (nodes[first..first + 4].as_flattened(), weight(2, z) * weight(1, y));
                    for (sum, &value) in run.as_flattened_mut().iter_mut().zip(values) {
                        *sum = mul_add::<S>(share, value, *sum);
                    }
                }
                *out = run;
            }
        }
    }

    /// A loop of its own, or the optimiser would do the outer sums one channel at a time too.
    #[inline(always)]
    fn sum_inner<S: Simd>(&mut self) {
        for (lane, run) in self.runs.iter().enumerate() {
            for (channel, sum) in self.sums.iter_mut().enumerate() {
                sum[lane] = -0.0;
                for (weights, node) in self.weights[0].iter().zip(run) {
                    sum[lane] = mul_add::<S>(weights[lane], node[channel], sum[lane]);
                }
            }
        }
    }

    /// Writes the moments, zeroes the totals outside the region, and returns whether all totals
    /// reach the floor.
    #[inline(always)]
    fn normalise<S: Simd>(
        &mut self,
        simd: S,
        table: &Interpolant,
        shape: KernelShape,
        moments: &mut LaneMatrix,
        line: usize,
    ) -> bool {
        let (zero, one) = (Floats::splat(simd, 0.0), Floats::splat(simd, 1.0));
        let mut shortfall = zero;
        for part in parts::<S>() {
            let total = Floats::load(simd, &self.sums[0], part);
            let scale = one / (total + 1e-30);
            let outside = Floats::load(simd, &self.outside, part);
            let total = total.where_greater(Floats::splat(simd, f32::MIN_POSITIVE), outside);
            total.store(&mut self.sums[0], part);
            shortfall = shortfall.max(Floats::splat(simd, table.floor) - total);

            for a in 0..shape.tracked {
                let offset = Floats::load(simd, &self.sums[1 + a], part) * scale;
                (offset + table.centre[a]).store(moments.line_mut(a, line), part);
                for b in 0..if shape.spread == Spread::Covariance { a + 1 } else { 0 } {
                    let at = shape.tracked + triangle(a, b);
                    let raw = Floats::load(simd, &self.sums[1 + at], part);
                    let other = Floats::load(simd, &self.sums[1 + b], part);
                    (raw.less_product(offset, other) * scale)
                        .store(moments.line_mut(at, line), part);
                }
            }
        }
        shortfall.largest() <= 0.0
    }
}
