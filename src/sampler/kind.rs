//! What a sampler asks of either kind of model. Values are in the data's units, and checked.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, Array3, ArrayView2};

use super::next_batch::Batch;
use super::plan::Plan;
use super::request::Request;
#[cfg(feature = "gpu")]
use crate::backend::recorder::Recorder;
use crate::base::monitor::Tracker;
use crate::{Backend, Monitor, Result, Scheme};

/// A model on a backend.
pub(super) trait SamplerImpl: Send + Sync {
    /// With whatever it has learned, on another `backend`.
    fn on(&self, backend: Backend) -> Arc<dyn SamplerImpl>;

    /// `calls` is how often the request's steps are expected to be taken.
    fn job(self: Arc<Self>, request: &Request, calls: u64) -> Result<Box<dyn Job>>;

    fn kernel_matrix(&self, head: usize) -> Result<Array2<f64>>;

    fn weights(&self, head: usize, queries: ArrayView2<'_, f64>) -> Result<Array2<f64>>;

    fn covariances(&self, head: usize, queries: ArrayView2<'_, f64>) -> Result<Array3<f64>>;

    fn means(&self, queries: ArrayView2<'_, f64>) -> Result<Array2<f64>>;

    fn scores(&self, queries: ArrayView2<'_, f64>) -> Result<Array2<f64>>;

    fn step(
        &self,
        scheme: Scheme,
        states: ArrayView2<'_, f64>,
        noise: ArrayView2<'_, f64>,
    ) -> Result<Array2<f64>>;
}

/// A request with every default resolved.
pub(super) trait Job: Send + Sync {
    fn plan(&self) -> &Plan;

    fn plan_mut(&mut self) -> &mut Plan;

    /// This shard's chains.
    fn chains(&self) -> Range<u64>;

    /// Chains that take a fraction of a second.
    fn granularity(&self) -> usize;

    /// The rows of a batch, after the plan's steps.
    fn draw(&mut self, batch: Batch, tracker: &Tracker) -> Result<Array2<f64>>;

    /// Starts all the chains.
    fn launch(self: Box<Self>) -> Result<Box<dyn LiveJob>>;
}

/// A job whose chains stay on the backend.
pub(super) trait LiveJob: Send + Sync {
    fn plan(&self) -> &Plan;

    fn steps_taken(&self) -> u64;

    /// Also waits for the steps.
    fn advance(&mut self, count: usize, tracker: &Tracker) -> Result<()>;

    /// Each row serves an equal run of the chains.
    fn set_given(&mut self, rows: ArrayView2<'_, f64>, monitor: &Monitor) -> Result<()>;

    fn read(&mut self, rows: &mut [f64]) -> Result<()>;

    /// `None` unless the chains are on a GPU. They count `steps` as taken.
    #[cfg(feature = "gpu")]
    fn recorder(&mut self, steps: usize) -> Option<&mut dyn Recorder>;
}
