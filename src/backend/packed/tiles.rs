//! Training rows in tiles of 32, one line per axis, as vector units and shaders read them.

use std::ops::{Deref, DerefMut, Range};

use bytemuck::{Pod, Zeroable};
use ndarray::ArrayView2;

use super::units::{Units, density_sharpness};
use crate::model::Fit;
use crate::{Head, Model};

pub(crate) const TILE: usize = 32;

/// The bias of a padding row. Finite, because shader compilers assume that all values are.
pub(crate) const ABSENT: f32 = -1e37;

/// One value for each row of a tile, or each of 32 chains; aligned for any vector unit.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Line(pub [f32; TILE]);

impl Line {
    /// `self + factor × other`.
    #[inline(always)]
    pub fn plus(mut self, factor: f32, other: &Self) -> Self {
        self.0.iter_mut().zip(&other.0).for_each(|(sum, other)| *sum += factor * other);
        self
    }
}

impl Deref for Line {
    type Target = [f32; TILE];

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for Line {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

/// Each tile is `width` lines of coordinates, a line of biases, and with a variable bandwidth a
/// line of ρ. The last tile is padded with weightless copies of the last row.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tiles {
    pub width: usize,
    /// Lines per tile.
    pub stride: usize,
    pub rows: usize,
    pub lines: Vec<Line>,
}

impl Tiles {
    /// `points` is width × M.
    pub fn new(
        points: ArrayView2<'_, f64>,
        bias: impl Fn(usize) -> f64,
        factors: Option<&[f64]>,
    ) -> Self {
        let (width, rows) = points.dim();
        let mut tiles = Self::default();
        let stride = width + 1 + usize::from(factors.is_some());
        tiles.refill(width, stride, rows, |line, row| match factors {
            _ if line < width => points[[line, row]] as f32,
            Some(factors) if line > width => factors[row] as f32,
            _ => bias(row) as f32,
        });
        tiles
    }

    /// A head's rows with no biases, and with the bandwidths of `fit`: what T is made of.
    pub fn unweighted(model: &Model, head: &Head, fit: &Fit) -> Self {
        let factors = fit.bandwidth.as_ref().map(|bandwidth| &bandwidth.factors[..]);
        Self::new((head.points(&model.data) * Units::gain(model)).view(), |_| 0.0, factors)
    }

    /// A head's rows in the units of the variable bandwidth's density kernel.
    pub fn for_density(model: &Model, head: &Head) -> Self {
        let gain = Units::gain(model) * density_sharpness(model).sqrt();
        Self::new((head.points(&model.data) * gain).view(), |_| 0.0, None)
    }

    /// Replaces the contents with `value(line, row)`, reusing the allocation.
    #[inline(always)]
    pub fn refill(
        &mut self,
        width: usize,
        stride: usize,
        rows: usize,
        value: impl Fn(usize, usize) -> f32,
    ) {
        (self.width, self.stride, self.rows) = (width, stride, rows);
        self.lines.resize(rows.div_ceil(TILE) * stride, Line::default());
        for (tile, lines) in self.lines.chunks_exact_mut(stride).enumerate() {
            let present = TILE.min(rows - tile * TILE);
            for (index, line) in lines.iter_mut().enumerate() {
                let (filled, padding) = line.split_at_mut(present);
                for (lane, cell) in filled.iter_mut().enumerate() {
                    *cell = value(index, tile * TILE + lane);
                }
                padding.fill(if index == width { ABSENT } else { filled[present - 1] });
            }
        }
    }

    pub fn count(&self) -> usize {
        self.rows.div_ceil(TILE)
    }

    pub fn tile(&self, tile: usize) -> &[Line] {
        &self.lines[tile * self.stride..][..self.stride]
    }

    #[inline(always)]
    pub fn get(&self, line: usize, row: usize) -> f32 {
        self.lines[row / TILE * self.stride + line][row % TILE]
    }

    /// The smallest and largest value of a line over some tiles.
    pub fn range(&self, line: usize, tiles: Range<usize>) -> [f32; 2] {
        let values = tiles.flat_map(|tile| self.tile(tile)[line].0);
        values.fold([f32::MAX, f32::MIN], |[low, high], value| [low.min(value), high.max(value)])
    }

    pub fn reordered(&self, order: &[u32]) -> Self {
        let mut tiles = Self::default();
        let value = |line, row: usize| self.get(line, order[row] as usize);
        tiles.refill(self.width, self.stride, self.rows, value);
        tiles
    }
}

/// An order of the rows in which each tile is a leaf of a k-d tree.
pub(crate) fn compact_order(tiles: &Tiles) -> Vec<u32> {
    fn sort(tiles: &Tiles, rows: &mut [(f32, u32)]) {
        if rows.len() <= TILE {
            return;
        }
        let variation = |axis: usize| {
            let sample = rows.iter().step_by(rows.len().div_ceil(128));
            let values = sample.map(|&(_, row)| f64::from(tiles.get(axis, row as usize)));
            let [n, sum, squares] =
                values.fold([0.0; 3], |[n, s, q], v| [n + 1.0, s + v, q + v * v]);
            squares - sum * sum / n
        };
        let widest = (0..tiles.width).map(|axis| (variation(axis), axis));
        let axis = widest.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |(_, axis)| axis);
        rows.iter_mut().for_each(|(key, row)| *key = tiles.get(axis, *row as usize));
        let middle = rows.len().div_ceil(TILE) / 2 * TILE;
        rows.select_nth_unstable_by(middle, |a, b| a.0.total_cmp(&b.0));
        let (low, high) = rows.split_at_mut(middle);
        sort(tiles, low);
        sort(tiles, high);
    }
    let mut rows: Vec<(f32, u32)> = (0..tiles.rows as u32).map(|row| (0.0, row)).collect();
    sort(tiles, &mut rows);
    rows.into_iter().map(|(_, row)| row).collect()
}
