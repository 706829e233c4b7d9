//! Where the chains of a sweep lie in an arena, as `sweep/arena.wgsl` describes.

use std::ops::Range;

use wgpu::{BindGroup, BufferUsages};

use super::engine::state_rows;
use crate::Result;
use crate::backend::gpu::arena::{Arena, ArenaBindings};
use crate::backend::gpu::context::{Context, HEADER};
use crate::backend::gpu::dispatch::Dispatch;
use crate::backend::gpu::records::SweepParams;
use crate::backend::gpu::shaders::Bindings;
use crate::backend::packed::numbers::PackedCell;
use crate::backend::sweep::{Condition, Conditions, Launch, Schedule, Stride};

/// The rows that all states share.
pub(super) const FAULT: usize = 0;
pub(super) const RENEWAL: usize = 1;
pub(super) const ACCEPTED: usize = 3;
pub(super) const CHANGE: usize = 4;
const SEEDS: usize = 7;
const CASE: usize = 9;
const NOW: usize = 10;

/// The sizes that follow from a schedule.
#[derive(Clone, Copy)]
pub(super) struct SweepArenaLayout {
    columns: usize,
    /// The first row of the proposed state, and the number of rows.
    proposed: usize,
    rows: usize,
    /// Whether chains can differ in their conditions.
    is_conditional: bool,
}

impl SweepArenaLayout {
    pub fn new(schedule: &Schedule) -> Self {
        let (columns, state) = (schedule.columns.profiles.len(), state_rows(schedule));
        let proposed = NOW + if schedule.stride == Stride::Tested { state } else { 0 };
        Self { columns, proposed, rows: proposed + state, is_conditional: schedule.is_conditional }
    }

    fn case_words(self) -> usize {
        1 + 6 * self.columns
    }

    /// The most chains in an arena: by memory, by the dispatch grid, and by time.
    pub fn capacity<'a>(
        self,
        context: &Context,
        dispatches: impl Iterator<Item = &'a Dispatch>,
    ) -> Result<usize> {
        let per_chain =
            self.rows + 2 * self.columns + if self.is_conditional { self.case_words() } else { 0 };
        let fixed = HEADER + self.case_words();
        context.check_limit(4 * (fixed + per_chain), "bytes for one chain")?;
        Ok(dispatches
            .map(|dispatch| dispatch.capacity(context))
            .fold((context.binding_bytes / 4 - fixed) / per_chain, usize::min)
            .max(1))
    }

    pub fn arena(
        self,
        context: &Context,
        schedule: &Schedule,
        launch: &Launch<'_>,
        chains: Range<usize>,
        bins: Option<BindGroup>,
    ) -> Arena {
        let word = |row: usize| HEADER + row * chains.len();
        let cases = word(self.rows);
        let results =
            cases + self.case_words() * if self.is_conditional { chains.len() } else { 1 };
        let buffer = context.buffer(
            4 * (results + 2 * self.columns * chains.len()),
            BufferUsages::STORAGE | BufferUsages::COPY_SRC,
        );

        let sweep_params = SweepParams {
            chains: chains.len() as u32,
            first_chain: (launch.first_chain + chains.start as u64) as u32,
            now: NOW as u32,
            proposed: self.proposed as u32,
            cells: 2 + schedule.slots as u32,
            state_rows: state_rows(schedule) as u32,
            columns: self.columns as u32,
            slots: schedule.slots as u32,
            cases: cases as u32,
            results: results as u32,
            grid_width: context.grid[0] as u32,
            stats_from: launch.stats_from,
            stride: if let Stride::Fixed(stride) = schedule.stride {
                stride.max(f32::MIN_POSITIVE)
            } else {
                0.0
            },
            output_columns: schedule.output_columns as u32,
            ..SweepParams::default()
        };
        let choices = [sweep_params.now, sweep_params.proposed].map(|state| {
            let params = SweepParams { state, ..sweep_params };
            let params = context.upload(&[params], BufferUsages::UNIFORM);
            context.bind(Bindings::SweepParams, &[&params, &buffer])
        });
        let bindings = ArenaBindings { group: 0, choices, queue: buffer.clone(), bins };
        let arena = Arena { chains, buffer, results, conditions: Vec::new(), bindings };
        let seeds = arena.rows(2, |chain, word| launch.seeds[chain].0[word]);
        context.write(&arena.buffer, arena.word(SEEDS), &seeds);
        if let Some(states) = launch.states {
            context.write(&arena.buffer, arena.word(NOW), &states.paths[arena.chains.clone()]);
            let (offset, words) = pack_noise(&arena, &states.noise, schedule.slots);
            context.write(&arena.buffer, offset, &words);
        }
        arena
    }

    /// The case of each chain in an `arena`, and the table of cases, each with its offset.
    pub fn pack_conditions(
        self,
        arena: &Arena,
        schedule: &Schedule,
        conditions: &Conditions,
    ) -> Vec<(usize, Vec<u32>)> {
        // A zeroed table says that everything is free.
        if !self.is_conditional {
            return Vec::new();
        }
        let (cases, columns) = (&conditions.cases[arena.chains.clone()], self.columns);
        let (first, last) = (cases[0], cases[cases.len() - 1]);
        let mut table = Vec::with_capacity((1 + last - first) as usize * self.case_words());
        for case in first as usize..=last as usize {
            table.push(conditions.patterns[case]);
            for (condition, profile) in
                conditions.cells[case * columns..].iter().zip(&schedule.columns.profiles)
            {
                table.extend(match *condition {
                    Condition::Free => [0; 6],
                    Condition::Given(cell) => {
                        let [entry, offset, x, score]: [u32; 4] =
                            bytemuck::cast(PackedCell::from(cell));
                        [
                            1,
                            entry,
                            offset,
                            x,
                            score,
                            finite_bits(profile.value(cell.entry, cell.offset, true)),
                        ]
                    }
                    Condition::Within(window) => {
                        let [low, high, softness] =
                            [window.low, window.high, window.softness].map(finite_bits);
                        [2, low, high, softness, 0, 0]
                    }
                });
            }
        }
        let cases = cases.iter().map(|case| case - first).collect();
        vec![(arena.word(CASE), cases), (arena.word(self.rows), table)]
    }
}

/// The present ξ of an `arena`, from that of all chains, with its offset.
pub(super) fn pack_noise(arena: &Arena, noise: &[f32], slots: usize) -> (usize, Vec<u32>) {
    (arena.word(NOW + 2), arena.rows(slots, |chain, slot| noise[chain * slots + slot].to_bits()))
}

/// Less than a chain's rows in its arena, so that as many queries fit a binding.
pub(in crate::backend::gpu) const QUERY_BYTES: usize = 64;

/// The buffers of `bins.wgsl`, for so many `chains` and `leaves`.
pub(super) fn bins(context: &Context, chains: usize, leaves: usize) -> BindGroup {
    let sizes = [QUERY_BYTES * chains, 16 * leaves, 4 * chains];
    let buffers = sizes.map(|bytes| context.buffer(bytes, BufferUsages::STORAGE));
    context.bind(Bindings::Bins, &buffers.each_ref())
}

/// The bits of the nearest finite `f32`.
fn finite_bits(value: f64) -> u32 {
    (value as f32).clamp(f32::MIN, f32::MAX).to_bits()
}
