//! Scalar `f64`, written to be read beside `docs/method.md`. It always sums every row, and shares
//! no floating-point arithmetic with the other backends.

mod attention;
mod field;
mod step;
mod sweep;
pub(super) mod sweep_head;

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView2};
use rayon::prelude::*;

use self::attention::Attention;
use super::engine::{Device, LangevinEngine, Workload};
use super::field::FieldEngine;
use super::sinkhorn::StoppingRule;
use super::sweep::Schedule;
use crate::base::monitor::Tracker;
use crate::model::{Bandwidth, Columns, FieldHeads, Fit, SweepHead};
use crate::{Head, Model, Result, Weights};

pub(crate) struct Reference;

impl Device for Reference {
    fn name(&self) -> String {
        "reference".into()
    }

    fn fit(&self, model: &Model, stopping: StoppingRule, tracker: &Tracker) -> Result<Vec<Fit>> {
        model.heads().par_iter().map(|head| fit(model, head, stopping, tracker)).collect()
    }

    fn kernel_matrix(&self, model: &Model, head: usize) -> Result<Array2<f64>> {
        let attention = Attention::new(model, &model.heads[head]);
        Ok(Array2::from_shape_fn([model.data.len(); 2], |(j, k)| attention.kernel(j, k)))
    }

    fn weights(&self, model: &Model, head: usize, at: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        Ok(per_query(model, head, at, model.data.len(), |_, weights| weights))
    }

    fn covariances(
        &self,
        model: &Model,
        head: usize,
        at: ArrayView2<'_, f64>,
    ) -> Result<Array2<f64>> {
        Ok(per_query(model, head, at, model.heads[head].width().pow(2), |attention, weights| {
            attention.covariance(&weights).iter().copied().collect()
        }))
    }

    fn prepare(&self, model: &Model, workload: &Workload) -> Result<Arc<dyn LangevinEngine>> {
        Ok(Arc::new(step::ReferenceEngine::new(model, workload)))
    }

    fn balance(
        &self,
        columns: &Columns,
        heads: &[SweepHead],
        stopping: StoppingRule,
        tracker: &Tracker,
    ) -> Result<Vec<Fit>> {
        let balance = |head| {
            let fit = sweep_head::balance(columns, head, stopping, &tracker.monitor)?;
            tracker.advance(1).map(|()| fit)
        };
        heads.par_iter().map(balance).collect()
    }

    fn prepare_field(&self, heads: &FieldHeads) -> Result<Arc<dyn FieldEngine>> {
        Ok(Arc::new(field::ReferenceFieldEngine::new(heads)))
    }

    fn prepare_sweep(
        &self,
        schedule: &Arc<Schedule>,
    ) -> Result<Arc<dyn super::sweep::SweepEngine>> {
        Ok(Arc::new(sweep::ReferenceSweepEngine::new(schedule)))
    }
}

fn per_query(
    model: &Model,
    head: usize,
    queries: ArrayView2<'_, f64>,
    length: usize,
    from_weights: impl Fn(&Attention, Array1<f64>) -> Array1<f64>,
) -> Array2<f64> {
    let attention = Attention::new(model, &model.heads[head]);
    let mut results = Array2::zeros((queries.nrows(), length));
    for (mut result, query) in results.rows_mut().into_iter().zip(queries.rows()) {
        let weights = attention.weights(attention.head.project(query).view());
        result.assign(&from_weights(&attention, weights));
    }
    results
}

/// The symmetric iteration v ← v / √(v ⊙ Tv).
fn fit(model: &Model, head: &Head, stopping: StoppingRule, tracker: &Tracker) -> Result<Fit> {
    let rows = model.data.len();
    let mut attention = Attention::new(model, head);
    let exponent = model.settings.bandwidth_exponent;
    if exponent != 0.0 {
        let densities: Vec<f64> = attention.points().map(|y| attention.density(y)).collect();
        attention.head.fit.bandwidth = Some(Bandwidth::new(&densities, exponent));
    }

    let mut v = vec![1.0; rows];
    let mut iterations = 0;
    while model.settings.weights == Weights::Bridge && attention.head.fit.convergence.is_none() {
        let row_sum = |j: usize| {
            tracker.monitor.check()?;
            Ok(v[j] * (0..rows).map(|k| attention.kernel(j, k) * v[k]).sum::<f64>())
        };
        let row_sums: Vec<f64> = (0..rows).into_par_iter().map(row_sum).collect::<Result<_>>()?;
        iterations += 1;
        let residual = row_sums.iter().map(|sum| (sum - 1.0).abs()).fold(0.0, f64::max);
        attention.head.fit.convergence = stopping.check_convergence(iterations, residual);
        if attention.head.fit.convergence.is_none() {
            v.iter_mut().zip(&row_sums).for_each(|(v, sum)| *v /= sum.sqrt());
        }
    }
    tracker.advance(1)?;
    Ok(Fit { log_scaling: v.iter().map(|v| v.ln()).collect(), ..attention.head.fit })
}
