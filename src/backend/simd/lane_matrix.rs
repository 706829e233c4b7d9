//! A matrix with one lane per chain.

use std::ops::{Index, IndexMut};

use crate::backend::packed::{Line, TILE};

/// `lane_matrix[row]` is a slice with one value per chain, padded to whole lines.
#[derive(Debug, Default)]
pub(crate) struct LaneMatrix {
    /// Lines per row.
    pub span: usize,
    pub lines: Vec<Line>,
}

impl LaneMatrix {
    pub fn zeros(rows: usize, chains: usize) -> Self {
        let mut lane_matrix = Self::default();
        lane_matrix.reshape(rows, chains);
        lane_matrix
    }

    /// Only ever grows the allocation, and leaves stale values behind.
    pub fn reshape(&mut self, rows: usize, chains: usize) {
        self.span = chains.div_ceil(TILE);
        if self.lines.len() < rows * self.span {
            self.lines.resize(rows * self.span, Line::default());
        }
    }

    #[inline(always)]
    pub fn line(&self, row: usize, line: usize) -> &Line {
        &self.lines[row * self.span + line]
    }

    #[inline(always)]
    pub fn line_mut(&mut self, row: usize, line: usize) -> &mut Line {
        &mut self.lines[row * self.span + line]
    }

    /// A line of the first row, which repeats its last line for as long as needed.
    #[inline(always)]
    pub fn line_or_last(&self, line: usize) -> &Line {
        &self.lines[line.min(self.span - 1)]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, row: usize) -> &mut [Line] {
        &mut self.lines[row * self.span..][..self.span]
    }

    /// Sets `lane_matrix[row][chain]` to `value(chain, row)`, and the padding to zero.
    pub fn fill(&mut self, rows: usize, chains: usize, value: impl Fn(usize, usize) -> f32) {
        self.reshape(rows, chains);
        // Sources lie chain by chain, and a line's worth of chains stays cached.
        for (line, row) in (0..self.span).flat_map(|line| (0..rows).map(move |row| (line, row))) {
            for (chain, cell) in (line * TILE..).zip(self.line_mut(row, line).iter_mut()) {
                *cell = if chain < chains { value(chain, row) } else { 0.0 };
            }
        }
    }
}

impl Index<usize> for LaneMatrix {
    type Output = [f32];

    #[inline(always)]
    fn index(&self, row: usize) -> &[f32] {
        bytemuck::cast_slice(&self.lines[row * self.span..][..self.span])
    }
}

impl IndexMut<usize> for LaneMatrix {
    #[inline(always)]
    fn index_mut(&mut self, row: usize) -> &mut [f32] {
        bytemuck::cast_slice_mut(self.row_mut(row))
    }
}
