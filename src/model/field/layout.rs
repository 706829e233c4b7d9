//! Where a field lies in the larger grid that is drawn. The margin is cut off, so that no edge shows.

use std::ops::Range;

use super::fronts::Lattice;
use super::stencil::{Index, Stencil};

/// Steps of margin over which the coarsest stage leaves its first guess behind, for a line, a
/// picture and a volume. No finer stage takes more.
const COARSEST_MARGIN: [usize; 3] = [64, 12, 6];

#[derive(Clone, Debug)]
pub(crate) struct Layout {
    /// The field's own.
    pub size: Index,
    /// The same, or for a periodic field the next multiples of the coarsest step. The extra lines
    /// are spread evenly, and left out.
    pub extent: Index,
    pub is_periodic: bool,
    /// Before the field's first cell; at least as much follows its last.
    pub margin: Index,
    pub padded: Index,
    /// The part of the margin that each stage draws.
    drawn_margins: Vec<Index>,
}

impl Layout {
    /// `has_axis` says along which axes the examples extend.
    pub fn new(stencils: &[&Stencil], has_axis: [bool; 3], size: Index, is_periodic: bool) -> Self {
        let (coarsest, axes) = (stencils[0].step, has_axis.iter().filter(|&&has| has).count());
        let widest = COARSEST_MARGIN[axes.max(1) - 1];
        let (mut drawn, mut margin, mut drawn_margins) = ([0; 3], [0; 3], Vec::new());
        // From fine to coarse, since a stage needs the coarser ones wherever it draws.
        for stencil in stencils.iter().rev() {
            let steepest = stencil.slopes()[3 - axes.max(1)];
            let burn_in = stencil.burn_in.div_ceil(steepest).min(widest);
            let (steps, [below, above]) =
                (if stencil.is_coarsest() { widest } else { burn_in }, stencil.extent());
            for axis in (0..3).filter(|&axis| has_axis[axis]) {
                drawn[axis] = drawn[axis].max(steps * stencil.step[axis]);
                margin[axis] = margin[axis].max(drawn[axis] + below[axis].max(above[axis]));
            }
            drawn_margins.insert(0, drawn);
        }
        let whole = |lengths: Index| -> Index {
            std::array::from_fn(|axis| lengths[axis].next_multiple_of(coarsest[axis]))
        };
        let (margin, extent) = (whole(margin), if is_periodic { whole(size) } else { size });
        let padded = std::array::from_fn(|axis| extent[axis] + 2 * margin[axis]);
        Self { size, extent, is_periodic, margin, padded, drawn_margins }
    }

    /// The cells of one channel.
    pub fn cells(&self) -> usize {
        self.padded.iter().fold(1, |cells, &length| cells.saturating_mul(length))
    }

    /// Whether a stage reads the start of the field in place of what lies beyond its end. The
    /// finer stages of a periodic field draw that too, with the same noise.
    pub fn wraps(&self, stencil: &Stencil) -> bool {
        self.is_periodic && stencil.is_coarsest()
    }

    /// The cells that a stage draws.
    pub fn drawn(&self, stage: usize, stencil: &Stencil) -> Lattice {
        let bounds = |axis: usize| -> Range<usize> {
            let (start, drawn_margin) = (self.margin[axis], self.drawn_margins[stage][axis]);
            start - drawn_margin
                ..start + self.extent[axis] + if self.wraps(stencil) { 0 } else { drawn_margin }
        };
        Lattice::within(stencil, [0, 1, 2].map(bounds))
    }

    /// All cells of a stage, for which it has at least a guess.
    pub fn guessed(&self, stencil: &Stencil) -> Lattice {
        Lattice::within(stencil, self.padded.map(|length| 0..length))
    }

    /// The field's own cells, by their lines.
    #[cfg(feature = "gpu")]
    pub fn own_cells(&self) -> Lattice {
        Lattice { first: [0; 3], step: [1; 3], count: self.size }
    }

    #[inline(always)]
    pub fn index(&self, [z, y, x]: Index) -> usize {
        (z * self.padded[1] + y) * self.padded[2] + x
    }

    /// What an `offset` adds to an [`index`](Self::index).
    pub fn displacement(&self, offset: [i32; 3]) -> isize {
        let [z, y, x] = offset.map(|offset| offset as isize);
        (z * self.padded[1] as isize + y) * self.padded[2] as isize + x
    }

    /// The position within a periodic field that one in its margin repeats.
    #[inline(always)]
    pub fn twin(&self, at: Index) -> Index {
        if !self.is_periodic {
            return at;
        }
        std::array::from_fn(|axis| {
            let (start, extent) = (self.margin[axis], self.extent[axis]);
            start + (at[axis] + extent - start % extent) % extent
        })
    }

    /// The position that a stage reads at an `offset` from a cell, if it [`wraps`](Self::wraps) or not.
    #[inline(always)]
    pub fn neighbour(&self, at: Index, offset: [i32; 3], wraps: bool) -> Index {
        std::array::from_fn(|axis| {
            let (start, offset) =
                (self.margin[axis], at[axis].wrapping_add_signed(offset[axis] as isize));
            if wraps && offset >= start {
                start + (offset - start) % self.extent[axis]
            } else {
                offset
            }
        })
    }

    /// Where the field's line number `line` lies on an axis.
    pub fn position(&self, axis: usize, line: usize) -> usize {
        let [line, extent, size] =
            [line, self.extent[axis], self.size[axis]].map(|count| count as u64);
        self.margin[axis] + ((2 * line + 1) * extent / (2 * size)) as usize
    }

    /// For each position on an axis: the field's line that lies there, if any.
    pub fn lines(&self, axis: usize) -> Vec<Option<usize>> {
        let mut lines = vec![None; self.padded[axis]];
        (0..self.size[axis]).for_each(|line| lines[self.position(axis, line)] = Some(line));
        (0..lines.len()).map(|at| lines[self.twin([at; 3])[axis]]).collect()
    }
}
