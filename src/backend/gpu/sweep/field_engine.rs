//! The heads of a model of fields in device memory, and the dispatches of its stages.

use std::sync::Arc;

use wgpu::Buffer;

use super::head::{DrawSpec, GpuHead, upload_entries};
use crate::Result;
use crate::backend::gpu::context::Context;
use crate::backend::gpu::dispatch::{BINNED_CHAINS, Dispatch};
use crate::backend::gpu::shaders::Source;
use crate::backend::packed::TILE;
use crate::backend::sweep::Draw;
use crate::model::{FieldHeads, FieldSchedule, FieldStage, Neighbour};

pub(in crate::backend::gpu) struct GpuFieldEngine {
    pub(super) context: Arc<Context>,
    /// Per stage.
    heads: Vec<GpuHead>,
    /// Per variable.
    entries: Vec<Buffer>,
}

impl GpuFieldEngine {
    pub fn new(context: &Arc<Context>, heads: &FieldHeads) -> Result<Self> {
        let head = |stage: &FieldStage| GpuHead::new(context, &heads.columns(stage), &stage.head);
        let profiles = heads.image.profiles[..heads.variables].iter();
        context.with_error_scopes(|| {
            Ok(Self {
                context: context.clone(),
                heads: heads.stages.iter().map(head).collect::<Result<_>>()?,
                entries: profiles
                    .map(|profile| upload_entries(context, profile))
                    .collect::<Result<_>>()?,
            })
        })
    }

    /// Those of one round of a stage, and the number of neighbours among its extras.
    pub(super) fn dispatches(
        &self,
        schedule: &FieldSchedule,
        stage: usize,
    ) -> Result<(Vec<Dispatch>, usize)> {
        let (heads, lookahead) = (&schedule.heads, &schedule.lookaheads[stage]);
        let FieldStage { stencil, places, head, donors } = &heads.stages[stage];
        let quad = |Neighbour { offset, channel }| {
            let [z, y, x] = offset.map(i32::cast_unsigned);
            [z, y, x, channel as u32]
        };
        let mut extras = Vec::from_iter(stencil.columns().map(quad));
        extras.extend(lookahead.iter().flat_map(|ahead| &ahead.neighbours).copied().map(quad));
        let neighbours = extras.len();
        for leaf in head.tree.leaves().filter(|_| lookahead.is_some()) {
            let place = |at: usize| places[head.donors[at.min(leaf.end - 1)].row as usize];
            let tiles = leaf.start..leaf.start + leaf.len().next_multiple_of(TILE);
            extras.extend(
                tiles.step_by(4).map(|first| [0, 1, 2, 3].map(|member| place(first + member))),
            );
        }
        let is_wide = (schedule.batch * schedule.per_round(stage)) as f64 >= BINNED_CHAINS;
        let can_bin = self.context.device.limits().max_storage_buffers_per_shader_stage >= 8;
        let spec = DrawSpec {
            source: Source::Grid,
            draw: &Draw { has_window: lookahead.is_some(), ..Draw::plain(stage, 0, 0) },
            extras,
            profile: &heads.image.profiles[stencil.variable],
            entries: &self.entries[stencil.variable],
            donors: *donors,
            raw: false,
            binning: self.context.binning.filter(|_| is_wide && can_bin),
        };
        Ok((self.heads[stage].dispatches(&self.context, &spec)?, neighbours))
    }
}
