//! One dispatch of either model, for any number of chains.

use wgpu::{BindGroup, Buffer, ComputePass};

use super::context::{Context, LANES, Pipeline};
use super::shaders::Binning;

/// From so many chains on, sorting them by leaf repays its eight further dispatches.
pub(crate) const BINNED_CHAINS: f64 = 4096.0;

#[derive(Clone)]
pub(super) struct Dispatch {
    pub pipeline: Pipeline,
    /// The bind group that does not depend on the chains, if the shader has one.
    pub task: Option<BindGroup>,
    pub size: DispatchSize,
    /// Expected nanoseconds per chain.
    pub cost: f64,
}

/// How many workgroups a dispatch has, for so many items per chain.
#[derive(Clone, Copy)]
pub(super) enum DispatchSize {
    /// An invocation per item and chain.
    Flat(usize),
    /// A workgroup per item and block of so many chains.
    Blocks(usize, usize),
    /// As many as there are queries in the queue, which is at most so many per chain.
    Queued(usize),
    /// As many as the chains can need, however they fall into the leaves.
    Bins {
        leaves: usize,
        per_workgroup: usize,
    },
    /// An invocation per chain, along x alone.
    Line,
    One,
}

impl Dispatch {
    /// Expected nanoseconds for so many chains.
    pub fn cost_for(&self, context: &Context, chains: usize) -> f64 {
        let invocations = match self.size {
            DispatchSize::Flat(items) => items as f64,
            DispatchSize::Blocks(items, block) => (items * LANES) as f64 / block as f64,
            DispatchSize::Queued(items) => (items * LANES) as f64,
            DispatchSize::Bins { .. } | DispatchSize::Line | DispatchSize::One => 1.0,
        };
        context.cost_model.dispatch(self.cost, chains, invocations)
    }

    /// The most chains that fit the grid, and one submission.
    pub fn capacity(&self, context: &Context) -> usize {
        let workgroups = context.grid[0] * context.grid[1];
        let by_grid = match self.size {
            DispatchSize::Flat(items) => workgroups * LANES / items,
            DispatchSize::Blocks(items, chains) => workgroups / items * chains,
            DispatchSize::Queued(items) => workgroups / items,
            DispatchSize::Bins { leaves, per_workgroup } => {
                let workgroups = context.grid[1] * Binning::ROWS;
                workgroups.max(workgroups.saturating_sub(leaves) * per_workgroup)
            }
            DispatchSize::Line => context.grid[1] * LANES,
            DispatchSize::One => usize::MAX,
        };
        by_grid.min(((context.submission_cost() / self.cost) as usize).max(LANES))
    }

    /// Binds the task as `group`; the caller has set the others. `queue` has the size if that is queued.
    pub fn encode(
        &self,
        context: &Context,
        pass: &mut ComputePass<'_>,
        group: u32,
        chains: usize,
        queue: &Buffer,
    ) {
        self.task.iter().for_each(|task| pass.set_bind_group(group, task, &[]));
        context.run(pass, &self.pipeline, |pass| match self.size {
            DispatchSize::Flat(items) => context.dispatch(pass, (items * chains).div_ceil(LANES)),
            DispatchSize::Blocks(items, block) => {
                context.dispatch(pass, items * chains.div_ceil(block))
            }
            DispatchSize::Queued(_) => pass.dispatch_workgroups_indirect(queue, 0),
            DispatchSize::Bins { leaves, per_workgroup } => {
                let columns = chains.min(chains / per_workgroup + leaves).div_ceil(Binning::ROWS);
                pass.dispatch_workgroups(columns as u32, Binning::ROWS as u32, 1);
            }
            DispatchSize::Line => pass.dispatch_workgroups(chains.div_ceil(LANES) as u32, 1, 1),
            DispatchSize::One => context.dispatch(pass, 1),
        });
    }
}
