//! Chains in device memory.

use std::sync::{Arc, Mutex};

use ndarray::{Array2, ArrayView2};
use wgpu::{Buffer, BufferUsages, CommandEncoder};

use super::arena::{Arena, Layout};
use super::context::{HEADER, Submitter, first_fault};
use super::program::{Dispatch, Program, Size};
use super::shaders::Shader;
use crate::backend::engine::{Ensemble, Evidence, Launch, Recorder};
use crate::backend::packed::{Blend, Relaxations, narrow};
use crate::monitor::lock;
use crate::{Error, Result, Scheme};

pub(super) struct GpuEnsemble {
    program: Arc<Program>,
    layout: Layout,
    arenas: Vec<Arena>,
    stages: Stages,
    relaxations: Relaxations,
    first_chain: u64,
    step: u32,
    /// Whether the device has the latest evidence.
    is_informed: bool,
    /// Whether the last work went to the application, which may or may not have submitted it.
    was_recorded: bool,
    submitter: Mutex<Submitter>,
    staging: Buffer,
    /// The states in the data's units, for the application; made when it is first wanted.
    published: Option<Buffer>,
    scratch: Vec<u32>,
}

struct Stages {
    step: Vec<Dispatch>,
    tick: Dispatch,
    hold: Dispatch,
    publish: Dispatch,
}

impl Stages {
    fn new(
        program: &Program,
        launch: &Launch<'_>,
        directions: usize,
        steered: bool,
    ) -> Result<Self> {
        let (context, columns) = (&program.context, launch.states.ncols());
        let stage = |shader, entry, mode: u32, size| {
            Ok::<_, Error>(program.plain(context.pipeline(shader, entry)?, mode, size))
        };
        let relax = |step: &mut Vec<Dispatch>, blend: Blend| {
            let cost = context.rates.touch(columns * (1 + directions));
            if directions > 0 {
                step.push(Dispatch {
                    cost,
                    ..stage(Shader::Relax, "observe", blend as u32, Size::Flat(directions))?
                });
            }
            step.push(Dispatch {
                cost,
                ..stage(Shader::Relax, "relax", blend as u32, Size::Flat(columns))?
            });
            Ok::<_, Error>(())
        };
        let publish = stage(Shader::Publish, "publish", 0, Size::Flat(columns))?;
        let tick = stage(Shader::Perturb, "tick", 0, Size::One)?;

        let mut step = Vec::new();
        if let Some(source) = launch.wgsl {
            let gradient = program.likelihood(source)?;
            step.extend([
                publish.clone(),
                gradient,
                stage(Shader::Publish, "absorb", 0, Size::Flat(columns))?,
            ]);
        }
        if launch.noise.is_none() {
            step.push(stage(Shader::Perturb, "perturb", 0, Size::Flat(columns.div_ceil(8)))?);
        }
        if steered {
            relax(&mut step, Blend::Centre)?;
            relax(
                &mut step,
                if program.workload.noisy_given { Blend::NoiseEverywhere } else { Blend::Noise },
            )?;
        }
        step.extend_from_slice(&program.dispatches);
        if program.workload.balances_noise() {
            relax(&mut step, Blend::Balance)?;
        }
        relax(
            &mut step,
            if program.workload.scheme == Scheme::SplitStep {
                Blend::Settle
            } else {
                Blend::Advance
            },
        )?;
        step.push(tick.clone());
        Ok(Self {
            step,
            tick,
            publish,
            hold: stage(Shader::Relax, "hold", 0, Size::Flat(columns))?,
        })
    }
}

impl GpuEnsemble {
    pub(super) fn new(program: Arc<Program>, launch: Launch<'_>) -> Result<Self> {
        let (context, units, (chains, columns)) =
            (program.context.clone(), &program.units, launch.states.dim());
        let mut relaxations = Relaxations::default();
        relaxations.assign(launch.evidence, units);
        let influenced = launch.pushed || launch.wgsl.is_some() || relaxations.coordinates > 0;
        let steered = influenced && program.workload.scheme == Scheme::SplitStep;
        let layout =
            Layout::new(&program, relaxations.coordinates, &relaxations.directions, steered);

        context.guard(|| {
            let stages =
                Stages::new(&program, &launch, relaxations.directions.len() / columns, steered)?;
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
                let state = |chain, column| units.pack(launch.states[[chain, column]]).to_bits();
                arena.write(&context, layout.chunk.state, columns, &mut scratch, state);
                arena.write(&context, layout.chunk.keys, 2, &mut scratch, |chain, word| {
                    launch.keys[chain].0[word]
                });
                if let Some(noise) = launch.noise {
                    let noise = |chain, column| narrow(noise[[chain, column]]).to_bits();
                    arena.write(&context, layout.chunk.noise, columns, &mut scratch, noise);
                }
                arena
            };
            let arenas = (0..chains).step_by(size).map(arena).collect();
            let read_rows = (1 + columns).max(program.results.len());
            Ok(Self {
                staging: context.buffer(4 * (HEADER + read_rows * size), BufferUsages::MAP_READ),
                program: program.clone(),
                layout,
                arenas,
                stages,
                relaxations,
                first_chain: launch.first_chain,
                step: launch.step,
                is_informed: false,
                was_recorded: false,
                submitter: Mutex::default(),
                published: None,
                scratch,
            })
        })
    }

    /// An arena's evidence, with its offset in words.
    fn evidence<'a>(&self, arena: &Arena, words: &'a mut Vec<u32>) -> (usize, &'a [u32]) {
        let entry = |chain: usize, row: usize| {
            self.relaxations.of_chain(chain)[row / 4].to_array()[row % 4].to_bits()
        };
        words.clear();
        (0..4 * self.relaxations.coordinates)
            .for_each(|row| words.extend(arena.chains.clone().map(|chain| entry(chain, row))));
        (arena.word(self.layout.chunk.relaxations as usize), words)
    }

    /// Brings the device up to date, before work of our own.
    fn inform(&mut self) -> Result<()> {
        let (context, mut words) = (&self.program.context, std::mem::take(&mut self.scratch));
        let (was_recorded, is_stale) = (self.was_recorded, self.was_recorded || !self.is_informed);
        context.guard(|| {
            for arena in self.arenas.iter().filter(|_| is_stale) {
                let (offset, words) = self.evidence(arena, &mut words);
                context.write(&arena.buffer, offset, words);
                if was_recorded {
                    // From here on the step counter can be checked again.
                    context.write(&arena.buffer, 1, &[self.step]);
                }
            }
            Ok(())
        })?;
        (self.scratch, self.is_informed, self.was_recorded) = (words, true, false);
        self.submit(
            std::slice::from_ref(&self.stages.hold),
            usize::from(is_stale && self.relaxations.of_cells()),
        )
    }

    /// Submits `dispatches` so many `times` for every arena.
    fn submit(&self, dispatches: &[Dispatch], times: usize) -> Result<()> {
        let (context, mut submitter) = (&self.program.context, lock(&self.submitter));
        context.guard(|| {
            for arena in &self.arenas {
                for dispatch in (0..times).flat_map(|_| dispatches) {
                    arena.encode(
                        context,
                        submitter.pass(context, dispatch.cost * arena.chains.len() as f64)?,
                        dispatch,
                    );
                }
            }
            submitter.flush(context)
        })
    }

    /// Passes each arena's first `rows` rows after its faults to `consume`, once they are verified.
    fn download(&self, rows: usize, mut consume: impl FnMut(&Arena, &[f32])) -> Result<()> {
        let context = &self.program.context;
        let mut download = |arena: &Arena| {
            context.read(&arena.buffer, 0..arena.word(1 + rows), &self.staging, |words| {
                if let Some((step, chain)) = first_fault(&words[..arena.word(1)], self.step)? {
                    return Err(Error::NonFiniteGradient {
                        chain: self.first_chain + (arena.chains.start + chain) as u64,
                        step,
                    });
                }
                consume(arena, bytemuck::cast_slice(&words[arena.word(1)..]));
                Ok(())
            })
        };
        context.guard(|| self.arenas.iter().try_for_each(&mut download))
    }

    /// Runs the heads alone, and returns the program's results, one row per chain.
    pub(super) fn inspect(&mut self) -> Result<Array2<f32>> {
        let Program { context, dispatches, results, .. } = &*self.program;
        self.submit(&[dispatches, std::slice::from_ref(&self.stages.tick)].concat(), 1)?;
        self.step = self.step.wrapping_add(1);
        self.download(0, |_, _| ())?;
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
            context.guard(|| context.read(&arena.buffer, first..end, &self.staging, scatter))?;
        }
        Ok(found)
    }
}

impl Recorder for GpuEnsemble {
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
        let hold = (!self.is_informed && self.relaxations.of_cells()).then_some(&self.stages.hold);
        for arena in &self.arenas {
            if !self.is_informed {
                let words = &mut Vec::new();
                let (offset, words) = self.evidence(arena, words);
                context.record_write(encoder, &arena.buffer, offset, words)?;
            }
            let mut pass = encoder.begin_compute_pass(&Default::default());
            for dispatch in hold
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
        (self.step, self.is_informed, self.was_recorded) =
            (self.step.wrapping_add(steps as u32), true, true);
        Ok(())
    }
}

impl Ensemble for GpuEnsemble {
    fn set_evidence(&mut self, evidence: &Evidence) -> Result<()> {
        self.relaxations.assign(evidence, &self.program.units);
        self.is_informed = false;
        Ok(())
    }

    fn set_push(&mut self, push: ArrayView2<'_, f64>) -> Result<()> {
        let Self { program, layout, arenas, scratch, .. } = self;
        program.context.guard(|| {
            let value = |chain, column| program.units.pack(push[[chain, column]]).to_bits();
            arenas.iter().for_each(|arena| {
                arena.write(&program.context, layout.chunk.push, push.ncols(), scratch, value)
            });
            Ok(())
        })
    }

    fn advance(&mut self, count: usize) -> Result<()> {
        self.inform()?;
        self.step = self.step.wrapping_add(count as u32);
        self.submit(&self.stages.step, count)
    }

    fn read(&mut self, states: &mut [f64]) -> Result<()> {
        self.inform()?;
        let (units, columns) = (&self.program.units, self.layout.chunk.columns as usize);
        self.download(columns, |arena, values| {
            let rows = states[arena.chains.start * columns..arena.chains.end * columns]
                .chunks_exact_mut(columns);
            for (chain, row) in rows.enumerate() {
                for (column, cell) in row.iter_mut().enumerate() {
                    *cell = units.unpack(values[column * arena.chains.len() + chain]);
                }
            }
        })
    }

    fn finish(&mut self) -> Result<()> {
        self.inform()?;
        self.download(0, |_, _| ())
    }

    fn as_recorder(&mut self) -> Option<&mut dyn Recorder> {
        Some(self)
    }
}
