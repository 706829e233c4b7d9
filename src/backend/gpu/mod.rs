//! The WGSL in `shaders/`, on wgpu.
//!
//! Nothing here needs an optional feature or more than WebGPU's default limits, and every size is
//! cut to the device's own. Work per invocation and per submission is bounded throughout.

mod arena;
mod chains;
mod context;
mod fit;
mod group;
mod kernel;
mod program;
mod queue;
mod records;
mod shaders;
mod submitter;
mod sweep;
mod unroll;

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use self::chains::GpuEnsemble;
pub(crate) use self::context::{Context, Search, adapter_names, hardware_class};
use self::program::{Goal, Program};
use self::shaders::Binning;
use super::engine::{ChainEvidence, Device, Engine, Launch, Workload};
use super::options::Options;
use super::packed::{PackedHead, Shape, Spread, Units};
use super::shortcut::{Allowance, PlannedHead, Strategy};
use super::sinkhorn::Stopping;
use super::sweep::Schedule;
use crate::model::{Columns, Fit, SweepHead};
use crate::monitor::Tracker;
use crate::noise::Seed;
use crate::{Model, Result, Scheme};

/// From so many chains on, sorting them by leaf repays its eight further dispatches.
pub(crate) const BINNED_CHAINS: f64 = 4096.0;

pub(crate) struct Gpu {
    context: Arc<Context>,
    options: Options,
    binning: Option<Binning>,
}

impl Gpu {
    /// The `chains` are the whole job's, so that all its batches and shards take the same kernels.
    pub fn new(context: &Arc<Context>, options: Options, chains: f64) -> Self {
        let binning = context.binning.filter(|_| chains >= BINNED_CHAINS);
        Self { context: context.clone(), options, binning }
    }

    /// Runs one head on `states`, and returns the values that `goal` leaves for each.
    fn inspect(
        &self,
        model: &Model,
        head: PlannedHead,
        states: ArrayView2<'_, f64>,
        goal: Goal,
    ) -> Result<Array2<f32>> {
        let workload = Workload::one_step(Scheme::Euler, states.dim());
        let program = Arc::new(Program::new(&self.context, model, &workload, vec![head], goal)?);
        let seeds = vec![Seed::FIXED; states.nrows()];
        let mut ensemble =
            GpuEnsemble::new(program, Launch::plain(states.view(), &seeds, &ChainEvidence::None))?;
        ensemble.inspect()
    }
}

impl Device for Gpu {
    fn name(&self) -> String {
        self.context.name.clone()
    }

    fn key(&self) -> String {
        // A device that is opened again after a loss has the same name.
        format!("{:p} {}", self.context, self.binning.is_some())
    }

    fn runs_wgsl(&self) -> bool {
        true
    }

    fn fit(&self, model: &Model, stopping: Stopping, tracker: &Tracker) -> Result<Vec<Fit>> {
        fit::fit(&self.context, self.options, model, stopping, tracker)
    }

    fn kernel_matrix(&self, model: &Model, head: usize) -> Result<Array2<f64>> {
        fit::kernel_matrix(&self.context, model, &model.heads[head])
    }

    fn weights(&self, model: &Model, head: usize, at: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        let shape = Shape { tracked: 1, spread: Spread::None, ..Shape::whole(&model.heads[head]) };
        let head = PlannedHead::exact(
            PackedHead::new(model, &Units::new(model), head, shape, &[])?,
            self.context.rates,
        );
        Ok(self.inspect(model, head, at, Goal::Weights)?.mapv(f64::from))
    }

    fn covariances(
        &self,
        model: &Model,
        head: usize,
        at: ArrayView2<'_, f64>,
    ) -> Result<Array2<f64>> {
        let (units, shape) = (Units::new(model), Shape::whole(&model.heads[head]));
        let packed = PackedHead::new(model, &units, head, shape, &[])?;
        let moments = self.inspect(
            model,
            PlannedHead::exact(packed.clone(), self.context.rates),
            at,
            Goal::Moments,
        )?;
        Ok(packed.unpack_covariances(&units, at.nrows(), |query, entry| {
            moments[[query, shape.tracked + entry]]
        }))
    }

    fn prepare(&self, model: &Model, workload: &Workload) -> Result<Arc<dyn Engine>> {
        let allowance = Allowance {
            tolerance: self.options.tolerance,
            memory: self.options.memory_budget,
            memory_per_head: self.context.binding_bytes,
            rates: self.context.rates,
        };
        let heads = Strategy::new(model, workload, allowance)?.heads;
        Ok(Arc::new(Program::new(&self.context, model, workload, heads, Goal::Step)?))
    }

    fn balance(
        &self,
        columns: &Columns,
        heads: &[SweepHead],
        stopping: Stopping,
        tracker: &Tracker,
    ) -> Result<Vec<Fit>> {
        sweep::balance(&self.context, columns, heads, stopping, tracker)
    }

    fn prepare_sweep(&self, schedule: &Arc<Schedule>) -> Result<Arc<dyn super::sweep::Engine>> {
        Ok(Arc::new(sweep::Stages::new(&self.context, schedule, self.binning)?))
    }
}
