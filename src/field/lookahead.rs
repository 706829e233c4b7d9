//! Finds, for each cell, the nearest cells that its stencil cannot see and that it has to fit: the
//! known ones, and across the edge of a periodic field those that are drawn already.

use rayon::prelude::*;

use super::stages::offsets_within;
use crate::model::{
    FieldHeads, FieldStage, Fronts, GridCell, Index, Layout, Lookahead, Neighbour, Stencil,
};

/// A cell looks this many of its stage's spacings ahead, on a line, in a picture and in a volume.
const REACH: [usize; 3] = [12, 6, 3];

/// `known` has a plane for each variable, or is empty.
pub(super) fn plan(
    heads: &FieldHeads,
    layout: &Layout,
    fronts: &[Fronts],
    known: &[GridCell],
) -> Vec<Option<Lookahead>> {
    let planes = Vec::from_iter(known.chunks(layout.cells()));
    let kept = Vec::from_iter(planes.iter().zip(&heads.image.profiles).map(|(plane, profile)| {
        kept_cells(plane, profile.atoms() as u32, layout, heads.spacing())
    }));
    let stage = |(stage, fronts): (&FieldStage, &Fronts)| {
        let stencil = &stage.stencil;
        let is_needed = !planes.is_empty() || layout.wraps(stencil);
        is_needed.then(|| {
            Search::new(heads, layout, stencil, &planes).run(fronts, kept.get(stencil.variable))
        })
    };
    heads.stages.iter().zip(fronts).map(stage).collect()
}

/// Which known cells of a `plane` are not drawn at all. A label or a point mass never is. A number
/// would stand out from its drawn neighbours, so it is drawn too and blended in later, unless all
/// around it are known.
fn kept_cells(plane: &[GridCell], atoms: u32, layout: &Layout, reach: Index) -> Vec<bool> {
    let is_unknown = plane.iter().map(|&cell| cell == GridCell::UNKNOWN).collect();
    let mut is_open =
        ndarray::Array3::from_shape_vec(layout.padded, is_unknown).expect("it is a plane");
    for (axis, reach) in reach.into_iter().enumerate() {
        for mut line in is_open.lanes_mut(ndarray::Axis(axis)) {
            let open = Vec::from_iter((0..line.len()).filter(|&at| line[at]));
            let mut done = 0;
            for at in open {
                let end = (at + reach + 1).min(line.len());
                (at.saturating_sub(reach).max(done)..end).for_each(|near| line[near] = true);
                done = end;
            }
        }
    }
    plane.iter().zip(is_open).map(|(cell, is_open)| cell.flag() < atoms || !is_open).collect()
}

struct Search<'a> {
    layout: &'a Layout,
    stencil: &'a Stencil,
    /// The known planes, with the stage's own variable first; each with its number.
    planes: Vec<(usize, &'a [GridCell])>,
    /// Nearest first.
    offsets: Vec<[i32; 3]>,
}

impl<'a> Search<'a> {
    fn new(
        heads: &FieldHeads,
        layout: &'a Layout,
        stencil: &'a Stencil,
        known: &[&'a [GridCell]],
    ) -> Self {
        let mut planes = Vec::from_iter((heads.image.profiles.len()..).zip(known.iter().copied()));
        planes.rotate_left(stencil.variable.min(known.len()));
        let size = heads.image.size();
        let radius = REACH[size.iter().filter(|&&length| length > 1).count().max(1) - 1];
        let spacing =
            stencil.step.map(|step| if stencil.is_coarsest() { step } else { step.div_ceil(2) });
        let mut offsets =
            offsets_within([0, 1, 2].map(|axis| (radius * spacing[axis]).min(size[axis] / 4)));
        let length = |offset: &[i32; 3]| {
            (0..3).map(|axis| (f64::from(offset[axis]) / spacing[axis] as f64).powi(2)).sum::<f64>()
        };
        offsets.retain(|offset| length(offset).sqrt() <= radius as f64);
        offsets.sort_by(|a, b| length(a).total_cmp(&length(b)));
        Self { layout, stencil, planes, offsets }
    }

    fn run(&self, fronts: &Fronts, kept: Option<&Vec<bool>>) -> Lookahead {
        let channels = Vec::from_iter(
            self.planes.iter().map(|&(plane, _)| plane).chain([self.stencil.variable]),
        );
        let neighbours =
            |&offset: &[i32; 3]| channels.iter().map(move |&channel| Neighbour { offset, channel });
        let nearest = |number: usize| {
            let (at, mut nearest) =
                (fronts.lattice.position(fronts.lattice.steps(number)), [Lookahead::NONE; _]);
            if kept.is_some_and(|kept| kept[self.layout.index(at)]) {
                nearest[0] = Lookahead::KEPT;
                return nearest;
            }
            let found = self.offsets.iter().enumerate().filter_map(|(number, &offset)| {
                Some((number * channels.len() + self.find(fronts, at, offset)?) as u32)
            });
            nearest.iter_mut().zip(found).for_each(|(slot, found)| *slot = found);
            nearest
        };
        Lookahead {
            neighbours: self.offsets.iter().flat_map(neighbours).collect(),
            nearest: (0..fronts.lattice.len()).into_par_iter().map(nearest).collect(),
        }
    }

    /// Which of the known planes has a cell at an `offset`. One more stands for the field itself.
    #[inline(always)]
    fn find(&self, fronts: &Fronts, at: Index, offset: [i32; 3]) -> Option<usize> {
        let (layout, wraps) = (self.layout, self.layout.wraps(self.stencil));
        let other = layout.neighbour(at, offset, wraps);
        if (0..3).any(|axis| other[axis] >= layout.padded[axis]) {
            return None;
        }
        let index = layout.index(other);
        let is_drawn = || {
            let steps = |at: Index, axis: usize| {
                let from_first = at[axis].checked_sub(fronts.lattice.first[axis])?;
                from_first
                    .is_multiple_of(self.stencil.step[axis])
                    .then(|| from_first / self.stencil.step[axis])
            };
            let front = |at: Index| {
                (0..3)
                    .map(|axis| Some(fronts.slopes[axis] * steps(at, axis)?))
                    .sum::<Option<usize>>()
            };
            offset > [0; 3]
                && other != layout.neighbour(at, offset, false)
                && front(other).is_some_and(|other_front| Some(other_front) < front(at))
        };
        let known = self.planes.iter().position(|(_, plane)| plane[index] != GridCell::UNKNOWN);
        known.or_else(|| (wraps && is_drawn()).then_some(self.planes.len()))
    }
}
