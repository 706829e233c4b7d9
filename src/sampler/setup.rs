//! A model on a backend, with what it keeps between requests.

use std::any::Any;
use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use ndarray::Array2;

use super::chains::Chains;
use super::kind::{Job, SamplerImpl};
use super::langevin::LangevinSampler;
use super::request::{Evidence, Request};
use super::support::Supports;
use super::sweep::SweepSampler;
use super::validation::validate;
use crate::backend::Fallback;
use crate::base::check;
use crate::{Backend, Model, Result};

impl Model {
    /// The same model, with [`sample`](Self::sample) drawing on another `backend`.
    #[must_use]
    pub fn on(&self, backend: &Backend) -> Self {
        Self { placement: Some(Arc::new(AssertUnwindSafe(backend.clone()))), ..self.clone() }
    }

    /// Runs a request, and returns one row per chain. It draws on the backend of the fit or of
    /// [`on`](Self::on), and a loaded model on [`Backend::auto`]. To keep the set-up from one call
    /// to the next, keep a [`Sampler`].
    ///
    /// # Errors
    /// As for [`Sampler::sample`].
    pub fn sample(&self, request: &Request) -> Result<Array2<f64>> {
        let placed = self.placement.as_deref().and_then(|any| (any as &dyn Any).downcast_ref());
        let backend =
            placed.map_or_else(Backend::auto, |AssertUnwindSafe(backend)| Backend::clone(backend));
        Sampler::new(self, &backend).sample(request)
    }
}

/// Draws from a model on a backend.
///
/// A sampler keeps the heads, tables and pipelines of its latest requests, so repeating one costs no
/// set-up. Clones share them, and any number of threads may use one sampler at once.
///
/// ```
/// use lsbs::{Backend, Model, Request, Sampler, ndarray::Array2};
///
/// let rows = Array2::from_shape_fn((200, 3), |(j, k)| (j as f64 + k as f64).sin());
/// let sampler = Sampler::new(&Model::fit(&rows)?, &Backend::cpu());
/// assert_eq!(sampler.sample(&Request::new(500).seed(1))?.dim(), (500, 3));
///
/// let last_two_given_the_first = Request::new(10).given(&[[0.5, f64::NAN, f64::NAN]]);
/// assert!(sampler.sample(&last_two_given_the_first)?.column(0).iter().all(|&x| x == 0.5));
/// # Ok::<(), lsbs::Error>(())
/// ```
#[derive(Clone)]
pub struct Sampler {
    pub(super) model: Model,
    pub(super) backend: Backend,
    pub(super) kind: Arc<dyn SamplerImpl>,
    supports: Arc<Supports>,
}

impl Sampler {
    /// Does no work yet. A model runs on any backend, whichever one fitted it.
    pub fn new(model: &Model, backend: &Backend) -> Self {
        let kind: Arc<dyn SamplerImpl> = match model.sweep {
            Some(_) => Arc::new(SweepSampler::new(model, backend)),
            None => Arc::new(LangevinSampler::new(model, backend)),
        };
        Self { model: model.clone(), backend: backend.clone(), kind, supports: Arc::default() }
    }

    /// The model that this samples.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Runs a request, and returns one row per chain.
    ///
    /// # Errors
    /// If the request does not suit the model or is over a limit, if it is cancelled, or if the
    /// device fails.
    pub fn sample(&self, request: &Request) -> Result<Array2<f64>> {
        let mut rows = self.room_for(request)?;
        for batch in self.batches(request)? {
            rows.extend_from_slice(check::cells(&mut batch?));
        }
        Ok(self.shaped(rows))
    }

    fn room_for(&self, request: &Request) -> Result<Vec<f64>> {
        let cells = request.rows_in_shard(request.cases())?.saturating_mul(self.model.data.width());
        check::RESULT_CELLS.check_limit(cells).map(|()| Vec::with_capacity(cells))
    }

    fn shaped(&self, cells: Vec<f64>) -> Array2<f64> {
        let width = self.model.data.width();
        Array2::from_shape_vec((cells.len() / width, width), cells).unwrap_or_default()
    }

    /// The asynchronous twin of [`sample`](Self::sample), for any executor. Dropping the future
    /// cancels the job.
    ///
    /// # Errors
    /// As for [`sample`](Self::sample).
    pub async fn sample_async(&self, request: &Request) -> Result<Array2<f64>> {
        #[cfg(target_family = "wasm")]
        {
            let (mut rows, mut batches) = (self.room_for(request)?, self.batches(request)?);
            while let Some(batch) = batches.next_async().await {
                rows.extend_from_slice(check::cells(&mut batch?));
            }
            Ok(self.shaped(rows))
        }
        #[cfg(not(target_family = "wasm"))]
        {
            let (sampler, request) = (self.clone(), request.clone());
            let monitor = request.monitor.clone();
            monitor.spawn(move |monitor| sampler.sample(&request.monitor(&monitor))).await
        }
    }

    /// Starts the chains of a request, and leaves their steps to the caller.
    ///
    /// # Errors
    /// If the request does not suit the model or is over a limit, if it is cancelled, or if the
    /// device fails.
    pub fn chains(&self, request: &Request) -> Result<Chains> {
        let job = self.run(|sampler| sampler.job(request, request.calls))?;
        self.backend.install(|| Chains::new(job, request, &self.model, &self.backend))
    }

    /// Does some `work` on the backend's threads, and on the cpu if that should make up for a GPU.
    pub(super) fn run<T: Send>(&self, work: impl Fn(&Self) -> Result<T> + Sync) -> Result<T> {
        self.backend.install(|| self.clone().or_cpu(|sampler| work(sampler)))
    }

    pub(super) fn job(&self, request: &Request, calls: u64) -> Result<Box<dyn Job>> {
        validate(&self.model, request)?;
        let mut job = self.kind.clone().job(request, calls)?;
        if let Evidence::Given(given) = &request.observed
            && let Some(warning) = self.supports.warning(&self.model, given.view())?
        {
            job.plan_mut().warn(warning);
        }
        Ok(job)
    }
}

impl Fallback for Sampler {
    fn backend(&self) -> &Backend {
        &self.backend
    }

    fn move_to(&mut self, backend: Backend) -> Result<()> {
        (self.kind, self.backend) = (self.kind.on(backend.clone()), backend);
        Ok(())
    }
}

impl fmt::Debug for Sampler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sampler")
            .field("model", &self.model)
            .field("backend", &self.backend)
            .finish()
    }
}
