//! A matrix with one lane per chain.

use std::ops::{Index, IndexMut};

use crate::backend::packed::{Line, TILE};

/// `sheet[row]` is a slice with one value per chain, padded to whole lines.
#[derive(Debug, Default)]
pub(crate) struct Sheet {
    /// Lines per row.
    pub span: usize,
    pub lines: Vec<Line>,
}

impl Sheet {
    pub fn zeros(rows: usize, chains: usize) -> Self {
        let mut sheet = Self::default();
        sheet.reshape(rows, chains);
        sheet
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

    /// Sets `sheet[row][chain]` to `value(chain, row)`, and the padding to zero.
    pub fn fill(&mut self, rows: usize, chains: usize, value: impl Fn(usize, usize) -> f32) {
        self.reshape(rows, chains);
        for row in 0..rows {
            let (cells, padding) = self[row].split_at_mut(chains);
            cells.iter_mut().enumerate().for_each(|(chain, cell)| *cell = value(chain, row));
            padding.fill(0.0);
        }
    }
}

impl Index<usize> for Sheet {
    type Output = [f32];

    #[inline(always)]
    fn index(&self, row: usize) -> &[f32] {
        bytemuck::cast_slice(&self.lines[row * self.span..][..self.span])
    }
}

impl IndexMut<usize> for Sheet {
    #[inline(always)]
    fn index_mut(&mut self, row: usize) -> &mut [f32] {
        bytemuck::cast_slice_mut(&mut self.lines[row * self.span..][..self.span])
    }
}
