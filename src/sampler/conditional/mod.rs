//! The one interface between the core and its uses: learn heads for
//! some columns from others with a [`Learner`], and then draw cells of those given the rest.
//!
//! ```text
//! let heads = learner.heads(&[learner.head_spec(target, &sources)], &options)?;
//! let model = Conditional::new(columns, heads, Step::OneTarget, donors);
//! let mut chains = model.start(&backend, size, &seeds, cells)?;
//! chains.give(case, source, Some(cell));
//! chains.advance(1)?;
//! chains.read(&mut rows)?;
//! ```

mod field;

use std::sync::Arc;

pub(crate) use self::field::{ConditionalField, FieldBatch, learn_stage};
#[cfg(feature = "gpu")]
pub(crate) use crate::backend::recorder::Recorder;
pub(crate) use crate::backend::sweep::MemoryUpdate;
use crate::backend::sweep::{
    Condition, Conditions, Draw, Launch, Schedule, Stride, SweepEngine, SweepEnsemble,
};
use crate::backend::{Fallback, Work};
use crate::base::lru_cache::LruCache;
use crate::base::noise::Seed;
pub(crate) use crate::learning::HeadSpec;
pub(crate) use crate::learning::{HeadTuning, Learner};
use crate::model::columns::Cell;
use crate::model::{Columns, SweepHead};
use crate::{Backend, Result};

/// What a chain does in one step.
pub(crate) enum Step {
    /// It draws each of the first `width` columns that is not given, and then updates its memory,
    /// which the other columns hold.
    Row { width: usize, memory_updates: Vec<MemoryUpdate> },
    /// It draws the one column that [`ConditionalChains::set_target`] names.
    OneTarget,
}

/// A whole job, which alone decides on the device, so that its batches and shards agree.
#[derive(Clone, Copy)]
pub(crate) struct JobSize {
    /// Those that advance together.
    pub chains: f64,
    /// Their steps in all. The host is taken to read each of them.
    pub steps: f64,
}

/// Heads that draw some columns given others. Clones share what they have prepared.
#[derive(Clone)]
pub(crate) struct Conditional {
    schedule: Arc<Schedule>,
    /// By the key of their device.
    engines: Arc<LruCache<String, Arc<dyn SweepEngine>>>,
}

impl Conditional {
    /// The `heads` are in the order of drawing.
    pub fn new(
        columns: Arc<Columns>,
        heads: Vec<Arc<SweepHead>>,
        step: Step,
        donors: usize,
    ) -> Self {
        let (output_columns, slots, memory_updates) = match step {
            Step::Row { width, memory_updates } => (width, width, Some(memory_updates)),
            Step::OneTarget => (columns.profiles.len(), 1, None),
        };
        // With one target, a chain's pattern is the column that it draws.
        let draw = |(at, head): (usize, &Arc<SweepHead>)| match memory_updates {
            Some(_) => Draw::plain(at, head.column, 0),
            None => Draw::plain(at, 0, head.column),
        };
        let schedule = Schedule {
            draws: heads.iter().enumerate().map(draw).collect(),
            columns,
            heads,
            output_columns,
            memory_updates,
            tested_draws: 0,
            slots,
            stride: Stride::Fixed(1.0),
            donors,
            raw: false,
            is_conditional: true,
        };
        Self { schedule: Arc::new(schedule), engines: Arc::default() }
    }

    /// The same heads, holding no device.
    pub fn unprepared(&self) -> Self {
        Self { schedule: self.schedule.clone(), engines: Arc::default() }
    }

    pub fn columns(&self) -> &Arc<Columns> {
        &self.schedule.columns
    }

    pub fn heads(&self) -> &[Arc<SweepHead>] {
        &self.schedule.heads
    }

    #[cfg(feature = "persist")]
    pub fn donors(&self) -> usize {
        self.schedule.donors
    }

    /// Starts a chain for each of the `seeds`, with a case of its own and these `cells` given.
    /// They are chains × all columns.
    pub fn start(
        &self,
        backend: &Backend,
        JobSize { chains, steps }: JobSize,
        seeds: &[Seed],
        cells: impl Iterator<Item = Cell>,
    ) -> Result<ConditionalChains> {
        let Schedule { draws, slots, columns, .. } = &*self.schedule;
        let work = Work::of_draws(chains, *slots as f64 * steps, steps);
        let work = Work { rounds: draws.len() as f64 * steps, ..work };
        let conditions = Conditions {
            cases: (0..seeds.len() as u32).collect(),
            patterns: vec![0; seeds.len()],
            cells: cells.map(Condition::Given).collect(),
        };
        let (ensemble, device) = backend.clone().or_cpu(|backend| {
            let device = backend.device(work)?;
            let engine =
                self.engines.get_or_try(&device.key(), || device.prepare_sweep(&self.schedule))?;
            Ok((engine.start(Launch::plain(seeds, &conditions))?, device.name()))
        })?;
        Ok(ConditionalChains { ensemble, conditions, width: columns.profiles.len(), device })
    }
}

/// Chains of a [`Conditional`] that live on a backend. Those with the same given cells form a *case*.
pub(crate) struct ConditionalChains {
    ensemble: Box<dyn SweepEnsemble>,
    conditions: Conditions,
    width: usize,
    /// Its [`name`](Backend::name).
    pub device: String,
}

impl ConditionalChains {
    pub fn cases(&self) -> usize {
        self.conditions.patterns.len()
    }

    /// Divides the chains into so many equal runs, with no cell given.
    pub fn reset_cases(&mut self, cases: usize) {
        let chains = self.conditions.cases.len();
        self.conditions = Conditions {
            cases: (0..chains).map(|chain| (chain * cases / chains) as u32).collect(),
            patterns: vec![0; cases],
            cells: vec![Condition::Free; cases * self.width],
        };
    }

    /// Gives a cell from the next step on, or with `None` frees it.
    pub fn give(&mut self, case: usize, column: usize, cell: Option<Cell>) {
        self.conditions.cells[case * self.width + column] =
            cell.map_or(Condition::Free, Condition::Given);
    }

    pub fn given(&self, chain: usize, column: usize) -> Option<Cell> {
        if let Condition::Given(cell) = self.conditions.of(chain).1[column] {
            Some(cell)
        } else {
            None
        }
    }

    /// Frees the column that a case draws under [`Step::OneTarget`]. With `None` it draws nothing.
    pub fn set_target(&mut self, case: usize, column: Option<usize>) {
        self.conditions.patterns[case] = column.map_or(u32::MAX, |column| column as u32);
        column.into_iter().for_each(|column| self.give(case, column, None));
    }

    /// Failures may surface in the next call instead.
    pub fn advance(&mut self, steps: usize) -> Result<()> {
        self.ensemble.set_conditions(&self.conditions)?;
        self.ensemble.advance(steps)
    }

    /// One [`Step::Row`] with these normal numbers, which are chains × its width. Each cell rises
    /// with its own, so chains whose numbers are correlated move together.
    pub fn step_with(&mut self, noise: &[f32]) -> Result<()> {
        self.ensemble.set_conditions(&self.conditions)?;
        self.ensemble.step_with(noise)
    }

    pub fn wait(&mut self) -> Result<()> {
        self.ensemble.wait()
    }

    /// Writes one row per chain, in the data's units.
    pub fn read(&mut self, rows: &mut [f64]) -> Result<()> {
        self.ensemble.read(rows)
    }

    /// `None` unless the chains are on a GPU.
    #[cfg(feature = "gpu")]
    pub fn recorder(&mut self) -> Result<Option<&mut dyn Recorder>> {
        if self.cases() > 0 {
            self.ensemble.set_conditions(&self.conditions)?;
        }
        Ok(self.ensemble.as_recorder())
    }
}
