//! Some of a job's chains, alive on the backend.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array1, Array2, Axis};

use super::evidence::CellEvidence;
use super::schedule::ScheduleKey;
use super::setup::Prepared;
use crate::backend::simd::for_chunks;
use crate::backend::sweep::{
    AcceptanceStats, Conditions, Launch, MAX_GAIN, QUADRATURE, Stride, SweepEnsemble,
};
use crate::base::check;
use crate::base::monitor::Tracker;
use crate::base::noise::Seed;
use crate::sampler::request::{Gradients, Likelihood, LogLikelihoods, Request};
use crate::{Error, Model, Result};

/// When chains draw a warning.
struct Thresholds {
    /// Chains whose steps renew less than this much of their noise hardly accept.
    min_renewal: f64,
    /// Chains have not settled while their log weight rises by this much, and by this many standard
    /// errors.
    max_log_weight_rise: f64,
    rise_errors: f64,
    /// The share of the chains that may miss an interval or have no likelihood, without a warning.
    max_failed_share: f64,
}

const THRESHOLDS: Thresholds = Thresholds {
    min_renewal: 0.05,
    max_log_weight_rise: 0.25,
    rise_errors: 4.0,
    max_failed_share: 0.01,
};

/// What chains run under.
pub(super) struct RunContext {
    pub model: Model,
    pub request: Request,
    pub evidence: CellEvidence,
    pub schedule_key: ScheduleKey,
    pub prepared: Arc<Prepared>,
    /// The steps after which they should have settled.
    pub steps: usize,
}

pub(super) struct Run {
    pub ensemble: Box<dyn SweepEnsemble>,
    /// Steps taken.
    pub step: u64,
    chains: Range<u64>,
    conditions: Conditions,
    /// The rows that the caller chose, until the first step.
    starts: Option<Array2<f64>>,
    /// Present once a likelihood closure has been called.
    host: Option<HostState>,
    /// Chains that the last read found outside an interval.
    outside_interval: usize,
}

/// The host's side of Metropolis's test.
struct HostState {
    now: Array2<f64>,
    proposed: Array2<f64>,
    /// Of `now` and of `proposed`, for a likelihood by value.
    values: [Array1<f64>; 2],
    changes: Vec<f64>,
    accepted: Vec<bool>,
}

impl Run {
    /// `step` steps have been taken, and only those that follow count towards the diagnosis.
    pub fn start(context: &RunContext, chains: Range<u64>, step: u64) -> Result<Self> {
        let RunContext { model, request, evidence, schedule_key, prepared, .. } = context;
        check::RESULT_CELLS.check_limit(
            ((chains.end - chains.start) as usize).saturating_mul(prepared.schedule.slots),
        )?;
        let mut conditions = Conditions::default();
        evidence.conditions(
            chains.clone(),
            |case| schedule_key.pattern(evidence.cell_kinds(case)).unwrap_or(0),
            &mut conditions,
        );
        let seeds = Seed::chains(request.seed, chains.clone());
        let starts = (step == 0 && request.starts_at_rows()).then(|| {
            let mut rows = request.starting_rows(model.rows(), chains.clone());
            enforce(evidence, &chains, check::cells(&mut rows));
            rows
        });
        let states = starts.as_ref().map(|rows| {
            let patterns: Vec<u32> = (0..seeds.len()).map(|chain| conditions.of(chain).0).collect();
            let paths =
                seeds.iter().filter_map(|&seed| Stride::Fixed(1.0).propose(seed, 0).path).collect();
            prepared.inverter().invert(rows.view(), &patterns, paths)
        });
        let ensemble = prepared.engine.clone().start(Launch {
            seeds: &seeds,
            first_chain: chains.start,
            step: step as u32,
            stats_from: (step + 1 + context.steps as u64 / 2) as u32,
            states: states.as_ref(),
            conditions: &conditions,
            wgsl: request.wgsl(),
        })?;
        Ok(Self { ensemble, step, chains, conditions, starts, host: None, outside_interval: 0 })
    }

    pub fn len(&self) -> usize {
        (self.chains.end - self.chains.start) as usize
    }

    /// After the evidence has changed, under the same schedule key.
    pub fn refresh(&mut self, context: &RunContext) -> Result<()> {
        let RunContext { evidence, schedule_key, .. } = context;
        evidence.conditions(
            self.chains.clone(),
            |case| schedule_key.pattern(evidence.cell_kinds(case)).unwrap_or(0),
            &mut self.conditions,
        );
        self.host = None;
        self.ensemble.set_conditions(&self.conditions)
    }

    /// Takes `count` steps, in slices short enough for progress and cancellation.
    pub fn advance(&mut self, context: &RunContext, count: usize, tracker: &Tracker) -> Result<()> {
        let (schedule, chains) = (&context.prepared.schedule, self.len());
        let draws = (schedule.tested_draws + schedule.slots.div_ceil(16)) * chains;
        let slice = match &context.request.likelihood {
            Some(likelihood) if likelihood.is_closure() => 1,
            _ if schedule.stride == Stride::Fixed(1.0) => count,
            _ => (context.prepared.engine.granularity() / draws as f64) as usize,
        }
        .max(1);
        tracker.advance(0)?;
        for done in (0..count).step_by(slice).take_while(|_| chains > 0) {
            let steps = slice.min(count - done);
            match &context.request.likelihood {
                Some(likelihood) if likelihood.is_closure() => {
                    self.step_on_host(context, likelihood)?
                }
                _ => self.ensemble.advance(steps)?,
            }
            self.step += steps as u64;
            tracker.advance(chains as u64 * steps as u64)?;
        }
        Ok(())
    }

    fn step_on_host(&mut self, context: &RunContext, likelihood: &Likelihood) -> Result<()> {
        let (chains, first_chain, step) = (self.len(), self.chains.start, self.step);
        let evaluate = |states: &Array2<f64>, out: &mut Array1<f64>| {
            let Likelihood::Value(log_likelihood) = likelihood else { return Ok(()) };
            out.fill(0.0);
            log_likelihood(LogLikelihoods {
                states: states.view(),
                out: out.view_mut(),
                first_chain,
            });
            let invalid = out.iter().position(|&value| value.is_nan() || value == f64::INFINITY);
            invalid.map_or(Ok(()), |chain| {
                Err(Error::InvalidLikelihood { chain: first_chain + chain as u64, step })
            })
        };
        let mut host = match self.host.take() {
            Some(host) => host,
            None => {
                let (mut now, mut values) = (
                    Array2::zeros((chains, context.model.data.width())),
                    [(); 2].map(|()| Array1::zeros(chains)),
                );
                self.ensemble.read(check::cells(&mut now))?;
                self.complete(context, check::cells(&mut now));
                evaluate(&now, &mut values[0])?;
                HostState {
                    proposed: now.clone(),
                    now,
                    values,
                    changes: vec![0.0; chains],
                    accepted: vec![false; chains],
                }
            }
        };
        let HostState { now, proposed, values: [value, proposed_value], changes, accepted } =
            &mut host;
        self.ensemble.propose(check::cells(proposed))?;
        self.complete(context, check::cells(proposed));
        evaluate(proposed, proposed_value)?;
        for (change, (&after, &before)) in
            changes.iter_mut().zip(proposed_value.iter().zip(&*value))
        {
            // A chain with no likelihood at all wanders until it finds some.
            *change = if after == before { 0.0 } else { after - before };
        }
        if let Likelihood::Gradient(gradient) = likelihood {
            integrate(gradient.as_ref(), [now, proposed], first_chain, step, changes)?;
        }
        changes.iter_mut().for_each(|change| *change = change.clamp(-1e30, 1e30));
        self.ensemble.decide(changes, accepted)?;
        for chain in (0..chains).filter(|&chain| accepted[chain]) {
            now.row_mut(chain).assign(&proposed.row(chain));
            value[chain] = proposed_value[chain];
        }
        self.host = Some(host);
        Ok(())
    }

    /// Writes the rows as the caller sees them.
    pub fn read(&mut self, context: &RunContext, rows: &mut [f64]) -> Result<()> {
        match self.starts.as_mut().filter(|_| self.step == 0) {
            Some(starts) => rows.copy_from_slice(check::cells(starts)),
            None => self.ensemble.read(rows)?,
        }
        self.outside_interval = self.complete(context, rows);
        Ok(())
    }

    /// Restores what `f32` has rounded, and returns how many rows had missed an interval.
    fn complete(&self, context: &RunContext, rows: &mut [f64]) -> usize {
        let Prepared { schedule, copies, .. } = &*context.prepared;
        let mut outside_interval = enforce(&context.evidence, &self.chains, rows);
        if !copies.is_empty() {
            let (profiles, width) = (&schedule.columns.profiles, schedule.output_columns);
            let restore = |rows: &mut [f64]| {
                for &[column, source] in copies {
                    let [centre, other] = [column, source].map(|at| profiles[at].spec.centre);
                    for row in rows.chunks_exact_mut(width) {
                        let size = (row[source] - other).abs() + (other - centre).abs();
                        let is_copy = (row[column] - row[source]).abs()
                            <= 4.0 * f64::from(f32::EPSILON) * size;
                        row[column] =
                            std::hint::select_unpredictable(is_copy, row[source], row[column]);
                    }
                }
            };
            for_chunks(true, rows, 512 * width, |_, rows| restore(rows));
            outside_interval = outside_interval.max(enforce(&context.evidence, &self.chains, rows));
        }
        outside_interval
    }

    /// Why the rows that were just read may not follow the evidence.
    pub fn convergence_warning(&mut self, context: &RunContext) -> Result<Option<String>> {
        let (chains, steps) = (self.len() as f64, context.steps);
        if self.outside_interval as f64 > THRESHOLDS.max_failed_share * chains {
            return Ok(Some(format!(
                "{} of {chains} rows found no training rows like them in an interval, and were moved into it: widen it, or take more than {steps} steps",
                self.outside_interval
            )));
        }
        if context.prepared.schedule.stride != Stride::Tested || chains == 0.0 {
            return Ok(None);
        }
        let lost = self
            .host
            .iter()
            .flat_map(|host| &host.values[0])
            .filter(|&&value| value == f64::NEG_INFINITY)
            .count();
        let chain_stats = self.ensemble.chain_stats()?;
        let mean =
            |of: &dyn Fn(&AcceptanceStats) -> f64| chain_stats.iter().map(of).sum::<f64>() / chains;
        let rise = mean(&|stats| stats.gain.min(MAX_GAIN));
        let error =
            (mean(&|stats| (stats.gain.min(MAX_GAIN) - rise).powi(2)) / (chains - 1.0)).sqrt();
        let remedy =
            "or state the evidence as given cells, intervals or observations, which guide the draw";
        Ok(if lost as f64 > THRESHOLDS.max_failed_share * chains {
            Some(format!(
                "{lost} of {chains} chains found no row with any likelihood in {steps} steps: take more, {remedy}"
            ))
        } else if rise > THRESHOLDS.max_log_weight_rise.max(THRESHOLDS.rise_errors * error)
            && chains > 8.0
        {
            Some(format!(
                "the chains have not settled after {steps} steps, since their likelihood still rises: take more steps, start nearer to the evidence, {remedy}"
            ))
        } else if mean(&|stats| stats.renewal) < THRESHOLDS.min_renewal {
            Some(format!(
                "the chains hardly accept a step, and may be stuck after {steps}: take more steps, allow the evidence more noise, {remedy}"
            ))
        } else {
            None
        })
    }
}

/// Returns how many rows had missed an interval.
fn enforce(evidence: &CellEvidence, chains: &Range<u64>, rows: &mut [f64]) -> usize {
    let width = (rows.len() / (chains.end - chains.start).max(1) as usize).max(1);
    chains
        .clone()
        .zip(rows.chunks_exact_mut(width))
        .map(|(chain, row)| usize::from(evidence.enforce(chain, row)))
        .sum()
}

/// Adds each chain's change in log-likelihood along the straight line between its two rows.
fn integrate(
    gradient: &dyn Fn(Gradients<'_>),
    [from, to]: [&Array2<f64>; 2],
    first_chain: u64,
    step: u64,
    changes: &mut [f64],
) -> Result<()> {
    let (line, mut out) = (to - from, Array2::zeros(from.dim()));
    for [node, weight] in QUADRATURE {
        out.fill(0.0);
        gradient(Gradients {
            states: (&line * node + from).view(),
            out: out.view_mut(),
            first_chain,
        });
        for (chain, (gradient, change)) in out.axis_iter(Axis(0)).zip(&mut *changes).enumerate() {
            if gradient.iter().any(|value| !value.is_finite()) {
                return Err(Error::NonFiniteGradient { chain: first_chain + chain as u64, step });
            }
            *change += weight
                * gradient
                    .iter()
                    .zip(line.row(chain))
                    .map(|(slope, run)| (slope * run).clamp(-1e30, 1e30))
                    .sum::<f64>();
        }
    }
    Ok(())
}
