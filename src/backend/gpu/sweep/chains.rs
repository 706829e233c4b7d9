//! The chains of a sweep in device memory.

use std::sync::Arc;

use rayon::prelude::*;
use wgpu::{Buffer, CommandEncoder};

use super::engine::GpuSweepEngine;
use super::layout::{ACCEPTED, CHANGE, FAULT, RENEWAL, SweepArenaLayout, bins, pack_noise};
use crate::backend::gpu::arena::{Arena, Arenas, Extent, StateBuffer};
use crate::backend::gpu::dispatch::{Dispatch, DispatchSize};
use crate::backend::gpu::shaders::{self, Bindings};
use crate::backend::recorder::Recorder;
use crate::backend::sweep::{
    AcceptanceStats, Conditions, Launch, Stride, SweepEngine, SweepEnsemble, Wgsl,
};
use crate::{Error, Result};

/// Cells that repay a task.
const PIECE: usize = 1 << 15;

/// Dispatches in order, each with the state that it works on.
type DispatchList<'a> = Box<dyn Iterator<Item = (&'a Dispatch, StateBuffer)> + 'a>;

struct GpuSweepChains {
    arenas: Arenas,
    plan: DispatchPlan,
    is_by_value: bool,
}

/// Says which dispatches the chains need next.
struct DispatchPlan {
    engine: Arc<GpuSweepEngine>,
    likelihood: Option<Dispatch>,
    /// The draws that the present state has been through since its noise or conditions changed.
    taken: usize,
}

impl SweepEngine for GpuSweepEngine {
    fn granularity(&self) -> f64 {
        let cost: f64 = self.draws.iter().flatten().map(|dispatch| dispatch.cost).sum();
        let chains = 2.0 * self.context.submission_cost().max(1e8) / cost.max(1.0);
        // Each leaf's last workgroup is partly idle, so a batch should fill some others too.
        let full = self.binning.map_or(0, |binning| 4 * binning.per_workgroup * self.leaves());
        (full as f64).clamp(chains, 16.0 * chains) * self.draws.len() as f64
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn start(self: Arc<Self>, launch: Launch<'_>) -> Result<Box<dyn SweepEnsemble>> {
        let (context, schedule, chains) =
            (self.context.clone(), &self.schedule, launch.seeds.len());
        let columns = schedule.columns.profiles.len();
        let compile = |wgsl| {
            let pipeline = context
                .likelihood(shaders::sweep_likelihood(wgsl, columns), &[Bindings::SweepParams])?;
            Ok(Dispatch {
                pipeline,
                task: None,
                size: DispatchSize::Line,
                cost: context.cost_model.likelihood(5 * columns),
            })
        };
        let mut ensemble = context.with_error_scopes(|| {
            let likelihood = launch.wgsl.map(compile).transpose()?;
            let commit = (schedule.stride == Stride::Tested).then_some(&self.commit);
            let dispatches = self.draws.iter().flatten().chain(commit).chain(&likelihood);
            let layout = SweepArenaLayout::new(schedule);
            let size = Arenas::size(chains, layout.capacity(&context, dispatches)?);
            let bins = self.binning.map(|_| bins(&context, size, self.leaves()));
            let Launch { first_chain, step, .. } = launch;
            let (columns, read_words) = (schedule.output_columns, (2 * columns).max(ACCEPTED + 1));
            let extent = Extent { chains, first_chain, step, columns, read_words };
            let arena = |chains| layout.arena(&context, schedule, &launch, chains, bins.clone());
            Ok(GpuSweepChains {
                arenas: Arenas::new(&context, extent, size, arena),
                plan: DispatchPlan { engine: self.clone(), likelihood, taken: 0 },
                is_by_value: matches!(launch.wgsl, Some(Wgsl::Value(_))),
            })
        })?;
        ensemble.set_conditions(launch.conditions)?;
        if launch.states.is_none() {
            ensemble.submit(|plan| once(&plan.engine.start, StateBuffer::Now))?;
        }
        Ok(Box::new(ensemble))
    }
}

fn once(dispatch: &Dispatch, state_buffer: StateBuffer) -> DispatchList<'_> {
    Box::new(std::iter::once((dispatch, state_buffer)))
}

impl DispatchPlan {
    fn draws(&self, draws: std::ops::Range<usize>, state_buffer: StateBuffer) -> DispatchList<'_> {
        Box::new(
            self.engine.draws[draws].iter().flatten().map(move |dispatch| (dispatch, state_buffer)),
        )
    }

    /// Takes the present state through the first so many draws, when it has `taken` some.
    fn catch_up(&self, taken: usize, draws: usize) -> DispatchList<'_> {
        // With memory, a step has made its draws already.
        let taken = if self.engine.memory_update.is_some() { usize::MAX } else { taken };
        let state_buffers = match self.engine.schedule.stride {
            _ if taken > 0 => &[][..],
            Stride::Fixed(_) => &[StateBuffer::Now],
            Stride::Tested => &[StateBuffer::Now, StateBuffer::Proposed],
        };
        Box::new(
            state_buffers
                .iter()
                .map(|&state_buffer| (&self.engine.apply_given, state_buffer))
                .chain(self.draws(taken.min(draws)..draws, StateBuffer::Now)),
        )
    }

    fn proposal(&self) -> DispatchList<'_> {
        Box::new(
            once(&self.engine.perturb, StateBuffer::Proposed)
                .chain(self.draws(0..self.engine.schedule.tested_draws, StateBuffer::Proposed)),
        )
    }

    fn acceptance_test(&self) -> DispatchList<'_> {
        Box::new(
            self.likelihood
                .iter()
                .chain([&self.engine.metropolis, &self.engine.commit])
                .map(|dispatch| (dispatch, StateBuffer::Now)),
        )
    }

    /// The noise of a step that needs no test.
    fn renewal(&self) -> DispatchList<'_> {
        let dispatches = [&self.engine.perturb, &self.engine.ticks[0]];
        Box::new(dispatches.into_iter().map(|dispatch| (dispatch, StateBuffer::Now)))
    }

    /// The rest of a series' step.
    fn next_row(&self) -> DispatchList<'_> {
        let GpuSweepEngine { apply_given, draws, memory_update, .. } = &*self.engine;
        let dispatches =
            std::iter::once(apply_given).chain(draws.iter().flatten()).chain(memory_update);
        Box::new(dispatches.map(|dispatch| (dispatch, StateBuffer::Now)))
    }

    fn steps(&self, count: usize) -> DispatchList<'_> {
        let GpuSweepEngine { schedule, ticks, .. } = &*self.engine;
        if schedule.stride == Stride::Tested {
            let steps = (0..count).flat_map(|_| self.proposal().chain(self.acceptance_test()));
            return Box::new(self.catch_up(self.taken, schedule.tested_draws).chain(steps));
        }
        if self.engine.memory_update.is_some() {
            return Box::new((0..count).flat_map(|_| self.renewal().chain(self.next_row())));
        }
        let needed = schedule.steps_that_matter(count);
        let skipped = needed.start() - 1;
        let skips = ticks
            .iter()
            .enumerate()
            .flat_map(move |(digit, tick)| std::iter::repeat_n(tick, skipped >> (4 * digit) & 15));
        let skips = skips.map(|dispatch| (dispatch, StateBuffer::Now));
        Box::new(skips.chain(needed.flat_map(|_| self.renewal())))
    }

    /// What `taken` is after [`steps`](Self::steps).
    fn taken_after(&self, count: usize) -> usize {
        match (count, self.engine.schedule.tested_draws) {
            (0, tested_draws) => self.taken.max(tested_draws),
            (_, tested_draws) => tested_draws,
        }
    }
}

impl GpuSweepChains {
    fn submit(&mut self, dispatches: impl Fn(&DispatchPlan) -> DispatchList<'_>) -> Result<()> {
        if self.arenas.refresh()? {
            self.plan.taken = 0;
        }
        self.arenas.submit(|| dispatches(&self.plan))
    }

    fn count_steps(&mut self, count: usize) {
        self.arenas.count_steps(count);
        self.plan.taken = self.plan.taken_after(count);
    }

    /// Waits, checks each arena, and passes its first so many rows to `consume`.
    fn inspect(&mut self, rows: usize, consume: impl FnMut(&Arena, &[u32])) -> Result<()> {
        self.submit(|_| Box::new(std::iter::empty()))?;
        let fault = |chain, step| match self.is_by_value {
            true => Error::InvalidLikelihood { chain, step },
            false => Error::NonFiniteGradient { chain, step },
        };
        self.arenas.inspect(rows, fault, consume)
    }

    /// Writes the rows that have been gathered.
    fn download(&mut self, rows: &mut [f64]) -> Result<()> {
        if self.plan.likelihood.is_some() {
            self.wait()?;
        }
        let schedule = &self.plan.engine.schedule;
        let (columns, piece) =
            (schedule.output_columns, PIECE.next_multiple_of(schedule.output_columns));
        self.arenas.download(rows, 2, |words, rows| {
            let pieces = words.as_chunks::<2>().0.par_chunks(piece).zip(rows.par_chunks_mut(piece));
            pieces.for_each(|(cells, rows)| schedule.write_rows(cells, columns, rows));
        })
    }
}

impl SweepEnsemble for GpuSweepChains {
    fn set_conditions(&mut self, conditions: &Conditions) -> Result<()> {
        let schedule = &self.plan.engine.schedule;
        let layout = SweepArenaLayout::new(schedule);
        self.arenas.set_conditions(|arena| layout.pack_conditions(arena, schedule, conditions));
        self.plan.taken = 0;
        Ok(())
    }

    fn advance(&mut self, count: usize) -> Result<()> {
        self.submit(|plan| plan.steps(count)).map(|()| self.count_steps(count))
    }

    fn step_with(&mut self, noise: &[f32]) -> Result<()> {
        self.submit(DispatchPlan::renewal)?;
        self.arenas.write(|arena| pack_noise(arena, noise, self.plan.engine.schedule.slots))?;
        self.submit(DispatchPlan::next_row).map(|()| self.count_steps(1))
    }

    fn propose(&mut self, rows: &mut [f64]) -> Result<()> {
        self.submit(|plan| {
            let gather = once(&plan.engine.gather, StateBuffer::Proposed);
            Box::new(plan.steps(0).chain(plan.proposal()).chain(gather))
        })?;
        self.plan.taken = self.plan.engine.schedule.tested_draws;
        self.download(rows)
    }

    fn decide(&mut self, changes: &[f64], accepted: &mut [bool]) -> Result<()> {
        let change = |chain: usize, _| (changes[chain] as f32).to_bits();
        self.arenas.write(|arena| (arena.word(CHANGE), arena.rows(1, change)))?;
        self.submit(DispatchPlan::acceptance_test)?;
        self.arenas.count_steps(1);
        self.inspect(ACCEPTED + 1, |arena, words| {
            accepted[arena.chains.clone()]
                .iter_mut()
                .zip(&words[ACCEPTED * arena.chains.len()..])
                .for_each(|(accepted, &word)| *accepted = word != 0);
        })
    }

    fn begin_read(&mut self) -> Result<()> {
        let all = self.plan.engine.draws.len();
        self.submit(|plan| plan.catch_up(plan.taken, all)).map(|()| self.plan.taken = all)
    }

    fn read(&mut self, rows: &mut [f64]) -> Result<()> {
        let all = self.plan.engine.draws.len();
        self.submit(|plan| {
            let gather = once(&plan.engine.gather, StateBuffer::Now);
            Box::new(plan.catch_up(plan.taken, all).chain(gather))
        })?;
        self.plan.taken = all;
        self.download(rows)
    }

    fn chain_stats(&mut self) -> Result<Vec<AcceptanceStats>> {
        let mut chain_stats = Vec::new();
        self.inspect(RENEWAL + 2, |arena, words| {
            let (renewals, gains) =
                bytemuck::cast_slice::<_, f32>(&words[RENEWAL * arena.chains.len()..])
                    .split_at(arena.chains.len());
            chain_stats.extend(renewals.iter().zip(gains).map(|(&renewal, &gain)| {
                AcceptanceStats { renewal: renewal.into(), gain: gain.into() }
            }));
        })?;
        Ok(chain_stats)
    }

    fn wait(&mut self) -> Result<()> {
        self.inspect(FAULT + 1, |_, _| ())
    }

    fn as_recorder(&mut self) -> Option<&mut dyn Recorder> {
        Some(self)
    }
}

impl Recorder for GpuSweepChains {
    fn record(&mut self, encoder: &mut CommandEncoder, steps: usize) -> Result<()> {
        let (plan, all) = (&self.plan, self.plan.engine.draws.len());
        self.arenas.record(encoder, steps, || {
            let publish = once(&plan.engine.publish, StateBuffer::Now);
            plan.steps(steps).chain(plan.catch_up(plan.taken_after(steps), all)).chain(publish)
        })?;
        self.plan.taken = all;
        Ok(())
    }

    fn buffer(&mut self) -> Result<Buffer> {
        self.arenas.buffer()
    }

    fn published(&mut self) -> &mut Option<Buffer> {
        &mut self.arenas.published
    }
}
