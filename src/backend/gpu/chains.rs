//! The chains of the paper's model on a GPU.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};
use wgpu::{Buffer, CommandEncoder};

use super::arena::{Arena, Arenas, Extent, StateBuffer};
use super::dispatch::{Dispatch, DispatchSize};
use super::layout::ArenaLayout;
use super::program::Program;
use super::records::Chunk;
use super::shaders::Shader;
use crate::backend::engine::{
    ChainEvidence, Granularity, LangevinEngine, LangevinEnsemble, Launch, Method,
};
use crate::backend::packed::{Blend, PackedEvidence, to_f32_clamped};
use crate::backend::recorder::Recorder;
use crate::{Error, Result, Scheme};

pub(super) struct GpuChains {
    program: Arc<Program>,
    chunk: Chunk,
    arenas: Arenas,
    stages: StepDispatches,
    evidence: PackedEvidence,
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
            let (chunk, directions) = (layout.chunk, evidence.directions.len() / columns);
            let stages = StepDispatches::new(&program, &launch, directions, influenced, &chunk)?;
            let size = Arenas::size(chains, layout.capacity(&context, &stages.step)?);
            let Launch { first_chain, step, .. } = launch;
            let read_words = (1 + columns).max(program.results.len());
            let extent = Extent { chains, first_chain, step, columns, read_words };
            let arena = |chains| layout.arena(&context, &launch, chains);
            let arenas = Arenas::new(&context, extent, size, arena);
            Ok(Self { program: program.clone(), chunk, arenas, stages, evidence })
        })?;
        ensemble.pack_evidence();
        ensemble.upload(launch.states, units.gain, UploadTarget::State)?;
        if let Some(noise) = launch.noise {
            ensemble.upload(noise, 1.0, UploadTarget::Noise)?;
        }
        Ok(ensemble)
    }

    /// Fills a `table` with `gain` times the `cells`, which the device transposes.
    fn upload(&self, cells: ArrayView2<'_, f64>, gain: f64, table: UploadTarget) -> Result<()> {
        self.arenas.write(|arena| {
            let cells = cells.slice(ndarray::s![arena.chains.clone(), ..]);
            let words = cells.iter().map(|value| to_f32_clamped(value * gain).to_bits());
            (arena.results, words.collect())
        })?;
        self.arenas.submit(|| now([&self.stages.scatter[table as usize]]))
    }

    fn pack_evidence(&mut self) {
        let Self { chunk, arenas, evidence, .. } = self;
        let entry = |chain: usize, row: usize| {
            evidence.of_chain(chain)[row / 4].to_array()[row % 4].to_bits()
        };
        arenas.set_conditions(|arena| {
            vec![(arena.word(chunk.evidence as usize), arena.rows(4 * evidence.coordinates, entry))]
        });
    }

    /// Brings the device up to date, before work of our own.
    fn refresh(&mut self) -> Result<()> {
        let has_news = self.arenas.refresh()? && self.evidence.of_cells();
        self.arenas.submit(|| now(has_news.then_some(&self.stages.apply_given)))
    }

    /// Waits for all work, and checks that no gradient failed.
    fn verify(&self) -> Result<()> {
        self.arenas.inspect(1, |chain, step| Error::NonFiniteGradient { chain, step }, |_, _| ())
    }

    /// Runs the heads alone for so many `chains`, and returns the program's results.
    pub(super) fn inspect(&mut self, chains: usize) -> Result<Array2<f32>> {
        let Program { dispatches, results, .. } = &*self.program;
        self.arenas.submit(|| now(dispatches.iter().chain([&self.stages.tick])))?;
        self.arenas.count_steps(1);
        self.verify()?;
        let mut found = Array2::zeros((chains, results.len()));
        let word = |arena: &Arena, row: usize| arena.word(self.chunk.scratch as usize + row);
        self.arenas.read(
            |arena| word(arena, results.start)..word(arena, results.end),
            |arena, words| {
                let mut cells =
                    found.slice_mut(ndarray::s![arena.chains.clone(), ..]).reversed_axes();
                cells.iter_mut().zip(words).for_each(|(cell, &word)| *cell = f32::from_bits(word));
                Ok(())
            },
        )?;
        Ok(found)
    }
}

fn now<'a>(
    dispatches: impl IntoIterator<Item = &'a Dispatch>,
) -> impl Iterator<Item = (&'a Dispatch, StateBuffer)> {
    dispatches.into_iter().map(|dispatch| (dispatch, StateBuffer::Now))
}

impl LangevinEngine for Program {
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

    fn start(self: Arc<Self>, launch: Launch<'_>) -> Result<Box<dyn LangevinEnsemble>> {
        Ok(Box::new(GpuChains::new(self, launch)?))
    }
}

impl Recorder for GpuChains {
    fn buffer(&mut self) -> Result<Buffer> {
        self.arenas.buffer()
    }

    fn published(&mut self) -> &mut Option<Buffer> {
        &mut self.arenas.published
    }

    fn record(&mut self, encoder: &mut CommandEncoder, steps: usize) -> Result<()> {
        let StepDispatches { apply_given, step, publish, .. } = &self.stages;
        let news = (!self.arenas.is_uploaded() && self.evidence.of_cells()).then_some(apply_given);
        let all = || news.into_iter().chain((0..steps).flat_map(move |_| step)).chain([publish]);
        self.arenas.record(encoder, steps, || now(all()))
    }
}

impl LangevinEnsemble for GpuChains {
    fn set_evidence(&mut self, evidence: &ChainEvidence) -> Result<()> {
        self.evidence.assign(evidence, &self.program.units);
        self.pack_evidence();
        Ok(())
    }

    fn set_push(&mut self, push: ArrayView2<'_, f64>) -> Result<()> {
        self.upload(push, self.program.units.gain, UploadTarget::Push)
    }

    fn advance(&mut self, count: usize) -> Result<()> {
        self.refresh()?;
        self.arenas.count_steps(count);
        self.arenas.submit(|| now((0..count).flat_map(|_| &self.stages.step)))
    }

    fn read(&mut self, states: &mut [f64]) -> Result<()> {
        self.refresh()?;
        self.arenas.submit(|| now([&self.stages.gather]))?;
        self.verify()?;
        self.arenas.download(states, 1, |words, cells| {
            for (cell, &word) in cells.iter_mut().zip(words) {
                *cell = self.program.units.unpack(f32::from_bits(word));
            }
        })
    }

    fn finish(&mut self) -> Result<()> {
        self.refresh()?;
        self.verify()
    }

    fn as_recorder(&mut self) -> Option<&mut dyn Recorder> {
        Some(self)
    }
}
