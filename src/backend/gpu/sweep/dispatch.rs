//! One dispatch of the sweep, for any number of chains.

use wgpu::{BindGroup, BufferUsages, ComputePass, ComputePipeline};

use crate::backend::gpu::context::{Context, LANES};
use crate::backend::gpu::shaders::{Bindings, Binning};

#[derive(Clone)]
pub(super) struct Dispatch {
    pub pipeline: ComputePipeline,
    /// The second bind group, if the shader has one.
    pub task: Option<BindGroup>,
    pub size: DispatchSize,
    /// Expected nanoseconds per chain.
    pub cost: f64,
}

#[derive(Clone, Copy)]
pub(super) enum DispatchSize {
    /// So many invocations per chain.
    Items(usize),
    /// An invocation per chain, along x alone.
    Line,
    /// As many workgroups as the chains can need, however they fall into the leaves.
    Bins {
        leaves: usize,
        per_workgroup: usize,
    },
    One,
}

impl Dispatch {
    /// Expected nanoseconds for so many chains.
    pub fn cost_for(&self, context: &Context, chains: usize) -> f64 {
        let items = if let DispatchSize::Items(items) = self.size { items } else { 1 };
        context.cost_model.dispatch(self.cost, chains, items as f64)
    }

    /// The most chains that fit the grid, and one submission.
    pub fn capacity(&self, context: &Context) -> usize {
        let by_grid = match self.size {
            DispatchSize::Items(items) => context.grid[0] * context.grid[1] * LANES / items,
            DispatchSize::Line | DispatchSize::One => context.grid[1] * LANES,
            DispatchSize::Bins { leaves, per_workgroup } => {
                let workgroups = context.grid[1] * Binning::ROWS;
                workgroups.max(workgroups.saturating_sub(leaves) * per_workgroup)
            }
        };
        by_grid.min(((context.submission_cost() / self.cost) as usize).max(LANES))
    }

    /// The caller has set the other bind groups.
    pub fn encode(&self, context: &Context, pass: &mut ComputePass<'_>, chains: usize) {
        pass.set_pipeline(&self.pipeline);
        if let Some(task) = &self.task {
            pass.set_bind_group(1, task, &[]);
        }
        match self.size {
            DispatchSize::Items(items) => context.dispatch(pass, (items * chains).div_ceil(LANES)),
            DispatchSize::Line => pass.dispatch_workgroups(chains.div_ceil(LANES) as u32, 1, 1),
            DispatchSize::Bins { leaves, per_workgroup } => {
                let columns = chains.min(chains / per_workgroup + leaves).div_ceil(Binning::ROWS);
                pass.dispatch_workgroups(columns as u32, Binning::ROWS as u32, 1);
            }
            DispatchSize::One => context.dispatch(pass, 1),
        }
    }
}

/// The buffers of `bins.wgsl`, for so many `chains` and `leaves`.
pub(super) fn bins(context: &Context, chains: usize, leaves: usize) -> BindGroup {
    let sizes = [QUERY_BYTES * chains, 16 * leaves, 4 * chains];
    let buffers = sizes.map(|bytes| context.buffer(bytes, BufferUsages::STORAGE));
    context.bind(Bindings::Bins, &buffers.each_ref())
}

/// Less than a chain's rows in its arena, so that as many queries fit a binding.
pub(in crate::backend::gpu) const QUERY_BYTES: usize = 64;
