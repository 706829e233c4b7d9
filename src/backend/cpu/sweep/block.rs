//! Some chains that one thread steps together.

use std::ops::Range;

use super::column::PackedColumn;
use super::head::CpuHead;
use super::rows::{self, ChainStates, DrawTask, Scratch};
use crate::backend::simd::{LaneMatrix, noise};
use crate::backend::sweep::{
    AcceptanceStats, Condition, Conditions, Launch, MAX_GAIN, MemoryUpdate, Proposal, Schedule,
    Stride,
};
use crate::base::noise::Seed;
use crate::model::columns::FEATURE_CLIP;

/// What all blocks share.
#[derive(Clone, Copy)]
pub(super) struct SweepContext<'a> {
    pub schedule: &'a Schedule,
    pub heads: &'a [CpuHead],
    pub columns: &'a [PackedColumn],
    pub conditions: &'a Conditions,
}

#[derive(Default)]
pub(super) struct SweepBlock {
    pub chains: Range<usize>,
    pub now: ChainStates,
    pub proposed: ChainStates,
    pub chain_stats: Vec<AcceptanceStats>,
    seeds: Vec<Seed>,
    /// The seeds' two words, as the vector generator takes them.
    seed_words: LaneMatrix,
    proposals: Vec<Proposal>,
    /// The draws that `now` has been through since its noise or conditions changed.
    taken: usize,
    scratch: Scratch,
}

impl SweepBlock {
    pub fn new(context: SweepContext<'_>, launch: &Launch<'_>, chains: Range<usize>) -> Self {
        let (seeds, slots) = (launch.seeds[chains.clone()].to_vec(), context.schedule.slots);
        let mut block = Self {
            chain_stats: vec![AcceptanceStats::default(); seeds.len()],
            chains,
            seeds,
            ..Self::default()
        };
        let Self { chains, now, seeds, seed_words, .. } = &mut block;
        seed_words.fill(2, seeds.len(), |chain, word| f32::from_bits(seeds[chain].0[word]));
        now.cells.resize(seeds.len() * context.columns.len(), Default::default());
        now.log_weights.resize(seeds.len(), 0.0);
        now.xi.reshape(slots + 1, seeds.len());
        if let Some(states) = launch.states {
            now.paths = states.paths[chains.clone()].to_vec();
            block.set_noise(&states.noise, slots);
        } else {
            noise::fill(seed_words, launch.step, slots, &mut now.xi);
            now.paths = seeds
                .iter()
                .filter_map(|&seed| Stride::Fixed(1.0).propose(seed, launch.step).path)
                .collect();
        }
        block.hold_given(context.conditions);
        block
    }

    /// From that of all chains.
    pub fn set_noise(&mut self, noise: &[f32], slots: usize) {
        let block_noise = &noise[self.chains.start * slots..];
        self.now.xi.fill(slots, self.chains.len(), |chain, slot| block_noise[chain * slots + slot]);
    }

    pub fn hold_given(&mut self, conditions: &Conditions) {
        let rows =
            self.now.cells.chunks_exact_mut(conditions.cells.len() / conditions.patterns.len());
        for (row, chain) in rows.zip(self.chains.clone()) {
            for (cell, condition) in row.iter_mut().zip(conditions.of(chain).1) {
                if let Condition::Given(given) = *condition {
                    *cell = given.into();
                }
            }
        }
        self.taken = 0;
    }

    /// Takes `now` through the first so many draws, unless it has been.
    pub fn catch_up(&mut self, context: SweepContext<'_>, draws: usize) {
        if self.taken == 0 {
            self.now.log_weights.fill(0.0);
        }
        take(
            context,
            self.taken.min(draws)..draws,
            self.chains.start,
            &mut self.now,
            &mut self.scratch,
        );
        self.taken = self.taken.max(draws);
    }

    /// A step that needs no test, and so no row.
    pub fn drift(&mut self, schedule: &Schedule, step: u32) {
        self.perturb(schedule, step);
        std::mem::swap(&mut self.now.xi, &mut self.proposed.xi);
        std::mem::swap(&mut self.now.paths, &mut self.proposed.paths);
        self.taken = 0;
    }

    /// Ends a step of a series.
    pub fn update_memory(&mut self, context: SweepContext<'_>, memory_updates: &[MemoryUpdate]) {
        self.catch_up(context, context.schedule.draws.len());
        let farthest = FEATURE_CLIP as f32;
        for row in self.now.cells.chunks_exact_mut(context.columns.len()) {
            for &MemoryUpdate { to, from, rate } in memory_updates {
                let (from, to) = (row[from], &mut row[to]);
                if rate == 1.0 {
                    *to = from;
                } else {
                    to.x += rate * (from.x.clamp(-farthest, farthest) - to.x);
                    to.score += rate * (from.score - to.score);
                }
            }
        }
    }

    pub fn propose(&mut self, context: SweepContext<'_>, step: u32) {
        let tested_draws = context.schedule.tested_draws;
        self.catch_up(context, tested_draws);
        self.perturb(context.schedule, step);
        self.proposed.cells.clone_from(&self.now.cells);
        self.proposed.log_weights.clear();
        self.proposed.log_weights.resize(self.seeds.len(), 0.0);
        take(context, 0..tested_draws, self.chains.start, &mut self.proposed, &mut self.scratch);
        self.taken = tested_draws;
    }

    /// Metropolis's test for one chain, given the `change` in the host's log-likelihood.
    pub fn decide(
        &mut self,
        schedule: &Schedule,
        chain: usize,
        change: f64,
        is_counted: bool,
    ) -> bool {
        let Self { now, proposed, proposals, chain_stats, .. } = self;
        let gain = f64::from(proposed.log_weights[chain] - now.log_weights[chain]) + change;
        if gain <= proposals[chain].accept_threshold.ln() {
            return false;
        }
        let width = schedule.columns.profiles.len();
        let row = chain * width..(chain + 1) * width;
        now.cells[row.clone()].copy_from_slice(&proposed.cells[row]);
        (0..schedule.slots).for_each(|slot| now.xi[slot][chain] = proposed.xi[slot][chain]);
        (now.paths[chain], now.log_weights[chain]) =
            (proposed.paths[chain], proposed.log_weights[chain]);
        if is_counted {
            chain_stats[chain].renewal += f64::from(proposals[chain].stride).powi(2);
            chain_stats[chain].gain += gain.min(MAX_GAIN);
        }
        true
    }

    fn perturb(&mut self, schedule: &Schedule, step: u32) {
        let Self { now, proposed, seeds, seed_words, proposals, .. } = self;
        proposals.clear();
        proposals.extend(seeds.iter().map(|&seed| schedule.stride.propose(seed, step)));
        proposed.paths.clear();
        proposed.paths.extend(
            proposals.iter().zip(&now.paths).map(|(proposal, &path)| proposal.path.unwrap_or(path)),
        );
        proposed.xi.reshape(schedule.slots + 1, seeds.len());
        noise::fill(seed_words, step, schedule.slots, &mut proposed.xi);
        for slot in (0..schedule.slots).filter(|_| schedule.stride != Stride::Fixed(1.0)) {
            for ((next, xi), &Proposal { stride, .. }) in
                proposed.xi[slot].iter_mut().zip(&now.xi[slot]).zip(&*proposals)
            {
                *next = (1.0 - stride * stride).sqrt() * xi + stride * *next;
            }
        }
    }
}

fn take(
    context: SweepContext<'_>,
    draws: Range<usize>,
    first_chain: usize,
    chain_states: &mut ChainStates,
    scratch: &mut Scratch,
) {
    let SweepContext { schedule, heads, columns, conditions } = context;
    for draw in &schedule.draws[draws] {
        let (head, donors) = (&heads[draw.head], schedule.donors as f32);
        let task = DrawTask {
            draw,
            head,
            column: &columns[head.model.column],
            donors,
            conditions,
            first_chain,
        };
        rows::take(&task, chain_states, scratch);
    }
}
