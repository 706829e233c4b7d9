//! Some of a job's chains, alive on the backend.

use std::ops::Range;

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

use super::job::Job;
use super::request::{Gradients, Likelihood};
use crate::backend::engine::{Ensemble, Evidence, Launch};
use crate::monitor::Tracker;
use crate::noise::Key;
use crate::{Error, Result, check};

/// Cells that are worth another thread when converting states.
const CELLS_PER_TASK: usize = 1 << 14;

pub(super) struct Run {
    pub ensemble: Box<dyn Ensemble>,
    pub evidence: Evidence,
    /// Chains × d in the data's units, NaN where free; empty if nothing is given.
    pub given: Array2<f64>,
    /// Steps taken.
    pub step: u64,
    chains: Range<u64>,
    columns: usize,
    /// Present for a likelihood closure.
    pusher: Option<Pusher>,
}

/// Scratch for turning a gradient into a push.
struct Pusher {
    states: Array2<f64>,
    push: Array2<f64>,
    gains: Vec<f64>,
}

impl Run {
    pub fn start(job: &Job, chains: Range<u64>) -> Result<Self> {
        let (model, count) = (&job.sampler.model, job.request.count);
        let shape = ((chains.end - chains.start) as usize, model.data.width());
        check::RESULT_CELLS.admit(shape.0.saturating_mul(shape.1))?;
        let states =
            job.sampler.starts.draw(&job.request, job.observations.as_ref(), chains.clone())?;
        let observations = job.observations.as_ref();
        let evidence =
            observations.map_or(Evidence::None, |seen| seen.evidence(model, chains.clone(), count));
        let given = observations.filter(|seen| seen.are_given()).map(|seen| {
            Array2::from_shape_fn(shape, |(row, k)| {
                seen.values[[((chains.start + row as u64) / count) as usize, k]]
            })
        });
        let pusher =
            matches!(job.request.likelihood, Some(Likelihood::Closure(_))).then(|| Pusher {
                states: Array2::zeros(shape),
                push: Array2::zeros(shape),
                gains: model.pushes(),
            });
        Ok(Self {
            ensemble: launch(job, chains.clone(), states.view(), 0, &evidence)?,
            evidence,
            given: given.unwrap_or_default(),
            step: 0,
            chains,
            columns: shape.1,
            pusher,
        })
    }

    pub fn shape(&self) -> (usize, usize) {
        ((self.chains.end - self.chains.start) as usize, self.columns)
    }

    /// Moves the chains as they are to the job's present engine.
    pub fn relaunch(&mut self, job: &Job) -> Result<()> {
        let mut states = Array2::zeros(self.shape());
        self.ensemble.read(states.as_slice_mut().unwrap_or_default())?;
        let next = launch(job, self.chains.clone(), states.view(), self.step, &self.evidence)?;
        let _earlier = &mut std::mem::replace(&mut self.ensemble, next);
        #[cfg(feature = "gpu")]
        if let (Some(next), Some(earlier)) = (self.ensemble.as_gpu(), _earlier.as_gpu()) {
            next.succeed(earlier);
        }
        Ok(())
    }

    /// Takes `count` steps, in slices short enough for progress and cancellation.
    pub fn advance(&mut self, job: &Job, count: usize, tracker: &Tracker) -> Result<()> {
        let (pace, chains) = (job.prepared.engine.pace(), self.shape().0);
        let paced = ((pace.chain_steps / chains as f64) as usize).max(pace.least_steps).max(1);
        let slice = if self.pusher.is_some() { 1 } else { paced };
        tracker.advance(0)?;
        for done in (0..count).step_by(slice).take_while(|_| chains > 0) {
            let steps = slice.min(count - done);
            if let Some(Likelihood::Closure(gradient)) = &job.request.likelihood {
                self.push(job, gradient.as_ref())?;
            }
            self.ensemble.advance(steps)?;
            self.step += steps as u64;
            tracker.advance(chains as u64 * steps as u64)?;
        }
        Ok(())
    }

    fn push(&mut self, job: &Job, gradient: &dyn Fn(Gradients<'_>)) -> Result<()> {
        let Some(Pusher { states, push, gains }) = &mut self.pusher else { return Ok(()) };
        self.ensemble.read(states.as_slice_mut().unwrap_or_default())?;
        job.sampler.model.data.unscale_rows(states);
        restore_given(&self.given, states.as_slice_mut().unwrap_or_default());
        push.fill(0.0);
        gradient(Gradients {
            states: states.view(),
            out: push.view_mut(),
            first_chain: self.chains.start,
        });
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
    pub fn read(&mut self, job: &Job, rows: &mut [f64]) -> Result<()> {
        self.ensemble.read(rows)?;
        let (data, columns) = (&job.sampler.model.data, self.columns);
        let convert = |rows: &mut [f64]| {
            for row in rows.chunks_exact_mut(columns) {
                row.iter_mut()
                    .enumerate()
                    .for_each(|(column, value)| *value = data.to_data(column, *value));
                job.conformer.iter().for_each(|conformer| conformer.apply(data, row));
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

fn restore_given(given: &Array2<f64>, rows: &mut [f64]) {
    rows.iter_mut()
        .zip(given)
        .filter(|(_, given)| !given.is_nan())
        .for_each(|(cell, given)| *cell = *given);
}

fn launch(
    job: &Job,
    chains: Range<u64>,
    states: ArrayView2<'_, f64>,
    step: u64,
    evidence: &Evidence,
) -> Result<Box<dyn Ensemble>> {
    let keys: Vec<Key> = chains.clone().map(|chain| Key::chain(job.request.seed, chain)).collect();
    job.prepared.engine.clone().start(Launch {
        states,
        keys: &keys,
        first_chain: chains.start,
        step: step as u32,
        noise: None,
        evidence,
        pushed: matches!(job.request.likelihood, Some(Likelihood::Closure(_))),
        wgsl: job.request.wgsl(),
    })
}
