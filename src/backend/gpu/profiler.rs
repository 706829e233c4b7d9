//! Times each dispatch on the device itself, by a timestamp on either side of it.

use std::sync::Arc;

use wgpu::{ComputePass, Features, QuerySet};

pub(super) const TIMESTAMPS: Features =
    Features::TIMESTAMP_QUERY.union(Features::TIMESTAMP_QUERY_INSIDE_PASSES);

/// Two for each dispatch.
pub(super) const QUERIES_PER_SET: usize = wgpu::QUERY_SET_MAX_QUERIES as usize;

/// The dispatches that have been timed so far.
#[derive(Default)]
pub(super) struct Profiler {
    pub sets: Vec<QuerySet>,
    /// Each one's kernel.
    pub kernels: Vec<Arc<str>>,
}

impl Profiler {
    /// Times what `dispatch` adds to the `pass`.
    pub fn time(
        &mut self,
        device: &wgpu::Device,
        pass: &mut ComputePass<'_>,
        kernel: &Arc<str>,
        dispatch: impl FnOnce(&mut ComputePass<'_>),
    ) {
        let query = 2 * self.kernels.len();
        if query == self.sets.len() * QUERIES_PER_SET {
            self.sets.push(device.create_query_set(&wgpu::QuerySetDescriptor {
                label: Some("lsbs"),
                ty: wgpu::QueryType::Timestamp,
                count: QUERIES_PER_SET as u32,
            }));
        }
        let (set, first) = (&self.sets[query / QUERIES_PER_SET], (query % QUERIES_PER_SET) as u32);
        pass.write_timestamp(set, first);
        dispatch(pass);
        pass.write_timestamp(set, first + 1);
        self.kernels.push(kernel.clone());
    }
}
