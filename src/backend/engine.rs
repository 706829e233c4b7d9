//! What the sampler asks of a backend. Everything here is in scaled units.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use super::field::FieldEngine;
#[cfg(feature = "gpu")]
use super::recorder::Recorder;
use super::sinkhorn::StoppingRule;
use super::sweep::{self, Schedule};
use crate::base::monitor::Tracker;
use crate::base::noise::Seed;
use crate::model::{Columns, FieldHeads, Fit, SweepHead};
use crate::{Head, Model, Result, Scheme};

/// One of the three implementations.
pub(crate) trait Device: Send + Sync {
    fn name(&self) -> String;

    /// Devices with the same key can share what they have prepared.
    fn key(&self) -> String {
        self.name()
    }

    fn runs_wgsl(&self) -> bool {
        false
    }

    /// Bandwidths and scalings for every head of an unfitted model.
    fn fit(&self, model: &Model, stopping: StoppingRule, tracker: &Tracker) -> Result<Vec<Fit>>;

    /// T, M × M.
    fn kernel_matrix(&self, model: &Model, head: usize) -> Result<Array2<f64>>;

    /// One row of M weights per query.
    fn weights(&self, model: &Model, head: usize, at: ArrayView2<'_, f64>) -> Result<Array2<f64>>;

    /// One flattened covariance over the head's axes per query.
    fn covariances(
        &self,
        model: &Model,
        head: usize,
        at: ArrayView2<'_, f64>,
    ) -> Result<Array2<f64>>;

    fn prepare(&self, model: &Model, workload: &Workload) -> Result<Arc<dyn LangevinEngine>>;

    /// The scalings of some heads of a sweep, leaf by leaf.
    fn balance(
        &self,
        columns: &Columns,
        heads: &[SweepHead],
        stopping: StoppingRule,
        tracker: &Tracker,
    ) -> Result<Vec<Fit>>;

    fn prepare_sweep(&self, schedule: &Arc<Schedule>) -> Result<Arc<dyn sweep::SweepEngine>>;

    fn prepare_field(&self, heads: &FieldHeads) -> Result<Arc<dyn FieldEngine>>;
}

/// A model made ready for one workload.
pub(crate) trait LangevinEngine: Send + Sync {
    fn methods(&self) -> Vec<Method>;

    fn granularity(&self) -> Granularity;

    /// Whether its work goes on while the host does something else.
    fn is_remote(&self) -> bool {
        false
    }

    fn start(self: Arc<Self>, launch: Launch<'_>) -> Result<Box<dyn LangevinEnsemble>>;
}

/// Chains that live on a backend.
pub(crate) trait LangevinEnsemble: Send + Sync {
    /// Replaces the evidence by more of the same kind, and moves given cells to their values.
    fn set_evidence(&mut self, evidence: &ChainEvidence) -> Result<()>;

    /// The change that the caller's likelihood adds to each later step, chains × d.
    fn set_push(&mut self, push: ArrayView2<'_, f64>) -> Result<()>;

    /// Takes `count` steps. Failures may surface in the next call instead.
    fn advance(&mut self, count: usize) -> Result<()>;

    /// Waits for all steps, and copies the states out, chains × d in row order.
    fn read(&mut self, states: &mut [f64]) -> Result<()>;

    /// Waits for all steps.
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }

    #[cfg(feature = "gpu")]
    fn as_recorder(&mut self) -> Option<&mut dyn Recorder> {
        None
    }
}

/// How a head's weighted mean is computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// Not at all: every output is given.
    Idle,
    /// By summing every training row.
    Sum,
    /// By summing the tiles of rows that can matter.
    Prune,
    /// Like `Prune`, after dropping the rows that the given columns rule out.
    Fold,
    /// By interpolating a table, and by summing where the table is not accurate enough.
    Table,
}

/// The whole job, which alone decides the methods: never its batches, shards or threads.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Workload {
    pub scheme: Scheme,
    pub chains: u64,
    /// Expected steps of each chain, in each of so many calls.
    pub steps: u64,
    pub calls: u64,
    /// Per column, whether every chain has it given.
    pub given: Vec<bool>,
    /// Whether given columns receive the split step's noise.
    pub noisy_given: bool,
    /// Whether there are observations with noise.
    pub observed: bool,
    /// Whether the caller supplies Ξ, which rules out any root but the symmetric one.
    pub supplied_noise: bool,
    /// Whether the request has a WGSL likelihood.
    pub needs_gpu: bool,
}

/// Heads up to this width have kernels of their own.
pub(crate) const NARROW: usize = 8;

impl Workload {
    /// One step of so many states, with the caller's noise.
    pub fn one_step(scheme: Scheme, (chains, columns): (usize, usize)) -> Self {
        Self {
            scheme,
            chains: chains as u64,
            steps: 1,
            calls: 1,
            given: vec![false; columns],
            noisy_given: false,
            observed: false,
            supplied_noise: true,
            needs_gpu: false,
        }
    }

    /// How often each head is asked.
    pub fn queries(&self) -> f64 {
        self.chains as f64 * self.steps as f64 * self.calls as f64
    }

    /// Whether observed coordinates trade part of their kick for plain noise.
    pub fn mixes_noise(&self) -> bool {
        self.observed && self.scheme != Scheme::SplitStep
    }

    pub fn is_idle(&self, head: &Head) -> bool {
        head.outputs.iter().all(|&output| self.given[output])
    }

    /// Whether data-aware noise is drawn as Σ √wⱼ (yⱼ − ȳ) ηⱼ, with one normal η per row.
    /// That has covariance S without forming it, but serves only a head that outputs all its keys.
    pub fn draws_row_noise(&self, head: &Head) -> bool {
        head.width() > NARROW && head.outputs == head.keys && !self.supplied_noise
    }
}

/// How to cut a job into pieces that keep a backend busy and a progress bar moving.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Granularity {
    /// Chain-steps that take a fraction of a second.
    pub chain_steps: f64,
    pub min_chains: usize,
    pub min_steps: usize,
}

/// Everything that chains start from.
#[cfg_attr(not(feature = "gpu"), expect(dead_code, reason = "some fields serve the gpu alone"))]
pub(crate) struct Launch<'a> {
    /// Chains × d.
    pub states: ArrayView2<'a, f64>,
    pub seeds: &'a [Seed],
    /// The job-wide number of the first chain.
    pub first_chain: u64,
    /// Steps already taken; it wraps.
    pub step: u32,
    /// Ξ to use at every step in place of the stream's.
    pub noise: Option<ArrayView2<'a, f64>>,
    pub evidence: &'a ChainEvidence,
    /// Whether [`LangevinEnsemble::set_push`] will be called.
    pub pushed: bool,
    pub wgsl: Option<sweep::Wgsl<'a>>,
}

impl<'a> Launch<'a> {
    /// At step 0, with no likelihood.
    pub fn plain(
        states: ArrayView2<'a, f64>,
        seeds: &'a [Seed],
        evidence: &'a ChainEvidence,
    ) -> Self {
        Self {
            states,
            seeds,
            evidence,
            first_chain: 0,
            step: 0,
            noise: None,
            pushed: false,
            wgsl: None,
        }
    }
}

/// Gaussian observations of the chains. A *rate* is ε over the observation's variance: zero for a
/// free cell and infinite for a given one.
#[derive(Clone, Debug)]
pub(crate) enum ChainEvidence {
    None,
    /// Both chains × d.
    Cells {
        targets: Array2<f64>,
        rates: Array2<f64>,
    },
    /// Of orthonormal `directions` (p × d) in the space of states; `targets` is chains × p.
    Linear {
        directions: Array2<f64>,
        rates: Vec<f64>,
        targets: Array2<f64>,
    },
}
