//! Donors as `tile.wgsl` reads them, cut into pages that fit a binding.

use std::f32::consts::LOG2_E;
use std::ops::Range;

use wgpu::{Buffer, BufferUsages};

use crate::Result;
use crate::backend::gpu::context::Context;
use crate::backend::packed::{ABSENT, TILE};
use crate::model::{Columns, SweepHead};

/// The tiles of some leaves with the same number of axes.
pub(super) struct Leaves {
    pub width: usize,
    /// Each leaf's first tile, and then the number of tiles.
    pub bounds: Vec<usize>,
    words: Vec<u32>,
}

impl Leaves {
    pub fn new(width: usize) -> Self {
        Self { width, bounds: vec![0], words: Vec::new() }
    }

    pub fn add(&mut self, columns: &Columns, head: &SweepHead) {
        let points = head.points(columns);
        for leaf in head.tree.leaves() {
            let tiles = leaf.len().div_ceil(TILE);
            self.bounds.push(self.bounds[self.bounds.len() - 1] + tiles);
            // Padding repeats the last donor, with no weight.
            let word = |donor: usize, line: usize| match (
                line.checked_sub(self.width),
                donor.min(leaf.end - 1),
            ) {
                (None, present) => (points[[present, line]] as f32).to_bits(),
                (Some(0), _) if donor >= leaf.end => ABSENT.to_bits(),
                (Some(0), present) => (head.fit.log_scaling[present] as f32 * LOG2_E).to_bits(),
                (Some(1), present) => head.donors[present].outcome,
                (Some(_), present) => head.donors[present].residual.to_bits(),
            };
            for quad in (leaf.start..leaf.start + tiles * TILE).step_by(4) {
                self.words.extend(
                    (0..self.width + 3)
                        .flat_map(|line| [0, 1, 2, 3].map(|at| word(quad + at, line))),
                );
            }
        }
    }

    /// Runs of leaves, each with the buffer of its tiles.
    pub fn upload(&self, context: &Context) -> Result<Vec<(Range<usize>, Buffer)>> {
        let (tile_words, mut pages, mut first) = (TILE * (self.width + 3), Vec::new(), 0);
        while first + 1 < self.bounds.len() {
            let bytes = |end: &usize| 4 * tile_words * (end - self.bounds[first]);
            context.admit(bytes(&self.bounds[first + 1]), "bytes in one leaf of donors")?;
            let end = first
                + self.bounds[first + 1..]
                    .partition_point(|end| bytes(end) <= context.binding_bytes);
            let words = &self.words[self.bounds[first] * tile_words..self.bounds[end] * tile_words];
            pages.push((first..end, context.upload(words, BufferUsages::STORAGE)));
            first = end;
        }
        Ok(pages)
    }
}
