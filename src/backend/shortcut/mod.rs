//! Ways around summing every row, and the planner that picks one per head.
//!
//! Each shortcut is checked against the exact sum when it is built. The plan follows from the
//! model, the backend and the whole workload, and never from a clock.

mod cost;
mod fold;
mod grid;
mod interpolant;
mod lookup;
mod prefetch;
mod probes;
mod prune;

use rayon::prelude::*;

pub(crate) use self::cost::CostModel;
pub(crate) use self::fold::{FoldScratch, Folded, Folding};
pub(crate) use self::grid::Grid;
pub(crate) use self::interpolant::Interpolant;
use self::probes::Probes;
pub(crate) use self::prune::{PruneScratch, Pruning};
use super::engine::{Method, Workload};
use super::packed::{KernelShape, PackedHead, TILE, Units, compact_order};
use crate::{Model, Result};

/// Tolerances below this are within the rounding of `f32`, which leaves a shortcut no room.
const MIN_TOLERANCE: f64 = 1e-5;

/// Bounds on fewer tiles than this save nothing.
const MIN_TILES: usize = 8;

/// What the planner may spend.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub tolerance: f64,
    /// Bytes for all tables.
    pub memory: usize,
    /// Bytes for any one head's rows, bounds and table.
    pub memory_per_head: usize,
    pub cost_model: CostModel,
}

/// A model made ready for a workload.
#[derive(Debug)]
pub(crate) struct Strategy {
    pub units: Units,
    /// The heads that have work to do.
    pub heads: Vec<PlannedHead>,
    all_heads: usize,
    columns: usize,
}

/// A head tries its table or its folding first, then its pruning, and then sums every row.
#[derive(Debug)]
pub(crate) struct PlannedHead {
    pub packed: PackedHead,
    pub table: Option<Interpolant>,
    pub folding: Option<Folding>,
    pub pruning: Option<Pruning>,
    /// Expected nanoseconds per query.
    pub cost: f64,
}

impl Strategy {
    pub fn new(model: &Model, workload: &Workload, budget: Budget) -> Result<Self> {
        let units = Units::new(model);
        let is_active = |&index: &usize| !workload.is_idle(&model.heads[index]);
        let active: Vec<usize> = (0..model.heads.len()).filter(is_active).collect();
        let memory = budget.memory / active.len().max(1);
        let plan = |index: usize| {
            let shape = KernelShape::of(&model.heads[index], workload);
            let packed = PackedHead::new(model, &units, index, shape, &workload.given)?;
            let mut head = PlannedHead::exact(packed, budget.cost_model);
            head.add_shortcuts(workload, Budget { memory, ..budget }, units.noise);
            Ok(head)
        };
        let heads = active.into_par_iter().map(plan).collect::<Result<_>>()?;
        Ok(Self { units, heads, all_heads: model.heads.len(), columns: model.data.width() })
    }

    pub fn methods(&self) -> Vec<Method> {
        let mut methods = vec![Method::Idle; self.all_heads];
        self.heads.iter().for_each(|head| methods[head.packed.index] = head.method());
        methods
    }

    /// Expected nanoseconds per chain and step.
    pub fn cost(&self) -> f64 {
        self.heads.iter().map(|head| head.cost).sum::<f64>() + self.columns as f64
    }
}

/// A rough count of the nanoseconds that one core needs for a whole workload.
pub(crate) fn estimate(model: &Model, workload: &Workload, tolerance: f64) -> f64 {
    let tabulates = tolerance >= MIN_TOLERANCE && model.settings.bandwidth_exponent == 0.0;
    let cost = |shape: KernelShape| match shape.width {
        ..=Grid::AXES if tabulates => CostModel::CPU.lookup(shape),
        _ => CostModel::CPU.sum(shape, model.data.len()),
    };
    let active = model.heads.iter().filter(|head| !workload.is_idle(head));
    active.map(|head| cost(KernelShape::of(head, workload))).sum::<f64>() * workload.queries()
}

impl PlannedHead {
    pub fn exact(packed: PackedHead, cost_model: CostModel) -> Self {
        let passes = if packed.is_narrow() { 1.0 } else { 2.0 };
        let cost = passes * cost_model.sum(packed.shape, packed.tiles.rows);
        Self { packed, table: None, folding: None, pruning: None, cost }
    }

    pub fn method(&self) -> Method {
        match self {
            Self { table: Some(_), .. } => Method::Table,
            Self { folding: Some(_), .. } => Method::Fold,
            Self { pruning: Some(_), .. } => Method::Prune,
            _ => Method::Sum,
        }
    }

    /// Adopts each shortcut that repays its set-up over the whole job.
    fn add_shortcuts(&mut self, workload: &Workload, budget: Budget, noise: f32) {
        let Budget { tolerance, cost_model, .. } = budget;
        let (shape, rows, queries) =
            (self.packed.shape, self.packed.tiles.rows, workload.queries());
        // Bounds take less room than the rows they describe.
        let room =
            budget.memory_per_head.saturating_sub(2 * size_of_val(&*self.packed.tiles.lines));
        let worthwhile = queries * self.cost > 2.0 * cost::probing(shape, rows);
        if tolerance < MIN_TOLERANCE || !self.packed.is_narrow() || !worthwhile || room == 0 {
            return;
        }

        let sorted = self.packed.tiles.reordered(&compact_order(&self.packed.tiles));
        self.packed.tiles = sorted;
        let probes = Probes::new(&self.packed, noise, tolerance);
        let mut sparse_cost = cost_model.sparse(shape, rows, rows as f64);
        if rows >= MIN_TILES * TILE
            && let Some((pruning, kept)) = Pruning::calibrate(&self.packed, &probes)
        {
            sparse_cost = cost_model.sparse(shape, rows, kept);
            self.pruning = Some(pruning);
        }
        let prunes = self.pruning.is_some() && sparse_cost < 0.9 * self.cost;
        self.cost = if prunes { sparse_cost } else { self.cost };

        let baseline = interpolant::CostBaseline {
            queries,
            cost_without_table: self.cost,
            miss: sparse_cost,
            memory: budget.memory.min(room),
            cost_model,
        };
        if let Some((table, cost)) = Interpolant::calibrate(&self.packed, &probes, baseline) {
            (self.table, self.cost) = (Some(table), cost);
            return;
        }
        self.pruning.take_if(|_| !prunes);
        if cost_model.is_cpu
            && let Some((folding, cost)) = Folding::calibrate(&self.packed, workload, &probes)
            && cost < 0.9 * self.cost
        {
            (self.folding, self.cost) = (Some(folding), cost);
        }
    }
}
