//! A request to the sweep, with every default resolved.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use super::evidence::CellEvidence;
use super::run::{Run, Terms};
use super::schedule::Outline;
use super::setup::{Prepared, Sweeper};
use crate::backend::Work;
#[cfg(feature = "gpu")]
use crate::backend::recorder::Recorder;
use crate::backend::sweep::Stride;
use crate::monitor::Tracker;
use crate::sampler::kind::{Job, Live};
use crate::sampler::lookahead::{Batch, Lookahead};
use crate::sampler::plan::{Plan, Share};
use crate::sampler::request::{Likelihood, Request};
use crate::sampler::scrutiny::far_values;
use crate::{Error, Method, Monitor, Result, Scheme, check};

/// Steps under one window, which is exact but for the leaf that it falls in; and under any more
/// evidence.
const STEPS_FOR_ONE_WINDOW: usize = 24;
const STEPS_FOR_EVIDENCE: usize = 100;

/// Steps to forget a starting row, at most.
const MOST_STEPS_FROM_ROWS: usize = 200;

pub(in crate::sampler) struct SweepJob {
    sweeper: Arc<Sweeper>,
    terms: Terms,
    share: Share,
    calls: u64,
    plan: Plan,
    /// Per column, whether a far value has been reported.
    warned: Vec<bool>,
    has_doubted: bool,
    ahead: Lookahead<Run>,
}

impl SweepJob {
    pub fn new(mut sweeper: Arc<Sweeper>, request: &Request, calls: u64) -> Result<Self> {
        let (model, share) = (sweeper.model.clone(), Share::of(request)?);
        let evidence = CellEvidence::new(&model, &sweeper.heads.sweep()?.columns, request)?;
        let outline = outline(&sweeper, request, &evidence);
        let needed = match outline.weighing_cells() {
            _ if request.likelihood.is_some() => STEPS_FOR_EVIDENCE,
            _ if request.starts_at_rows() => {
                ((4.0 / model.settings.epsilon) as usize).min(MOST_STEPS_FROM_ROWS)
            }
            0 => 0,
            1 => STEPS_FOR_ONE_WINDOW,
            _ => STEPS_FOR_EVIDENCE,
        };
        let steps = request.steps.unwrap_or(needed.max(model.settings.steps));
        let work = (share.total, steps, calls);
        let prepared = prepare(&sweeper, request, &outline, work).or_else(|error| {
            sweeper = sweeper.moved_to(sweeper.backend.fall_back(error)?);
            prepare(&sweeper, request, &outline, work)
        })?;
        let (plan, warned) = (Plan::new(request, &share, steps), vec![false; model.data.width()]);
        let terms = Terms { model, request: request.clone(), evidence, outline, prepared, steps };
        let mut job = Self {
            sweeper,
            terms,
            share,
            calls,
            plan,
            warned,
            has_doubted: false,
            ahead: Lookahead::default(),
        };
        job.describe();
        Ok(job)
    }

    /// Warns of what is odd about the request.
    pub(super) fn review(&mut self) {
        let request = self.terms.request.clone();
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
        self.read(self.begin(chains, tracker)?).map(|(rows, _)| rows)
    }

    fn begin(&self, chains: Range<u64>, tracker: &Tracker) -> Result<Run> {
        let mut run = Run::start(&self.terms, chains, 0)?;
        run.advance(&self.terms, self.plan.steps, tracker)?;
        run.ensemble.begin_read().map(|()| run)
    }

    fn read(&self, mut run: Run) -> Result<(Array2<f64>, Run)> {
        let mut rows = Array2::zeros((run.len(), self.warned.len()));
        run.read(&self.terms, check::cells(&mut rows))?;
        Ok((rows, run))
    }

    /// Prepares again, after the backend or the outline has changed.
    fn prepare(&mut self) -> Result<()> {
        let Terms { request, outline, .. } = &self.terms;
        self.terms.prepared = prepare(
            &self.sweeper,
            request,
            outline,
            (self.share.total, self.plan.steps, self.calls),
        )?;
        self.describe();
        Ok(())
    }

    fn describe(&mut self) {
        let prepared = &self.terms.prepared;
        self.plan.backend.clone_from(&prepared.device);
        self.plan.methods = vec![Method::Idle; self.warned.len()];
        for head in &prepared.schedule.heads {
            self.plan.methods[head.column] =
                if head.tree.splits.is_empty() { Method::Sum } else { Method::Prune };
        }
    }

    fn warn_of_far_values(&mut self, cells: ArrayView2<'_, f64>) {
        far_values(&self.terms.model, cells, &mut self.warned)
            .into_iter()
            .for_each(|warning| self.plan.warn(warning));
    }

    /// Warns once per job.
    fn judge(&mut self, run: &mut Run) -> Result<()> {
        if !self.has_doubted
            && let Some(doubt) = run.doubt(&self.terms)?
        {
            self.has_doubted = true;
            self.plan.warn(doubt);
        }
        Ok(())
    }
}

fn outline(sweeper: &Sweeper, request: &Request, evidence: &CellEvidence) -> Outline {
    let stride = if request.starts_at_rows() { sweeper.short_stride() } else { 1.0 };
    Outline::new(
        evidence,
        sweeper.model.data.width(),
        stride,
        request.likelihood.is_some(),
        request.raw,
    )
}

fn prepare(
    sweeper: &Sweeper,
    request: &Request,
    outline: &Outline,
    (chains, steps, calls): (u64, usize, u64),
) -> Result<Arc<Prepared>> {
    let is_tested = request.likelihood.is_some() || outline.weighing_cells() > 0;
    let sweeps = calls as f64 * if is_tested { 1.0 + steps as f64 } else { 1.0 };
    let cells = sweeps * outline.turns_per_chain(sweeper.model.data.width()) as f64;
    let readbacks = if request.likelihood.as_ref().is_some_and(Likelihood::is_closure) {
        2.0 * sweeps
    } else {
        calls as f64
    };
    let work = Work::of_draws(chains as f64, cells, readbacks);
    sweeper.prepare(outline, Work { has_wgsl: request.wgsl().is_some(), ..work }, &request.monitor)
}

impl Job for SweepJob {
    fn plan(&self) -> &Plan {
        &self.plan
    }

    fn chains(&self) -> Range<u64> {
        self.share.chains.clone()
    }

    fn pace(&self) -> usize {
        let Prepared { schedule, engine, .. } = &*self.terms.prepared;
        let turns = schedule.turns.len() as f64 + schedule.weighed as f64 * self.plan.steps as f64;
        // A verdict on the chains needs a few hundred of them.
        let least = if schedule.stride == Stride::Tested { 1024 } else { 256 };
        ((engine.pace() / turns.max(1.0)) as usize).max(least)
    }

    fn draw(&mut self, batch: Batch, tracker: &Tracker) -> Result<Array2<f64>> {
        let mut ahead = std::mem::take(&mut self.ahead);
        let works_alone =
            self.terms.prepared.engine.is_remote() && !self.terms.request.calls_back();
        let (rows, mut run) = ahead.draw(
            batch,
            works_alone,
            |chains| self.begin(chains, tracker),
            |run| self.read(run),
        )?;
        self.judge(&mut run)?;
        self.ahead = ahead;
        Ok(rows)
    }

    fn fall_back(&mut self, error: Error) -> Result<()> {
        self.sweeper = self.sweeper.moved_to(self.sweeper.backend.fall_back(error)?);
        self.prepare()
    }

    fn launch(self: Box<Self>) -> Result<Box<dyn Live>> {
        let run = Run::start(&self.terms, self.chains(), 0)?;
        Ok(Box::new(LiveChains { verdict_at: Some(self.plan.steps as u64), run, job: *self }))
    }
}

struct LiveChains {
    job: SweepJob,
    run: Run,
    /// The step from which the next read judges the chains, unless one has.
    verdict_at: Option<u64>,
}

impl Live for LiveChains {
    fn plan(&self) -> &Plan {
        &self.job.plan
    }

    fn steps_taken(&self) -> u64 {
        self.run.step
    }

    fn advance(&mut self, count: usize, tracker: &Tracker) -> Result<()> {
        self.run.advance(&self.job.terms, count, tracker)?;
        self.run.ensemble.wait()
    }

    fn set_given(&mut self, rows: ArrayView2<'_, f64>, monitor: &Monitor) -> Result<()> {
        let Self { job, run, verdict_at } = self;
        job.terms.request.monitor = monitor.clone();
        let Terms { model, request, evidence, outline: known, .. } = &mut job.terms;
        evidence.set_given(model, rows, job.share.chains.clone())?;
        let is_known =
            (0..evidence.cases).all(|case| known.pattern(evidence.roles(case)).is_some());
        if is_known {
            // Their likelihood rises after each change, as it should.
            *verdict_at = None;
            run.refresh(&job.terms)?;
        } else {
            let wanted = outline(&job.sweeper, request, evidence);
            let earlier = (std::mem::replace(known, wanted), job.terms.prepared.clone());
            let next = job.prepare().and_then(|()| Run::start(&job.terms, job.chains(), run.step));
            // Learning heads can be cancelled, and the chains must then go on as they were.
            let next = next.inspect_err(|_| {
                (job.terms.outline, job.terms.prepared) = earlier;
                job.terms.evidence.swap_given();
                job.describe();
            })?;
            let _earlier = &mut std::mem::replace(run, next);
            #[cfg(feature = "gpu")]
            if let (Some(next), Some(earlier)) =
                (run.ensemble.as_recorder(), _earlier.ensemble.as_recorder())
            {
                *next.published() = earlier.published().take();
            }
            *verdict_at = Some(run.step + job.plan.steps as u64);
        }
        job.warn_of_far_values(rows);
        Ok(())
    }

    fn read(&mut self, rows: &mut [f64]) -> Result<()> {
        self.run.read(&self.job.terms, rows)?;
        match self.verdict_at.take_if(|step| self.run.step >= *step) {
            Some(_) => self.job.judge(&mut self.run),
            None => Ok(()),
        }
    }

    #[cfg(feature = "gpu")]
    fn recorder(&mut self, steps: usize) -> Option<&mut dyn Recorder> {
        let recorder = self.run.ensemble.as_recorder()?;
        self.run.step += steps as u64;
        Some(recorder)
    }
}
