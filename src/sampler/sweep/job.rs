//! A request to the sweep, with every default resolved.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use super::evidence::CellEvidence;
use super::run::{Run, RunContext};
use super::schedule::ScheduleKey;
use super::setup::{Prepared, SweepSampler};
use crate::backend::Work;
#[cfg(feature = "gpu")]
use crate::backend::recorder::Recorder;
use crate::backend::sweep::Stride;
use crate::base::check;
use crate::base::monitor::Tracker;
use crate::sampler::kind::{Job, LiveJob};
use crate::sampler::next_batch::{Batch, NextBatch};
use crate::sampler::plan::{Plan, Shard};
use crate::sampler::request::{Likelihood, Request};
use crate::sampler::validation::far_values;
use crate::{Method, Monitor, Result, Scheme};

/// Steps under one window, which is exact but for the leaf that it falls in; and under any more
/// evidence.
const STEPS_FOR_ONE_WINDOW: usize = 24;
const STEPS_FOR_EVIDENCE: usize = 100;

/// Steps to forget a starting row, at most.
const MAX_STEPS_FROM_ROWS: usize = 200;

pub(in crate::sampler) struct SweepJob {
    sweep_sampler: Arc<SweepSampler>,
    context: RunContext,
    shard: Shard,
    calls: u64,
    plan: Plan,
    /// Per column, whether a far value has been reported.
    warned: Vec<bool>,
    has_warned: bool,
    ahead: NextBatch<Run>,
}

impl SweepJob {
    pub fn new(sweep_sampler: Arc<SweepSampler>, request: &Request, calls: u64) -> Result<Self> {
        let (model, shard) = (sweep_sampler.model.clone(), Shard::of(request)?);
        let evidence = CellEvidence::new(&model, &sweep_sampler.heads.sweep()?.columns, request)?;
        let schedule_key = schedule_key(&sweep_sampler, request, &evidence);
        let needed = match schedule_key.weighing_cells() {
            _ if request.likelihood.is_some() => STEPS_FOR_EVIDENCE,
            _ if request.starts_at_rows() => {
                ((4.0 / model.settings.epsilon) as usize).min(MAX_STEPS_FROM_ROWS)
            }
            0 => 0,
            1 => STEPS_FOR_ONE_WINDOW,
            _ => STEPS_FOR_EVIDENCE,
        };
        let steps = request.steps.unwrap_or(needed.max(model.settings.steps));
        let work = (shard.total, steps, calls);
        let prepared = prepare(&sweep_sampler, request, &schedule_key, work)?;
        let (plan, warned) = (Plan::new(request, &shard, steps), vec![false; model.data.width()]);
        let context =
            RunContext { model, request: request.clone(), evidence, schedule_key, prepared, steps };
        let mut job = Self {
            sweep_sampler,
            context,
            shard,
            calls,
            plan,
            warned,
            has_warned: false,
            ahead: NextBatch::default(),
        };
        job.describe();
        Ok(job)
    }

    /// Warns of what is odd about the request.
    pub(super) fn warn_of_request(&mut self) {
        let request = self.context.request.clone();
        request.observed.cells().into_iter().for_each(|cells| self.warn_of_far_values(cells));
        let unused = [
            (request.scheme != Scheme::default(), "the scheme"),
            (request.noisy_given, "noise on given cells"),
        ];
        let unused: Vec<&str> =
            unused.into_iter().filter_map(|(is_set, name)| is_set.then_some(name)).collect();
        if !unused.is_empty() {
            self.plan.warn(format!(
                "the default model ignores {}: give an epsilon for the paper's model",
                unused.join(" and ")
            ));
        }
    }

    /// The rows of some chains, with no warning.
    pub fn rows(&self, chains: Range<u64>, tracker: &Tracker) -> Result<Array2<f64>> {
        self.read(&mut self.begin(chains, tracker)?)
    }

    fn begin(&self, chains: Range<u64>, tracker: &Tracker) -> Result<Run> {
        let mut run = Run::start(&self.context, chains, 0)?;
        run.advance(&self.context, self.plan.steps, tracker)?;
        run.ensemble.begin_read().map(|()| run)
    }

    fn read(&self, run: &mut Run) -> Result<Array2<f64>> {
        let mut rows = Array2::zeros((run.len(), self.warned.len()));
        run.read(&self.context, check::cells(&mut rows)).map(|()| rows)
    }

    /// Prepares again, after the schedule key has changed.
    fn prepare(&mut self) -> Result<()> {
        let RunContext { request, schedule_key, .. } = &self.context;
        self.context.prepared = prepare(
            &self.sweep_sampler,
            request,
            schedule_key,
            (self.shard.total, self.plan.steps, self.calls),
        )?;
        self.describe();
        Ok(())
    }

    fn describe(&mut self) {
        let prepared = &self.context.prepared;
        self.plan.backend.clone_from(&prepared.device);
        self.plan.methods = vec![Method::Idle; self.warned.len()];
        for head in &prepared.schedule.heads {
            self.plan.methods[head.column] =
                if head.tree.splits.is_empty() { Method::Sum } else { Method::Prune };
        }
    }

    fn warn_of_far_values(&mut self, cells: ArrayView2<'_, f64>) {
        far_values(&self.context.model, cells, &mut self.warned)
            .into_iter()
            .for_each(|warning| self.plan.warn(warning));
    }

    /// Why a `run` that was just read may be wrong, unless the job has warned already.
    fn diagnose(&self, run: &mut Run) -> Result<Option<String>> {
        if self.has_warned { Ok(None) } else { run.convergence_warning(&self.context) }
    }

    fn warn(&mut self, warning: Option<String>) {
        self.has_warned |= warning.map(|warning| self.plan.warn(warning)).is_some();
    }
}

fn schedule_key(
    sweep_sampler: &SweepSampler,
    request: &Request,
    evidence: &CellEvidence,
) -> ScheduleKey {
    let stride = if request.starts_at_rows() { sweep_sampler.short_stride() } else { 1.0 };
    ScheduleKey::new(
        evidence,
        sweep_sampler.model.data.width(),
        stride,
        request.likelihood.is_some(),
        request.raw,
    )
}

fn prepare(
    sweep_sampler: &SweepSampler,
    request: &Request,
    schedule_key: &ScheduleKey,
    (chains, steps, calls): (u64, usize, u64),
) -> Result<Arc<Prepared>> {
    let is_tested = request.likelihood.is_some() || schedule_key.weighing_cells() > 0;
    let sweeps = calls as f64 * if is_tested { 1.0 + steps as f64 } else { 1.0 };
    let cells = sweeps * schedule_key.draws_per_chain(sweep_sampler.model.data.width()) as f64;
    let readbacks = if request.likelihood.as_ref().is_some_and(Likelihood::is_closure) {
        2.0 * sweeps
    } else {
        calls as f64
    };
    let work = Work::of_draws(chains as f64, cells, readbacks);
    sweep_sampler.prepare(
        schedule_key,
        Work { has_wgsl: request.wgsl().is_some(), ..work },
        &request.monitor,
    )
}

impl Job for SweepJob {
    fn plan(&self) -> &Plan {
        &self.plan
    }

    fn plan_mut(&mut self) -> &mut Plan {
        &mut self.plan
    }

    fn chains(&self) -> Range<u64> {
        self.shard.chains.clone()
    }

    fn granularity(&self) -> usize {
        let Prepared { schedule, engine, .. } = &*self.context.prepared;
        let draws =
            schedule.draws.len() as f64 + schedule.tested_draws as f64 * self.plan.steps as f64;
        // A diagnosis of the chains needs a few hundred of them.
        let least = if schedule.stride == Stride::Tested { 1024 } else { 256 };
        ((engine.granularity() / draws.max(1.0)) as usize).max(least)
    }

    fn draw(&mut self, batch: Batch, tracker: &Tracker) -> Result<Array2<f64>> {
        let mut ahead = std::mem::take(&mut self.ahead);
        let is_asynchronous =
            self.context.prepared.engine.is_remote() && !self.context.request.calls_back();
        let drawn = ahead.draw(
            batch,
            is_asynchronous,
            |chains| self.begin(chains, tracker),
            |run| Ok((self.read(run)?, self.diagnose(run)?)),
        );
        self.ahead = ahead;
        let (rows, warning) = drawn?;
        self.warn(warning);
        Ok(rows)
    }

    fn launch(self: Box<Self>) -> Result<Box<dyn LiveJob>> {
        let run = Run::start(&self.context, self.chains(), 0)?;
        Ok(Box::new(LiveChains { diagnose_at: Some(self.plan.steps as u64), run, job: *self }))
    }
}

struct LiveChains {
    job: SweepJob,
    run: Run,
    /// The step from which the next read diagnoses the chains, unless one has.
    diagnose_at: Option<u64>,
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
        self.run.ensemble.wait()
    }

    fn set_given(&mut self, rows: ArrayView2<'_, f64>, monitor: &Monitor) -> Result<()> {
        let Self { job, run, diagnose_at } = self;
        job.context.request.monitor = monitor.clone();
        let RunContext { model, request, evidence, schedule_key: known, .. } = &mut job.context;
        evidence.set_given(model, rows, job.shard.chains.clone())?;
        let is_known =
            (0..evidence.cases).all(|case| known.pattern(evidence.cell_kinds(case)).is_some());
        if is_known {
            // Their likelihood rises after each change, as it should.
            *diagnose_at = None;
            run.refresh(&job.context)?;
        } else {
            let wanted = schedule_key(&job.sweep_sampler, request, evidence);
            let earlier = (std::mem::replace(known, wanted), job.context.prepared.clone());
            let next =
                job.prepare().and_then(|()| Run::start(&job.context, job.chains(), run.step));
            // Learning heads can be cancelled, and the chains must then go on as they were.
            let next = next.inspect_err(|_| {
                (job.context.schedule_key, job.context.prepared) = earlier;
                job.context.evidence.swap_given();
                job.describe();
            })?;
            let _earlier = &mut std::mem::replace(run, next);
            #[cfg(feature = "gpu")]
            if let (Some(next), Some(earlier)) =
                (run.ensemble.as_recorder(), _earlier.ensemble.as_recorder())
            {
                *next.published() = earlier.published().take();
            }
            *diagnose_at = Some(run.step + job.plan.steps as u64);
        }
        job.warn_of_far_values(rows);
        Ok(())
    }

    fn read(&mut self, rows: &mut [f64]) -> Result<()> {
        self.run.read(&self.job.context, rows)?;
        if self.diagnose_at.is_some_and(|step| self.run.step >= step) {
            let warning = self.job.diagnose(&mut self.run)?;
            self.job.warn(warning);
            self.diagnose_at = None;
        }
        Ok(())
    }

    #[cfg(feature = "gpu")]
    fn recorder(&mut self, steps: usize) -> Option<&mut dyn Recorder> {
        let recorder = self.run.ensemble.as_recorder()?;
        self.run.step += steps as u64;
        Some(recorder)
    }
}
