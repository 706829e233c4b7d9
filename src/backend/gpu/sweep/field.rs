//! Fields in device memory, laid out as `grid.wgsl` describes. Nothing is read back between stages.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use wgpu::{BindGroup, Buffer, BufferUsages, CommandEncoder, ComputePass};

use super::field_engine::GpuFieldEngine;
use super::layout::{QUERY_BYTES, bins};
use crate::Result;
use crate::backend::field::{FieldBatch, FieldEngine};
use crate::backend::gpu::context::{Context, UNIFORM_STRIDE};
use crate::backend::gpu::dispatch::{Dispatch, DispatchSize};
use crate::backend::gpu::error_log::device_error;
use crate::backend::gpu::queue::Staging;
use crate::backend::gpu::records::FrontParams;
use crate::backend::gpu::shaders::{Bindings, Shader};
use crate::backend::gpu::submitter::Submitter;
use crate::base::monitor::{Tracker, lock};
use crate::base::noise::Seed;
use crate::model::{FieldSchedule, Fronts, GridCell, Lookahead};

/// Some dispatches on part of a front.
struct Pass {
    dispatches: Range<usize>,
    params: FrontParams,
    /// What it adds to the progress, for each field.
    draws: usize,
}

#[derive(Default)]
struct Passes {
    dispatches: Vec<Dispatch>,
    passes: Vec<Pass>,
}

impl Passes {
    /// Adds the `dispatches` for each round of the `fronts`, in parts that the device can take.
    fn add(
        &mut self,
        context: &Context,
        dispatches: Vec<Dispatch>,
        fronts: &Fronts,
        params: FrontParams,
        draws: usize,
    ) {
        let capacities = dispatches.iter().map(|dispatch| dispatch.capacity(context));
        let capacity = capacities.fold(context.binding_bytes / QUERY_BYTES, usize::min).max(1);
        let added = self.dispatches.len()..self.dispatches.len() + dispatches.len();
        self.dispatches.extend(dispatches);
        for front in (0..fronts.rounds).map(|round| fronts.round(round)) {
            let chains = params.fields as usize * front.slots();
            for first in (0..chains).step_by(capacity) {
                let params = FrontParams {
                    first: words(fronts.lattice.first),
                    step: words(fronts.lattice.step),
                    count: words(fronts.lattice.count),
                    slopes: words(fronts.slopes),
                    period: fronts.period as u32,
                    number: front.number as u32,
                    first_line: words(front.first_line),
                    lines: words(front.lines),
                    per_line: front.per_line as u32,
                    first_chain: first as u32,
                    chains: capacity.min(chains - first) as u32,
                    ..params
                };
                self.passes.push(Pass {
                    dispatches: added.clone(),
                    params,
                    draws: if first == 0 { draws } else { 0 },
                });
            }
        }
    }
}

fn words<const N: usize>(values: [usize; N]) -> [u32; N] {
    values.map(|value| value as u32)
}

struct GpuFields {
    context: Arc<Context>,
    schedule: Arc<FieldSchedule>,
    fields: usize,
    passes: Passes,
    /// The leading passes, which draw. The others publish.
    drawing: usize,
    cells: Buffer,
    bindings: BindGroup,
    bins: BindGroup,
    submitter: Mutex<Submitter>,
    staging: Option<Staging>,
    published: Option<Buffer>,
}

/// A field cannot be cut to fit a binding. Under `auto` the cpu then takes the job.
fn check_size(context: &Context, bytes: usize) -> Result<()> {
    let limits = context.device.limits();
    let most = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size).min(1 << 31);
    if bytes as u64 <= most {
        return Ok(());
    }
    Err(device_error(format!("the field needs {bytes} bytes in one buffer, and it allows {most}")))
}

/// The contents of the shaders' `inputs`, and where each stage's lookahead begins.
fn inputs(schedule: &FieldSchedule) -> (Vec<[u32; 2]>, Vec<usize>) {
    let cells = [&schedule.heads.image.cells, &schedule.shared];
    let (mut inputs, mut starts) =
        (cells.map(|part| bytemuck::cast_slice(part)).concat(), Vec::new());
    for (stage, lookahead) in schedule.heads.stages.iter().zip(&schedule.lookaheads) {
        starts.push(if lookahead.is_some() { inputs.len() } else { 0 });
        // On the device, the stencil's columns come first among the neighbours.
        let columns = stage.stencil.columns().count() as u32;
        let moved = |at: u32| if at < Lookahead::KEPT { columns + at } else { at };
        let pairs =
            lookahead.iter().flat_map(|ahead| ahead.nearest.as_flattened().as_chunks::<2>().0);
        inputs.extend(pairs.map(|pair| pair.map(moved)));
    }
    (inputs, starts)
}

impl GpuFieldEngine {
    /// Those that draw so many `fields`, and those that then publish them.
    fn passes(
        &self,
        schedule: &FieldSchedule,
        fields: usize,
        lookaheads: &[usize],
    ) -> Result<(Passes, usize)> {
        let (context, FieldSchedule { heads, layout, .. }) = (&self.context, schedule);
        let common = FrontParams {
            padded: words(layout.padded),
            margin: words(layout.margin),
            extent: words(layout.extent),
            size: words(layout.size),
            image: words(heads.image.size()),
            examples: heads.image.examples() as u32,
            variables: heads.variables as u32,
            channels: heads.image.profiles.len() as u32,
            is_periodic: layout.is_periodic.into(),
            fields: fields as u32,
            grid_width: context.grid[0] as u32,
            planes: heads.image.cells.len() as u32,
            ..FrontParams::default()
        };
        let simple = |shader, entry, task| -> Result<Vec<Dispatch>> {
            let (pipeline, cost) = (context.pipeline(shader, entry)?, context.cost_model.touch(16));
            Ok(vec![Dispatch { pipeline, task, size: DispatchSize::Flat(1), cost }])
        };
        let (mut passes, mut tasks) = (Passes::default(), vec![None; heads.variables]);
        for (stage, fronts) in schedule.fronts.iter().enumerate() {
            let (stencil, (dispatches, neighbours)) =
                (&heads.stages[stage].stencil, self.dispatches(schedule, stage)?);
            let params = FrontParams {
                variable: stencil.variable as u32,
                back: layout.index(stencil.first) as u32,
                lookahead: lookaheads[stage] as u32,
                known_plane: schedule.known_plane(stencil.variable).unwrap_or(0) as u32,
                neighbours: neighbours as u32,
                ..common
            };
            tasks[stencil.variable].clone_from(&dispatches[0].task);
            let all = Fronts::at_once(layout.guessed(stencil));
            passes.add(context, simple(Shader::Fill, "guess", None)?, &all, params, 0);
            passes.add(context, dispatches, fronts, params, schedule.per_round(stage));
            if layout.is_periodic {
                passes.add(context, simple(Shader::Fill, "repeat", None)?, &all, params, 0);
            }
        }
        let (drawing, all) = (passes.passes.len(), Fronts::at_once(layout.own_cells()));
        for (variable, task) in (0..).zip(tasks) {
            let params = FrontParams { variable, ..common };
            passes.add(context, simple(Shader::PublishField, "publish", task)?, &all, params, 0);
        }
        Ok((passes, drawing))
    }
}

impl FieldEngine for GpuFieldEngine {
    fn start(
        self: Arc<Self>,
        schedule: &Arc<FieldSchedule>,
        fields: usize,
    ) -> Result<Box<dyn FieldBatch>> {
        let (context, heads) = (&self.context, &schedule.heads);
        let bytes =
            size_of::<GridCell>() * fields * (1 + heads.variables * schedule.layout.cells());
        check_size(context, bytes)?;
        check_size(context, UNIFORM_STRIDE * schedule.rounds())?;
        let (inputs, lookaheads) = inputs(schedule);
        check_size(context, size_of_val(&inputs[..]))?;
        context.with_error_scopes(|| {
            let (passes, drawing) = self.passes(schedule, fields, &lookaheads)?;
            let dispatches: usize = passes.passes.iter().map(|pass| pass.dispatches.len()).sum();
            log::debug!("a batch of fields takes {dispatches} dispatches in {drawing} rounds");
            let mut uniforms = vec![0; UNIFORM_STRIDE * passes.passes.len()];
            for (bytes, pass) in uniforms.chunks_mut(UNIFORM_STRIDE).zip(&passes.passes) {
                bytes[..size_of::<FrontParams>()].copy_from_slice(bytemuck::bytes_of(&pass.params));
            }
            let uniforms = context.upload(&uniforms, BufferUsages::UNIFORM);
            let cells = context.buffer(bytes, BufferUsages::STORAGE | BufferUsages::COPY_SRC);
            let inputs = context.upload(&inputs, BufferUsages::STORAGE);
            let sorted = passes.passes.iter().filter(|pass| pass.dispatches.len() > 1);
            let chains = sorted.map(|pass| pass.params.chains as usize).fold(1, usize::max);
            let leaves =
                heads.stages.iter().map(|stage| stage.head.tree.leaves().len()).fold(1, usize::max);
            Ok(Box::new(GpuFields {
                context: context.clone(),
                schedule: schedule.clone(),
                fields,
                passes,
                drawing,
                bindings: context.bind(Bindings::Front, &[&uniforms, &cells, &inputs]),
                cells,
                bins: bins(context, chains, leaves),
                submitter: Mutex::default(),
                staging: None,
                published: None,
            }) as Box<dyn FieldBatch>)
        })
    }
}

impl GpuFields {
    /// `third` is the bind group of the bins, or of the published fields.
    fn encode(&self, out: &mut ComputePass<'_>, pass: usize, dispatch: usize, third: &BindGroup) {
        out.set_bind_group(0, &self.bindings, &[(UNIFORM_STRIDE * pass) as u32]);
        out.set_bind_group(2, third, &[]);
        let chains = self.passes.passes[pass].params.chains as usize;
        self.passes.dispatches[dispatch].encode(&self.context, out, 1, chains, &self.cells);
    }
}

fn seed_words(seeds: &[Seed]) -> Vec<u32> {
    seeds.iter().flat_map(|seed| seed.0).collect()
}

impl FieldBatch for GpuFields {
    fn draw(&mut self, seeds: &[Seed], tracker: &Tracker) -> Result<()> {
        let (context, mut submitter) = (&self.context, lock(&self.submitter));
        let drawn = context.with_error_scopes(|| {
            context.write(&self.cells, 0, &seed_words(seeds));
            for (number, pass) in self.passes.passes[..self.drawing].iter().enumerate() {
                for dispatch in pass.dispatches.clone() {
                    let cost = self.passes.dispatches[dispatch]
                        .cost_for(context, pass.params.chains as usize);
                    self.encode(submitter.pass(context, cost)?, number, dispatch, &self.bins);
                }
                tracker.advance((seeds.len() * pass.draws) as u64)?;
            }
            submitter.flush(context)
        });
        drawn.inspect_err(|_| *submitter = Submitter::default())
    }

    fn read(&mut self, field: usize, values: &mut [f64]) -> Result<()> {
        let (context, FieldSchedule { heads, layout, .. }) = (&self.context, &*self.schedule);
        let length = 2 * heads.variables * layout.cells();
        let first = 2 * self.fields + field * length;
        context.with_error_scopes(|| {
            let staging = self.staging.get_or_insert_with(|| context.staging(length));
            context.read(&self.cells, first..first + length, staging, |words| {
                let cells: &[GridCell] = bytemuck::cast_slice(words);
                let value = |variable: usize, index: usize| {
                    cells[variable * layout.cells() + index].value(&heads.image.profiles[variable])
                };
                self.schedule.write_field(value, values);
                Ok(())
            })
        })
    }

    fn record(&mut self, encoder: &mut CommandEncoder, seeds: &[Seed]) -> Result<Option<Buffer>> {
        let (context, size) = (&self.context, self.schedule.layout.size);
        let cells = self.fields * self.schedule.heads.variables * size.iter().product::<usize>();
        let published = context.published(&mut self.published, cells)?;
        let output =
            context.with_error_scopes(|| Ok(context.bind(Bindings::Output, &[&published])))?;
        context.record_write(encoder, &self.cells, 0, &seed_words(seeds))?;
        let mut out = encoder.begin_compute_pass(&Default::default());
        for (number, pass) in self.passes.passes.iter().enumerate() {
            let third = if number < self.drawing { &self.bins } else { &output };
            pass.dispatches
                .clone()
                .for_each(|dispatch| self.encode(&mut out, number, dispatch, third));
        }
        Ok(Some(published))
    }
}
