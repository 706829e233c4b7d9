//! The sweep on threads and vector instructions.

mod balance;
mod block;
mod column;
mod draw;
mod field;
mod head;
mod invert;
mod leaf;
mod pilot;
mod rows;

use std::sync::Arc;

use ndarray::ArrayView2;
use rayon::prelude::*;

pub(super) use self::balance::balance;
use self::block::{SweepBlock, SweepContext};
use self::column::PackedColumn;
use self::draw::{MIN_WORK_PER_THREAD, block_size};
pub(super) use self::field::CpuFieldEngine;
use self::head::CpuHead;
pub(crate) use self::pilot::bridge;
use self::rows::ChainStates;
use crate::Result;
use crate::backend::packed::TILE;
use crate::backend::simd::for_chunks;
use crate::backend::sweep::{
    AcceptanceStats, Conditions, LatentStates, Launch, Schedule, Stride, SweepEngine, SweepEnsemble,
};

/// Cells in a block, at most.
const BLOCK_CELLS: usize = 1 << 20;

pub(crate) struct CpuSweepEngine {
    schedule: Arc<Schedule>,
    heads: Vec<CpuHead>,
    columns: Vec<PackedColumn>,
}

impl CpuSweepEngine {
    pub fn new(schedule: &Arc<Schedule>) -> Self {
        let heads =
            schedule.heads.par_iter().map(|head| CpuHead::new(&schedule.columns, head)).collect();
        let columns = schedule
            .columns
            .profiles
            .par_iter()
            .map(|profile| PackedColumn::new(profile, schedule.raw))
            .collect();
        Self { schedule: schedule.clone(), heads, columns }
    }

    /// The states that give `rows`, or rows as near to them as the donors allow.
    pub fn invert(
        &self,
        rows: ArrayView2<'_, f64>,
        patterns: &[u32],
        paths: Vec<u32>,
    ) -> LatentStates {
        invert::invert(&self.schedule, &self.heads, rows, patterns, paths)
    }

    fn context<'a>(&'a self, conditions: &'a Conditions) -> SweepContext<'a> {
        SweepContext {
            schedule: &self.schedule,
            heads: &self.heads,
            columns: &self.columns,
            conditions,
        }
    }

    /// Equal blocks, as many for each thread that is worth waking.
    fn block_size(&self, chains: usize) -> usize {
        let largest =
            block_size(self.schedule.columns.data.len()).min(BLOCK_CELLS / self.columns.len());
        let threads = rayon::current_num_threads()
            .min(chains * self.schedule.draws.len() / MIN_WORK_PER_THREAD)
            .max(1);
        match chains.div_ceil(chains.div_ceil(largest).max(1).next_multiple_of(threads)) {
            few if few < 4 * TILE => few.max(1),
            many => many.next_multiple_of(TILE),
        }
    }
}

impl SweepEngine for CpuSweepEngine {
    fn granularity(&self) -> f64 {
        2.5e5 * rayon::current_num_threads() as f64
    }

    fn start(self: Arc<Self>, launch: Launch<'_>) -> Result<Box<dyn SweepEnsemble>> {
        let (chains, size) = (launch.seeds.len(), self.block_size(launch.seeds.len()));
        let block = |first: usize| {
            SweepBlock::new(
                self.context(launch.conditions),
                &launch,
                first..chains.min(first + size),
            )
        };
        let blocks = (0..chains).into_par_iter().step_by(size).map(block).collect();
        let (conditions, step, stats_from) =
            (launch.conditions.clone(), launch.step, launch.stats_from);
        Ok(Box::new(CpuSweepChains { engine: self, blocks, conditions, step, stats_from }))
    }
}

struct CpuSweepChains {
    engine: Arc<CpuSweepEngine>,
    blocks: Vec<SweepBlock>,
    conditions: Conditions,
    step: u32,
    stats_from: u32,
}

impl CpuSweepChains {
    /// Writes the rows that `prepare` makes ready in each block.
    fn write(
        &mut self,
        prepare: impl for<'a> Fn(SweepContext<'_>, &'a mut SweepBlock) -> &'a ChainStates + Sync,
        rows: &mut [f64],
    ) {
        let (context, width) = (self.engine.context(&self.conditions), self.engine.columns.len());
        let write = |(block, rows): (&mut SweepBlock, &mut [f64])| {
            let cells: &[[u32; 4]] = bytemuck::cast_slice(&prepare(context, block).cells);
            context.schedule.write_rows(cells, width, rows);
        };
        match &mut self.blocks[..] {
            [] => {}
            [only] => write((only, rows)),
            blocks => {
                let size = blocks[0].chains.len() * context.schedule.output_columns;
                blocks.par_iter_mut().zip(rows.par_chunks_mut(size)).for_each(write);
            }
        }
    }
}

impl SweepEnsemble for CpuSweepChains {
    fn set_conditions(&mut self, conditions: &Conditions) -> Result<()> {
        self.conditions.assign(conditions);
        self.blocks.iter_mut().for_each(|block| block.hold_given(conditions));
        Ok(())
    }

    fn advance(&mut self, count: usize) -> Result<()> {
        let (context, schedule) = (self.engine.context(&self.conditions), &self.engine.schedule);
        let steps =
            schedule.steps_that_matter(count).map(|taken| self.step.wrapping_add(taken as u32));
        for_chunks(true, &mut self.blocks, 1, |_, blocks| {
            let block = &mut blocks[0];
            for step in steps.clone() {
                if schedule.stride != Stride::Tested {
                    block.drift(schedule, step);
                    schedule
                        .memory_updates
                        .iter()
                        .for_each(|memory_updates| block.update_memory(context, memory_updates));
                    continue;
                }
                block.propose(context, step);
                for chain in 0..block.chains.len() {
                    block.decide(schedule, chain, 0.0, step >= self.stats_from);
                }
            }
        });
        self.step = self.step.wrapping_add(count as u32);
        Ok(())
    }

    fn step_with(&mut self, noise: &[f32]) -> Result<()> {
        let (context, schedule) = (self.engine.context(&self.conditions), &self.engine.schedule);
        self.step = self.step.wrapping_add(1);
        for_chunks(true, &mut self.blocks, 1, |_, blocks| {
            let block = &mut blocks[0];
            block.drift(schedule, self.step);
            block.set_noise(noise, schedule.slots);
            block.update_memory(context, schedule.memory_updates.as_deref().unwrap_or_default());
        });
        Ok(())
    }

    fn propose(&mut self, rows: &mut [f64]) -> Result<()> {
        let step = self.step.wrapping_add(1);
        self.write(
            |context, block| {
                block.propose(context, step);
                &block.proposed
            },
            rows,
        );
        Ok(())
    }

    fn decide(&mut self, changes: &[f64], accepted: &mut [bool]) -> Result<()> {
        self.step = self.step.wrapping_add(1);
        for block in &mut self.blocks {
            for (offset, chain) in block.chains.clone().enumerate() {
                accepted[chain] = block.decide(
                    &self.engine.schedule,
                    offset,
                    changes[chain],
                    self.step >= self.stats_from,
                );
            }
        }
        Ok(())
    }

    fn read(&mut self, rows: &mut [f64]) -> Result<()> {
        self.write(
            |context, block| {
                block.catch_up(context, context.schedule.draws.len());
                &block.now
            },
            rows,
        );
        Ok(())
    }

    fn chain_stats(&mut self) -> Result<Vec<AcceptanceStats>> {
        Ok(self.blocks.iter().flat_map(|block| &block.chain_stats).copied().collect())
    }
}
