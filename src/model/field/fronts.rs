//! The order in which a stage draws its cells, many at a time.
//!
//! A cell's *front* is the sum of its steps along each axis times that axis's slope. Cells read
//! only earlier fronts of their own stage, so a front is drawn at once. A large field has thousands
//! of fronts, though. Finer stages therefore cut them into *bands*, and draw the same front of every
//! band together. A band's first fronts then read guesses, so they are drawn again at the end with
//! the same noise. That second draw merges into the first within the burn-in, and leaves no seam.

use std::ops::Range;

use super::stencil::{Index, Stencil};

/// A band is this many burn-ins wide. Wider ones redraw less, and need more dispatches.
const BURN_INS_PER_BAND: usize = 4;

/// The positions at `first` plus up to `count` steps along each axis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Lattice {
    pub first: Index,
    pub step: Index,
    pub count: Index,
}

impl Lattice {
    /// The positions of a stage within a box.
    pub fn within(stencil: &Stencil, bounds: [Range<usize>; 3]) -> Self {
        let Stencil { first, step, .. } = *stencil;
        let steps_to =
            |end: usize, axis: usize| end.saturating_sub(first[axis]).div_ceil(step[axis]);
        let skipped: Index = std::array::from_fn(|axis| steps_to(bounds[axis].start, axis));
        Self {
            first: std::array::from_fn(|axis| first[axis] + skipped[axis] * step[axis]),
            step,
            count: std::array::from_fn(|axis| steps_to(bounds[axis].end, axis) - skipped[axis]),
        }
    }

    pub fn len(&self) -> usize {
        self.count.iter().product()
    }

    #[inline(always)]
    pub fn position(&self, steps: Index) -> Index {
        std::array::from_fn(|axis| self.first[axis] + steps[axis] * self.step[axis])
    }

    /// A cell's number, in raster order.
    #[inline(always)]
    pub fn number(&self, [z, y, x]: Index) -> usize {
        (z * self.count[1] + y) * self.count[2] + x
    }

    /// The reverse of [`number`](Self::number).
    pub fn steps(&self, number: usize) -> Index {
        let [_, rows, columns] = self.count;
        [number / (rows * columns), number / columns % rows, number % columns]
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Fronts {
    pub lattice: Lattice,
    pub slopes: Index,
    /// The fronts in a band.
    pub period: usize,
    /// The draws that it takes, one after another.
    pub rounds: usize,
}

/// The cells of one round. They lie on some lines along x, each of which has so many *slots*.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Front {
    /// Within its band.
    pub number: usize,
    /// The first line's steps along z and y, and the lines along each.
    pub first_line: [usize; 2],
    pub lines: [usize; 2],
    pub per_line: usize,
}

impl Front {
    pub fn slots(&self) -> usize {
        self.lines[0] * self.lines[1] * self.per_line
    }
}

impl Fronts {
    pub fn new(stencil: &Stencil, lattice: Lattice) -> Self {
        let slopes = stencil.slopes();
        let back = stencil.sources.iter().filter_map(|&source| stencil.fronts_back(source, slopes));
        let all =
            1 + (0..3).map(|at| slopes[at] * lattice.count[at].saturating_sub(1)).sum::<usize>();
        let band = |span: isize| (BURN_INS_PER_BAND * stencil.burn_in).max(span as usize + 1);
        let (period, rounds) = match back.max().map(band) {
            None => (1, 1),
            // The coarsest stage carries structures across the whole field, and never forgets.
            Some(band) if stencil.is_coarsest() || all <= band + stencil.burn_in => (all, all),
            Some(band) => (band, band + stencil.burn_in),
        };
        Self { lattice, slopes, period, rounds }
    }

    /// All cells of a `lattice` in one round.
    #[cfg(feature = "gpu")]
    pub fn at_once(lattice: Lattice) -> Self {
        Self { lattice, slopes: [1; 3], period: 1, rounds: 1 }
    }

    pub fn round(&self, round: usize) -> Front {
        let (number, [planes, rows, columns]) = (round % self.period, self.lattice.count);
        let ([by_plane, by_row, _], per_line) = (self.slopes, columns.div_ceil(self.period));
        if self.rounds > self.period || self.period == 1 {
            return Front { number, first_line: [0; 2], lines: [planes, rows], per_line };
        }
        // With one band, only some lines reach the front.
        let reaching = |low: usize, high: usize, slope: usize, count: usize| {
            let first = number.saturating_sub(high).div_ceil(slope);
            (first, (number.saturating_sub(low) / slope + 1).min(count).saturating_sub(first))
        };
        let [last_row, last_column] = [rows, columns].map(|count| count.saturating_sub(1));
        let (z, planes) = reaching(0, by_row * last_row + last_column, by_plane, planes);
        let last = by_plane * (z + planes).saturating_sub(1) + last_column;
        let (y, rows) = reaching(by_plane * z, last, by_row, rows);
        Front { number, first_line: [z, y], lines: [planes, rows], per_line }
    }

    /// The steps to each cell on one of a `front`'s lines.
    #[inline(always)]
    pub fn line(&self, front: &Front, line: usize) -> impl Iterator<Item = Index> + use<> {
        let z = front.first_line[0] + line / front.lines[1];
        let y = front.first_line[1] + line % front.lines[1];
        let passed = (self.slopes[0] * z + self.slopes[1] * y) % self.period;
        let first = (front.number + self.period - passed) % self.period;
        (first..self.lattice.count[2]).step_by(self.period).map(move |x| [z, y, x])
    }

    /// The steps to each cell of a `front`.
    pub fn cells(&self, front: Front) -> impl Iterator<Item = Index> {
        (0..front.lines[0] * front.lines[1]).flat_map(move |line| self.line(&front, line))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Neighbour;

    /// For each cell: the rounds that draw it.
    fn rounds(first: Index, count: Index) -> (Stencil, Lattice, Vec<Vec<usize>>) {
        let offsets = [[0, 0, -2], [0, -2, 2], [0, -2, -2], [-2, 2, 0], [0, 1, 1]];
        let sources = offsets.map(|offset| Neighbour { offset, channel: 0 }).into();
        let stencil = Stencil { variable: 0, first, step: [2; 3], sources, burn_in: 3 };
        let lattice = Lattice { first, step: [2; 3], count };
        let (fronts, mut drawn) = (Fronts::new(&stencil, lattice), vec![vec![]; lattice.len()]);
        for round in 0..fronts.rounds {
            let cells = fronts.cells(fronts.round(round));
            cells.for_each(|steps| drawn[lattice.number(steps)].push(round));
        }
        (stencil, lattice, drawn)
    }

    #[test]
    fn every_cell_is_last_drawn_after_its_sources_and_never_with_them() {
        for first in [[0; 3], [0, 1, 1]] {
            for count in [[1, 1, 40], [1, 30, 3], [1, 9, 31], [7, 5, 9]] {
                let (stencil, lattice, drawn) = rounds(first, count);
                for (number, sites) in drawn.iter().enumerate() {
                    assert!((1..=2 - usize::from(stencil.is_coarsest())).contains(&sites.len()));
                    for by in
                        stencil.sources.iter().filter_map(|&source| stencil.within_stage(source))
                    {
                        let steps = [0, 1, 2]
                            .map(|at| lattice.steps(number)[at].wrapping_add_signed(by[at]));
                        if (0..3).all(|axis| steps[axis] < count[axis]) {
                            let other = &drawn[lattice.number(steps)];
                            assert!(
                                other[0] < sites[sites.len() - 1],
                                "{first:?} {count:?} {steps:?}"
                            );
                            assert!(other.iter().all(|round| !sites.contains(round)));
                        }
                    }
                }
            }
        }
    }
}
