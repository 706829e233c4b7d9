//! Fields, one cell after another.

use std::f64::consts::LN_2;
use std::sync::Arc;

use ndarray::Array2;
use rayon::prelude::*;

use super::sweep_head::Query;
use crate::Result;
use crate::backend::field::{FieldBatch, FieldEngine};
use crate::base::monitor::Tracker;
use crate::base::noise::{Seed, hash32};
use crate::model::columns::Cell;
use crate::model::{
    Columns, Donor, FieldHeads, FieldSchedule, FieldStage, GridCell, Index, Lookahead, Neighbour,
    TILT,
};

/// Per stage: its columns without their rows, and its donors on the head's axes.
pub(super) struct ReferenceFieldEngine(Vec<(Columns, Array2<f64>)>);

impl ReferenceFieldEngine {
    pub fn new(heads: &FieldHeads) -> Self {
        let prepare = |stage: &FieldStage| {
            (heads.image.columns(&stage.stencil, &[]), stage.head.points(&heads.columns(stage)))
        };
        Self(heads.stages.par_iter().map(prepare).collect())
    }
}

impl FieldEngine for ReferenceFieldEngine {
    fn start(
        self: Arc<Self>,
        schedule: &Arc<FieldSchedule>,
        _: usize,
    ) -> Result<Box<dyn FieldBatch>> {
        Ok(Box::new(ReferenceFields {
            engine: self,
            schedule: schedule.clone(),
            fields: Vec::new(),
        }))
    }
}

/// One for each variable.
type Planes = Vec<Vec<Cell>>;

struct ReferenceFields {
    engine: Arc<ReferenceFieldEngine>,
    schedule: Arc<FieldSchedule>,
    fields: Vec<Planes>,
}

/// Its entry is its flag, which is all that later cells read.
fn widened(cell: GridCell) -> Cell {
    Cell { entry: cell.flag() as usize, offset: 0.0, x: cell.x.into(), score: cell.score().into() }
}

impl ReferenceFields {
    fn field(&self, seed: Seed, tracker: &Tracker) -> Result<Planes> {
        let FieldSchedule { heads, layout, .. } = &*self.schedule;
        let mut planes = vec![vec![Cell::default(); layout.cells()]; heads.variables];
        for (stage, fronts) in self.schedule.fronts.iter().enumerate() {
            let stencil = &heads.stages[stage].stencil;
            let (all, variable) = (layout.guessed(stencil), stencil.variable);
            let positions = || (0..all.len()).map(|number| all.position(all.steps(number)));
            for at in positions() {
                let before = layout.index(at) - layout.index(stencil.first);
                let guess = self.schedule.guess(stage, seed, at);
                planes[variable][layout.index(at)] =
                    guess.map_or(planes[variable][before], widened);
            }
            for round in 0..fronts.rounds {
                for steps in fronts.cells(fronts.round(round)) {
                    let index = layout.index(fronts.lattice.position(steps));
                    planes[variable][index] = self.cell(&planes, stage, seed, steps);
                }
                tracker.advance(self.schedule.per_round(stage) as u64)?;
            }
            for at in positions() {
                planes[variable][layout.index(at)] =
                    planes[variable][layout.index(layout.twin(at))];
            }
        }
        Ok(planes)
    }

    fn cell(&self, planes: &Planes, stage: usize, seed: Seed, steps: Index) -> Cell {
        let (schedule, (columns, points)) = (&*self.schedule, &self.engine.0[stage]);
        let FieldSchedule { heads, layout, .. } = schedule;
        let (FieldStage { stencil, places, head, donors }, lattice) =
            (&heads.stages[stage], schedule.fronts[stage].lattice);
        let at = lattice.position(steps);
        let read = |Neighbour { offset, channel }| {
            let index = layout.index(layout.neighbour(at, offset, layout.wraps(stencil)));
            let shared = || widened(schedule.shared_cell(channel, index));
            planes.get(channel).map_or_else(shared, |plane| plane[index])
        };
        let cells = Vec::from_iter(stencil.columns().map(read));

        let mut ahead = Vec::new();
        if let Some(Lookahead { neighbours, nearest }) = &schedule.lookaheads[stage] {
            let nearest = nearest[lattice.number(steps)];
            if nearest[0] == Lookahead::KEPT {
                return cells[0];
            }
            let neighbours = nearest.iter().map_while(|&at| neighbours.get(at as usize));
            ahead.extend(neighbours.map(|&neighbour| (neighbour, read(neighbour))));
        }
        let tilt = |donor: &Donor| {
            let cost = |(nearer, &(neighbour, known)): (i32, &(Neighbour, Cell))| {
                let image = &heads.image;
                let at = places[donor.row as usize] as isize + schedule.in_example(neighbour);
                let donor_cell =
                    widened(image.cells[(at.max(0) as usize).min(image.cells.len() - 1)]);
                let atoms = image.profiles[neighbour.channel % image.profiles.len()].atoms();
                match donor_cell.entry == known.entry.min(atoms) {
                    true => f64::from(TILT.distance) * (donor_cell.score - known.score).powi(2),
                    false => f64::from(TILT.mismatch) * 0.5f64.powi(nearer),
                }
            };
            -LN_2 * (0..).zip(&ahead).map(cost).sum::<f64>()
        };

        let twin = layout.index(layout.twin(at));
        let (share, path) = FieldSchedule::noise(seed, stencil.variable, twin);
        let query = Query { columns, donors: *donors, raw: false, head, points, cells: &cells };
        query.cell((share.into(), hash32(path, 0)), None, tilt).0
    }
}

impl FieldBatch for ReferenceFields {
    fn draw(&mut self, seeds: &[Seed], tracker: &Tracker) -> Result<()> {
        self.fields =
            seeds.par_iter().map(|&seed| self.field(seed, tracker)).collect::<Result<_>>()?;
        Ok(())
    }

    fn read(&mut self, field: usize, values: &mut [f64]) -> Result<()> {
        let value = |variable: usize, index: usize| {
            let (profile, cell) = (
                &self.schedule.heads.image.profiles[variable],
                self.fields[field][variable][index],
            );
            let number = || profile.plausible(profile.unstandardise(cell.x));
            profile.spec.atoms.get(cell.entry).copied().unwrap_or_else(number)
        };
        self.schedule.write_field(value, values);
        Ok(())
    }
}
