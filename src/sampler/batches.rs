//! A request's rows, a batch at a time.

use std::fmt;
use std::ops::Range;

use ndarray::Array2;

use super::constraints::enforce_rules;
use super::kind::Job;
use super::next_batch::Batch;
use super::plan::Plan;
use super::request::Request;
use super::setup::Sampler;
use crate::backend::Fallback;
use crate::base::monitor::{Stage, Tracker};
use crate::{Backend, Result};

/// Cells in a batch, at most: 32 MiB of `f64`.
const BATCH_CELLS: usize = 1 << 22;

impl Sampler {
    /// Prepares a request, whose rows then come in batches so that memory does not grow with
    /// their number. [`Batches::plan`] shows how it will run.
    ///
    /// # Errors
    /// If the request does not suit the model or is over a limit, if it is cancelled, or if the
    /// device fails.
    pub fn batches(&self, request: &Request) -> Result<Batches> {
        self.run(|sampler| Ok(Batches::new(sampler.job(request, 1)?, request, sampler)))
    }
}

/// The rows of a request, a batch at a time. It ends after an error. A GPU works one batch ahead.
#[must_use = "batches are drawn as they are asked for"]
pub struct Batches {
    job: Box<dyn Job>,
    left: Range<u64>,
    sampler: Sampler,
    request: Request,
    tracker: Tracker,
}

impl Batches {
    fn new(job: Box<dyn Job>, request: &Request, sampler: &Sampler) -> Self {
        let work = job.plan().rows.saturating_mul(job.plan().steps as u64);
        let tracker = request.monitor.track(Stage::Sampling, work);
        Self {
            left: job.chains(),
            job,
            sampler: sampler.clone(),
            request: request.clone(),
            tracker,
        }
    }

    /// How the request runs.
    pub fn plan(&self) -> &Plan {
        self.job.plan()
    }

    fn draw(&mut self) -> Result<Array2<f64>> {
        let Self { job, left, sampler: Sampler { model, .. }, request, tracker } = self;
        let usual = || job.granularity().min(BATCH_CELLS / model.data.width());
        let size = request.batch.unwrap_or_else(usual) as u64;
        let after = |start: u64| left.end.min(start.saturating_add(size));
        let end = after(left.start);
        let mut rows =
            job.draw(Batch { chains: left.start..end, next: end..after(end) }, tracker)?;
        enforce_rules(model, request, None, left.start, rows.view_mut())?;
        left.start = end;
        Ok(rows)
    }
}

impl Fallback for Batches {
    fn backend(&self) -> &Backend {
        &self.sampler.backend
    }

    fn move_to(&mut self, backend: Backend) -> Result<()> {
        self.sampler.move_to(backend)?;
        self.job = self.sampler.job(&self.request, 1)?;
        Ok(())
    }
}

#[cfg(target_family = "wasm")]
impl Batches {
    /// [`next`](Iterator::next) for a browser.
    pub(crate) async fn next_async(&mut self) -> Option<Result<Array2<f64>>> {
        // A closure's steps cannot be repeated.
        if self.left.is_empty() || self.request.calls_back() {
            return self.next();
        }
        Some(crate::base::resumption::resumed(|| self.or_cpu(Self::draw)).await)
    }
}

impl Iterator for Batches {
    type Item = Result<Array2<f64>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.left.is_empty() {
            return None;
        }
        let batch = self.backend().clone().install(|| self.or_cpu(Self::draw));
        Some(batch.inspect_err(|_| self.left = 0..0))
    }
}

impl std::iter::FusedIterator for Batches {}

impl fmt::Debug for Batches {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batches").field("plan", self.plan()).field("left", &self.left).finish()
    }
}
