//! Queries that come from the cells of fields. Threads share each front.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use pulp::Simd;
use rayon::prelude::*;

use super::column::PackedColumn;
use super::draw::{MIN_WORK_PER_THREAD, Queries, QuerySource, block_size};
use super::head::CpuHead;
use super::leaf::{Exponents, Leaf, LeafWeights};
use crate::Result;
use crate::backend::field::{FieldBatch, FieldEngine};
use crate::backend::packed::numbers::PackedCell;
use crate::backend::simd::PaddedLoading;
use crate::backend::simd::arch;
use crate::backend::simd::lanes::prefetch;
use crate::base::monitor::Tracker;
use crate::base::noise::{Seed, hash32};
use crate::model::{
    FieldHeads, FieldSchedule, FieldStage, Front, GridCell, Index, LEAF_ROWS, Lookahead, Neighbour,
    TILT,
};

/// A front's cells lie far apart, so each one's lines are fetched this many queries ahead.
const PREFETCH_DISTANCE: usize = 4;

pub(in crate::backend::cpu) struct CpuFieldEngine {
    /// Per stage, with each donor's place.
    heads: Vec<(CpuHead, Vec<u32>)>,
    /// Per variable.
    columns: Vec<PackedColumn>,
}

impl CpuFieldEngine {
    pub fn new(heads: &FieldHeads) -> Self {
        let head = |stage: &FieldStage| {
            let places = stage.head.donors.iter().map(|donor| stage.places[donor.row as usize]);
            (CpuHead::new(&heads.columns(stage), &stage.head), places.collect())
        };
        let profiles = &heads.image.profiles[..heads.variables];
        Self {
            heads: heads.stages.par_iter().map(head).collect(),
            columns: profiles.iter().map(|profile| PackedColumn::new(profile, false)).collect(),
        }
    }
}

impl FieldEngine for CpuFieldEngine {
    fn start(
        self: Arc<Self>,
        schedule: &Arc<FieldSchedule>,
        fields: usize,
    ) -> Result<Box<dyn FieldBatch>> {
        let drawn_cells = fields * schedule.heads.variables * schedule.layout.cells();
        let first = |at: usize| {
            at.checked_sub(drawn_cells).map_or(0, |at| bytemuck::cast(schedule.shared[at]))
        };
        let cells = (0..drawn_cells + schedule.shared.len())
            .into_par_iter()
            .map(|at| AtomicU64::new(first(at)));
        Ok(Box::new(CpuFields {
            engine: self,
            cells: cells.collect(),
            fields,
            schedule: schedule.clone(),
        }))
    }
}

struct CpuFields {
    engine: Arc<CpuFieldEngine>,
    schedule: Arc<FieldSchedule>,
    fields: usize,
    /// Each field's planes, and then the shared ones. No cell of a front reads another, so
    /// threads need no more order than that between rounds.
    cells: Vec<AtomicU64>,
}

impl CpuFields {
    #[inline(always)]
    fn get(&self, at: usize) -> GridCell {
        bytemuck::cast(self.cells[at].load(Relaxed))
    }

    #[inline(always)]
    fn set(&self, at: usize, cell: GridCell) {
        self.cells[at].store(bytemuck::cast(cell), Relaxed);
    }

    /// Where a plane of a field begins.
    #[inline(always)]
    fn plane(&self, field: usize, plane: usize) -> usize {
        let variables = self.schedule.heads.variables;
        let before = if plane < variables { field } else { self.fields - 1 };
        (before * variables + plane) * self.schedule.layout.cells()
    }

    /// Sets every cell of a stage in so many `fields`, from its field, its plane's start and its position.
    fn fill(
        &self,
        stage: usize,
        fields: usize,
        cell: impl Fn(usize, usize, Index) -> GridCell + Sync,
    ) {
        let (layout, stencil) = (&self.schedule.layout, &self.schedule.heads.stages[stage].stencil);
        let all = layout.guessed(stencil);
        let [planes, rows, columns] = all.count;
        (0..fields * planes * rows).into_par_iter().with_min_len(16).for_each(|line| {
            let field = line / (planes * rows);
            let first = self.plane(field, stencil.variable);
            for at in (0..columns).map(|x| all.position([line / rows % planes, line % rows, x])) {
                self.set(first + layout.index(at), cell(field, first, at));
            }
        });
    }

    fn draw_front(&self, stage: usize, front: Front, seeds: &[Seed]) {
        thread_local!(static SCRATCH: RefCell<Scratch> = RefCell::default());
        // Equal pieces, as many for each thread that is worth waking.
        let (lines, slots) =
            (seeds.len() * front.lines[0] * front.lines[1], seeds.len() * front.slots());
        let largest = block_size(self.engine.heads[stage].0.model.donors.len());
        let threads = rayon::current_num_threads().min(slots / MIN_WORK_PER_THREAD).max(1);
        let pieces = slots.div_ceil(largest).next_multiple_of(threads).min(lines);
        (0..pieces).into_par_iter().for_each(|piece| {
            let task = Task { fields: self, stage, front, seeds };
            let lines = piece * lines / pieces..(piece + 1) * lines / pieces;
            SCRATCH.with_borrow_mut(|scratch| take(&task, lines, scratch));
        });
    }
}

impl FieldBatch for CpuFields {
    fn draw(&mut self, seeds: &[Seed], tracker: &Tracker) -> Result<()> {
        let (schedule, layout) = (&self.schedule, &self.schedule.layout);
        for (stage, fronts) in schedule.fronts.iter().enumerate() {
            let back = layout.index(schedule.heads.stages[stage].stencil.first);
            self.fill(stage, seeds.len(), |field, first, at| {
                let before = || self.get(first + layout.index(at) - back);
                schedule.guess(stage, seeds[field], at).unwrap_or_else(before)
            });
            for round in 0..fronts.rounds {
                self.draw_front(stage, fronts.round(round), seeds);
                tracker.advance((seeds.len() * schedule.per_round(stage)) as u64)?;
            }
            if layout.is_periodic {
                self.fill(stage, seeds.len(), |_, first, at| {
                    self.get(first + layout.index(layout.twin(at)))
                });
            }
        }
        Ok(())
    }

    fn read(&mut self, field: usize, values: &mut [f64]) -> Result<()> {
        let profiles = &self.schedule.heads.image.profiles;
        let value = |variable: usize, index: usize| {
            self.get(self.plane(field, variable) + index).value(&profiles[variable])
        };
        self.schedule.write_field(value, values);
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct Task<'a> {
    fields: &'a CpuFields,
    stage: usize,
    front: Front,
    seeds: &'a [Seed],
}

#[derive(Clone, Copy)]
struct Site {
    field: usize,
    at: Index,
    /// Among the cells that the stage draws.
    number: usize,
}

#[derive(Default)]
struct Scratch {
    queries: Queries,
    sites: Vec<Site>,
    /// Per query: its field's seed, and its twin's index.
    counters: Vec<(Seed, usize)>,
    /// Per column: from a cell's index to the source's position among all cells.
    displacements: Vec<usize>,
}

/// Draws some of a front's `lines`, which count through one field after another.
#[pulp::with_simd(take = arch())]
#[inline(always)]
fn take_with<S: Simd>(simd: S, task: &Task<'_>, lines: Range<usize>, scratch: &mut Scratch) {
    let (Task { fields, stage, front, seeds }, Scratch { queries, sites, counters, displacements }) =
        (*task, scratch);
    let FieldSchedule { heads, layout, fronts, lookaheads, .. } = &*fields.schedule;
    let (stencil, fronts, lookahead) =
        (&heads.stages[stage].stencil, &fronts[stage], &lookaheads[stage]);
    let (head, per_field) = (&fields.engine.heads[stage].0, front.lines[0] * front.lines[1]);
    sites.clear();
    counters.clear();
    for line in lines {
        let field = line / per_field;
        for steps in fronts.line(&front, line % per_field) {
            let (at, number) = (fronts.lattice.position(steps), fronts.lattice.number(steps));
            if lookahead.as_ref().is_none_or(|ahead| ahead.nearest[number][0] != Lookahead::KEPT) {
                sites.push(Site { field, at, number });
                counters.push((seeds[field], layout.index(layout.twin(at))));
            }
        }
    }
    queries.shares.reshape(3, sites.len());
    queries.paths.resize(sites.len(), 0);
    for ((share, path), &(seed, twin)) in
        queries.shares[0].iter_mut().zip(&mut queries.paths).zip(&*counters)
    {
        let noise = FieldSchedule::noise(seed, stencil.variable, twin);
        (*share, *path) = (noise.0, hash32(noise.1, 0));
    }

    let mut source = Sites { task, sites };
    queries.points.clear();
    for sites in source.sites.chunk_by(|a, b| a.field == b.field) {
        let displacement = |Neighbour { offset, channel }| {
            fields.plane(sites[0].field, channel).wrapping_add_signed(layout.displacement(offset))
        };
        displacements.clear();
        displacements.extend(stencil.columns().map(displacement));
        for (position, site) in sites.iter().enumerate() {
            let index = layout.index(site.at);
            let later = layout.index(sites.get(position + PREFETCH_DISTANCE).unwrap_or(site).at);
            queries.points.push(match layout.wraps(stencil) {
                true => head
                    .project::<S>(|column| packed(source.read(*site, stencil.sources[column - 1]))),
                false => head.project::<S>(
                    #[inline(always)]
                    |column| {
                        prefetch(simd, &fields.cells[later.wrapping_add(displacements[column])]);
                        packed(fields.get(index.wrapping_add(displacements[column])))
                    },
                ),
            });
        }
    }
    let column = &fields.engine.columns[stencil.variable];
    queries.draw(simd, (head, column), heads.stages[stage].donors as f32, &mut source);
}

#[inline(always)]
fn packed(cell: GridCell) -> PackedCell {
    PackedCell { entry: cell.flag(), offset: 0.0, x: cell.x, score: cell.score() }
}

struct Sites<'a> {
    task: &'a Task<'a>,
    sites: &'a [Site],
}

impl Sites<'_> {
    #[inline(always)]
    fn stage(&self) -> &FieldStage {
        &self.task.fields.schedule.heads.stages[self.task.stage]
    }

    #[inline(always)]
    fn read(&self, site: Site, Neighbour { offset, channel }: Neighbour) -> GridCell {
        let (fields, layout) = (self.task.fields, &self.task.fields.schedule.layout);
        let at = layout.neighbour(site.at, offset, layout.wraps(&self.stage().stencil));
        fields.get(fields.plane(site.field, channel) + layout.index(at))
    }
}

impl QuerySource for Sites<'_> {
    #[inline(always)]
    fn tilt<S: Simd>(
        &mut self,
        simd: S,
        query: usize,
        _: &PaddedLoading,
        leaf: &Leaf,
        (weights, exponents): (&mut LeafWeights, &mut Exponents),
    ) {
        let (Task { fields, stage, .. }, site) = (*self.task, self.sites[query]);
        let Some(Lookahead { neighbours, nearest }) = &fields.schedule.lookaheads[stage] else {
            return;
        };
        if nearest[site.number][0] == Lookahead::NONE {
            return;
        }
        let (mut tilts, example) = ([0.0; LEAF_ROWS], &fields.schedule.heads.image.cells);
        let places = &fields.engine.heads[stage].1[leaf.first_donor..][..leaf.donors];
        let ahead = nearest[site.number].iter().map_while(|&at| neighbours.get(at as usize));
        for (nearer, &neighbour) in (0..).zip(ahead) {
            let (known, by) = (self.read(site, neighbour), fields.schedule.in_example(neighbour));
            for (tilt, &place) in tilts.iter_mut().zip(places) {
                let at = ((place as isize + by).max(0) as usize).min(example.len() - 1);
                *tilt -= TILT.cost(example[at], known, nearer);
            }
        }
        weights.tilt(simd, leaf, &tilts[..leaf.donors], exponents);
    }

    #[inline(always)]
    fn value(&self, query: usize, source: usize) -> f32 {
        self.read(self.sites[query], self.stage().stencil.sources[source - 1]).x
    }

    #[inline(always)]
    fn store(&mut self, query: usize, _: u32, PackedCell { entry, x, score, .. }: PackedCell) {
        let (fields, site, variable) =
            (self.task.fields, self.sites[query], self.stage().stencil.variable);
        let flag = entry.min(fields.engine.columns[variable].atoms as u32);
        let at = fields.plane(site.field, variable) + fields.schedule.layout.index(site.at);
        fields.set(at, GridCell::new(x, score, flag));
    }
}
