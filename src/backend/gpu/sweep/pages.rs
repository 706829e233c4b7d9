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
            let present = |donor: usize| donor.min(leaf.end - 1);
            let line = |donor: usize, line: usize| match points.get([present(donor), line]) {
                Some(&coordinate) => coordinate as f32,
                None if line > self.width => head.bridge_factor(present(donor)),
                None if donor >= leaf.end => ABSENT,
                None => head.fit.log_scaling[donor] as f32 * LOG2_E,
            };
            for first in leaf.clone().step_by(TILE) {
                for quad in (first..first + TILE).step_by(4) {
                    let quad =
                        |at: usize| [0, 1, 2, 3].map(|member| line(quad + member, at).to_bits());
                    self.words.extend((0..self.width + 2).flat_map(quad));
                }
                let donors = (first..first + TILE).map(|donor| head.donors[present(donor)]);
                self.words.extend(donors.clone().map(|donor| donor.outcome));
                self.words.extend(donors.map(|donor| donor.residual.to_bits()));
            }
        }
    }

    /// Runs of leaves, each with the buffer of its tiles.
    pub fn upload(&self, context: &Context) -> Result<Vec<(Range<usize>, Buffer)>> {
        let (tile_words, mut pages, mut first) = (TILE * (self.width + 4), Vec::new(), 0);
        while first + 1 < self.bounds.len() {
            let bytes = |end: &usize| 4 * tile_words * (end - self.bounds[first]);
            context.check_limit(bytes(&self.bounds[first + 1]), "bytes in one leaf of donors")?;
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
