//! Kernel sums over up to three axes, on a grid.
//!
//! Rows are spread onto the nodes with cubic B-splines, the nodes are blurred one axis at a time,
//! and queries interpolate with the same splines. The blur is narrowed by the variance that the
//! two splines add. The result is the exact sum under a slightly different kernel that is still
//! positive, so means stay within the rows' hull. The kernel's error falls as spacing⁴.

use std::f32::consts::LN_2;
use std::ops::{Add, Mul};

use crate::backend::packed::Tiles;
use crate::backend::simd::vectorized;

/// The blur is cut off at this many deviations of the kernel, where it is 2e-11.
const REACH: f32 = 7.0;

/// Smaller values are flushed, because denormals are slow on some processors.
const NEGLIGIBLE: f32 = 1e-20;

/// Where the nodes lie. Axis 0 is the innermost; unused axes have one node.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Grid {
    pub width: usize,
    /// The position of node 1. A point in cell i reads nodes i to i + 3.
    pub origin: [f32; Self::AXES],
    pub spacing: f32,
    pub nodes: [usize; Self::AXES],
}

/// The cubic B-spline at `t` and at 2 − `t`, for `t` from 0 to 1: a number, or a vector of them.
#[inline(always)]
pub(super) fn half_spline<T>(t: T) -> [T; 2]
where
    T: Copy + Mul<Output = T> + Mul<f32, Output = T> + Add<f32, Output = T>,
{
    let square = t * t;
    [(t * 0.5 + -1.0) * square + 2.0 / 3.0, square * (t * (1.0 / 6.0))]
}

/// The weights of four nodes for a point at `fraction` of its cell.
#[inline(always)]
fn spline(fraction: f32) -> [f32; 4] {
    let [[second, fourth], [third, first]] = [half_spline(fraction), half_spline(1.0 - fraction)];
    [first, second, third, fourth]
}

impl Grid {
    pub const AXES: usize = 3;

    /// The standard deviation of the kernel 2^(−r²), √(1 / 2 ln 2).
    pub const DEVIATION: f32 = 0.849_321_8;

    /// The widest spacing, in deviations, that still resolves the blur.
    pub const COARSEST: f32 = 0.7;

    /// The spacing, in deviations, at which the sum at a row has this relative `error`. Per axis
    /// the splines' fourth cumulant and their aliasing each add 0.008 spacing⁴.
    pub fn spacing_for(error: f64, width: usize) -> f32 {
        (error / (0.016 * width as f64)).powf(0.25).min(Self::COARSEST.into()) as f32
    }

    /// Covers `ranges`, at a `spacing` in deviations.
    pub fn new(ranges: &[[f32; 2]], spacing: f32) -> Self {
        let (width, spacing) = (ranges.len(), spacing * Self::DEVIATION);
        let mut grid = Self { width, origin: [0.0; Self::AXES], spacing, nodes: [1; Self::AXES] };
        for (axis, &[low, high]) in ranges.iter().enumerate() {
            grid.origin[axis] = low - spacing;
            grid.nodes[axis] = (((high - low) / spacing) as usize).saturating_add(6);
        }
        grid
    }

    /// As a float, because a grid that will never be built may be vast.
    pub fn size(&self) -> f64 {
        self.nodes.iter().map(|&nodes| nodes as f64).product()
    }

    /// The nodes that one node's blur reaches along an axis.
    pub fn taps(&self) -> usize {
        2 * (REACH * Self::DEVIATION / self.spacing).ceil() as usize + 1
    }

    /// A coordinate in cells.
    #[inline(always)]
    pub fn position(&self, axis: usize, coordinate: f32) -> f32 {
        (coordinate - self.origin[axis]) * self.spacing.recip()
    }

    /// Calls `visit(node, weight)` on the stencil of a row, unless that is off the grid.
    #[inline(always)]
    pub fn stencil(&self, tiles: &Tiles, row: usize, mut visit: impl FnMut(usize, f32)) {
        let (mut first, mut weights) = ([0; Self::AXES], [[1.0; 4]; Self::AXES]);
        for axis in 0..self.width {
            let position = self.position(axis, tiles.get(axis, row));
            if !(0.0..(self.nodes[axis] - 3) as f32).contains(&position) {
                return;
            }
            first[axis] = position as usize;
            weights[axis] = spline(position - first[axis] as f32);
        }
        let along = |axis: usize| (first[axis]..).zip(weights[axis]).take(self.nodes[axis]);
        for (z, outer) in along(2) {
            for (y, middle) in along(1) {
                for (x, inner) in along(0) {
                    visit((z * self.nodes[1] + y) * self.nodes[0] + x, outer * middle * inner);
                }
            }
        }
    }

    /// The node values from which Σⱼ 2^(−|q − yⱼ|²) `terms`ⱼ is interpolated.
    pub fn tabulate(
        &self,
        tiles: &Tiles,
        channels: usize,
        terms: impl Fn(usize, &mut [f32]),
    ) -> Vec<f32> {
        // In `f64`, because the rounding errors of repeated rows all point one way.
        let mut spread = vec![0.0; self.size() as usize * channels];
        let mut own = vec![0.0; channels];
        for row in 0..tiles.rows {
            terms(row, &mut own);
            self.stencil(tiles, row, |node, weight| {
                let sums = &mut spread[node * channels..][..channels];
                sums.iter_mut().zip(&own).for_each(|(sum, term)| *sum += f64::from(weight * term));
            });
        }

        let mut values: Vec<f32> = spread.iter().map(|&sum| sum as f32).collect();
        drop(spread);

        let variance = 0.5 / LN_2 - 2.0 / 3.0 * self.spacing.powi(2);
        let tap = |index: usize| {
            let distance = index.abs_diff(self.taps() / 2) as f32 * self.spacing;
            Self::DEVIATION / variance.sqrt() * (-0.5 * distance.powi(2) / variance).exp()
        };
        let taps: Vec<f32> = (0..self.taps()).map(tap).collect();
        let (mut blurred, mut stride) = (vec![0.0; values.len()], channels);
        for &nodes in &self.nodes[..self.width] {
            let slabs =
                values.chunks_exact(stride * nodes).zip(blurred.chunks_exact_mut(stride * nodes));
            slabs.for_each(|(slab, out)| blur(slab, stride, &taps, out));
            std::mem::swap(&mut values, &mut blurred);
            stride *= nodes;
        }
        values
    }
}

/// Convolves `slab` with `taps` that lie `stride` apart, a cached piece at a time.
fn blur(slab: &[f32], stride: usize, taps: &[f32], out: &mut [f32]) {
    const PIECE: usize = 1024;
    let reach = taps.len() / 2 * stride;
    vectorized!({
        for (index, piece) in out.chunks_mut(PIECE).enumerate() {
            piece.fill(0.0);
            for (offset, &tap) in taps.iter().enumerate() {
                let start = index * PIECE + offset * stride;
                let sums = piece.get_mut(reach.saturating_sub(start)..).unwrap_or_default();
                let terms = slab.get(start.saturating_sub(reach)..).unwrap_or_default();
                sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += tap * term);
            }
            piece.iter_mut().for_each(|sum| *sum = if sum.abs() < NEGLIGIBLE { 0.0 } else { *sum });
        }
    });
}
