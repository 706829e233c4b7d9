//! Threads and vector instructions, in `f32`. A step is *perturb*, *attend* and *assemble*, as in
//! the shaders.

mod attend;
mod block;
mod chains;
mod evidence;
pub(super) mod fit;
mod kernel;
pub(super) mod sweep;
mod worker_team;

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

use super::engine::{Device, LangevinEngine, Workload};
use super::field::FieldEngine;
use super::options::BackendOptions;
use super::packed::{KernelShape, PackedHead, Spread, Units, to_f32_clamped};
use super::shortcut::{Budget, CostModel, Strategy};
use super::simd::general::GeneralKernel;
use super::simd::instruction_set;
use super::sinkhorn::StoppingRule;
use super::sweep::Schedule;
use crate::base::monitor::Tracker;
use crate::base::noise::Seed;
use crate::model::{Columns, FieldHeads, Fit, SweepHead};
use crate::{Model, Result};

pub(crate) struct Cpu(pub BackendOptions);

impl Device for Cpu {
    fn name(&self) -> String {
        format!("cpu ({})", instruction_set())
    }

    fn fit(&self, model: &Model, stopping: StoppingRule, tracker: &Tracker) -> Result<Vec<Fit>> {
        model.heads().par_iter().map(|head| fit::fit(model, head, stopping, tracker)).collect()
    }

    fn kernel_matrix(&self, model: &Model, head: usize) -> Result<Array2<f64>> {
        Ok(kernel::kernel_matrix(model, &model.heads[head]))
    }

    fn weights(&self, model: &Model, head: usize, at: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        let shape = KernelShape { spread: Spread::None, ..KernelShape::whole(&model.heads[head]) };
        let packed = PackedHead::new(model, &Units::new(model), head, shape, &[])?;
        Ok(per_query(model, &packed, at, model.data.len(), |general, query, out| {
            let weights = general.weights(&packed, query).iter().map(|&weight| f64::from(weight));
            let total: f64 = weights.clone().sum();
            out.iter_mut().zip(weights).for_each(|(out, weight)| *out = weight / total);
        }))
    }

    fn covariances(
        &self,
        model: &Model,
        head: usize,
        at: ArrayView2<'_, f64>,
    ) -> Result<Array2<f64>> {
        let (units, shape) = (Units::new(model), KernelShape::whole(&model.heads[head]));
        let packed = PackedHead::new(model, &units, head, shape, &[])?;
        let channels = per_query(model, &packed, at, shape.channels(), |general, query, out| {
            general.channels(&packed, query, Seed::FIXED, out);
        });
        let entry = |query: usize, at: usize| channels[[query, 1 + shape.tracked + at]];
        Ok(packed.unpack_covariances(&units, at.nrows(), entry))
    }

    fn prepare(&self, model: &Model, workload: &Workload) -> Result<Arc<dyn LangevinEngine>> {
        let BackendOptions { tolerance, memory_budget: memory, .. } = self.0;
        let budget =
            Budget { tolerance, memory, memory_per_head: 1 << 31, cost_model: CostModel::CPU };
        Ok(Arc::new(chains::CpuEngine::new(Strategy::new(model, workload, budget)?, workload)))
    }

    fn balance(
        &self,
        columns: &Columns,
        heads: &[SweepHead],
        stopping: StoppingRule,
        tracker: &Tracker,
    ) -> Result<Vec<Fit>> {
        let balance = |head| {
            let fit = sweep::balance(columns, head, stopping, &tracker.monitor)?;
            tracker.advance(1).map(|()| fit)
        };
        heads.par_iter().map(balance).collect()
    }

    fn prepare_field(&self, heads: &FieldHeads) -> Result<Arc<dyn FieldEngine>> {
        Ok(Arc::new(sweep::CpuFieldEngine::new(heads)))
    }

    fn prepare_sweep(
        &self,
        schedule: &Arc<Schedule>,
    ) -> Result<Arc<dyn super::sweep::SweepEngine>> {
        Ok(Arc::new(sweep::CpuSweepEngine::new(schedule)))
    }
}

/// Fills one row of `length` values for each scaled state.
fn per_query<T: Clone + Default + Send>(
    model: &Model,
    head: &PackedHead,
    states: ArrayView2<'_, f64>,
    length: usize,
    fill: impl Fn(&mut GeneralKernel, &[f32], &mut [T]) + Sync,
) -> Array2<T> {
    let gain = Units::gain(model);
    let mut results = Array2::default((states.nrows(), length));
    let rows = crate::base::check::cells(&mut results).par_chunks_mut(length).enumerate();
    rows.for_each_init(GeneralKernel::default, |general, (index, out)| {
        let state = states.row(index);
        let query: Vec<f32> =
            head.columns.iter().map(|&column| to_f32_clamped(state[column] * gain)).collect();
        fill(general, &query, out);
    });
    results
}
