//! Where chains begin. Starts are drawn on the host, so every backend gets the same ones.

use std::ops::Range;
use std::sync::Arc;

use ndarray::Array2;
use rayon::prelude::*;

use super::evidence::ScaledEvidence;
use super::mixture_posterior::MixturePosterior;
use crate::base::check;
use crate::base::monitor::Stage;
use crate::base::noise::Seed;
use crate::sampler::request::{Evidence, Request, Start};
use crate::sampler::sweep::{SweepJob, SweepSampler};
use crate::{Model, Result};

/// Cells that one task draws.
const BLOCK_CELLS: usize = 1 << 16;

/// Steps of a sweep under noisy evidence. The chains' own steps do the rest.
const SWEEP_STEPS: usize = 16;

/// Sets a start's noise apart from that of the steps that follow.
const OTHER_SEED: u64 = 0x5EED_0F57_A275_0001;

pub(super) struct Starts {
    /// For fresh starts.
    sweep: Option<SweepJob>,
}

/// Consecutive chains that share a case.
struct Group<'a> {
    /// The coordinates that it observes.
    pattern: Vec<usize>,
    case: usize,
    chains: Range<u64>,
    /// Chains × d, scaled.
    states: &'a mut [f64],
}

impl Starts {
    pub fn new(sweep_sampler: &Arc<SweepSampler>, request: &Request, chains: u64) -> Result<Self> {
        let is_linear = matches!(request.observed, Evidence::Linear { .. });
        if request.start != Start::Fresh || request.start_at.is_some() || is_linear || chains == 0 {
            return Ok(Self { sweep: None });
        }
        let request =
            Request { count: request.count, observed: request.observed.clone(), ..Request::new(0) }
                .seed(request.seed ^ OTHER_SEED)
                .steps(SWEEP_STEPS)
                .raw(true)
                .monitor(&request.monitor.silent());
        Ok(Self { sweep: Some(SweepJob::new(sweep_sampler.clone(), &request, 1)?) })
    }

    /// Scaled states, one row per chain.
    pub fn draw(
        &self,
        model: &Model,
        request: &Request,
        evidence: Option<&ScaledEvidence>,
        chains: Range<u64>,
    ) -> Result<Array2<f64>> {
        let rows = match (&self.sweep, evidence) {
            (Some(sweep), _) => {
                sweep.rows(chains, &request.monitor.silent().track(Stage::Sampling, 0))?
            }
            (None, Some(evidence)) if request.start_at.is_none() => {
                return posterior_starts(model, request, evidence, chains);
            }
            _ => request.starting_rows(model.rows(), chains),
        };
        Ok(model.data.scaled(rows))
    }
}

/// Training rows that resemble each chain's evidence.
fn posterior_starts(
    model: &Model,
    request: &Request,
    evidence: &ScaledEvidence,
    chains: Range<u64>,
) -> Result<Array2<f64>> {
    let columns = model.data.width();
    let mut states = model.data.scaled(request.starting_rows(model.rows(), chains.clone()));
    let size = (BLOCK_CELLS / columns)
        .min(states.nrows().div_ceil(rayon::current_num_threads()))
        .max(1) as u64;
    let (mut groups, mut chain, mut rest) = (Vec::new(), chains.start, check::cells(&mut states));
    while chain < chains.end {
        let case = (chain / request.count) as usize;
        let end = chains.end.min((case as u64 + 1) * request.count).min(chain + size);
        let states;
        (states, rest) = rest.split_at_mut((end - chain) as usize * columns);
        let pattern = (0..evidence.rates.len())
            .filter(|&at| evidence.target(model, case, at).is_some())
            .collect();
        groups.push(Group { pattern, case, chains: chain..end, states });
        chain = end;
    }

    // Cases that observe the same coordinates share their preparation.
    groups.retain(|group| !group.pattern.is_empty());
    groups.sort_by(|a, b| a.pattern.cmp(&b.pattern));
    groups.par_chunk_by_mut(|a, b| a.pattern == b.pattern).try_for_each(|alike| {
        let mixture_posterior = MixturePosterior::new(model, evidence, &alike[0].pattern)?;
        alike.par_iter_mut().try_for_each(|Group { pattern, case, chains, states }| {
            let targets: Vec<f64> =
                pattern.iter().filter_map(|&at| evidence.target(model, *case, at)).collect();
            let seeds = chains.clone().map(|chain| Seed::chain(request.seed, chain));
            mixture_posterior.draw(&targets, states.chunks_exact_mut(columns).zip(seeds));
            request.monitor.check()
        })
    })?;
    Ok(states)
}
