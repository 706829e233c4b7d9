//! Kernel sums over up to three axes, on a grid.
//!
//! Rows are spread onto the nodes with cubic B-splines, the nodes are blurred one axis at a time,
//! and queries interpolate with the same splines. The blur is narrowed by the variance that the
//! two splines add. The result is the exact sum under a slightly different kernel that is still
//! positive, so means stay within the rows' hull. The kernel's error falls as spacing⁴.

use std::f32::consts::LN_2;
use std::ops::{Add, Mul};

use crate::backend::packed::{Line, TILE, Tiles};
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

/// Per row of a tile: its first node, and the weights of four nodes along each axis.
struct Stencils {
    first: [u32; TILE],
    weights: [[Line; 4]; Grid::AXES],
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

    /// The stencils of a tile's rows. One that is off the grid has no weight.
    #[inline(always)]
    fn stencils(&self, tile: &[Line]) -> Stencils {
        let mut stencils =
            Stencils { first: [0; TILE], weights: [[Line([1.0; TILE]); 4]; Self::AXES] };
        for axis in (0..self.width).rev() {
            let (nodes, weights) = (self.nodes[axis] as u32, &mut stencils.weights[axis]);
            for (lane, first) in stencils.first.iter_mut().enumerate() {
                let position = self.position(axis, tile[axis][lane]);
                let is_on = (position >= 0.0) & (position < (nodes - 3) as f32);
                let position = if is_on { position } else { 0.0 };
                let cell = position.floor();
                *first = *first * nodes + cell as u32;
                for (weights, weight) in weights.iter_mut().zip(spline(position - cell)) {
                    weights[lane] = if is_on { weight } else { 0.0 };
                }
            }
        }
        stencils
    }

    /// Calls `visit(first node, weight)` on each run of four nodes along axis 0 in a stencil.
    #[inline(always)]
    fn runs(&self, stencils: &Stencils, lane: usize, mut visit: impl FnMut(usize, f32)) {
        let ([across, down, _], [_, middle, outer]) = (self.nodes, &stencils.weights);
        let first = stencils.first[lane] as usize;
        if self.width == 1 {
            return visit(first, 1.0);
        }
        for (z, outer) in outer.iter().enumerate().take(self.nodes[2]) {
            for (y, middle) in middle.iter().enumerate() {
                visit(first + (z * down + y) * across, outer[lane] * middle[lane]);
            }
        }
    }

    /// The interpolation of `values` with one channel, at the rows of a tile.
    #[inline(always)]
    pub fn interpolate(&self, values: &[f32], tile: &[Line]) -> Line {
        let (stencils, mut found) = (self.stencils(tile), Line::default());
        for (lane, found) in found.iter_mut().enumerate() {
            let mut sums = [0.0; 4];
            self.runs(
                &stencils,
                lane,
                #[inline(always)]
                |node, weight| {
                    sums.iter_mut()
                        .zip(&values[node..node + 4])
                        .for_each(|(sum, value)| *sum += weight * value);
                },
            );
            *found = sums
                .iter()
                .zip(&stencils.weights[0])
                .map(|(sum, weights)| sum * weights[lane])
                .sum();
        }
        found
    }

    /// The node values from which Σⱼ 2^(−|q − yⱼ|²) `terms`ⱼ is interpolated.
    pub fn tabulate<const CHANNELS: usize>(
        &self,
        tiles: &Tiles,
        terms: impl Fn(usize) -> [f32; CHANNELS],
    ) -> Vec<f32> {
        // In `f64`, because the rounding errors of repeated rows all point one way.
        let mut spread = vec![[0.0; CHANNELS]; self.size() as usize];
        vectorized!({
            for tile in 0..tiles.count() {
                let stencils = self.stencils(tiles.tile(tile));
                for lane in 0..TILE.min(tiles.rows - tile * TILE) {
                    let mut run = [terms(tile * TILE + lane).map(f64::from); 4];
                    for (node, weights) in run.iter_mut().zip(&stencils.weights[0]) {
                        node.iter_mut().for_each(|term| *term *= f64::from(weights[lane]));
                    }
                    self.runs(
                        &stencils,
                        lane,
                        #[inline(always)]
                        |node, weight| {
                            let sums = spread[node..node + 4].as_flattened_mut().iter_mut();
                            sums.zip(run.as_flattened())
                                .for_each(|(sum, term)| *sum += f64::from(weight) * term);
                        },
                    );
                }
            }
        });

        let mut values: Vec<f32> = spread.as_flattened().iter().map(|&sum| sum as f32).collect();
        drop(spread);

        let variance = 0.5 / LN_2 - 2.0 / 3.0 * self.spacing.powi(2);
        let tap = |index: usize| {
            let distance = index.abs_diff(self.taps() / 2) as f32 * self.spacing;
            Self::DEVIATION / variance.sqrt() * (-0.5 * distance.powi(2) / variance).exp()
        };
        let taps: Vec<f32> = (0..self.taps()).map(tap).collect();
        let (mut padded, mut stride) = (Vec::new(), CHANNELS);
        for &nodes in &self.nodes[..self.width] {
            blur(&mut values, stride * nodes, stride, &taps, &mut padded);
            stride *= nodes;
        }
        values
    }
}

/// Convolves each slab of a `length` with `taps` that lie `stride` apart.
fn blur(values: &mut [f32], length: usize, stride: usize, taps: &[f32], padded: &mut Vec<f32>) {
    /// Sums that stay in registers.
    const PIECE: usize = 64;
    let reach = taps.len() / 2 * stride;
    padded.clear();
    padded.resize(length + 2 * PIECE, 0.0);
    vectorized!({
        for slab in values.chunks_exact_mut(length) {
            padded[PIECE..][..length].copy_from_slice(slab);
            for (index, piece) in slab.chunks_mut(PIECE).enumerate() {
                let mut sums = [0.0; PIECE];
                for (offset, &tap) in taps.iter().enumerate() {
                    let start = ((index + 1) * PIECE + offset * stride).wrapping_sub(reach);
                    if let Some(terms) = padded.get(start..).and_then(<[f32]>::first_chunk::<PIECE>)
                    {
                        sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += tap * term);
                    }
                }
                sums.iter_mut()
                    .for_each(|sum| *sum = if sum.abs() < NEGLIGIBLE { 0.0 } else { *sum });
                piece.copy_from_slice(&sums[..piece.len()]);
            }
        }
    });
}
