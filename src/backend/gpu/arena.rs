//! Chains of either model in device memory, and the work of submitting, recording and reading them.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use wgpu::{BindGroup, Buffer, CommandEncoder, ComputePass};

use super::context::{Context, HEADER};
use super::dispatch::{Dispatch, DispatchSize};
use super::queue::Staging;
use super::submitter::Submitter;
use crate::base::monitor::lock;
use crate::{Error, Result};

/// The state that a dispatch works on. Only a sweep proposes one.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum StateBuffer {
    Now,
    Proposed,
}

/// As many chains as one binding holds. After a header, each row has a word for each chain.
pub(super) struct Arena {
    /// Within the ensemble.
    pub chains: Range<usize>,
    pub buffer: Buffer,
    /// Where the chains' cells are gathered for a reader, in words.
    pub results: usize,
    /// What is known of the chains' cells, with its offsets.
    pub conditions: Vec<(usize, Vec<u32>)>,
    pub bindings: ArenaBindings,
}

pub(super) struct ArenaBindings {
    /// Group 0 or 1. A dispatch's task is the other.
    pub group: u32,
    /// The second is for a proposed state, or for a dispatch that the `queue` sizes: a buffer cannot
    /// both size a dispatch and be bound for writing in it.
    pub choices: [BindGroup; 2],
    pub queue: Buffer,
    /// Group 2, which all arenas share, since they take turns.
    pub bins: Option<BindGroup>,
}

impl Arena {
    /// The offset of a row, in words.
    pub fn word(&self, row: usize) -> usize {
        HEADER + row * self.chains.len()
    }

    /// The words of so many `rows`, with a `value` for each chain and row.
    pub fn rows(&self, rows: usize, value: impl Fn(usize, usize) -> u32) -> Vec<u32> {
        let cells = (0..rows).flat_map(|row| self.chains.clone().map(move |chain| (chain, row)));
        cells.map(|(chain, row)| value(chain, row)).collect()
    }

    fn encode(
        &self,
        context: &Context,
        pass: &mut ComputePass<'_>,
        (dispatch, state): (&Dispatch, StateBuffer),
    ) {
        let ArenaBindings { group, choices, queue, bins } = &self.bindings;
        let is_second =
            state == StateBuffer::Proposed || matches!(dispatch.size, DispatchSize::Queued(_));
        pass.set_bind_group(*group, &choices[usize::from(is_second)], &[]);
        bins.iter().for_each(|bins| pass.set_bind_group(2, bins, &[]));
        dispatch.encode(context, pass, 1 - group, self.chains.len(), queue);
    }
}

/// What the chains of an ensemble have in common.
pub(super) struct Extent {
    pub chains: usize,
    /// The job-wide number of the first, and the steps that they have taken.
    pub first_chain: u64,
    pub step: u32,
    /// The cells of a row that is handed out, and the most words of a chain that are read at once.
    pub columns: usize,
    pub read_words: usize,
}

/// All chains of an ensemble.
pub(super) struct Arenas {
    context: Arc<Context>,
    all: Vec<Arena>,
    extent: Extent,
    /// Whether the device has the latest conditions.
    is_uploaded: bool,
    /// Whether the last work went to the application, which may or may not have submitted it.
    was_recorded: bool,
    submitter: Mutex<Submitter>,
    staging: Staging,
    /// The rows in the data's units, for the application; made when it is first wanted.
    pub published: Option<Buffer>,
}

impl Arenas {
    /// The chains in each of the equal arenas that so many need, if one has this `capacity`.
    pub fn size(chains: usize, capacity: usize) -> usize {
        chains.div_ceil(chains.div_ceil(capacity).max(1)).max(1)
    }

    pub fn new(
        context: &Arc<Context>,
        extent: Extent,
        size: usize,
        arena: impl Fn(Range<usize>) -> Arena,
    ) -> Self {
        let firsts = (0..extent.chains).step_by(size);
        let all = Vec::from_iter(firsts.map(|first| arena(first..extent.chains.min(first + size))));
        all.iter().for_each(|arena| context.write(&arena.buffer, 1, &[extent.step]));
        Self {
            context: context.clone(),
            all,
            staging: context.staging(extent.read_words * size),
            extent,
            is_uploaded: false,
            was_recorded: false,
            submitter: Mutex::default(),
            published: None,
        }
    }

    pub fn count_steps(&mut self, steps: usize) {
        self.extent.step = self.extent.step.wrapping_add(steps as u32);
    }

    /// They reach the device with the next [`refresh`](Self::refresh) or [`record`](Self::record).
    pub fn set_conditions(&mut self, pack: impl Fn(&Arena) -> Vec<(usize, Vec<u32>)>) {
        self.all.iter_mut().for_each(|arena| arena.conditions = pack(arena));
        self.is_uploaded = false;
    }

    pub fn is_uploaded(&self) -> bool {
        self.is_uploaded
    }

    /// Writes some words to each arena, at the offset that comes with them.
    pub fn write(&self, words: impl Fn(&Arena) -> (usize, Vec<u32>)) -> Result<()> {
        self.context.with_error_scopes(|| {
            for arena in &self.all {
                let (offset, words) = words(arena);
                self.context.write(&arena.buffer, offset, &words);
            }
            Ok(())
        })
    }

    /// Brings the device up to date, before work of our own. Returns whether it was behind.
    pub fn refresh(&mut self) -> Result<bool> {
        if self.is_uploaded && !self.was_recorded {
            return Ok(false);
        }
        self.context.with_error_scopes(|| {
            for Arena { buffer, conditions, .. } in &self.all {
                conditions.iter().for_each(|(at, words)| self.context.write(buffer, *at, words));
                if self.was_recorded {
                    // The application may have left some of the steps unsubmitted.
                    self.context.write(buffer, 1, &[self.extent.step]);
                }
            }
            Ok(())
        })?;
        (self.is_uploaded, self.was_recorded) = (true, false);
        Ok(true)
    }

    /// Runs some `dispatches` on every arena.
    pub fn submit<'a, Dispatches>(&self, dispatches: impl Fn() -> Dispatches) -> Result<()>
    where
        Dispatches: IntoIterator<Item = (&'a Dispatch, StateBuffer)>,
    {
        let (context, mut submitter) = (&*self.context, lock(&self.submitter));
        context.with_error_scopes(|| {
            for arena in &self.all {
                for (dispatch, state) in dispatches() {
                    let cost = dispatch.cost_for(context, arena.chains.len());
                    arena.encode(context, submitter.pass(context, cost)?, (dispatch, state));
                }
            }
            submitter.flush(context)
        })
    }

    /// The same in the application's `encoder`. They take so many `steps`, and end by publishing the rows.
    pub fn record<'a, Dispatches>(
        &mut self,
        encoder: &mut CommandEncoder,
        steps: usize,
        dispatches: impl Fn() -> Dispatches,
    ) -> Result<()>
    where
        Dispatches: IntoIterator<Item = (&'a Dispatch, StateBuffer)>,
    {
        let (published, context) = (self.buffer()?, &*self.context);
        for arena in &self.all {
            for (offset, words) in arena.conditions.iter().filter(|_| !self.is_uploaded) {
                context.record_write(encoder, &arena.buffer, *offset, words)?;
            }
            let mut pass = encoder.begin_compute_pass(&Default::default());
            dispatches().into_iter().for_each(|next| arena.encode(context, &mut pass, next));
            drop(pass);
            let (chains, columns) = (&arena.chains, self.extent.columns);
            let [from, to, bytes] = [arena.results, chains.start * columns, chains.len() * columns]
                .map(|words| 4 * words as u64);
            encoder.copy_buffer_to_buffer(&arena.buffer, from, &published, to, bytes);
        }
        (self.is_uploaded, self.was_recorded) = (true, true);
        self.count_steps(steps);
        Ok(())
    }

    pub fn buffer(&mut self) -> Result<Buffer> {
        self.context.published(&mut self.published, self.extent.chains * self.extent.columns)
    }

    /// Waits for all work, and passes some `words` of each arena to `consume`.
    pub fn read(
        &self,
        words: impl Fn(&Arena) -> Range<usize>,
        mut consume: impl FnMut(&Arena, &[u32]) -> Result<()>,
    ) -> Result<()> {
        let mut read = |arena: &Arena| {
            self.context
                .read(&arena.buffer, words(arena), &self.staging, |words| consume(arena, words))
        };
        self.context.with_error_scopes(|| self.all.iter().try_for_each(&mut read))
    }

    /// The same for the gathered cells, which have so many words each. `unpack` writes them to `rows`.
    pub fn download(
        &self,
        rows: &mut [f64],
        words_per_cell: usize,
        unpack: impl Fn(&[u32], &mut [f64]),
    ) -> Result<()> {
        let columns = self.extent.columns;
        self.read(
            |arena| arena.results..arena.results + words_per_cell * columns * arena.chains.len(),
            |Arena { chains, .. }, words| {
                unpack(words, &mut rows[chains.start * columns..chains.end * columns]);
                Ok(())
            },
        )
    }

    /// The same for the first so many `rows`. The very first has the step, from 1, at which a chain's
    /// likelihood failed, and `fault` makes the error of such a chain and step.
    pub fn inspect(
        &self,
        rows: usize,
        fault: impl Fn(u64, u64) -> Error,
        mut consume: impl FnMut(&Arena, &[u32]),
    ) -> Result<()> {
        self.read(
            |arena| arena.word(0)..arena.word(rows),
            |arena, words| {
                let faults = words.iter().zip(arena.chains.clone()).filter(|(step, _)| **step > 0);
                if let Some((step, chain)) = faults.min() {
                    return Err(fault(self.extent.first_chain + chain as u64, u64::from(step - 1)));
                }
                consume(arena, words);
                Ok(())
            },
        )
    }
}
