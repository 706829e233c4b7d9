//! One step of one chain.

use std::sync::Arc;

use nalgebra::DVector;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2};
use rayon::prelude::*;

use super::attention::{Attention, root};
use crate::backend::engine::{
    ChainEvidence, Granularity, LangevinEngine, LangevinEnsemble, Launch, Method, Workload,
};
use crate::base::noise::{Purpose, Seed};
use crate::{Model, Result, Scheme};

type Vector = Array1<f64>;

pub(super) struct ReferenceEngine {
    model: Model,
    workload: Workload,
    heads: Vec<Attention>,
}

/// One chain at one step.
struct ChainStep<'a> {
    x: Vector,
    xi: Vector,
    push: ArrayView1<'a, f64>,
    evidence: &'a ChainEvidence,
    chain: usize,
    seed: Seed,
    step: u32,
}

/// The exact Ornstein–Uhlenbeck step at rate λ moves this share of the way to the target,
fn pull(rate: f64) -> f64 {
    -(-rate).exp_m1()
}

/// keeps this share of any other drift,
fn drift_share(rate: f64) -> f64 {
    if rate > 0.0 { pull(rate) / rate } else { 1.0 }
}

/// and this share of the noise.
fn noise_share(rate: f64) -> f64 {
    drift_share(2.0 * rate).sqrt()
}

impl ReferenceEngine {
    pub fn new(model: &Model, workload: &Workload) -> Self {
        Self {
            model: model.clone(),
            workload: workload.clone(),
            heads: model.heads().iter().map(|head| Attention::new(model, head)).collect(),
        }
    }

    fn step(&self, now: &ChainStep<'_>) -> Vector {
        let sd = (2.0 * self.model.settings.epsilon).sqrt();
        let split = self.workload.scheme == Scheme::SplitStep;
        let pulled = &now.x + self.pull_to_targets(now);
        let mut noise = &now.xi * sd;
        let mut centre = now.x.clone();
        if split {
            let noisy = |rate: f64| self.workload.noisy_given && rate.is_infinite();
            noise = self.damp(now, noise, |rate| if noisy(rate) { 1.0 } else { noise_share(rate) });
            centre = &pulled + self.damp(now, now.push.to_owned(), drift_share);
        }

        // Per column: where its head was asked, what it answered, and the noise that follows.
        let (mut asked, mut mean) = (centre.clone(), centre.clone());
        let mut kick = Vector::zeros(now.x.len());
        for (index, attention) in self.heads.iter().enumerate() {
            let head = &attention.head;
            if self.workload.is_idle(head) {
                continue;
            }
            let constant_noise =
                &noise * attention.factor(head.project(now.x.view()).view()).sqrt();
            let query = if split { &centre + &constant_noise } else { centre.clone() };
            let weights = attention.weights(head.project(query.view()).view());
            let local_mean = attention.mean(&weights);
            let local_noise = (self.workload.scheme == Scheme::DataAware)
                .then(|| self.data_aware_noise(now, index, &weights));

            for &column in &head.outputs {
                let slot = head.slot(column);
                asked[column] = query[column];
                mean[column] = local_mean[slot];
                kick[column] = local_noise.as_ref().map_or(constant_noise[column], |n| n[slot]);
            }
        }

        // Written as corrections to the mean, which are exactly zero without evidence.
        let lost = |drift: Vector| &drift - self.damp(now, drift.clone(), drift_share);
        let mut next = if split {
            &mean - lost(&mean - &asked)
        } else {
            if self.workload.mixes_noise() {
                // Data-aware noise alone is too weak to balance an observation's pull.
                kick = &noise + self.damp(now, kick - &noise, |rate| 1.0 - pull(rate));
            }
            let goal = &mean + &now.push;
            &goal - lost(&goal - &now.x) + (&pulled - &now.x) + self.damp(now, kick, noise_share)
        };
        hold_given(next.as_slice_mut().unwrap_or_default(), now.evidence, now.chain);
        next
    }

    fn data_aware_noise(&self, now: &ChainStep<'_>, index: usize, weights: &Vector) -> Vector {
        let attention = &self.heads[index];
        let head = &attention.head;
        if self.workload.draws_row_noise(head) {
            let seed = now.seed.derive(Purpose::RowNoise, now.step, index);
            let eta = Vector::from_shape_fn(weights.len(), |j| seed.normal(j as u32, 0));
            eta.dot(&attention.deviations(weights))
        } else {
            let xi = DVector::from_fn(head.keys.len(), |slot, _| now.xi[head.keys[slot]]);
            (root(attention.covariance(weights)) * xi).iter().copied().collect()
        }
    }

    fn pull_to_targets(&self, now: &ChainStep<'_>) -> Vector {
        match now.evidence {
            ChainEvidence::None => Vector::zeros(now.x.len()),
            ChainEvidence::Cells { targets, rates } => {
                (&targets.row(now.chain) - &now.x) * rates.row(now.chain).mapv(pull)
            }
            ChainEvidence::Linear { directions, rates, targets } => {
                let misses = &targets.row(now.chain) - directions.dot(&now.x);
                let pulls: Vector = rates.iter().copied().map(pull).collect();
                (misses * pulls).dot(directions)
            }
        }
    }

    /// Multiplies each observed component of `vector` by `share` of its rate.
    fn damp(&self, now: &ChainStep<'_>, vector: Vector, share: impl Fn(f64) -> f64) -> Vector {
        match now.evidence {
            ChainEvidence::None => vector,
            ChainEvidence::Cells { rates, .. } => vector * rates.row(now.chain).mapv(share),
            ChainEvidence::Linear { directions, rates, .. } => {
                let changes: Vector = rates.iter().map(|&rate| share(rate) - 1.0).collect();
                let components = directions.dot(&vector);
                vector + (components * changes).dot(directions)
            }
        }
    }
}

fn hold_given(state: &mut [f64], evidence: &ChainEvidence, chain: usize) {
    let ChainEvidence::Cells { targets, rates } = evidence else { return };
    for (column, value) in state.iter_mut().enumerate() {
        if rates[[chain, column]].is_infinite() {
            *value = targets[[chain, column]];
        }
    }
}

impl LangevinEngine for ReferenceEngine {
    fn methods(&self) -> Vec<Method> {
        let method = |head| if self.workload.is_idle(head) { Method::Idle } else { Method::Sum };
        self.model.heads().iter().map(method).collect()
    }

    fn granularity(&self) -> Granularity {
        let pairs = self.heads.len() * self.model.data.len();
        Granularity { chain_steps: 2e7 / pairs as f64, min_chains: 8, min_steps: 1 }
    }

    fn start(self: Arc<Self>, launch: Launch<'_>) -> Result<Box<dyn LangevinEnsemble>> {
        let mut chains = ReferenceChains {
            engine: self,
            states: launch.states.iter().copied().collect(),
            seeds: launch.seeds.to_vec(),
            step: launch.step,
            noise: launch.noise.map(|noise| noise.to_owned()),
            push: Array2::zeros(launch.states.dim()),
            evidence: ChainEvidence::None,
        };
        chains.set_evidence(launch.evidence)?;
        Ok(Box::new(chains))
    }
}

struct ReferenceChains {
    engine: Arc<ReferenceEngine>,
    states: Vec<f64>,
    seeds: Vec<Seed>,
    step: u32,
    noise: Option<Array2<f64>>,
    push: Array2<f64>,
    evidence: ChainEvidence,
}

impl LangevinEnsemble for ReferenceChains {
    fn set_evidence(&mut self, evidence: &ChainEvidence) -> Result<()> {
        self.evidence = evidence.clone();
        for (chain, state) in self.states.chunks_mut(self.push.ncols()).enumerate() {
            hold_given(state, evidence, chain);
        }
        Ok(())
    }

    fn set_push(&mut self, push: ArrayView2<'_, f64>) -> Result<()> {
        self.push.assign(&push);
        Ok(())
    }

    fn advance(&mut self, count: usize) -> Result<()> {
        let Self { engine, states, seeds, step, noise, push, evidence } = self;
        states.par_chunks_mut(push.ncols()).enumerate().for_each(|(chain, state)| {
            let seed = seeds[chain];
            for step in (0..count).map(|taken| step.wrapping_add(taken as u32)) {
                let xi = Vector::from_shape_fn(state.len(), |column| match &noise {
                    Some(noise) => noise[[chain, column]],
                    None => seed.normal(step, column),
                });
                let (x, push) = (state.to_vec().into(), push.row(chain));
                let next = engine.step(&ChainStep { x, xi, push, evidence, chain, seed, step });
                state.iter_mut().zip(next).for_each(|(value, next)| *value = next);
            }
        });
        *step = step.wrapping_add(count as u32);
        Ok(())
    }

    fn read(&mut self, states: &mut [f64]) -> Result<()> {
        states.copy_from_slice(&self.states);
        Ok(())
    }
}
