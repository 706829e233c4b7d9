//! Chains in memory, and how they are dealt to threads.

use std::sync::{Arc, Mutex};

use ndarray::ArrayView2;

use super::block::{Inputs, LangevinBlock};
use crate::Result;
use crate::backend::engine::{
    ChainEvidence, Granularity, LangevinEngine, LangevinEnsemble, Launch, Method, Workload,
};
use crate::backend::packed::{PackedEvidence, TILE, to_f32_clamped};
use crate::backend::shortcut::Strategy;
use crate::backend::simd::for_chunks;
use crate::base::monitor::lock;
use crate::base::noise::Seed;

/// Cells in a block of chains. Larger blocks reuse more of a table while it is cached; smaller
/// ones keep their own state cached.
const BLOCK_CELLS: usize = 1 << 21;

/// Nanoseconds between chances to report progress or cancel. Each costs a transposition.
const SLICE: f64 = 3e8;

/// Nanoseconds of work that repay waking another thread.
const MIN_WORK_PER_THREAD: f64 = 10_000.0;

pub(super) struct CpuEngine {
    pub strategy: Strategy,
    pub workload: Workload,
    /// Per column, its position among the outputs of all active heads.
    pub slots: Vec<Option<usize>>,
    /// Scratch that outlives calls, so that they need not allocate.
    spare: Mutex<Vec<LangevinBlock>>,
}

impl CpuEngine {
    pub fn new(strategy: Strategy, workload: &Workload) -> Self {
        let mut slots = vec![None; workload.given.len()];
        let outputs =
            strategy.heads.iter().flat_map(|head| &head.packed.columns[..head.packed.outputs]);
        outputs.enumerate().for_each(|(slot, &column)| slots[column] = Some(slot));
        Self { strategy, workload: workload.clone(), slots, spare: Mutex::default() }
    }

    fn pack(&self, table: ArrayView2<'_, f64>, out: &mut Vec<f32>) {
        out.clear();
        out.reserve(table.len());
        table.iter().for_each(|&value| out.push(self.strategy.units.pack(value)));
    }

    fn largest_block(&self) -> usize {
        (BLOCK_CELLS / self.slots.len()).clamp(TILE, 16_384).next_multiple_of(TILE)
    }
}

impl LangevinEngine for CpuEngine {
    fn methods(&self) -> Vec<Method> {
        self.strategy.methods()
    }

    fn granularity(&self) -> Granularity {
        let threads = rayon::current_num_threads();
        let folds = self.strategy.heads.iter().any(|head| head.folding.is_some());
        let chain_steps = SLICE * threads as f64 / self.strategy.cost();
        let whole_blocks = (4 * threads * self.largest_block()).min(chain_steps as usize);
        Granularity {
            chain_steps,
            min_chains: if folds { threads } else { whole_blocks.max(threads) },
            // Each call folds anew.
            min_steps: if folds { self.workload.steps as usize } else { 1 },
        }
    }

    fn start(self: Arc<Self>, launch: Launch<'_>) -> Result<Box<dyn LangevinEnsemble>> {
        let mut chains = CpuChains {
            seeds: launch.seeds.to_vec(),
            step: launch.step,
            states: Vec::new(),
            noise: launch.noise.iter().flatten().map(|&xi| to_f32_clamped(xi)).collect(),
            push: Vec::new(),
            evidence: PackedEvidence::default(),
            engine: self,
        };
        chains.engine.pack(launch.states, &mut chains.states);
        chains.set_evidence(launch.evidence)?;
        Ok(Box::new(chains))
    }
}

/// Tables are chains × d; `noise` and `push` may be empty.
struct CpuChains {
    engine: Arc<CpuEngine>,
    states: Vec<f32>,
    seeds: Vec<Seed>,
    step: u32,
    noise: Vec<f32>,
    push: Vec<f32>,
    evidence: PackedEvidence,
}

impl LangevinEnsemble for CpuChains {
    fn set_evidence(&mut self, evidence: &ChainEvidence) -> Result<()> {
        self.evidence.assign(evidence, &self.engine.strategy.units);
        if self.evidence.of_cells() {
            let cells = self.states.iter_mut().zip(&self.evidence.entries);
            cells
                .filter(|(_, cell)| cell.is_given())
                .for_each(|(state, cell)| *state = cell.offset);
        }
        Ok(())
    }

    fn set_push(&mut self, push: ArrayView2<'_, f64>) -> Result<()> {
        self.engine.pack(push, &mut self.push);
        Ok(())
    }

    fn advance(&mut self, count: usize) -> Result<()> {
        let Self { engine, states, seeds, step, noise, push, evidence } = self;
        let (chains, columns, cost) = (seeds.len(), engine.slots.len(), engine.strategy.cost());
        let worthwhile = (cost * (chains * count) as f64 / MIN_WORK_PER_THREAD) as usize;
        let threads = rayon::current_num_threads().min(worthwhile).max(1);
        // Equal blocks, as many for each thread.
        let blocks = chains.div_ceil(engine.largest_block()).max(1).next_multiple_of(threads);
        let size = match chains.div_ceil(blocks) {
            few if few < 4 * TILE => few.max(1),
            many => many.next_multiple_of(TILE),
        };
        // Threads that get no chain of their own share the heads and rows of another's.
        let team_size = (threads / chains.max(1)).min((cost / MIN_WORK_PER_THREAD) as usize).max(1);

        let inputs = Inputs {
            strategy: &engine.strategy,
            workload: &engine.workload,
            slots: &engine.slots,
            seeds,
            noise,
            push,
            evidence,
            team_size,
        };
        let advance = |index: usize, states: &mut [f32]| {
            let mut block = lock(&engine.spare).pop().unwrap_or_default();
            block.advance(&inputs, index * size, states, *step, count);
            lock(&engine.spare).push(block);
        };
        let mut advance_all = || for_chunks(threads > 1, states, size * columns, advance);
        // Sharing rows forks at every step, which from outside the pool costs a sleep and a wake-up.
        if team_size > engine.strategy.heads.len() {
            rayon::scope(|_| advance_all())
        } else {
            advance_all()
        }
        *step = step.wrapping_add(count as u32);
        Ok(())
    }

    fn read(&mut self, states: &mut [f64]) -> Result<()> {
        let units = &self.engine.strategy.units;
        states.iter_mut().zip(&self.states).for_each(|(out, &value)| *out = units.unpack(value));
        Ok(())
    }
}
