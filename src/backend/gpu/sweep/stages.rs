//! The dispatches of a schedule. They are built ahead, for any number of chains.

use std::sync::Arc;

use wgpu::{BindGroup, Buffer, BufferUsages, ComputePipeline};

use super::pages::Leaves;
use crate::Result;
use crate::backend::gpu::context::Context;
use crate::backend::gpu::records;
use crate::backend::gpu::shaders::{Bindings, Shader};
use crate::backend::packed::numbers;
use crate::backend::sweep::{Carry, Schedule, Turn};
use crate::model::{Columns, LEAF_ROWS, SHIFT, SweepHead};

/// Passes over a leaf to allow for in a turn, and in one with a window.
const PASSES: [f64; 2] = [4.0, 24.0];

#[derive(Clone)]
pub(super) struct Dispatch {
    pub pipeline: ComputePipeline,
    /// The second bind group, if the shader has one.
    pub task: Option<BindGroup>,
    pub size: Size,
    /// Expected nanoseconds per chain.
    pub cost: f64,
}

impl Dispatch {
    /// Expected nanoseconds for so many chains.
    pub fn cost_for(&self, context: &Context, chains: usize) -> f64 {
        context.rates.dispatch(
            self.cost,
            chains,
            if let Size::Items(items) = self.size { items as f64 } else { 1.0 },
        )
    }
}

#[derive(Clone, Copy)]
pub(super) enum Size {
    /// So many invocations per chain.
    Items(usize),
    /// An invocation per chain, along x alone.
    Line,
    One,
}

pub(in crate::backend::gpu) struct Stages {
    pub(super) context: Arc<Context>,
    pub(super) schedule: Arc<Schedule>,
    /// Per turn, one for each page of its head.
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
    pub fn new(context: &Arc<Context>, schedule: &Arc<Schedule>) -> Result<Self> {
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
                )
            };
            Ok(Self {
                context: context.clone(),
                schedule: schedule.clone(),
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

/// A head in device memory.
struct Head {
    /// As `head.wgsl` describes it, without a mix.
    plan: Vec<[u32; 4]>,
    plan_buffer: Buffer,
    /// Where the splits and the leaves begin in it.
    sections: [usize; 2],
    /// Each with its first and last tile.
    pages: Vec<([u32; 2], Buffer)>,
}

impl Head {
    fn new(context: &Context, columns: &Columns, head: &SweepHead) -> Result<Self> {
        let mut leaves = Leaves::new(head.width);
        leaves.add(columns, head);
        let (mut plan, mut first_loading) = (Vec::new(), 2 * head.sources.len());
        for &source in &head.sources {
            let [factor, term] =
                numbers::conversion(&columns.profiles[source], &columns.profiles[head.column]);
            plan.push(
                [source, columns.profiles[source].atoms(), first_loading, 0]
                    .map(|word| word as u32),
            );
            plan.push([factor, term, 0.0, 0.0].map(f32::to_bits));
            first_loading += 3 * columns.loadings(source);
        }
        for loading in &head.loadings {
            plan.extend(
                [0, 4].map(|first| std::array::from_fn(|axis| loading[first + axis].to_bits())),
            );
            plan.push([loading[SHIFT].to_bits(), 0, 0, 0]);
        }
        let sections = [plan.len(), plan.len() + head.tree.splits.len()];
        plan.extend(head.tree.splits.iter().map(|split| {
            [split.axis, split.threshold.to_bits(), split.children[0], split.children[1]]
        }));
        plan.extend(
            head.tree
                .leaves()
                .zip(&leaves.bounds)
                .map(|(donors, &tile)| [tile as u32, donors.len() as u32, 0, 0]),
        );
        context.admit(size_of_val(&plan[..]), "bytes for one head's loadings")?;
        let page = |(range, buffer): (std::ops::Range<usize>, Buffer)| {
            ([range.start, range.end].map(|leaf| leaves.bounds[leaf] as u32), buffer)
        };
        let pages = leaves.upload(context)?.into_iter().map(page).collect();
        Ok(Self {
            plan_buffer: context.upload(&plan, BufferUsages::STORAGE),
            plan,
            sections,
            pages,
        })
    }

    fn dispatches(
        &self,
        context: &Context,
        schedule: &Schedule,
        turn: &Turn,
        entries: &Buffer,
    ) -> Result<Vec<Dispatch>> {
        let head = &schedule.heads[turn.head];
        let profile = &schedule.columns.profiles[head.column];
        let mix: Vec<[u32; 4]> = turn
            .mix
            .iter()
            .map(|&(column, weight)| [column as u32, (weight as f32).to_bits(), 0, 0])
            .collect();
        let plan = match mix[..] {
            [] => self.plan_buffer.clone(),
            _ => context.upload(&[&self.plan[..], &mix].concat(), BufferUsages::STORAGE),
        };
        let record = records::Turn {
            column: head.column as u32,
            slot: turn.slot as u32,
            pattern: turn.pattern,
            weighs: turn.weighs.into(),
            terms: head.sources.len() as u32,
            root: head.tree.root(),
            splits: self.sections[0] as u32,
            leaves: self.sections[1] as u32,
            mix: [self.plan.len(), self.plan.len() + mix.len()].map(|at| at as u32),
            atoms: profile.atoms() as u32,
            numbers: profile.numbers().len() as u32,
            range: numbers::range(profile, schedule.raw),
            step: numbers::step(profile, schedule.raw),
            spacing: (profile.step() * profile.traits.scale) as f32,
            scale: profile.traits.scale.min(f32::MAX.into()) as f32,
            is_linear: head.is_linear.into(),
            resolution: head.resolution,
            donors: schedule.donors as f32,
            ..Default::default()
        };
        let pipeline = context
            .pipeline(Shader::Draw { width: head.width, has_window: turn.has_window }, "draw")?;
        let cost = PASSES[usize::from(turn.has_window)]
            * context.rates.lone_pairs(head.width, LEAF_ROWS.min(head.donors.len()));
        let dispatch = |(tiles, page): &([u32; 2], Buffer)| {
            let record =
                context.upload(&[records::Turn { tiles: *tiles, ..record }], BufferUsages::UNIFORM);
            let task = Some(context.bind(Bindings::Turn, &[&record, page, &plan, entries]));
            Dispatch { pipeline: pipeline.clone(), task, size: Size::Items(1), cost }
        };
        Ok(self.pages.iter().map(dispatch).collect())
    }
}
