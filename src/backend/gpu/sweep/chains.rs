//! The chains of a sweep in device memory.

use std::sync::{Arc, Mutex};

use rayon::prelude::*;
use wgpu::{Buffer, CommandEncoder};

use super::arena::{
    ACCEPTED, CHANGE, FAULT, RENEWAL, StateBuffer, SweepArena, SweepArenaLayout, bins,
};
use super::engine::GpuSweepEngine;
use crate::backend::gpu::context::first_fault;
use crate::backend::gpu::dispatch::{Dispatch, DispatchSize};
use crate::backend::gpu::queue::Staging;
use crate::backend::gpu::shaders::{self, Bindings};
use crate::backend::gpu::submitter::Submitter;
use crate::backend::recorder::Recorder;
use crate::backend::sweep::{AcceptanceStats, Conditions, Engine, Ensemble, Launch, Stride, Wgsl};
use crate::monitor::lock;
use crate::{Error, Result};

/// Cells that repay a task.
const PIECE: usize = 1 << 15;

/// Dispatches in order, each with the state that it works on.
type DispatchList<'a> = Box<dyn Iterator<Item = (&'a Dispatch, StateBuffer)> + 'a>;

struct GpuSweepChains {
    engine: Arc<GpuSweepEngine>,
    arenas: Vec<SweepArena>,
    likelihood: Option<Dispatch>,
    is_by_value: bool,
    first_chain: u64,
    step: u32,
    /// The draws that the present state has been through since its noise or conditions changed.
    taken: usize,
    /// Whether the device has the latest conditions.
    is_uploaded: bool,
    /// Whether the last work went to the application, which may or may not have submitted it.
    was_recorded: bool,
    submitter: Mutex<Submitter>,
    staging: Staging,
    published: Option<Buffer>,
}

impl Engine for GpuSweepEngine {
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

    fn start(self: Arc<Self>, launch: Launch<'_>) -> Result<Box<dyn Ensemble>> {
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
            let size = chains
                .div_ceil(
                    chains
                        .div_ceil(SweepArenaLayout::new(schedule).capacity(&context, dispatches)?)
                        .max(1),
                )
                .max(1);
            let bins = self.binning.map(|_| bins(&context, size, self.leaves()));
            let arena = |first: usize| {
                SweepArena::new(
                    &context,
                    schedule,
                    &launch,
                    first..chains.min(first + size),
                    bins.clone(),
                )
            };
            Ok(GpuSweepChains {
                arenas: (0..chains).step_by(size).map(arena).collect(),
                engine: self.clone(),
                likelihood,
                is_by_value: matches!(launch.wgsl, Some(Wgsl::Value(_))),
                first_chain: launch.first_chain,
                step: launch.step,
                taken: 0,
                is_uploaded: false,
                was_recorded: false,
                submitter: Mutex::default(),
                staging: context.staging((2 * columns).max(ACCEPTED + 1) * size),
                published: None,
            })
        })?;
        ensemble.set_conditions(launch.conditions)?;
        if launch.states.is_none() {
            ensemble.submit(|chains| once(&chains.engine.start, StateBuffer::Now))?;
        }
        Ok(Box::new(ensemble))
    }
}

fn once(dispatch: &Dispatch, state_buffer: StateBuffer) -> DispatchList<'_> {
    Box::new(std::iter::once((dispatch, state_buffer)))
}

impl GpuSweepChains {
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

    /// Runs a list of dispatches on every arena.
    fn submit(&mut self, dispatch_list: impl Fn(&Self) -> DispatchList<'_>) -> Result<()> {
        let context = self.engine.context.clone();
        context.with_error_scopes(|| {
            if std::mem::take(&mut self.was_recorded) {
                // The application may have left some of the steps unsubmitted.
                self.arenas.iter().for_each(|arena| context.write(&arena.buffer, 1, &[self.step]));
                (self.is_uploaded, self.taken) = (false, 0);
            }
            let (is_uploaded, mut submitter) =
                (std::mem::replace(&mut self.is_uploaded, true), lock(&self.submitter));
            for arena in &self.arenas {
                for (offset, words) in arena.conditions.iter().filter(|_| !is_uploaded) {
                    context.write(&arena.buffer, *offset, words);
                }
                for (dispatch, state_buffer) in dispatch_list(self) {
                    arena.encode(
                        &context,
                        submitter
                            .pass(&context, dispatch.cost_for(&context, arena.chains.len()))?,
                        dispatch,
                        state_buffer,
                    );
                }
            }
            submitter.flush(&context)
        })
    }

    /// Waits, checks each arena, and passes its first so many rows to `consume`.
    fn inspect(&mut self, rows: usize, mut consume: impl FnMut(&SweepArena, &[u32])) -> Result<()> {
        self.submit(|_| Box::new(std::iter::empty()))?;
        let context = &self.engine.context;
        let mut inspect = |arena: &SweepArena| {
            context.read(&arena.buffer, arena.word(0)..arena.word(rows), &self.staging, |words| {
                if let Some((step, chain)) = first_fault(&words[..arena.chains.len()]) {
                    let chain = self.first_chain + (arena.chains.start + chain) as u64;
                    return Err(if self.is_by_value {
                        Error::InvalidLikelihood { chain, step }
                    } else {
                        Error::NonFiniteGradient { chain, step }
                    });
                }
                consume(arena, words);
                Ok(())
            })
        };
        context.with_error_scopes(|| self.arenas.iter().try_for_each(&mut inspect))
    }

    /// Writes the rows that have been gathered.
    fn download(&mut self, rows: &mut [f64]) -> Result<()> {
        if self.likelihood.is_some() {
            self.wait()?;
        }
        let (context, schedule) = (&self.engine.context, &self.engine.schedule);
        let (output_columns, params) =
            (schedule.output_columns, PIECE.next_multiple_of(schedule.output_columns));
        let mut download = |arena: &SweepArena| {
            let rows =
                &mut rows[arena.chains.start * output_columns..arena.chains.end * output_columns];
            let words = arena.results..arena.results + 2 * rows.len();
            context.read(&arena.buffer, words, &self.staging, |words| {
                let pieces =
                    words.as_chunks::<2>().0.par_chunks(params).zip(rows.par_chunks_mut(params));
                pieces.for_each(|(cells, rows)| schedule.write_rows(cells, output_columns, rows));
                Ok(())
            })
        };
        context.with_error_scopes(|| self.arenas.iter().try_for_each(&mut download))
    }
}

impl Ensemble for GpuSweepChains {
    fn set_conditions(&mut self, conditions: &Conditions) -> Result<()> {
        self.arenas
            .iter_mut()
            .for_each(|arena| arena.pack_conditions(&self.engine.schedule, conditions));
        (self.is_uploaded, self.taken) = (false, 0);
        Ok(())
    }

    fn advance(&mut self, count: usize) -> Result<()> {
        self.submit(|chains| chains.steps(count))?;
        (self.step, self.taken) = (self.step.wrapping_add(count as u32), self.taken_after(count));
        Ok(())
    }

    fn step_with(&mut self, noise: &[f32]) -> Result<()> {
        self.submit(Self::renewal)?;
        let GpuSweepEngine { context, schedule, .. } = &*self.engine;
        context.with_error_scopes(|| {
            self.arenas.iter().for_each(|arena| arena.write_noise(context, noise, schedule.slots));
            Ok(())
        })?;
        self.submit(Self::next_row)?;
        (self.step, self.taken) = (self.step.wrapping_add(1), self.taken_after(1));
        Ok(())
    }

    fn propose(&mut self, rows: &mut [f64]) -> Result<()> {
        self.submit(|chains| {
            Box::new(
                chains
                    .steps(0)
                    .chain(chains.proposal())
                    .chain(once(&chains.engine.gather, StateBuffer::Proposed)),
            )
        })?;
        self.taken = self.engine.schedule.tested_draws;
        self.download(rows)
    }

    fn decide(&mut self, changes: &[f64], accepted: &mut [bool]) -> Result<()> {
        let (context, changes) =
            (&self.engine.context, changes.iter().map(|&change| change as f32).collect::<Vec<_>>());
        context.with_error_scopes(|| {
            self.arenas.iter().for_each(|arena| {
                context.write(&arena.buffer, arena.word(CHANGE), &changes[arena.chains.clone()])
            });
            Ok(())
        })?;
        self.submit(Self::acceptance_test)?;
        self.step = self.step.wrapping_add(1);
        self.inspect(ACCEPTED + 1, |arena, words| {
            accepted[arena.chains.clone()]
                .iter_mut()
                .zip(&words[ACCEPTED * arena.chains.len()..])
                .for_each(|(accepted, &word)| *accepted = word != 0);
        })
    }

    fn begin_read(&mut self) -> Result<()> {
        let all = self.engine.draws.len();
        self.submit(|chains| chains.catch_up(chains.taken, all))?;
        self.taken = all;
        Ok(())
    }

    fn read(&mut self, rows: &mut [f64]) -> Result<()> {
        let all = self.engine.draws.len();
        self.submit(|chains| {
            Box::new(
                chains
                    .catch_up(chains.taken, all)
                    .chain(once(&chains.engine.gather, StateBuffer::Now)),
            )
        })?;
        self.taken = all;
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
        let published = self.buffer()?;
        let (context, all) = (&self.engine.context, self.engine.draws.len());
        let row_bytes = 4 * self.engine.schedule.output_columns as u64;
        for arena in &self.arenas {
            for (offset, words) in arena.conditions.iter().filter(|_| !self.is_uploaded) {
                context.record_write(encoder, &arena.buffer, *offset, words)?;
            }
            let mut pass = encoder.begin_compute_pass(&Default::default());
            let dispatch_list = self
                .steps(steps)
                .chain(self.catch_up(self.taken_after(steps), all))
                .chain(once(&self.engine.publish, StateBuffer::Now));
            dispatch_list.for_each(|(dispatch, state_buffer)| {
                arena.encode(context, &mut pass, dispatch, state_buffer)
            });
            drop(pass);
            let [to, bytes] =
                [arena.chains.start, arena.chains.len()].map(|chains| chains as u64 * row_bytes);
            encoder.copy_buffer_to_buffer(
                &arena.buffer,
                4 * arena.results as u64,
                &published,
                to,
                bytes,
            );
        }
        (self.step, self.taken) = (self.step.wrapping_add(steps as u32), all);
        (self.is_uploaded, self.was_recorded) = (true, true);
        Ok(())
    }

    fn buffer(&mut self) -> Result<Buffer> {
        let cells = self.arenas.last().map_or(0, |arena| arena.chains.end)
            * self.engine.schedule.output_columns;
        self.engine.context.published(&mut self.published, cells)
    }

    fn published(&mut self) -> &mut Option<Buffer> {
        &mut self.published
    }
}
