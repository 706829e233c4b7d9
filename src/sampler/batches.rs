//! A request's rows, a batch at a time.

use std::fmt;
use std::ops::Range;

use ndarray::Array2;

use super::constraints::enforce_rules;
use super::kind::Job;
use super::lookahead::Batch;
use super::plan::Plan;
use super::request::Request;
use crate::monitor::{Stage, Tracker};
use crate::{Backend, Model, Result};

/// Cells in a batch, at most: 32 MiB of `f64`.
const BATCH_CELLS: usize = 1 << 22;

/// The rows of a request, a batch at a time. It ends after an error. A GPU works one batch ahead.
#[must_use = "batches are drawn as they are asked for"]
pub struct Batches {
    job: Box<dyn Job>,
    left: Range<u64>,
    model: Model,
    request: Request,
    backend: Backend,
    tracker: Tracker,
}

impl Batches {
    pub(super) fn new(
        job: Box<dyn Job>,
        request: &Request,
        model: &Model,
        backend: &Backend,
    ) -> Self {
        let work = job.plan().rows.saturating_mul(job.plan().steps as u64);
        let tracker = request.monitor.track(Stage::Sampling, work);
        Self {
            left: job.chains(),
            job,
            model: model.clone(),
            request: request.clone(),
            backend: backend.clone(),
            tracker,
        }
    }

    /// How the request runs.
    pub fn plan(&self) -> &Plan {
        self.job.plan()
    }

    fn draw(&mut self) -> Result<Array2<f64>> {
        loop {
            let size = self.request.batch.unwrap_or_else(|| {
                self.job.granularity().min(BATCH_CELLS / self.model.data.width())
            });
            let after = |start: u64| self.left.end.min(start.saturating_add(size as u64));
            let end = after(self.left.start);
            match self
                .job
                .draw(Batch { chains: self.left.start..end, next: end..after(end) }, &self.tracker)
            {
                Ok(mut rows) => {
                    enforce_rules(
                        &self.model,
                        &self.request,
                        None,
                        self.left.start,
                        rows.view_mut(),
                    )?;
                    self.left.start = end;
                    return Ok(rows);
                }
                Err(error) => self.job.fall_back(error)?,
            }
        }
    }
}

#[cfg(target_family = "wasm")]
impl Batches {
    /// [`next`](Iterator::next) for a browser.
    pub(super) async fn next_async(&mut self) -> Option<Result<Array2<f64>>> {
        // A closure's steps cannot be repeated.
        if self.left.is_empty() || self.request.calls_back() {
            return self.next();
        }
        Some(crate::resumption::resumed(|| self.draw()).await)
    }
}

impl Iterator for Batches {
    type Item = Result<Array2<f64>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.left.is_empty() {
            return None;
        }
        let batch = self.backend.clone().install(|| self.draw());
        Some(batch.inspect_err(|_| self.left = 0..0))
    }
}

impl std::iter::FusedIterator for Batches {}

impl fmt::Debug for Batches {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batches").field("plan", self.plan()).field("left", &self.left).finish()
    }
}
