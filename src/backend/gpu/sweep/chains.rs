//! The chains of a sweep in device memory.

use std::sync::{Arc, Mutex};

use rayon::prelude::*;
use wgpu::{Buffer, CommandEncoder};

use super::arena::{ACCEPTED, Arena, CHANGE, FAULT, Layout, RENEWAL, Side};
use super::dispatch::{Dispatch, Size, bins};
use super::stages::Stages;
use crate::backend::gpu::context::first_fault;
use crate::backend::gpu::queue::Staging;
use crate::backend::gpu::shaders::{self, Bindings};
use crate::backend::gpu::submitter::Submitter;
use crate::backend::recorder::Recorder;
use crate::backend::sweep::{Conditions, Engine, Ensemble, Launch, Stride, Tally, Wgsl};
use crate::monitor::lock;
use crate::{Error, Result};

/// Cells that repay a task.
const PIECE: usize = 1 << 15;

/// Dispatches in order, each with the state that it works on.
type Script<'a> = Box<dyn Iterator<Item = (&'a Dispatch, Side)> + 'a>;

struct Chains {
    stages: Arc<Stages>,
    arenas: Vec<Arena>,
    likelihood: Option<Dispatch>,
    is_by_value: bool,
    first_chain: u64,
    step: u32,
    /// The turns that the present state has been through since its noise or conditions changed.
    taken: usize,
    /// Whether the device has the latest conditions.
    is_informed: bool,
    /// Whether the last work went to the application, which may or may not have submitted it.
    was_recorded: bool,
    submitter: Mutex<Submitter>,
    staging: Staging,
    published: Option<Buffer>,
}

impl Engine for Stages {
    fn pace(&self) -> f64 {
        let cost: f64 = self.turns.iter().flatten().map(|dispatch| dispatch.cost).sum();
        let chains = 2.0 * self.context.submission_cost().max(1e8) / cost.max(1.0);
        // Each leaf's last workgroup is partly idle, so a batch should fill some others too.
        let full = self.binning.map_or(0, |binning| 4 * binning.per_workgroup * self.leaves());
        (full as f64).clamp(chains, 16.0 * chains) * self.turns.len() as f64
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn start(self: Arc<Self>, launch: Launch<'_>) -> Result<Box<dyn Ensemble>> {
        let (context, schedule, chains) =
            (self.context.clone(), &self.schedule, launch.seeds.len());
        let columns = schedule.columns.profiles.len();
        let compile = |wgsl| {
            let pipeline =
                context.likelihood(shaders::sweep_likelihood(wgsl, columns), &[Bindings::Walk])?;
            Ok(Dispatch {
                pipeline,
                task: None,
                size: Size::Line,
                cost: context.rates.likelihood(5 * columns),
            })
        };
        let mut ensemble = context.guard(|| {
            let likelihood = launch.wgsl.map(compile).transpose()?;
            let dispatches = self.turns.iter().flatten().chain([&self.adopt]).chain(&likelihood);
            let size = chains
                .div_ceil(
                    chains.div_ceil(Layout::new(schedule).capacity(&context, dispatches)?).max(1),
                )
                .max(1);
            let bins = self.binning.map(|_| bins(&context, size, self.leaves()));
            let arena = |first: usize| {
                Arena::new(
                    &context,
                    schedule,
                    &launch,
                    first..chains.min(first + size),
                    bins.clone(),
                )
            };
            Ok(Chains {
                arenas: (0..chains).step_by(size).map(arena).collect(),
                stages: self.clone(),
                likelihood,
                is_by_value: matches!(launch.wgsl, Some(Wgsl::Value(_))),
                first_chain: launch.first_chain,
                step: launch.step,
                taken: 0,
                is_informed: false,
                was_recorded: false,
                submitter: Mutex::default(),
                staging: context.staging((2 * columns).max(ACCEPTED + 1) * size),
                published: None,
            })
        })?;
        ensemble.set_conditions(launch.conditions)?;
        if launch.states.is_none() {
            ensemble.submit(|chains| once(&chains.stages.start, Side::Now))?;
        }
        Ok(Box::new(ensemble))
    }
}

fn once(dispatch: &Dispatch, side: Side) -> Script<'_> {
    Box::new(std::iter::once((dispatch, side)))
}

impl Chains {
    fn turns(&self, turns: std::ops::Range<usize>, side: Side) -> Script<'_> {
        Box::new(self.stages.turns[turns].iter().flatten().map(move |dispatch| (dispatch, side)))
    }

    /// Takes the present state through the first so many turns, when it has `taken` some.
    fn catch_up(&self, taken: usize, turns: usize) -> Script<'_> {
        // With memory, a step has taken its turns already.
        let taken = if self.stages.carry.is_some() { usize::MAX } else { taken };
        let sides = match self.stages.schedule.stride {
            _ if taken > 0 => &[][..],
            Stride::Fixed(_) => &[Side::Now],
            Stride::Tested => &[Side::Now, Side::Proposed],
        };
        Box::new(
            sides
                .iter()
                .map(|&side| (&self.stages.hold, side))
                .chain(self.turns(taken.min(turns)..turns, Side::Now)),
        )
    }

    fn proposal(&self) -> Script<'_> {
        Box::new(
            once(&self.stages.perturb, Side::Proposed)
                .chain(self.turns(0..self.stages.schedule.weighed, Side::Proposed)),
        )
    }

    fn verdict(&self) -> Script<'_> {
        Box::new(
            self.likelihood
                .iter()
                .chain([&self.stages.judge, &self.stages.adopt])
                .map(|dispatch| (dispatch, Side::Now)),
        )
    }

    fn steps(&self, count: usize) -> Script<'_> {
        let Stages { schedule, perturb, ticks, .. } = &*self.stages;
        if schedule.stride == Stride::Tested {
            let steps = (0..count).flat_map(|_| self.proposal().chain(self.verdict()));
            return Box::new(self.catch_up(self.taken, schedule.weighed).chain(steps));
        }
        if let Some(carry) = &self.stages.carry {
            let step = move |_| {
                let noise =
                    [perturb, &ticks[0], &self.stages.hold].map(|dispatch| (dispatch, Side::Now));
                noise
                    .into_iter()
                    .chain(self.turns(0..schedule.turns.len(), Side::Now))
                    .chain(once(carry, Side::Now))
            };
            return Box::new((0..count).flat_map(step));
        }
        let needed = schedule.steps_that_matter(count);
        let skipped = needed.start() - 1;
        let skips = ticks
            .iter()
            .enumerate()
            .flat_map(move |(digit, tick)| std::iter::repeat_n(tick, skipped >> (4 * digit) & 15));
        Box::new(
            skips
                .chain(needed.flat_map(move |_| [perturb, &ticks[0]]))
                .map(|dispatch| (dispatch, Side::Now)),
        )
    }

    /// What `taken` is after [`steps`](Self::steps).
    fn taken_after(&self, count: usize) -> usize {
        match (count, self.stages.schedule.weighed) {
            (0, weighed) => self.taken.max(weighed),
            (_, weighed) => weighed,
        }
    }

    /// Runs a script on every arena.
    fn submit(&mut self, script: impl Fn(&Self) -> Script<'_>) -> Result<()> {
        let context = self.stages.context.clone();
        context.guard(|| {
            if std::mem::take(&mut self.was_recorded) {
                // The application may have left some of the steps unsubmitted.
                self.arenas.iter().for_each(|arena| context.write(&arena.buffer, 1, &[self.step]));
                (self.is_informed, self.taken) = (false, 0);
            }
            let (is_informed, mut submitter) =
                (std::mem::replace(&mut self.is_informed, true), lock(&self.submitter));
            for arena in &self.arenas {
                for (offset, words) in arena.conditions.iter().filter(|_| !is_informed) {
                    context.write(&arena.buffer, *offset, words);
                }
                for (dispatch, side) in script(self) {
                    arena.encode(
                        &context,
                        submitter
                            .pass(&context, dispatch.cost_for(&context, arena.chains.len()))?,
                        dispatch,
                        side,
                    );
                }
            }
            submitter.flush(&context)
        })
    }

    /// Waits, checks each arena, and passes its first so many rows to `consume`.
    fn inspect(&mut self, rows: usize, mut consume: impl FnMut(&Arena, &[u32])) -> Result<()> {
        self.submit(|_| Box::new(std::iter::empty()))?;
        let context = &self.stages.context;
        let mut inspect = |arena: &Arena| {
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
        context.guard(|| self.arenas.iter().try_for_each(&mut inspect))
    }

    /// Writes the rows that have been gathered.
    fn download(&mut self, rows: &mut [f64]) -> Result<()> {
        if self.likelihood.is_some() {
            self.wait()?;
        }
        let (context, schedule) = (&self.stages.context, &self.stages.schedule);
        let (shown, piece) = (schedule.shown, PIECE.next_multiple_of(schedule.shown));
        let mut download = |arena: &Arena| {
            let rows = &mut rows[arena.chains.start * shown..arena.chains.end * shown];
            let words = arena.results..arena.results + 2 * rows.len();
            context.read(&arena.buffer, words, &self.staging, |words| {
                let pieces =
                    words.as_chunks::<2>().0.par_chunks(piece).zip(rows.par_chunks_mut(piece));
                pieces.for_each(|(cells, rows)| schedule.write_rows(cells, shown, rows));
                Ok(())
            })
        };
        context.guard(|| self.arenas.iter().try_for_each(&mut download))
    }
}

impl Ensemble for Chains {
    fn set_conditions(&mut self, conditions: &Conditions) -> Result<()> {
        self.arenas
            .iter_mut()
            .for_each(|arena| arena.pack_conditions(&self.stages.schedule, conditions));
        (self.is_informed, self.taken) = (false, 0);
        Ok(())
    }

    fn advance(&mut self, count: usize) -> Result<()> {
        self.submit(|chains| chains.steps(count))?;
        (self.step, self.taken) = (self.step.wrapping_add(count as u32), self.taken_after(count));
        Ok(())
    }

    fn propose(&mut self, rows: &mut [f64]) -> Result<()> {
        self.submit(|chains| {
            Box::new(
                chains
                    .steps(0)
                    .chain(chains.proposal())
                    .chain(once(&chains.stages.gather, Side::Proposed)),
            )
        })?;
        self.taken = self.stages.schedule.weighed;
        self.download(rows)
    }

    fn decide(&mut self, changes: &[f64], accepted: &mut [bool]) -> Result<()> {
        let (context, changes) =
            (&self.stages.context, changes.iter().map(|&change| change as f32).collect::<Vec<_>>());
        context.guard(|| {
            self.arenas.iter().for_each(|arena| {
                context.write(&arena.buffer, arena.word(CHANGE), &changes[arena.chains.clone()])
            });
            Ok(())
        })?;
        self.submit(Self::verdict)?;
        self.step = self.step.wrapping_add(1);
        self.inspect(ACCEPTED + 1, |arena, words| {
            accepted[arena.chains.clone()]
                .iter_mut()
                .zip(&words[ACCEPTED * arena.chains.len()..])
                .for_each(|(accepted, &word)| *accepted = word != 0);
        })
    }

    fn begin_read(&mut self) -> Result<()> {
        let all = self.stages.turns.len();
        self.submit(|chains| chains.catch_up(chains.taken, all))?;
        self.taken = all;
        Ok(())
    }

    fn read(&mut self, rows: &mut [f64]) -> Result<()> {
        let all = self.stages.turns.len();
        self.submit(|chains| {
            Box::new(
                chains.catch_up(chains.taken, all).chain(once(&chains.stages.gather, Side::Now)),
            )
        })?;
        self.taken = all;
        self.download(rows)
    }

    fn tallies(&mut self) -> Result<Vec<Tally>> {
        let mut tallies = Vec::new();
        self.inspect(RENEWAL + 2, |arena, words| {
            let (renewals, gains) =
                bytemuck::cast_slice::<_, f32>(&words[RENEWAL * arena.chains.len()..])
                    .split_at(arena.chains.len());
            tallies.extend(
                renewals
                    .iter()
                    .zip(gains)
                    .map(|(&renewal, &gain)| Tally { renewal: renewal.into(), gain: gain.into() }),
            );
        })?;
        Ok(tallies)
    }

    fn wait(&mut self) -> Result<()> {
        self.inspect(FAULT + 1, |_, _| ())
    }

    fn as_recorder(&mut self) -> Option<&mut dyn Recorder> {
        Some(self)
    }
}

impl Recorder for Chains {
    fn record(&mut self, encoder: &mut CommandEncoder, steps: usize) -> Result<()> {
        let published = self.buffer()?;
        let (context, all) = (&self.stages.context, self.stages.turns.len());
        let row_bytes = 4 * self.stages.schedule.shown as u64;
        for arena in &self.arenas {
            for (offset, words) in arena.conditions.iter().filter(|_| !self.is_informed) {
                context.record_write(encoder, &arena.buffer, *offset, words)?;
            }
            let mut pass = encoder.begin_compute_pass(&Default::default());
            let script = self
                .steps(steps)
                .chain(self.catch_up(self.taken_after(steps), all))
                .chain(once(&self.stages.publish, Side::Now));
            script.for_each(|(dispatch, side)| arena.encode(context, &mut pass, dispatch, side));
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
        (self.is_informed, self.was_recorded) = (true, true);
        Ok(())
    }

    fn buffer(&mut self) -> Result<Buffer> {
        let cells =
            self.arenas.last().map_or(0, |arena| arena.chains.end) * self.stages.schedule.shown;
        self.stages.context.published(&mut self.published, cells)
    }

    fn published(&mut self) -> &mut Option<Buffer> {
        &mut self.published
    }
}
