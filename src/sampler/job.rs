//! A request with every default resolved, and its batches.

use std::fmt;
use std::ops::Range;

use ndarray::Array2;

use super::conform::Conformer;
use super::observations::{Observations, far_values};
use super::request::Observed;
use super::run::Run;
use super::{Prepared, Request, Sampler, Start};
use crate::backend::engine::Workload;
use crate::monitor::{Stage, Tracker};
use crate::{Error, Method, Model, Result, check};

/// Cells in a batch, at most: 32 MiB of `f64`.
const BATCH_CELLS: usize = 1 << 22;

/// How a request runs.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// The [`name`](crate::Backend::name) of the backend, with `auto` resolved.
    pub backend: String,
    /// The rows of this request, or of its shard.
    pub rows: u64,
    /// Steps per chain.
    pub steps: usize,
    /// The seed, which repeats the request.
    pub seed: u64,
    /// One per head of the model.
    pub methods: Vec<Method>,
    /// Doubts about the input. They are logged as well.
    pub warnings: Vec<String>,
}

pub(super) struct Job {
    pub sampler: Sampler,
    pub request: Request,
    pub observations: Option<Observations>,
    /// This shard's chains.
    pub chains: Range<u64>,
    pub workload: Workload,
    pub prepared: Prepared,
    pub conformer: Option<Conformer>,
    pub plan: Plan,
    /// Per column, whether a far value has been reported.
    pub warned: Vec<bool>,
}

impl Job {
    pub fn new(sampler: &Sampler, request: &Request, calls: u64) -> Result<Self> {
        let (model, columns) = (&sampler.model, sampler.model.data.width());
        validate(model, request)?;
        let observations = Observations::new(model, &request.observed)?;
        let cases = observations.as_ref().map_or(1, |observations| observations.values.nrows());
        let total = request.count.saturating_mul(cases as u64);
        check::CHAINS.admit(usize::try_from(total).unwrap_or(usize::MAX))?;
        let [index, parts] = request.shard.map(u128::from);
        let [first, end] =
            [index, index + 1].map(|index| (u128::from(total) * index / parts) as u64);

        let mut warned = vec![false; columns];
        let cells = observations.as_ref().filter(|observations| observations.directions.is_none());
        let warnings = cells
            .map_or_else(Vec::new, |cells| far_values(model, cells.values.view(), &mut warned));
        warnings.iter().for_each(|warning| log::warn!("{warning}"));

        let steps = request.steps.unwrap_or_else(|| default_steps(model, request));
        let workload = Workload {
            scheme: request.scheme,
            chains: total,
            steps: steps as u64,
            calls,
            given: cells
                .and_then(Observations::always_given)
                .unwrap_or_else(|| vec![false; columns]),
            noisy_given: request.noisy_given,
            observed: observations.as_ref().is_some_and(|seen| !seen.are_given()),
            supplied_noise: false,
            needs_gpu: request.wgsl().is_some(),
        };
        let mut sampler = sampler.clone();
        let prepared = sampler.prepare(&workload).or_else(|error| {
            sampler = sampler.moved_to(sampler.backend.excuse(error)?);
            sampler.prepare(&workload)
        })?;
        let plan = Plan {
            backend: prepared.device.clone(),
            rows: end - first,
            steps,
            seed: request.seed,
            methods: prepared.engine.methods(),
            warnings,
        };
        let conformer =
            (!request.raw).then(|| Conformer::new(&sampler, request, &workload)).transpose()?;
        let request = request.clone();
        Ok(Self {
            sampler,
            request,
            observations,
            chains: first..end,
            workload,
            prepared,
            conformer,
            plan,
            warned,
        })
    }

    /// Prepares again, after the sampler or the workload has changed.
    pub fn prepare(&mut self) -> Result<()> {
        self.prepared = self.sampler.prepare(&self.workload)?;
        self.plan.backend.clone_from(&self.prepared.device);
        self.plan.methods = self.prepared.engine.methods();
        Ok(())
    }

    fn batch_size(&self) -> u64 {
        let pace = self.prepared.engine.pace();
        let paced =
            ((pace.chain_steps / self.plan.steps.max(1) as f64) as usize).max(pace.least_chains);
        let most = BATCH_CELLS / self.workload.given.len();
        self.request.batch.unwrap_or(paced.min(most)) as u64
    }

    fn run(&self, chains: Range<u64>, tracker: &Tracker) -> Result<Array2<f64>> {
        let mut run = Run::start(self, chains)?;
        run.advance(self, self.plan.steps, tracker)?;
        let mut rows = Array2::zeros(run.shape());
        run.read(self, rows.as_slice_mut().unwrap_or_default())?;
        Ok(rows)
    }
}

fn validate(model: &Model, request: &Request) -> Result<()> {
    let [index, parts] = request.shard;
    if index >= parts {
        return Err(Error::setting(
            "the shard",
            format!("{index}/{parts}"),
            "I/K with I from 0 to K - 1",
        ));
    }
    if request.mixes_evidence {
        return Err(Error::unsupported(
            "a request takes given cells, observed cells or a linear observation: choose one",
        ));
    }
    if request.batch == Some(0) {
        return Err(Error::setting("the batch size", 0, "at least 1"));
    }
    check::STEPS.admit(request.steps.unwrap_or(0))?;
    if let Some(rows) = &request.start_at {
        check::size("columns per starting row", rows.ncols(), model.data.width())?;
        check::enough_rows("the table of starting rows", rows.nrows(), 1)?;
        check::finite("the starting rows", rows.view())?;
    }
    request.monitor.check()
}

fn default_steps(model: &Model, request: &Request) -> usize {
    let most = match request {
        Request { likelihood: Some(_), .. } => 2000,
        // Their starts are smoothed, which the steps have to undo.
        Request { observed: Observed::Cells { .. } | Observed::Linear { .. }, .. } => 200,
        Request { start: Start::Fresh, start_at: None, .. } => 0,
        _ => 200,
    };
    // A column forgets its start in about its variance over ε steps.
    let mixing = 4.0 * model.data.variance(model.settings.metric) / model.settings.epsilon;
    model.settings.steps.max((mixing as usize).min(most))
}

/// The rows of a request, a batch at a time. It ends after an error.
#[must_use = "batches are drawn as they are asked for"]
pub struct Batches {
    job: Job,
    tracker: Tracker,
}

impl Batches {
    pub(super) fn new(job: Job) -> Self {
        let work = job.plan.rows.saturating_mul(job.plan.steps as u64);
        Self { tracker: job.request.monitor.track(Stage::Sampling, work), job }
    }

    /// How the request runs.
    pub fn plan(&self) -> &Plan {
        &self.job.plan
    }

    fn draw(&mut self) -> Result<Array2<f64>> {
        let Self { job, tracker } = self;
        let end = job.chains.end.min(job.chains.start.saturating_add(job.batch_size()));
        match job.run(job.chains.start..end, tracker) {
            Ok(rows) => {
                job.chains.start = end;
                Ok(rows)
            }
            Err(error) => {
                job.sampler = job.sampler.moved_to(job.sampler.backend.excuse(error)?);
                job.prepare()?;
                self.draw()
            }
        }
    }
}

impl Iterator for Batches {
    type Item = Result<Array2<f64>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.job.chains.is_empty() {
            return None;
        }
        let batch = self.job.sampler.backend.clone().install(|| self.draw());
        Some(batch.inspect_err(|_| self.job.chains = 0..0))
    }
}

impl std::iter::FusedIterator for Batches {}

impl fmt::Debug for Batches {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batches")
            .field("plan", self.plan())
            .field("left", &self.job.chains)
            .finish()
    }
}
