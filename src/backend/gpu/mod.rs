//! The WGSL in `shaders/`, on wgpu.
//!
//! Nothing here needs an optional feature or more than WebGPU's default limits, and every size is
//! cut to the device's own. Work per invocation and per submission is bounded throughout.

mod adapters;
mod arena;
#[cfg(not(target_family = "wasm"))]
mod ceilings;
mod chains;
mod context;
mod dispatch;
mod error_log;
mod fit;
mod group;
#[cfg(not(target_family = "wasm"))]
mod instruments;
mod kernel;
mod layout;
mod profiler;
mod program;
mod queue;
mod records;
mod shaders;
mod submitter;
mod sweep;
mod tuning;
mod unroll;
#[cfg_attr(target_family = "wasm", expect(dead_code, reason = "it has no instruments"))]
mod variant;
mod waiting;

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

pub(crate) use self::adapters::AdapterFilter;
#[cfg(not(target_family = "wasm"))]
pub(crate) use self::adapters::{adapter_names, hardware_class};
#[cfg(not(target_family = "wasm"))]
pub use self::ceilings::Ceiling;
use self::chains::GpuChains;
pub(crate) use self::context::Context;
use self::dispatch::BINNED_CHAINS;
#[cfg(not(target_family = "wasm"))]
pub use self::instruments::{Instruments, KernelTime};
use self::program::{Program, ProgramOutput};
use self::shaders::Binning;
pub use self::variant::Variant;
use super::engine::{ChainEvidence, Device, LangevinEngine, Launch, Workload};
use super::field::FieldEngine;
use super::options::BackendOptions;
use super::packed::{KernelShape, PackedHead, Spread, Units};
use super::shortcut::{Budget, PlannedHead, Strategy};
use super::sinkhorn::StoppingRule;
use super::sweep::Schedule;
use crate::base::monitor::Tracker;
use crate::base::noise::Seed;
use crate::model::{Columns, FieldHeads, Fit, SweepHead};
use crate::{Model, Result, Scheme};

pub(crate) struct Gpu {
    context: Arc<Context>,
    options: BackendOptions,
    binning: Option<Binning>,
}

impl Gpu {
    /// The `chains` are the whole job's, so that all its batches and shards take the same kernels.
    pub fn new(context: &Arc<Context>, options: BackendOptions, chains: f64) -> Self {
        let binning = context.binning.filter(|_| chains >= BINNED_CHAINS);
        Self { context: context.clone(), options, binning }
    }

    /// Runs one head on `states`, and returns the values that `program_output` leaves for each.
    fn inspect(
        &self,
        model: &Model,
        head: PlannedHead,
        states: ArrayView2<'_, f64>,
        program_output: ProgramOutput,
    ) -> Result<Array2<f32>> {
        let workload = Workload::one_step(Scheme::Euler, states.dim());
        let program =
            Arc::new(Program::new(&self.context, model, &workload, vec![head], program_output)?);
        let seeds = vec![Seed::FIXED; states.nrows()];
        let mut ensemble =
            GpuChains::new(program, Launch::plain(states.view(), &seeds, &ChainEvidence::None))?;
        ensemble.inspect(seeds.len())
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

    fn fit(&self, model: &Model, stopping: StoppingRule, tracker: &Tracker) -> Result<Vec<Fit>> {
        fit::fit(&self.context, self.options, model, stopping, tracker)
    }

    fn kernel_matrix(&self, model: &Model, head: usize) -> Result<Array2<f64>> {
        fit::kernel_matrix(&self.context, model, &model.heads[head])
    }

    fn weights(&self, model: &Model, head: usize, at: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        let shape = KernelShape {
            tracked: 1,
            spread: Spread::None,
            ..KernelShape::whole(&model.heads[head])
        };
        let head = PlannedHead::exact(
            PackedHead::new(model, &Units::new(model), head, shape, &[])?,
            self.context.cost_model,
        );
        Ok(self.inspect(model, head, at, ProgramOutput::Weights)?.mapv(f64::from))
    }

    fn covariances(
        &self,
        model: &Model,
        head: usize,
        at: ArrayView2<'_, f64>,
    ) -> Result<Array2<f64>> {
        let (units, shape) = (Units::new(model), KernelShape::whole(&model.heads[head]));
        let packed = PackedHead::new(model, &units, head, shape, &[])?;
        let moments = self.inspect(
            model,
            PlannedHead::exact(packed.clone(), self.context.cost_model),
            at,
            ProgramOutput::Moments,
        )?;
        Ok(packed.unpack_covariances(&units, at.nrows(), |query, entry| {
            moments[[query, shape.tracked + entry]]
        }))
    }

    fn prepare(&self, model: &Model, workload: &Workload) -> Result<Arc<dyn LangevinEngine>> {
        let budget = Budget {
            tolerance: self.options.tolerance,
            memory: self.options.memory_budget,
            memory_per_head: self.context.binding_bytes,
            cost_model: self.context.cost_model,
        };
        let heads = Strategy::new(model, workload, budget)?.heads;
        Ok(Arc::new(Program::new(&self.context, model, workload, heads, ProgramOutput::Step)?))
    }

    fn balance(
        &self,
        columns: &Columns,
        heads: &[SweepHead],
        stopping: StoppingRule,
        tracker: &Tracker,
    ) -> Result<Vec<Fit>> {
        sweep::balance(&self.context, columns, heads, stopping, tracker)
    }

    fn prepare_field(&self, heads: &FieldHeads) -> Result<Arc<dyn FieldEngine>> {
        Ok(Arc::new(sweep::GpuFieldEngine::new(&self.context, heads)?))
    }

    fn prepare_sweep(
        &self,
        schedule: &Arc<Schedule>,
    ) -> Result<Arc<dyn super::sweep::SweepEngine>> {
        Ok(Arc::new(sweep::GpuSweepEngine::new(&self.context, schedule, self.binning)?))
    }
}
