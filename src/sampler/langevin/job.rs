//! A request to the paper's model, with every default resolved.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use super::evidence::ScaledEvidence;
use super::postprocess::Postprocessor;
use super::run::{Run, RunContext};
use super::setup::LangevinSampler;
use super::start::Starts;
use crate::backend::engine::Workload;
#[cfg(feature = "gpu")]
use crate::backend::recorder::Recorder;
use crate::base::check;
use crate::base::monitor::{Stage, Tracker};
use crate::sampler::kind::{Job, LiveJob};
use crate::sampler::next_batch::{Batch, NextBatch};
use crate::sampler::plan::{Plan, Shard};
use crate::sampler::request::{Evidence, Request, Start};
use crate::sampler::validation::far_values;
use crate::{Error, Model, Monitor, Result, Scheme};

pub(super) struct LangevinJob {
    langevin: Arc<LangevinSampler>,
    context: RunContext,
    starts: Starts,
    chains: Range<u64>,
    workload: Workload,
    plan: Plan,
    /// Per column, whether a far value has been reported.
    warned: Vec<bool>,
    ahead: NextBatch<Run>,
}

impl LangevinJob {
    pub fn new(langevin: Arc<LangevinSampler>, request: &Request, calls: u64) -> Result<Self> {
        let (model, columns) = (langevin.model.clone(), langevin.model.data.width());
        if request.bounds.is_some() {
            return Err(Error::unsupported(
                "intervals need the default model: fit without an epsilon",
            ));
        }
        let (shard, evidence) =
            (Shard::of(request)?, ScaledEvidence::new(&model, &request.observed)?);
        let mut plan = Plan::new(
            request,
            &shard,
            request.steps.unwrap_or_else(|| default_steps(&model, request)),
        );
        let mut warned = vec![false; columns];
        let cells = evidence.as_ref().filter(|evidence| evidence.directions.is_none());
        if let Some(cells) = cells {
            far_values(&model, cells.values.view(), &mut warned)
                .into_iter()
                .for_each(|warning| plan.warn(warning));
        }
        if request.noisy_given && request.scheme != Scheme::SplitStep {
            plan.warn("noisy given cells have no effect unless the scheme is split-step".into());
        }

        let workload = Workload {
            scheme: request.scheme,
            chains: shard.total,
            steps: plan.steps as u64,
            calls,
            given: cells
                .and_then(ScaledEvidence::always_given)
                .unwrap_or_else(|| vec![false; columns]),
            noisy_given: request.noisy_given,
            observed: evidence.as_ref().is_some_and(|seen| !seen.are_given()),
            supplied_noise: false,
            needs_gpu: request.wgsl().is_some(),
        };
        let prepared = langevin.prepare(&workload)?;
        (plan.backend, plan.methods) = (prepared.device, prepared.engine.methods());
        let pilot = |request: &Request| {
            let mut job = Self::new(langevin.moved_to(langevin.backend.on_cpu()), request, 1)?;
            job.draw(
                Batch { chains: job.chains(), next: 0..0 },
                &request.monitor.track(Stage::Sampling, 0),
            )
        };
        let postprocessor = (!request.raw)
            .then(|| {
                Postprocessor::new(&model, &langevin.postprocessors, request, &workload, pilot)
            })
            .transpose()?;
        Ok(Self {
            starts: Starts::new(&langevin.starter, request, shard.total)?,
            context: RunContext {
                model,
                request: request.clone(),
                evidence,
                engine: prepared.engine,
                postprocessor,
            },
            langevin,
            chains: shard.chains,
            workload,
            plan,
            warned,
            ahead: NextBatch::default(),
        })
    }

    /// Prepares again, after the workload has changed.
    fn prepare(&mut self) -> Result<()> {
        let prepared = self.langevin.prepare(&self.workload)?;
        (self.plan.backend, self.plan.methods) = (prepared.device, prepared.engine.methods());
        self.context.engine = prepared.engine;
        Ok(())
    }

    fn start(&self, chains: Range<u64>) -> Result<Run> {
        let RunContext { model, request, evidence, .. } = &self.context;
        check::RESULT_CELLS.check_limit(
            ((chains.end - chains.start) as usize).saturating_mul(model.data.width()),
        )?;
        let states = self.starts.draw(model, request, evidence.as_ref(), chains.clone())?;
        Run::start(&self.context, chains, states.view())
    }
}

fn default_steps(model: &Model, request: &Request) -> usize {
    let most = match request {
        Request { likelihood: Some(_), .. } => 2000,
        // Their starts are approximate, which the steps have to undo.
        Request { observed: Evidence::Cells { .. } | Evidence::Linear { .. }, .. } => 200,
        Request { start: Start::Fresh, start_at: None, .. } => 0,
        _ => 200,
    };
    // A column forgets its start in about its variance over ε steps.
    let mixing = 4.0 * model.data.variance() / model.settings.epsilon;
    model.settings.steps.max((mixing as usize).min(most))
}

impl Job for LangevinJob {
    fn plan(&self) -> &Plan {
        &self.plan
    }

    fn plan_mut(&mut self) -> &mut Plan {
        &mut self.plan
    }

    fn chains(&self) -> Range<u64> {
        self.chains.clone()
    }

    fn granularity(&self) -> usize {
        let granularity = self.context.engine.granularity();
        ((granularity.chain_steps / self.plan.steps.max(1) as f64) as usize)
            .max(granularity.min_chains)
    }

    fn draw(&mut self, batch: Batch, tracker: &Tracker) -> Result<Array2<f64>> {
        let (mut ahead, context) = (std::mem::take(&mut self.ahead), &self.context);
        let begin = |chains: Range<u64>| {
            let mut run = self.start(chains)?;
            run.advance(context, self.plan.steps, tracker).map(|()| run)
        };
        let read = |run: &mut Run| {
            let mut rows = Array2::zeros(run.shape());
            run.read(context, check::cells(&mut rows)).map(|()| rows)
        };
        let rows = ahead.draw(
            batch,
            context.engine.is_remote() && !context.request.calls_back(),
            begin,
            read,
        );
        self.ahead = ahead;
        rows
    }

    fn launch(self: Box<Self>) -> Result<Box<dyn LiveJob>> {
        Ok(Box::new(LiveChains { run: self.start(self.chains())?, job: *self }))
    }
}

struct LiveChains {
    job: LangevinJob,
    run: Run,
}

impl LiveJob for LiveChains {
    fn plan(&self) -> &Plan {
        &self.job.plan
    }

    fn steps_taken(&self) -> u64 {
        self.run.step
    }

    fn advance(&mut self, count: usize, tracker: &Tracker) -> Result<()> {
        self.run.advance(&self.job.context, count, tracker)?;
        self.run.ensemble.finish()
    }

    fn set_given(&mut self, rows: ArrayView2<'_, f64>, _: &Monitor) -> Result<()> {
        let Self { job, run } = self;
        let mut is_new = run.set_given(&job.context.model, rows);
        for (always_given, cells) in job.workload.given.iter_mut().zip(rows.columns()) {
            is_new |= cells.iter().any(|cell| cell.is_nan()) && std::mem::take(always_given);
        }
        far_values(&job.context.model, rows, &mut job.warned)
            .into_iter()
            .for_each(|warning| job.plan.warn(warning));
        if !is_new {
            return run.ensemble.set_evidence(&run.evidence);
        }
        job.prepare()?;
        run.relaunch(&job.context)
    }

    fn read(&mut self, rows: &mut [f64]) -> Result<()> {
        self.run.read(&self.job.context, rows)
    }

    #[cfg(feature = "gpu")]
    fn recorder(&mut self, steps: usize) -> Option<&mut dyn Recorder> {
        let recorder = self.run.ensemble.as_recorder()?;
        self.run.step += steps as u64;
        Some(recorder)
    }
}
