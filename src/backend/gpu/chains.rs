//! Chains in device memory.

use std::sync::{Arc, Mutex};

use ndarray::{Array2, ArrayView2};
use wgpu::{Buffer, CommandEncoder};

use super::arena::{Arena, ArenaLayout};
use super::context::first_fault;
use super::dispatch::{Dispatch, DispatchSize};
use super::program::Program;
use super::queue::Staging;
use super::records::Chunk;
use super::shaders::Shader;
use super::submitter::Submitter;
use crate::backend::engine::{ChainEvidence, Engine, Ensemble, Granularity, Launch, Method};
use crate::backend::packed::{Blend, PackedEvidence, to_f32_clamped};
use crate::backend::recorder::Recorder;
use crate::monitor::lock;
use crate::{Error, Result, Scheme};

pub(super) struct GpuChains {
    program: Arc<Program>,
    layout: ArenaLayout,
    arenas: Vec<Arena>,
    stages: StepDispatches,
    evidence: PackedEvidence,
    first_chain: u64,
    step: u32,
    /// Whether the device has the latest evidence.
    is_uploaded: bool,
    /// Whether the last work went to the application, which may or may not have submitted it.
    was_recorded: bool,
    submitter: Mutex<Submitter>,
    staging: Staging,
    /// The states in the data's units, for the application; made when it is first wanted.
    published: Option<Buffer>,
    scratch: Vec<u32>,
}

#[derive(Clone, Copy)]
enum UploadTarget {
    State,
    Noise,
    Push,
}

struct StepDispatches {
    step: Vec<Dispatch>,
    tick: Dispatch,
    apply_given: Dispatch,
    publish: Dispatch,
    gather: Dispatch,
    /// Into the state, the noise and the push.
    scatter: [Dispatch; 3],
}

impl StepDispatches {
    fn new(
        program: &Program,
        launch: &Launch<'_>,
        directions: usize,
        influenced: bool,
        chunk: &Chunk,
    ) -> Result<Self> {
        let (context, columns) = (&program.context, launch.states.ncols());
        let stage = |shader, entry, mode: u32, size| {
            Ok::<_, Error>(program.plain(context.pipeline(shader, entry)?, mode, size))
        };
        let assemble = |step: &mut Vec<Dispatch>, blend: Blend| {
            let cost = context.cost_model.touch(columns * (1 + directions));
            if directions > 0 {
                step.push(Dispatch {
                    cost,
                    ..stage(
                        Shader::Assemble,
                        "observe",
                        blend as u32,
                        DispatchSize::Flat(directions),
                    )?
                });
            }
            step.push(Dispatch {
                cost,
                ..stage(Shader::Assemble, "assemble", blend as u32, DispatchSize::Flat(columns))?
            });
            Ok::<_, Error>(())
        };
        let publish = stage(Shader::Publish, "publish", 0, DispatchSize::Flat(columns))?;
        let scatter =
            |row: u32| stage(Shader::Publish, "scatter", row, DispatchSize::Flat(columns));
        let tick = stage(Shader::Perturb, "tick", 0, DispatchSize::One)?;

        let (mut step, is_split) = (Vec::new(), program.workload.scheme == Scheme::SplitStep);
        if let Some(source) = launch.wgsl {
            let gradient = program.likelihood(source)?;
            step.extend([
                publish.clone(),
                gradient,
                stage(Shader::Publish, "scale_gradients", 0, DispatchSize::Flat(columns))?,
            ]);
        }
        if launch.noise.is_none() {
            step.push(stage(
                Shader::Perturb,
                "perturb",
                0,
                DispatchSize::Flat(columns.div_ceil(8)),
            )?);
        }
        if influenced && is_split {
            assemble(&mut step, Blend::Centre)?;
            assemble(
                &mut step,
                if program.workload.noisy_given { Blend::NoiseEverywhere } else { Blend::Noise },
            )?;
        }
        step.extend_from_slice(&program.dispatches);
        if let Some((last, plain)) =
            step.last_mut().zip(program.plain_finish.as_ref()).filter(|_| !influenced)
        {
            *last = plain.clone();
        } else {
            if program.workload.mixes_noise() {
                assemble(&mut step, Blend::MixNoise)?;
            }
            assemble(&mut step, if is_split { Blend::ToMean } else { Blend::Advance })?;
        }
        Ok(Self {
            step,
            tick,
            publish,
            gather: stage(Shader::Publish, "gather", 0, DispatchSize::Flat(columns))?,
            scatter: [scatter(chunk.state)?, scatter(chunk.noise)?, scatter(chunk.push)?],
            apply_given: stage(Shader::Assemble, "apply_given", 0, DispatchSize::Flat(columns))?,
        })
    }
}

impl GpuChains {
    pub(super) fn new(program: Arc<Program>, launch: Launch<'_>) -> Result<Self> {
        let (context, units, (chains, columns)) =
            (program.context.clone(), &program.units, launch.states.dim());
        let mut evidence = PackedEvidence::default();
        evidence.assign(launch.evidence, units);
        let influenced = launch.pushed || launch.wgsl.is_some() || evidence.coordinates > 0;
        let steered = influenced && program.workload.scheme == Scheme::SplitStep;
        let layout =
            ArenaLayout::new(&program, evidence.coordinates, &evidence.directions, steered);

        let mut ensemble = context.with_error_scopes(|| {
            let stages = StepDispatches::new(
                &program,
                &launch,
                evidence.directions.len() / columns,
                influenced,
                &layout.chunk,
            )?;
            let capacity = layout.capacity(&context, &stages.step)?;
            let size = chains.div_ceil(chains.div_ceil(capacity).max(1)).max(1);
            let mut scratch = Vec::new();
            let arena = |first: usize| {
                let arena = Arena::new(
                    &context,
                    &layout,
                    first..chains.min(first + size),
                    launch.first_chain,
                    launch.step,
                );
                arena.write(&context, layout.chunk.seeds, 2, &mut scratch, |chain, word| {
                    launch.seeds[chain].0[word]
                });
                arena
            };
            let arenas = (0..chains).step_by(size).map(arena).collect();
            let read_rows = (1 + columns).max(program.results.len());
            Ok(Self {
                staging: context.staging(read_rows * size),
                program: program.clone(),
                layout,
                arenas,
                stages,
                evidence,
                first_chain: launch.first_chain,
                step: launch.step,
                is_uploaded: false,
                was_recorded: false,
                submitter: Mutex::default(),
                published: None,
                scratch,
            })
        })?;
        ensemble.upload(launch.states, units.gain, UploadTarget::State)?;
        launch
            .noise
            .into_iter()
            .try_for_each(|noise| ensemble.upload(noise, 1.0, UploadTarget::Noise))?;
        Ok(ensemble)
    }

    /// Fills a `table` with `gain` times the `cells`, which the device transposes.
    fn upload(&mut self, cells: ArrayView2<'_, f64>, gain: f64, table: UploadTarget) -> Result<()> {
        let Self { program, layout, arenas, scratch, .. } = self;
        program.context.with_error_scopes(|| {
            for arena in arenas {
                scratch.clear();
                let own = cells.slice(ndarray::s![arena.chains.clone(), ..]);
                scratch.extend(own.iter().map(|value| to_f32_clamped(value * gain).to_bits()));
                program.context.write(
                    &arena.buffer,
                    arena.word(layout.chunk.means as usize),
                    scratch,
                );
            }
            Ok(())
        })?;
        self.submit(std::slice::from_ref(&self.stages.scatter[table as usize]), 1)
    }

    /// An arena's evidence, with its offset in words.
    fn evidence<'a>(&self, arena: &Arena, words: &'a mut Vec<u32>) -> (usize, &'a [u32]) {
        let entry = |chain: usize, row: usize| {
            self.evidence.of_chain(chain)[row / 4].to_array()[row % 4].to_bits()
        };
        words.clear();
        (0..4 * self.evidence.coordinates)
            .for_each(|row| words.extend(arena.chains.clone().map(|chain| entry(chain, row))));
        (arena.word(self.layout.chunk.evidence as usize), words)
    }

    /// Brings the device up to date, before work of our own.
    fn upload_evidence(&mut self) -> Result<()> {
        let (context, mut words) = (&self.program.context, std::mem::take(&mut self.scratch));
        let (was_recorded, is_stale) = (self.was_recorded, self.was_recorded || !self.is_uploaded);
        context.with_error_scopes(|| {
            for arena in self.arenas.iter().filter(|_| is_stale) {
                let (offset, words) = self.evidence(arena, &mut words);
                context.write(&arena.buffer, offset, words);
                if was_recorded {
                    // The application may have left some of the steps unsubmitted.
                    context.write(&arena.buffer, 1, &[self.step]);
                }
            }
            Ok(())
        })?;
        (self.scratch, self.is_uploaded, self.was_recorded) = (words, true, false);
        self.submit(
            std::slice::from_ref(&self.stages.apply_given),
            usize::from(is_stale && self.evidence.of_cells()),
        )
    }

    /// Submits `dispatches` so many `times` for every arena.
    fn submit(&self, dispatches: &[Dispatch], times: usize) -> Result<()> {
        let (context, mut submitter) = (&self.program.context, lock(&self.submitter));
        context.with_error_scopes(|| {
            for arena in &self.arenas {
                for dispatch in (0..times).flat_map(|_| dispatches) {
                    arena.encode(
                        context,
                        submitter.pass(context, dispatch.cost_for(context, arena.chains.len()))?,
                        dispatch,
                    );
                }
            }
            submitter.flush(context)
        })
    }

    /// Waits for all work, and checks that no gradient failed.
    fn verify(&self) -> Result<()> {
        let context = &self.program.context;
        let verify = |arena: &Arena| match context.read(
            &arena.buffer,
            arena.word(0)..arena.word(1),
            &self.staging,
            |row| Ok(first_fault(row)),
        )? {
            Some((step, chain)) => Err(Error::NonFiniteGradient {
                chain: self.first_chain + (arena.chains.start + chain) as u64,
                step,
            }),
            None => Ok(()),
        };
        context.with_error_scopes(|| self.arenas.iter().try_for_each(verify))
    }

    /// Runs the heads alone, and returns the program's results, one row per chain.
    pub(super) fn inspect(&mut self) -> Result<Array2<f32>> {
        let Program { context, dispatches, results, .. } = &*self.program;
        self.submit(&[dispatches, std::slice::from_ref(&self.stages.tick)].concat(), 1)?;
        self.step = self.step.wrapping_add(1);
        self.verify()?;
        let mut found =
            Array2::zeros((self.arenas.last().map_or(0, |arena| arena.chains.end), results.len()));
        for arena in &self.arenas {
            let [first, end] = [results.start, results.end]
                .map(|row| arena.word(self.layout.chunk.scratch as usize + row));
            let scatter = |words: &[u32]| {
                for (row, words) in words.chunks_exact(arena.chains.len()).enumerate() {
                    arena
                        .chains
                        .clone()
                        .zip(words)
                        .for_each(|(chain, &word)| found[[chain, row]] = f32::from_bits(word));
                }
                Ok(())
            };
            context.with_error_scopes(|| {
                context.read(&arena.buffer, first..end, &self.staging, scatter)
            })?;
        }
        Ok(found)
    }
}

impl Engine for Program {
    fn methods(&self) -> Vec<Method> {
        self.methods.clone()
    }

    fn granularity(&self) -> Granularity {
        let others = self.context.cost_model.touch(2 * self.model.data.width());
        let cost = others + self.dispatches.iter().map(|dispatch| dispatch.cost).sum::<f64>();
        let chain_steps = 2.0 * self.context.submission_cost().max(1e8) / cost;
        Granularity {
            chain_steps,
            min_chains: (chain_steps as usize).clamp(1024, 1 << 14),
            min_steps: 1,
        }
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn start(self: Arc<Self>, launch: Launch<'_>) -> Result<Box<dyn Ensemble>> {
        Ok(Box::new(GpuChains::new(self, launch)?))
    }
}

impl Recorder for GpuChains {
    fn buffer(&mut self) -> Result<Buffer> {
        let chains = self.arenas.last().map_or(0, |arena| arena.chains.end);
        self.program
            .context
            .published(&mut self.published, chains * self.layout.chunk.columns as usize)
    }

    fn published(&mut self) -> &mut Option<Buffer> {
        &mut self.published
    }

    fn record(&mut self, encoder: &mut CommandEncoder, steps: usize) -> Result<()> {
        let published = self.buffer()?;
        let (context, row_bytes) =
            (&self.program.context, 4 * u64::from(self.layout.chunk.columns));
        let apply_given =
            (!self.is_uploaded && self.evidence.of_cells()).then_some(&self.stages.apply_given);
        for arena in &self.arenas {
            if !self.is_uploaded {
                let words = &mut Vec::new();
                let (offset, words) = self.evidence(arena, words);
                context.record_write(encoder, &arena.buffer, offset, words)?;
            }
            let mut pass = encoder.begin_compute_pass(&Default::default());
            for dispatch in apply_given
                .into_iter()
                .chain((0..steps).flat_map(|_| &self.stages.step))
                .chain([&self.stages.publish])
            {
                arena.encode(context, &mut pass, dispatch);
            }
            drop(pass);
            let from = 4 * arena.word(self.layout.chunk.means as usize) as u64;
            let [to, bytes] =
                [arena.chains.start, arena.chains.len()].map(|chains| chains as u64 * row_bytes);
            encoder.copy_buffer_to_buffer(&arena.buffer, from, &published, to, bytes);
        }
        (self.step, self.is_uploaded, self.was_recorded) =
            (self.step.wrapping_add(steps as u32), true, true);
        Ok(())
    }
}

impl Ensemble for GpuChains {
    fn set_evidence(&mut self, evidence: &ChainEvidence) -> Result<()> {
        self.evidence.assign(evidence, &self.program.units);
        self.is_uploaded = false;
        Ok(())
    }

    fn set_push(&mut self, push: ArrayView2<'_, f64>) -> Result<()> {
        self.upload(push, self.program.units.gain, UploadTarget::Push)
    }

    fn advance(&mut self, count: usize) -> Result<()> {
        self.upload_evidence()?;
        self.step = self.step.wrapping_add(count as u32);
        self.submit(&self.stages.step, count)
    }

    fn read(&mut self, states: &mut [f64]) -> Result<()> {
        self.upload_evidence()?;
        self.submit(std::slice::from_ref(&self.stages.gather), 1)?;
        self.verify()?;
        let (Program { context, units, .. }, columns) =
            (&*self.program, self.layout.chunk.columns as usize);
        let mut download = |arena: &Arena| {
            let (states, first) = (
                &mut states[arena.chains.start * columns..arena.chains.end * columns],
                arena.word(self.layout.chunk.means as usize),
            );
            context.read(&arena.buffer, first..first + states.len(), &self.staging, |words| {
                states
                    .iter_mut()
                    .zip(words)
                    .for_each(|(cell, &word)| *cell = units.unpack(f32::from_bits(word)));
                Ok(())
            })
        };
        context.with_error_scopes(|| self.arenas.iter().try_for_each(&mut download))
    }

    fn finish(&mut self) -> Result<()> {
        self.upload_evidence()?;
        self.verify()
    }

    fn as_recorder(&mut self) -> Option<&mut dyn Recorder> {
        Some(self)
    }
}
