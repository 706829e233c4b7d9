//! The sweep on threads and vector instructions.

mod balance;
mod block;
mod column;
mod encode;
mod head;
mod leaf;
mod turn;

use std::sync::Arc;

use ndarray::ArrayView2;
use rayon::prelude::*;

pub(super) use self::balance::balance;
use self::block::{Block, Setting};
use self::column::Column;
use self::head::Head;
use self::turn::Walkers;
use crate::Result;
use crate::backend::packed::TILE;
use crate::backend::simd::for_chunks;
use crate::backend::sweep::{
    Conditions, Engine, Ensemble, Launch, Schedule, States, Stride, Tally,
};

/// Chains in a block for each leaf of a head, so that a leaf serves several while it is cached.
const CHAINS_PER_LEAF: usize = 32;

/// Chains in a block, at least; and cells in it, at most.
const FEWEST_CHAINS: usize = 256;
const BLOCK_CELLS: usize = 1 << 20;

/// Turns that repay waking another thread.
const WORTH_A_THREAD: usize = 128;

pub(crate) struct Sweeper {
    schedule: Arc<Schedule>,
    heads: Vec<Head>,
    columns: Vec<Column>,
}

impl Sweeper {
    pub fn new(schedule: &Arc<Schedule>) -> Self {
        let heads =
            schedule.heads.par_iter().map(|head| Head::new(&schedule.columns, head)).collect();
        let columns = schedule
            .columns
            .profiles
            .par_iter()
            .map(|profile| Column::new(profile, schedule.raw))
            .collect();
        Self { schedule: schedule.clone(), heads, columns }
    }

    /// The states that give `rows`, or rows as near to them as the donors allow.
    pub fn encode(&self, rows: ArrayView2<'_, f64>, patterns: &[u32], paths: Vec<u32>) -> States {
        encode::encode(&self.schedule, &self.heads, rows, patterns, paths)
    }

    fn setting<'a>(&'a self, conditions: &'a Conditions) -> Setting<'a> {
        Setting { schedule: &self.schedule, heads: &self.heads, columns: &self.columns, conditions }
    }

    /// Equal blocks, as many for each thread that is worth waking.
    fn block_size(&self, chains: usize) -> usize {
        let leaves = self.heads.iter().map(|head| head.leaves.len()).max().unwrap_or(0);
        let largest =
            (CHAINS_PER_LEAF * leaves).max(FEWEST_CHAINS).min(BLOCK_CELLS / self.columns.len());
        let threads = rayon::current_num_threads()
            .min(chains * self.schedule.turns.len() / WORTH_A_THREAD)
            .max(1);
        match chains.div_ceil(chains.div_ceil(largest).max(1).next_multiple_of(threads)) {
            few if few < 4 * TILE => few.max(1),
            many => many.next_multiple_of(TILE),
        }
    }
}

impl Engine for Sweeper {
    fn pace(&self) -> f64 {
        2.5e5 * rayon::current_num_threads() as f64
    }

    fn start(self: Arc<Self>, launch: Launch<'_>) -> Result<Box<dyn Ensemble>> {
        let (chains, size) = (launch.seeds.len(), self.block_size(launch.seeds.len()));
        let block = |first: usize| {
            Block::new(self.setting(launch.conditions), &launch, first..chains.min(first + size))
        };
        let blocks = (0..chains).into_par_iter().step_by(size).map(block).collect();
        let (conditions, step, tally_from) =
            (launch.conditions.clone(), launch.step, launch.tally_from);
        Ok(Box::new(Chains { sweeper: self, blocks, conditions, step, tally_from }))
    }
}

struct Chains {
    sweeper: Arc<Sweeper>,
    blocks: Vec<Block>,
    conditions: Conditions,
    step: u32,
    tally_from: u32,
}

impl Chains {
    /// Writes the rows that `prepare` makes ready in each block.
    fn write(
        &mut self,
        prepare: impl for<'a> Fn(Setting<'_>, &'a mut Block) -> &'a Walkers + Sync,
        rows: &mut [f64],
    ) {
        let (setting, width) = (self.sweeper.setting(&self.conditions), self.sweeper.columns.len());
        let write = |(block, rows): (&mut Block, &mut [f64])| {
            let cells: &[[u32; 4]] = bytemuck::cast_slice(&prepare(setting, block).cells);
            setting.schedule.write_rows(cells, width, rows);
        };
        match &mut self.blocks[..] {
            [] => {}
            [only] => write((only, rows)),
            blocks => {
                let size = blocks[0].chains.len() * setting.schedule.shown;
                blocks.par_iter_mut().zip(rows.par_chunks_mut(size)).for_each(write);
            }
        }
    }
}

impl Ensemble for Chains {
    fn set_conditions(&mut self, conditions: &Conditions) -> Result<()> {
        self.conditions.assign(conditions);
        self.blocks.iter_mut().for_each(|block| block.hold_given(conditions));
        Ok(())
    }

    fn advance(&mut self, count: usize) -> Result<()> {
        let (setting, schedule) = (self.sweeper.setting(&self.conditions), &self.sweeper.schedule);
        let steps =
            schedule.steps_that_matter(count).map(|taken| self.step.wrapping_add(taken as u32));
        for_chunks(true, &mut self.blocks, 1, |_, blocks| {
            let block = &mut blocks[0];
            for step in steps.clone() {
                if schedule.stride != Stride::Tested {
                    block.drift(schedule, step);
                    schedule.carries.iter().for_each(|carries| block.remember(setting, carries));
                    continue;
                }
                block.propose(setting, step);
                for chain in 0..block.chains.len() {
                    block.decide(schedule, chain, 0.0, step >= self.tally_from);
                }
            }
        });
        self.step = self.step.wrapping_add(count as u32);
        Ok(())
    }

    fn propose(&mut self, rows: &mut [f64]) -> Result<()> {
        let step = self.step.wrapping_add(1);
        self.write(
            |setting, block| {
                block.propose(setting, step);
                &block.proposed
            },
            rows,
        );
        Ok(())
    }

    fn decide(&mut self, changes: &[f64], accepted: &mut [bool]) -> Result<()> {
        self.step = self.step.wrapping_add(1);
        for block in &mut self.blocks {
            for (own, chain) in block.chains.clone().enumerate() {
                accepted[chain] = block.decide(
                    &self.sweeper.schedule,
                    own,
                    changes[chain],
                    self.step >= self.tally_from,
                );
            }
        }
        Ok(())
    }

    fn read(&mut self, rows: &mut [f64]) -> Result<()> {
        self.write(
            |setting, block| {
                block.catch_up(setting, setting.schedule.turns.len());
                &block.now
            },
            rows,
        );
        Ok(())
    }

    fn tallies(&mut self) -> Result<Vec<Tally>> {
        Ok(self.blocks.iter().flat_map(|block| &block.tallies).copied().collect())
    }
}
