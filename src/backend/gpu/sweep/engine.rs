//! The dispatches of a schedule. They are built ahead, for any number of chains.

use std::sync::Arc;

use wgpu::{Buffer, BufferUsages};

use super::head::{DrawSpec, GpuHead, upload_entries};
use crate::Result;
use crate::backend::gpu::context::Context;
use crate::backend::gpu::dispatch::{Dispatch, DispatchSize};
use crate::backend::gpu::shaders::{Bindings, Binning, Shader, Source};

use crate::backend::sweep::{Draw, MemoryUpdate, Schedule};

pub(in crate::backend::gpu) struct GpuSweepEngine {
    pub(super) context: Arc<Context>,
    pub(super) schedule: Arc<Schedule>,
    /// Present if draws sort their queries by leaf.
    pub(super) binning: Option<Binning>,
    pub(super) draws: Vec<Vec<Dispatch>>,
    pub(super) start: Dispatch,
    pub(super) perturb: Dispatch,
    /// They add 16 to the power of their position to the step counter.
    pub(super) ticks: Vec<Dispatch>,
    pub(super) apply_given: Dispatch,
    pub(super) metropolis: Dispatch,
    pub(super) commit: Dispatch,
    /// Present if the schedule has memory.
    pub(super) memory_update: Option<Dispatch>,
    pub(super) gather: Dispatch,
    pub(super) publish: Dispatch,
}

impl GpuSweepEngine {
    pub fn new(
        context: &Arc<Context>,
        schedule: &Arc<Schedule>,
        binning: Option<Binning>,
    ) -> Result<Self> {
        let columns = schedule.columns.profiles.len();
        let stage = |entry: &'static str, amount: u32, size: DispatchSize| {
            let amount = context.upload(&[amount; 4], BufferUsages::UNIFORM);
            let (pipeline, task) = (
                context.pipeline(Shader::Step, entry)?,
                Some(context.bind(Bindings::Amount, &[&amount])),
            );
            let cost = context.cost_model.touch(if let DispatchSize::Flat(items) = size {
                8 * items
            } else {
                0
            });
            Ok(Dispatch { pipeline, task, size, cost })
        };
        context.with_error_scopes(|| {
            let entries =
                schedule.columns.profiles.iter().map(|profile| upload_entries(context, profile));
            let entries: Vec<Buffer> = entries.collect::<Result<_>>()?;
            let heads: Vec<GpuHead> = schedule
                .heads
                .iter()
                .map(|head| GpuHead::new(context, &schedule.columns, head))
                .collect::<Result<_>>()?;
            let draw = |draw: &Draw| {
                let column = schedule.heads[draw.head].column;
                let term = |&(column, weight): &(usize, f64)| {
                    [column as u32, (weight as f32).to_bits(), 0, 0]
                };
                let spec = DrawSpec {
                    source: Source::Rows,
                    draw,
                    extras: draw.mix.iter().map(term).collect(),
                    profile: &schedule.columns.profiles[column],
                    entries: &entries[column],
                    donors: schedule.donors,
                    raw: schedule.raw,
                    binning,
                };
                heads[draw.head].dispatches(context, &spec)
            };
            Ok(Self {
                context: context.clone(),
                schedule: schedule.clone(),
                binning,
                draws: schedule.draws.iter().map(draw).collect::<Result<_>>()?,
                start: stage("perturb", 0, DispatchSize::Flat(schedule.slots.div_ceil(8)))?,
                perturb: stage("perturb", 1, DispatchSize::Flat(schedule.slots.div_ceil(8)))?,
                ticks: (0..8)
                    .map(|digit| stage("tick", 1 << (4 * digit), DispatchSize::One))
                    .collect::<Result<_>>()?,
                apply_given: stage("apply_given", 0, DispatchSize::Flat(columns))?,
                metropolis: stage("metropolis", 0, DispatchSize::Flat(1))?,
                commit: stage("commit", 0, DispatchSize::Flat(state_rows(schedule)))?,
                memory_update: schedule
                    .memory_updates
                    .as_deref()
                    .map(|memory_updates| memory_update(context, memory_updates))
                    .transpose()?,
                gather: stage("gather", 0, DispatchSize::Flat(schedule.output_columns))?,
                publish: stage("publish", 0, DispatchSize::Flat(schedule.output_columns))?,
            })
        })
    }

    /// The most leaves of any head.
    pub(super) fn leaves(&self) -> usize {
        self.schedule.heads.iter().map(|head| head.tree.leaves().len()).max().unwrap_or(0)
    }
}

fn memory_update(context: &Context, memory_updates: &[MemoryUpdate]) -> Result<Dispatch> {
    let words: Vec<[u32; 3]> = memory_updates
        .iter()
        .map(|memory_update| {
            [memory_update.to as u32, memory_update.from as u32, memory_update.rate.to_bits()]
        })
        .collect();
    let task = Some(
        context.bind(Bindings::MemoryUpdates, &[&context.upload(&words, BufferUsages::STORAGE)]),
    );
    let (pipeline, cost) = (
        context.pipeline(Shader::MemoryUpdate, "memory_update")?,
        context.cost_model.touch(10 * memory_updates.len()),
    );
    Ok(Dispatch { pipeline, task, size: DispatchSize::Flat(1), cost })
}

/// A path, a log weight, ξ, and five words per cell.
pub(super) fn state_rows(schedule: &Schedule) -> usize {
    2 + schedule.slots + 5 * schedule.columns.profiles.len()
}
