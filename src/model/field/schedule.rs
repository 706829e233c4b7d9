//! Everything that the fields of one request share. A backend draws them by these steps:
//!
//! For each stage, it first gives every cell of the stage a [`guess`](FieldSchedule::guess). It then
//! draws the stage's [`Fronts`]. In a periodic field it lastly copies the cells to their twins.

use std::sync::Arc;

use rayon::prelude::*;

use super::cell::GridCell;
use super::fronts::Fronts;
use super::heads::FieldHeads;
use super::layout::Layout;
use super::stencil::{Index, Neighbour};
use crate::base::noise::{Purpose, Seed, uniform};

/// The bits of weight that a donor loses where the example differs from a known cell, at the same
/// offset from it.
pub(crate) struct Tilt {
    /// For another label, or a number in place of a point mass, in the nearest known cell. It halves
    /// with each further one, so that no far cell outweighs a near one.
    pub mismatch: f32,
    /// For each squared unit between normal scores.
    pub distance: f32,
}

pub(crate) const TILT: Tilt = Tilt { mismatch: 96.0, distance: 2.9 };

impl Tilt {
    /// `nearer` counts the known cells before this one.
    #[inline(always)]
    pub fn cost(&self, donor: GridCell, known: GridCell, nearer: u32) -> f32 {
        let gap = donor.score() - known.score();
        let mismatch = self.mismatch / (1 << nearer) as f32;
        if donor.flag() == known.flag() { self.distance * gap * gap } else { mismatch }
    }
}

/// The cells beyond its stencil that each cell of a stage has to fit.
#[derive(Debug)]
pub(crate) struct Lookahead {
    /// Their channel is a plane.
    pub neighbours: Vec<Neighbour>,
    /// For each cell that the stage draws: positions among those, up to the first that is none.
    pub nearest: Vec<[u32; Self::WIDTH]>,
}

impl Lookahead {
    pub const WIDTH: usize = 6;
    pub const NONE: u32 = u32::MAX;
    /// In first place, it says that the cell is known itself, and keeps its guess.
    pub const KEPT: u32 = u32::MAX - 1;
}

/// A *plane* has a cell for each position of the layout. Each field has one for each variable.
/// All share the rest: one for each driver, and then perhaps each variable's known cells.
#[derive(Debug)]
pub(crate) struct FieldSchedule {
    pub heads: Arc<FieldHeads>,
    pub layout: Layout,
    pub shared: Vec<GridCell>,
    /// Per stage.
    pub fronts: Vec<Fronts>,
    pub lookaheads: Vec<Option<Lookahead>>,
    /// The most fields in a batch of the whole job. With it, a batch takes the same kernels in any shard.
    pub batch: usize,
}

impl FieldSchedule {
    /// The plane of a variable's known cells, if there are any.
    pub fn known_plane(&self, variable: usize) -> Option<usize> {
        let plane = self.heads.image.profiles.len() + variable;
        (self.shared.len() > (plane - self.heads.variables) * self.layout.cells()).then_some(plane)
    }

    /// A cell of a plane that the fields share.
    #[inline(always)]
    pub fn shared_cell(&self, plane: usize, index: usize) -> GridCell {
        self.shared[(plane - self.heads.variables) * self.layout.cells() + index]
    }

    /// What a cell holds until it is drawn: what is known of it, or at the coarsest stage a cell
    /// of an example. `None` stands for the cell of the coarser stages just before it.
    #[inline(always)]
    pub fn guess(&self, stage: usize, seed: Seed, at: Index) -> Option<GridCell> {
        let (image, stencil) = (&self.heads.image, &self.heads.stages[stage].stencil);
        let known = self.known_plane(stencil.variable);
        let known = known.map(|plane| self.shared_cell(plane, self.layout.index(at)));
        known.filter(|&cell| cell != GridCell::UNKNOWN).or_else(|| {
            let place = || image.place_for(seed.derive(Purpose::Start, 0, 0).0, at);
            stencil.is_coarsest().then(|| image.cells[stencil.variable * image.places() + place()])
        })
    }

    /// From a donor's place to the example's cell that stands for a neighbour in some plane.
    pub fn in_example(&self, neighbour: Neighbour) -> isize {
        let channel = neighbour.channel % self.heads.image.profiles.len();
        self.heads.image.displacement(Neighbour { channel, ..neighbour })
    }

    /// The share of the weights at which a cell's donor lies, and its path through the tree.
    /// `twin` is the index of the cell's [`twin`](Layout::twin).
    #[inline(always)]
    pub fn noise(seed: Seed, variable: usize, twin: usize) -> (f32, u32) {
        let [share, path] = seed.bits([twin as u32, variable as u32]);
        (uniform(share) as f32, path)
    }

    /// The rounds of all stages.
    pub fn rounds(&self) -> usize {
        self.fronts.iter().map(|fronts| fronts.rounds).sum()
    }

    /// About how many cells a stage draws in each round, for one field. Progress counts these.
    pub fn per_round(&self, stage: usize) -> usize {
        self.fronts[stage].lattice.len().div_ceil(self.fronts[stage].period)
    }

    pub fn draws(&self) -> usize {
        (0..self.fronts.len()).map(|stage| self.fronts[stage].rounds * self.per_round(stage)).sum()
    }

    /// Writes one field as z × y × x × variables, from the `value` of a variable at an index.
    pub fn write_field(&self, value: impl Fn(usize, usize) -> f64 + Sync, field: &mut [f64]) {
        let (layout, variables) = (&self.layout, self.heads.variables);
        let [_, rows, columns] = layout.size;
        let along = Vec::from_iter((0..columns).map(|column| layout.position(2, column)));
        field.par_chunks_mut(columns * variables).enumerate().for_each(|(line, values)| {
            let [z, y] = [layout.position(0, line / rows), layout.position(1, line % rows)];
            for (cell, &x) in values.chunks_exact_mut(variables).zip(&along) {
                let index = layout.index([z, y, x]);
                (0..).zip(cell).for_each(|(variable, slot)| *slot = value(variable, index));
            }
        });
    }
}
