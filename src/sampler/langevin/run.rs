//! Some of a job's chains, alive on the backend.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView2};
use rayon::prelude::*;

use super::evidence::ScaledEvidence;
use super::postprocess::Postprocessor;
use crate::backend::engine::{ChainEvidence, LangevinEngine, LangevinEnsemble, Launch};
use crate::base::check;
use crate::base::monitor::Tracker;
use crate::base::noise::Seed;
use crate::sampler::request::{Gradients, Likelihood, LogLikelihoods, Request};
use crate::{Error, Model, Result};

/// A likelihood by value is differenced over this share of a step's noise, either way.
const DIFFERENCE: f64 = 0.1;

/// Cells that are worth another thread when converting states.
const CELLS_PER_TASK: usize = 1 << 14;

/// What chains run under.
pub(super) struct RunContext {
    pub model: Model,
    pub request: Request,
    pub evidence: Option<ScaledEvidence>,
    pub engine: Arc<dyn LangevinEngine>,
    pub postprocessor: Option<Postprocessor>,
}

pub(super) struct Run {
    pub ensemble: Box<dyn LangevinEnsemble>,
    pub evidence: ChainEvidence,
    /// Chains × d in the data's units, NaN where free; empty if nothing is given.
    pub given: Array2<f64>,
    /// Steps taken.
    pub step: u64,
    chains: Range<u64>,
    columns: usize,
    /// Present for a likelihood closure.
    gradient_scratch: Option<GradientScratch>,
}

/// Scratch for turning a gradient into a push.
struct GradientScratch {
    states: Array2<f64>,
    push: Array2<f64>,
    gains: Vec<f64>,
}

impl Run {
    pub fn start(
        context: &RunContext,
        chains: Range<u64>,
        states: ArrayView2<'_, f64>,
    ) -> Result<Self> {
        let (model, count) = (&context.model, context.request.count);
        let shape = states.dim();
        let observations = context.evidence.as_ref();
        let evidence = observations
            .map_or(ChainEvidence::None, |seen| seen.evidence(model, chains.clone(), count));
        let given = observations.filter(|seen| seen.are_given()).map(|seen| {
            Array2::from_shape_fn(shape, |(row, k)| {
                seen.values[[((chains.start + row as u64) / count) as usize, k]]
            })
        });
        let gradient_scratch = context.request.calls_back().then(|| GradientScratch {
            states: Array2::zeros(shape),
            push: Array2::zeros(shape),
            gains: model.pushes(),
        });
        Ok(Self {
            ensemble: launch(context, chains.clone(), states.view(), 0, &evidence)?,
            evidence,
            given: given.unwrap_or_default(),
            step: 0,
            chains,
            columns: shape.1,
            gradient_scratch,
        })
    }

    pub fn shape(&self) -> (usize, usize) {
        ((self.chains.end - self.chains.start) as usize, self.columns)
    }

    /// Each row serves an equal run of the chains. Returns whether they had no evidence before.
    pub fn set_given(&mut self, model: &Model, rows: ArrayView2<'_, f64>) -> bool {
        let (shape, is_first) = (self.shape(), matches!(self.evidence, ChainEvidence::None));
        if is_first {
            self.given = Array2::zeros(shape);
            self.evidence =
                ChainEvidence::Cells { targets: self.given.clone(), rates: self.given.clone() };
        }
        if let ChainEvidence::Cells { targets, rates } = &mut self.evidence {
            for ((chain, column), given) in self.given.indexed_iter_mut() {
                *given = rows[[chain / (shape.0 / rows.nrows()), column]];
                (targets[[chain, column]], rates[[chain, column]]) = match given.is_nan() {
                    true => (0.0, 0.0),
                    false => (model.data.to_scaled(column, *given), f64::INFINITY),
                };
            }
        }
        is_first
    }

    /// Moves the chains as they are to the present engine.
    pub fn relaunch(&mut self, context: &RunContext) -> Result<()> {
        let mut states = Array2::zeros(self.shape());
        self.ensemble.read(check::cells(&mut states))?;
        let next = launch(context, self.chains.clone(), states.view(), self.step, &self.evidence)?;
        let _earlier = &mut std::mem::replace(&mut self.ensemble, next);
        #[cfg(feature = "gpu")]
        if let (Some(next), Some(earlier)) = (self.ensemble.as_recorder(), _earlier.as_recorder()) {
            *next.published() = earlier.published().take();
        }
        Ok(())
    }

    /// Takes `count` steps, in slices short enough for progress and cancellation.
    pub fn advance(&mut self, context: &RunContext, count: usize, tracker: &Tracker) -> Result<()> {
        let (granularity, chains) = (context.engine.granularity(), self.shape().0);
        let paced =
            ((granularity.chain_steps / chains as f64) as usize).max(granularity.min_steps).max(1);
        let slice = if self.gradient_scratch.is_some() { 1 } else { paced };
        tracker.advance(0)?;
        for done in (0..count).step_by(slice).take_while(|_| chains > 0) {
            let steps = slice.min(count - done);
            self.push(context)?;
            self.ensemble.advance(steps)?;
            self.step += steps as u64;
            tracker.advance(chains as u64 * steps as u64)?;
        }
        Ok(())
    }

    fn push(&mut self, context: &RunContext) -> Result<()> {
        let Some(GradientScratch { states, push, gains }) = &mut self.gradient_scratch else {
            return Ok(());
        };
        self.ensemble.read(check::cells(states))?;
        context.model.data.unscale_rows(states);
        restore_given(&self.given, check::cells(states));
        push.fill(0.0);
        let first_chain = self.chains.start;
        match &context.request.likelihood {
            Some(Likelihood::Gradient(gradient)) => {
                gradient(Gradients { states: states.view(), out: push.view_mut(), first_chain })
            }
            Some(Likelihood::Value(value)) => {
                differentiate(value.as_ref(), &context.model, first_chain, states, push)
            }
            _ => {}
        }
        for ((row, column), value) in push.indexed_iter_mut() {
            if !value.is_finite() {
                return Err(Error::NonFiniteGradient {
                    chain: self.chains.start + row as u64,
                    step: self.step,
                });
            }
            *value = (*value * gains[column]).clamp(-1e100, 1e100);
        }
        self.ensemble.set_push(push.view())
    }

    /// Writes the states as the caller sees them, in row order.
    pub fn read(&mut self, context: &RunContext, rows: &mut [f64]) -> Result<()> {
        self.ensemble.read(rows)?;
        let (data, columns) = (&context.model.data, self.columns);
        let convert = |rows: &mut [f64]| {
            for row in rows.chunks_exact_mut(columns) {
                row.iter_mut()
                    .enumerate()
                    .for_each(|(column, value)| *value = data.to_data(column, *value));
                context
                    .postprocessor
                    .iter()
                    .for_each(|postprocessor| postprocessor.apply(data, row));
            }
        };
        match CELLS_PER_TASK.next_multiple_of(columns) {
            task if rows.len() > task => rows.par_chunks_mut(task).for_each(convert),
            _ => convert(rows),
        }
        restore_given(&self.given, rows);
        Ok(())
    }
}

/// Central differences of a log-likelihood.
fn differentiate(
    value: &dyn Fn(LogLikelihoods<'_>),
    model: &Model,
    first_chain: u64,
    states: &mut Array2<f64>,
    gradients: &mut Array2<f64>,
) {
    for (column, scale) in model.data.scales.iter().enumerate().filter(|&(_, &scale)| scale > 0.0) {
        let (precisions, reach) = (
            states.column(column).to_owned(),
            DIFFERENCE * scale * (2.0 * model.settings.epsilon).sqrt(),
        );
        for offset in [reach, -reach] {
            let mut out = Array1::zeros(precisions.len());
            states.column_mut(column).assign(&(&precisions + offset));
            value(LogLikelihoods { states: states.view(), out: out.view_mut(), first_chain });
            gradients.column_mut(column).scaled_add(0.5 / offset, &out);
        }
        states.column_mut(column).assign(&precisions);
    }
}

fn restore_given(given: &Array2<f64>, rows: &mut [f64]) {
    rows.iter_mut()
        .zip(given)
        .filter(|(_, given)| !given.is_nan())
        .for_each(|(cell, given)| *cell = *given);
}

fn launch(
    context: &RunContext,
    chains: Range<u64>,
    states: ArrayView2<'_, f64>,
    step: u64,
    evidence: &ChainEvidence,
) -> Result<Box<dyn LangevinEnsemble>> {
    let seeds: Vec<Seed> =
        chains.clone().map(|chain| Seed::chain(context.request.seed, chain)).collect();
    context.engine.clone().start(Launch {
        states,
        seeds: &seeds,
        first_chain: chains.start,
        step: step as u32,
        noise: None,
        evidence,
        pushed: context.request.calls_back(),
        wgsl: context.request.wgsl(),
    })
}
