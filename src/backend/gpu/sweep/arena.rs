//! Some chains of a sweep in one buffer, laid out as `sweep/arena.wgsl` describes.

use std::ops::Range;

use wgpu::{BindGroup, Buffer, BufferUsages, ComputePass};

use super::engine::state_rows;
use crate::Result;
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

/// The state that a dispatch works on.
#[derive(Clone, Copy)]
pub(super) enum StateBuffer {
    Now,
    Proposed,
}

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
}

pub(super) struct SweepArena {
    pub chains: Range<usize>,
    pub buffer: Buffer,
    /// The offset of the results, in words.
    pub results: usize,
    /// The chains' cases and the table of cases, with their offsets: what is still to be uploaded.
    pub conditions: [(usize, Vec<u32>); 2],
    layout: SweepArenaLayout,
    bindings: [BindGroup; 2],
    /// All arenas share them, since they take turns.
    bins: Option<BindGroup>,
}

impl SweepArena {
    pub fn new(
        context: &Context,
        schedule: &Schedule,
        launch: &Launch<'_>,
        chains: Range<usize>,
        bins: Option<BindGroup>,
    ) -> Self {
        let layout = SweepArenaLayout::new(schedule);
        let word = |row: usize| HEADER + row * chains.len();
        let cases = word(layout.rows);
        let results =
            cases + layout.case_words() * if layout.is_conditional { chains.len() } else { 1 };
        let buffer = context.buffer(
            4 * (results + 2 * layout.columns * chains.len()),
            BufferUsages::STORAGE | BufferUsages::COPY_SRC,
        );
        context.write(&buffer, 1, &[launch.step]);

        let sweep_params = SweepParams {
            chains: chains.len() as u32,
            first_chain: (launch.first_chain + chains.start as u64) as u32,
            now: NOW as u32,
            proposed: layout.proposed as u32,
            cells: 2 + schedule.slots as u32,
            state_rows: state_rows(schedule) as u32,
            columns: layout.columns as u32,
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
        let bindings = [sweep_params.now, sweep_params.proposed].map(|state| {
            context.bind(
                Bindings::SweepParams,
                &[
                    &context
                        .upload(&[SweepParams { state, ..sweep_params }], BufferUsages::UNIFORM),
                    &buffer,
                ],
            )
        });
        let conditions = [word(CASE), cases].map(|offset| (offset, Vec::new()));
        let arena = Self { chains, buffer, results, conditions, layout, bindings, bins };
        arena.write(context, SEEDS..SEEDS + 2, |chain, word| launch.seeds[chain].0[word]);
        if let Some(states) = launch.states {
            arena.write(context, NOW..NOW + 1, |chain, _| states.paths[chain]);
            arena.write_noise(context, &states.noise, schedule.slots);
        }
        arena
    }

    /// Each of the `rows` gets a `value` for each chain and the row's place among them.
    fn write(&self, context: &Context, rows: Range<usize>, value: impl Fn(usize, usize) -> u32) {
        let cells = (0..rows.len()).flat_map(|row| self.chains.clone().map(move |at| (at, row)));
        let words = Vec::from_iter(cells.map(|(chain, row)| value(chain, row)));
        context.write(&self.buffer, self.word(rows.start), &words);
    }

    /// Sets the present ξ from that of all chains.
    pub fn write_noise(&self, context: &Context, noise: &[f32], slots: usize) {
        let value = |chain: usize, slot: usize| noise[chain * slots + slot].to_bits();
        self.write(context, NOW + 2..NOW + 2 + slots, value);
    }

    /// The offset of a row, in words.
    pub fn word(&self, row: usize) -> usize {
        HEADER + row * self.chains.len()
    }

    pub fn pack_conditions(&mut self, schedule: &Schedule, conditions: &Conditions) {
        let ([(_, cases), (_, table)], columns) = (&mut self.conditions, self.layout.columns);
        cases.clear();
        table.clear();
        // A zeroed table says that everything is free.
        if !self.layout.is_conditional {
            return;
        }
        let [first, last] =
            [self.chains.start, self.chains.end - 1].map(|chain| conditions.cases[chain]);
        cases.extend(conditions.cases[self.chains.clone()].iter().map(|case| case - first));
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
    }

    pub fn encode(
        &self,
        context: &Context,
        pass: &mut ComputePass<'_>,
        dispatch: &Dispatch,
        state_buffer: StateBuffer,
    ) {
        pass.set_bind_group(0, &self.bindings[state_buffer as usize], &[]);
        if let Some(bins) = &self.bins {
            pass.set_bind_group(2, bins, &[]);
        }
        dispatch.encode(context, pass, 1, self.chains.len(), &self.buffer);
    }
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
