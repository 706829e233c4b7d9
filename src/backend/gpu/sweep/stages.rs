//! The dispatches of a schedule. They are built ahead, for any number of chains.

use std::sync::Arc;

use wgpu::{Buffer, BufferUsages};

use super::dispatch::{Dispatch, Size};
use super::head::Head;
use crate::Result;
use crate::backend::gpu::context::Context;
use crate::backend::gpu::shaders::{Bindings, Binning, Shader};
use crate::backend::packed::numbers;
use crate::backend::sweep::{Carry, Schedule, Turn};

pub(in crate::backend::gpu) struct Stages {
    pub(super) context: Arc<Context>,
    pub(super) schedule: Arc<Schedule>,
    /// Present if turns sort their queries by leaf.
    pub(super) binning: Option<Binning>,
    pub(super) turns: Vec<Vec<Dispatch>>,
    pub(super) start: Dispatch,
    pub(super) perturb: Dispatch,
    /// They add 16 to the power of their position to the step counter.
    pub(super) ticks: Vec<Dispatch>,
    pub(super) hold: Dispatch,
    pub(super) judge: Dispatch,
    pub(super) adopt: Dispatch,
    /// Present if the schedule has memory.
    pub(super) carry: Option<Dispatch>,
    pub(super) gather: Dispatch,
    pub(super) publish: Dispatch,
}

impl Stages {
    pub fn new(
        context: &Arc<Context>,
        schedule: &Arc<Schedule>,
        binning: Option<Binning>,
    ) -> Result<Self> {
        let columns = schedule.columns.profiles.len();
        let stage = |entry: &'static str, amount: u32, size: Size| {
            let amount = context.upload(&[amount; 4], BufferUsages::UNIFORM);
            let (pipeline, task) = (
                context.pipeline(Shader::Step, entry)?,
                Some(context.bind(Bindings::Amount, &[&amount])),
            );
            let cost =
                context.rates.touch(if let Size::Items(items) = size { 8 * items } else { 0 });
            Ok(Dispatch { pipeline, task, size, cost })
        };
        context.guard(|| {
            let entries = |profile| {
                let entries = numbers::entries(profile);
                context.admit(size_of_val(&entries[..]), "bytes for one column's values")?;
                Ok(context.upload(&entries, BufferUsages::STORAGE))
            };
            let entries: Vec<Buffer> =
                schedule.columns.profiles.iter().map(entries).collect::<Result<_>>()?;
            let heads: Vec<Head> = schedule
                .heads
                .iter()
                .map(|head| Head::new(context, &schedule.columns, head))
                .collect::<Result<_>>()?;
            let turn = |turn: &Turn| {
                heads[turn.head].dispatches(
                    context,
                    schedule,
                    turn,
                    &entries[schedule.heads[turn.head].column],
                    binning,
                )
            };
            Ok(Self {
                context: context.clone(),
                schedule: schedule.clone(),
                binning,
                turns: schedule.turns.iter().map(turn).collect::<Result<_>>()?,
                start: stage("perturb", 0, Size::Items(schedule.slots.div_ceil(8)))?,
                perturb: stage("perturb", 1, Size::Items(schedule.slots.div_ceil(8)))?,
                ticks: (0..8)
                    .map(|digit| stage("tick", 1 << (4 * digit), Size::One))
                    .collect::<Result<_>>()?,
                hold: stage("hold", 0, Size::Items(columns))?,
                judge: stage("judge", 0, Size::Items(1))?,
                adopt: stage("adopt", 0, Size::Items(state_rows(schedule)))?,
                carry: schedule
                    .carries
                    .as_deref()
                    .map(|carries| carry(context, carries))
                    .transpose()?,
                gather: stage("gather", 0, Size::Items(schedule.shown))?,
                publish: stage("publish", 0, Size::Items(schedule.shown))?,
            })
        })
    }

    /// The most leaves of any head.
    pub(super) fn leaves(&self) -> usize {
        self.schedule.heads.iter().map(|head| head.tree.leaves().len()).max().unwrap_or(0)
    }
}

fn carry(context: &Context, carries: &[Carry]) -> Result<Dispatch> {
    let words: Vec<[u32; 3]> = carries
        .iter()
        .map(|carry| [carry.to as u32, carry.from as u32, carry.rate.to_bits()])
        .collect();
    let task =
        Some(context.bind(Bindings::Carries, &[&context.upload(&words, BufferUsages::STORAGE)]));
    let (pipeline, cost) =
        (context.pipeline(Shader::Carry, "carry")?, context.rates.touch(10 * carries.len()));
    Ok(Dispatch { pipeline, task, size: Size::Items(1), cost })
}

/// A path, a log weight, ξ, and five words per cell.
pub(super) fn state_rows(schedule: &Schedule) -> usize {
    2 + schedule.slots + 5 * schedule.columns.profiles.len()
}
