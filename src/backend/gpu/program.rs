//! The dispatches that make every head answer once. They are built ahead, for any number of chains.

use std::sync::Arc;

use wgpu::BufferUsages;

use super::context::{Context, LANES, Pipeline};
use super::dispatch::{Dispatch, DispatchSize};
use super::group::{Group, Page, Route, iterations_to_add};
use super::records::{HeadParams, Task};
use super::shaders::{self, Bindings, Shader};
use super::tuning::Tuning;
use crate::backend::engine::{Method, NARROW, Workload};
use crate::backend::packed::{Spread, TILE, Units, density_sharpness, triangle};
use crate::backend::shortcut::PlannedHead;
use crate::backend::simd::root::sweeps;
use crate::backend::sweep::Wgsl;
use crate::{Model, Result, Scheme};

/// Rows are split to keep the device busy, into at most so many parts.
const MAX_SPLITS: usize = 64;

/// If a table declined every query and no tile could be skipped, a submission would take this many
/// times its allowance, which is still far from any system's limit.
const WORST_CASE: f64 = 16.0;

/// What a program leaves behind.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ProgramOutput {
    /// Every column's mean and kick.
    Step,
    /// One head's moments.
    Moments,
    /// One head's weights.
    Weights,
}

pub(super) struct Program {
    pub context: Arc<Context>,
    pub model: Model,
    pub workload: Workload,
    pub units: Units,
    pub dispatches: Vec<Dispatch>,
    /// If all heads are in one group: a last dispatch that also ends a step without evidence.
    pub plain_finish: Option<Dispatch>,
    /// The arena's rows for the queue's list, and for the heads' scratch.
    pub list_rows: usize,
    pub scratch_rows: usize,
    /// The rows of the scratch that hold the goal, unless that is a step.
    pub results: std::ops::Range<usize>,
    pub methods: Vec<Method>,
    /// Placeholders for the heads, keys and page of a stage that has none.
    blanks: [wgpu::Buffer; 2],
}

impl Program {
    pub fn new(
        context: &Arc<Context>,
        model: &Model,
        workload: &Workload,
        heads: Vec<PlannedHead>,
        program_output: ProgramOutput,
    ) -> Result<Self> {
        let mut methods = vec![Method::Idle; model.heads.len()];
        let route = |mut head: PlannedHead| {
            let planned = head.method();
            let route = match program_output {
                ProgramOutput::Step => Route::choose(context, &mut head, workload.chains),
                _ => Route::weigh(context, &mut head),
            };
            methods[head.packed.index] = if route == Route::Weigh { Method::Sum } else { planned };
            (route, head)
        };
        let heads = heads.into_iter().map(route).collect();
        context.with_error_scopes(|| {
            let mut program = Self {
                context: context.clone(),
                model: model.clone(),
                workload: workload.clone(),
                units: Units::new(model),
                dispatches: Vec::new(),
                plain_finish: None,
                list_rows: 0,
                scratch_rows: 0,
                results: 0..0,
                methods,
                blanks: [
                    context.buffer(
                        HeadParams::PER_GROUP * size_of::<HeadParams>(),
                        BufferUsages::UNIFORM,
                    ),
                    context.buffer(0, BufferUsages::STORAGE),
                ],
            };
            for group in Group::all(context, heads)? {
                DispatchBuilder::new(&mut program, &group).write(program_output)?;
            }
            Ok(program)
        })
    }

    /// A stage that reads no head.
    pub fn plain(&self, pipeline: Pipeline, mode: u32, size: DispatchSize) -> Dispatch {
        let items = if let DispatchSize::Flat(items) = size { items as u32 } else { 1 };
        let task = self.context.upload(
            &[Task { items, mode, noise: self.units.noise, ..Task::default() }],
            BufferUsages::UNIFORM,
        );
        let [heads, storage] = &self.blanks;
        let task = self.context.bind(Bindings::Task, &[&task, heads, storage, storage]);
        Dispatch {
            pipeline,
            task: Some(task),
            size,
            cost: self.context.cost_model.touch(items as usize),
        }
    }

    pub fn likelihood(&self, wgsl: Wgsl<'_>) -> Result<Dispatch> {
        let columns = self.model.data.width();
        let calls = if let Wgsl::Value(_) = wgsl { 2 * columns } else { 1 };
        let pipeline = self
            .context
            .likelihood(shaders::likelihood(wgsl, columns), Shader::Publish.bindings())?;
        Ok(Dispatch {
            cost: self.context.cost_model.likelihood(calls * columns),
            ..self.plain(pipeline, 0, DispatchSize::Line)
        })
    }
}

/// Writes one group's dispatches.
struct DispatchBuilder<'a> {
    program: &'a mut Program,
    group: &'a Group,
    /// What all of them share.
    task: Task,
    /// Chains per invocation of `sum`.
    queries: usize,
}

impl<'a> DispatchBuilder<'a> {
    fn new(program: &'a mut Program, group: &'a Group) -> Self {
        let (shape, settings) = (group.shape, &program.model.settings);
        let chains = usize::try_from(program.workload.chains).unwrap_or(usize::MAX).max(1);
        let most = shaders::queries_per_invocation(shape, &program.context.tuning);
        let queries = match group.route {
            Route::Sum => 1 << most.min(chains / LANES).max(1).ilog2(),
            _ => 1,
        };
        let busy = program.context.tuning.busy_invocations;
        let splits = busy / chains.div_ceil(queries).saturating_mul(group.count);
        let splits = splits
            .min(group.rows() / (4 * LANES))
            .min(MAX_SPLITS)
            .min(4096 / shape.channels())
            .max(1);

        let rotated = triangle(shape.tracked, 0) + (1 + group.outputs) * shape.tracked;
        let (query_rows, partial_rows) = match group.route {
            Route::Lookup | Route::Search => (0, 0),
            Route::Sum => (0, shape.channels()),
            Route::Weigh if shape.spread == Spread::Covariance && shape.tracked > NARROW => {
                (shape.width, rotated)
            }
            Route::Weigh => (shape.width, 1 + shape.channels()),
        };
        let flags = [
            (Task::SPLIT_STEP, program.workload.scheme == Scheme::SplitStep),
            (Task::WIDENED, settings.bandwidth_exponent != 0.0),
            (Task::COVARIANCE, shape.spread == Spread::Covariance),
            (Task::ROW_NOISE, shape.spread == Spread::RowNoise),
        ];
        let partials = Task::MOMENTS + shape.moments() + query_rows;
        let task = Task {
            width: shape.width as u32,
            tracked: shape.tracked as u32,
            outputs: group.outputs as u32,
            stride: group.stride as u32,
            end: group.rows() as u32,
            splits: splits as u32,
            head_rows: (partials + splits * partial_rows) as u32,
            queries: (partials - query_rows) as u32,
            partials: partials as u32,
            partial_rows: partial_rows as u32,
            flags: flags.iter().filter(|(_, on)| *on).map(|(flag, _)| flag).sum(),
            noise: program.units.noise,
            sharpness: density_sharpness(&program.model) as f32,
            exponent: settings.bandwidth_exponent as f32,
            min_total: shape.min_total(),
            ..Task::default()
        };
        program.list_rows = program.list_rows.max(group.count);
        program.scratch_rows = program.scratch_rows.max(group.count * task.head_rows as usize);
        Self { program, group, task, queries }
    }

    fn write(mut self, program_output: ProgramOutput) -> Result<()> {
        let Group { route, shape, outputs, .. } = *self.group;
        match route {
            Route::Weigh => self.weigh()?,
            _ => self.narrow()?,
        }
        match program_output {
            ProgramOutput::Moments => {
                self.program.results = Task::MOMENTS..Task::MOMENTS + shape.moments()
            }
            ProgramOutput::Weights => {
                let first = self.program.scratch_rows;
                self.program.results = first..first + self.program.model.data.len();
                self.program.scratch_rows += self.group.rows();
                self.passes(Shader::Weigh, "emit", shape.width + 24)?;
            }
            ProgramOutput::Step => {
                if shape.spread == Spread::Covariance {
                    self.root()?;
                }
                if self.group.count == self.program.model.heads.len() {
                    self.flat(
                        Shader::Finish,
                        "finish",
                        outputs,
                        Task { mode: Task::ENDS_STEP, ..self.task },
                    )?;
                    self.program.plain_finish = self.program.dispatches.pop();
                }
                self.flat(Shader::Finish, "finish", outputs, self.task)?;
            }
        }
        Ok(())
    }

    fn narrow(&mut self) -> Result<()> {
        let Group { route, shape, count, cost, ref pages, .. } = *self.group;
        let search = Shader::Search(shape);
        match route {
            Route::Lookup => self.push(
                Shader::Lookup(shape),
                "lookup",
                self.task,
                &pages[0],
                DispatchSize::Flat(count),
                cost,
            )?,
            Route::Sum => {
                let shader = Shader::Sum { shape, queries: self.queries };
                let iterations =
                    4 * (1 + self.queries * (1 + shape.width + iterations_to_add(shape)));
                let longest = longest_span(&self.program.context.tuning, iterations);
                if self.task.splits == 1 && self.group.rows() <= longest {
                    self.passes(shader, "sum_and_finish", iterations)?;
                } else {
                    self.passes(shader, "sum", iterations)?;
                    self.flat(shader, "reduce_splits", 1, self.task)?;
                }
            }
            _ => {
                return self.push(
                    search,
                    "search",
                    self.task,
                    &pages[0],
                    DispatchSize::Blocks(count, 1),
                    cost,
                );
            }
        }
        self.push(
            search,
            "search",
            Task { mode: 1, ..self.task },
            &pages[0],
            DispatchSize::Queued(count),
            count as f64
                * self.program.context.cost_model.sparse(
                    shape,
                    self.group.rows(),
                    self.group.rows() as f64,
                )
                / WORST_CASE,
        )
    }

    fn weigh(&mut self) -> Result<()> {
        let (shape, task) = (self.group.shape, self.task);
        let widened = task.flags & Task::WIDENED != 0;
        let pass = |builder: &mut Self, entry: &'static str, iterations: usize| {
            builder.flat(
                Shader::Merge,
                "clear",
                (task.splits * task.partial_rows) as usize,
                task,
            )?;
            builder.passes(Shader::Weigh, entry, shape.width + iterations + 16)
        };
        // A split step's noise depends on the bandwidth at the state, and its query on that noise.
        let modes: &[u32] =
            if widened && task.flags & Task::SPLIT_STEP != 0 { &[1, 0] } else { &[0] };
        for &mode in modes {
            self.flat(Shader::Merge, "project", shape.width, Task { mode, ..task })?;
            if widened {
                pass(self, "density", 0)?;
                self.flat(Shader::Merge, "widen", 1, Task { mode, ..task })?;
            }
        }
        pass(self, "first_moments", shape.tracked)?;
        self.flat(Shader::Merge, "merge_first", shape.tracked, task)?;
        if shape.spread != Spread::None {
            pass(self, "spread", shape.moments() + shape.tracked)?;
            self.flat(Shader::Merge, "merge_spread", shape.moments() - shape.tracked, task)?;
        }
        Ok(())
    }

    fn root(&mut self) -> Result<()> {
        let (size, outputs, task) = (self.group.shape.tracked, self.group.outputs, self.task);
        if size <= NARROW {
            return self.flat(Shader::Root { size, outputs }, "root", 1, task);
        }
        let wide = Shader::WideRoot { size, outputs };
        self.flat(wide, "begin_root", size, task)?;
        let sweep = (1..size).flat_map(|q| (0..q).map(move |p| [p as u32, q as u32]));
        let total = sweeps(size) * triangle(size - 1, 0);
        let span = (self.program.context.tuning.loop_iterations / (size + outputs + 4)).max(1);
        for (round, [first, end]) in sweep.cycle().take(total).step_by(span).enumerate() {
            let span = span.min(total - round * span);
            let cost =
                self.program.context.cost_model.touch(self.group.count * span * (size + outputs));
            let task = Task { first, end, span: span as u32, ..task };
            self.push(
                wide,
                "rotations",
                task,
                &self.group.pages[0],
                DispatchSize::Flat(self.group.count),
                cost,
            )?;
        }
        self.flat(wide, "end_root", outputs, task)
    }

    /// Goes through all rows in rounds, given the loop `iterations` that 16 of them take.
    fn passes(&mut self, shader: Shader, entry: &'static str, iterations: usize) -> Result<()> {
        let (group, splits) = (self.group, self.task.splits as usize);
        let items = group.count * splits;
        let size = if group.route == Route::Sum {
            DispatchSize::Blocks(items, LANES * self.queries)
        } else {
            DispatchSize::Flat(items)
        };
        let longest = longest_span(&self.program.context.tuning, iterations);
        for page in &group.pages {
            let rounds = page.rows.len().div_ceil(splits * longest);
            let span = page.rows.len().div_ceil(splits * rounds).next_multiple_of(TILE / 2);
            for first in page.rows.clone().step_by(splits * span) {
                let [first, span, end, page_first] =
                    [first, span, page.rows.end, page.rows.start].map(|row| row as u32);
                let cost = group.cost * (splits * span as usize) as f64 / group.rows() as f64;
                self.push(
                    shader,
                    entry,
                    Task { first, span, end, page_first, ..self.task },
                    page,
                    size,
                    cost,
                )?;
            }
        }
        Ok(())
    }

    /// A short stage with so many items for each head.
    fn flat(
        &mut self,
        shader: Shader,
        entry: &'static str,
        per_head: usize,
        task: Task,
    ) -> Result<()> {
        let items = self.group.count * per_head;
        let cost = self.program.context.cost_model.touch(items);
        self.push(shader, entry, task, &self.group.pages[0], DispatchSize::Flat(items), cost)
    }

    fn push(
        &mut self,
        shader: Shader,
        entry: &'static str,
        mut task: Task,
        page: &Page,
        size: DispatchSize,
        cost: f64,
    ) -> Result<()> {
        if let DispatchSize::Flat(items)
        | DispatchSize::Blocks(items, _)
        | DispatchSize::Queued(items) = size
        {
            task.items = items as u32;
        }
        let context = &self.program.context;
        let task = context.upload(&[task], BufferUsages::UNIFORM);
        let task = context
            .bind(Bindings::Task, &[&task, &self.group.heads, &self.group.keys, &page.buffer]);
        let pipeline = context.pipeline(shader, entry)?;
        self.program.dispatches.push(Dispatch { pipeline, task: Some(task), size, cost });
        Ok(())
    }
}

/// The most rows for one invocation, given the loop `iterations` that 16 of them take. The rest of
/// its iterations are for loading queries and storing sums.
fn longest_span(tuning: &Tuning, iterations: usize) -> usize {
    (tuning.loop_iterations * 9 / 10 / iterations).clamp(1, 512) * TILE / 2
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_software_adapter_cuts_a_narrow_sum_short() {
        // Those of the means on 3 keys.
        let span = |tuning| longest_span(tuning, 260);
        assert_eq!(span(&Tuning::HARDWARE), longest_span(&Tuning::HARDWARE, 1));
        assert!(span(&Tuning::SOFTWARE) / 16 * 260 < 65_535);
    }
}
