//! Chains that stay on the backend between calls.

use std::fmt;
use std::sync::{Arc, Mutex};

use ndarray::{Array2, Array3, ArrayViewMut2, AsArray, Ix2};

use super::constraints::enforce_rules;
use super::kind::{Job, LiveJob};
use super::plan::Plan;
use super::request::{Evidence, Request};
use super::validation::validate_given;
#[cfg(feature = "gpu")]
use crate::backend::recorder::Recorder;
use crate::base::check;
use crate::base::monitor::{Stage, lock};
use crate::{Backend, Error, Model, Monitor, Result};

/// Long-lived chains, from [`Sampler::chains`](crate::Sampler::chains).
///
/// [`advance`](Self::advance), [`set_given`](Self::set_given) and [`read_into`](Self::read_into)
/// create no buffer or pipeline. Steps continue one noise stream, so two calls of 50 steps equal
/// one of 100. In the default model each step draws rows that are independent of the last ones,
/// unless the chains started at rows or have evidence other than given cells.
///
/// ```
/// use lsbs::{Backend, Model, Request, Sampler, ndarray::Array2};
///
/// let rows = Array2::from_shape_fn((300, 2), |(j, k)| (j as f64).sin() * (1 + k) as f64);
/// let sampler = Sampler::new(&Model::builder().epsilon(0.01).fit(&rows)?, &Backend::cpu());
/// let mut chains = sampler.chains(&Request::new(4).given(&[[0.0, f64::NAN]]).seed(1))?;
/// for x in [-0.5, 0.5] {
///     chains.set_given(&[[x, f64::NAN]])?;
///     chains.advance(50)?;
///     assert!(chains.read()?.column(1).iter().all(|y| (y - 2.0 * x).abs() < 0.8));
/// }
/// # Ok::<(), lsbs::Error>(())
/// ```
pub struct Chains {
    /// Shared only with the thread behind an asynchronous call.
    live: Arc<Mutex<Box<dyn LiveJob>>>,
    model: Model,
    request: Request,
    backend: Backend,
    shape: (usize, usize),
    first_chain: u64,
    /// The given cells in force, once the request's have been replaced; and room for the next ones.
    given: [Array2<f64>; 2],
}

impl Chains {
    pub(super) fn new(
        job: Box<dyn Job>,
        request: &Request,
        model: &Model,
        backend: &Backend,
    ) -> Result<Self> {
        Ok(Self {
            shape: (job.plan().rows as usize, model.data.width()),
            first_chain: job.chains().start,
            live: Arc::new(Mutex::new(job.launch()?)),
            model: model.clone(),
            request: request.clone(),
            backend: backend.clone(),
            given: Default::default(),
        })
    }

    /// The number of chains and of columns.
    pub fn shape(&self) -> (usize, usize) {
        self.shape
    }

    /// The steps that each chain has taken.
    pub fn steps_taken(&self) -> u64 {
        lock(&self.live).steps_taken()
    }

    /// How the chains run.
    pub fn plan(&self) -> Plan {
        lock(&self.live).plan().clone()
    }

    /// Replaces the request's monitor. A cancelled one stays cancelled, so chains that are to go
    /// on need another.
    pub fn set_monitor(&mut self, monitor: &Monitor) {
        self.request.monitor = monitor.clone();
    }

    /// Takes `steps` more steps, and waits for them. If it is cancelled, all chains have taken
    /// the same number, which [`steps_taken`](Self::steps_taken) tells.
    ///
    /// # Errors
    /// If the device fails, the work is cancelled, or the likelihood is not finite.
    pub fn advance(&mut self, steps: usize) -> Result<()> {
        check::STEPS.check_limit(steps)?;
        let tracker =
            self.request.monitor.track(Stage::Sampling, self.shape.0 as u64 * steps as u64);
        self.with(|live| live.advance(steps, &tracker))
    }

    /// The asynchronous twin of [`advance`](Self::advance). Dropping the future cancels it.
    ///
    /// # Errors
    /// As for [`advance`](Self::advance).
    pub async fn advance_async(&mut self, mut steps: usize) -> Result<()> {
        // A repeat only waits.
        self.spawn(move |chains| chains.advance(std::mem::take(&mut steps))).await
    }

    /// Replaces the given cells; NaN marks a free one. With r rows, the chains are divided into r
    /// equal runs, so one row serves all chains, and one row per chain gives each its own.
    ///
    /// Giving other columns than before may prepare the chains anew, and the default model then
    /// learns heads for them.
    ///
    /// # Errors
    /// If the rows have the wrong shape or an unknown category, or the chains have noisy
    /// observations.
    pub fn set_given<'a, T: Copy + Into<f64> + Sync + 'a>(
        &mut self,
        rows: impl AsArray<'a, T, Ix2>,
    ) -> Result<()> {
        let (rows, (chains, columns)) = (rows.into(), self.shape);
        check::size("columns per given row", rows.ncols(), columns)?;
        if rows.nrows() == 0 || !chains.is_multiple_of(rows.nrows()) {
            let expected = format!("a divisor of the {chains} chains");
            return Err(Error::setting("the number of given rows", rows.nrows(), expected));
        }
        if matches!(self.request.observed, Evidence::Cells { .. } | Evidence::Linear { .. }) {
            return Err(Error::unsupported(
                "chains with noisy observations take no given cells: start new chains",
            ));
        }
        let next = &mut self.given[1];
        if next.dim() != rows.dim() {
            *next = Array2::zeros(rows.dim());
        }
        next.zip_mut_with(&rows, |given, &value| *given = value.into());
        validate_given(&self.model, next.view())?;
        if chains > 0 {
            self.with(|live| live.set_given(self.given[1].view(), &self.request.monitor))?;
            self.given.swap(0, 1);
        }
        Ok(())
    }

    /// The present states, one row per chain.
    ///
    /// # Errors
    /// If the device fails, or the given cells contradict a rule.
    pub fn read(&mut self) -> Result<Array2<f64>> {
        let mut rows = Array2::zeros(self.shape);
        self.read_into(rows.view_mut())?;
        Ok(rows)
    }

    /// The asynchronous twin of [`read`](Self::read).
    ///
    /// # Errors
    /// As for [`read`](Self::read).
    pub async fn read_async(&mut self) -> Result<Array2<f64>> {
        self.spawn(Self::read).await
    }

    /// Like [`read`](Self::read), into the caller's array.
    ///
    /// # Errors
    /// If the array has the wrong shape, or as for [`read`](Self::read).
    pub fn read_into(&mut self, mut rows: ArrayViewMut2<'_, f64>) -> Result<()> {
        check::size("rows to read into, one per chain", rows.nrows(), self.shape.0)?;
        check::size("columns to read into", rows.ncols(), self.shape.1)?;
        let Some(cells) = rows.as_slice_mut() else {
            return self.read().map(|read| rows.assign(&read));
        };
        self.with(|live| live.read(cells))?;
        let Self { model, request, backend, first_chain, given: [given, _], .. } = &*self;
        let given = self
            .shape
            .0
            .checked_div(given.nrows())
            .map(|run| (given.view(), *first_chain, run as u64));
        backend.install(|| enforce_rules(model, request, given, *first_chain, rows))
    }

    /// Reads the states after every `thinning` steps, as draws × chains × d.
    ///
    /// # Errors
    /// If the trace is over a limit, or as for [`advance`](Self::advance).
    pub fn trace(&mut self, draws: usize, thinning: usize) -> Result<Array3<f64>> {
        let (chains, columns) = self.shape;
        check::RESULT_CELLS.check_limit(draws.saturating_mul(chains.max(1) * columns))?;
        let mut trace = Array3::zeros((draws, chains, columns));
        for draw in trace.outer_iter_mut() {
            self.advance(thinning)?;
            self.read_into(draw)?;
        }
        Ok(trace)
    }

    /// Records `steps` steps into the application's encoder, followed by a refresh of
    /// [`buffer`](Self::buffer). Nothing is submitted or read back.
    ///
    /// Submit the encoder before the next call to any other method. Keep submissions short:
    /// operating systems reset a GPU that is busy for about two seconds.
    ///
    /// # Errors
    /// If the chains are not on a GPU, or their likelihood is a closure.
    #[cfg(feature = "gpu")]
    pub fn record(&mut self, encoder: &mut wgpu::CommandEncoder, steps: usize) -> Result<()> {
        check::STEPS.check_limit(steps)?;
        if self.request.likelihood.as_ref().is_some_and(|likelihood| likelihood.is_closure()) {
            return Err(Error::unsupported(
                "a likelihood closure cannot be recorded: write it in WGSL",
            ));
        }
        on_gpu(&mut **lock(&self.live), steps)?.record(encoder, steps)
    }

    /// The states as of the last submitted [`record`](Self::record): an `array<f32>` in which
    /// element `chain * d + column` is in the data's units. The paper's model leaves it raw, and
    /// the default model finishes it as the request says, but does not enforce its
    /// [rules](Model::rules). Its usages are `STORAGE`,
    /// `VERTEX` and `COPY_SRC`, and it is the same buffer for the life of the chains.
    ///
    /// # Errors
    /// If the work is not on a GPU, or the device fails.
    #[cfg(feature = "gpu")]
    pub fn buffer(&mut self) -> Result<wgpu::Buffer> {
        on_gpu(&mut **lock(&self.live), 0)?.buffer()
    }

    fn with<T: Send>(&self, work: impl FnOnce(&mut dyn LiveJob) -> Result<T> + Send) -> Result<T> {
        let live = &mut **lock(&self.live);
        self.backend.install(|| work(live))
    }

    /// A browser repeats `work` when the device has answered. A closure's steps cannot be repeated.
    #[cfg(target_family = "wasm")]
    async fn spawn<T>(&mut self, mut work: impl FnMut(&mut Self) -> Result<T>) -> Result<T> {
        if self.request.calls_back() {
            work(self)
        } else {
            crate::base::resumption::resumed(|| work(self)).await
        }
    }

    #[cfg(not(target_family = "wasm"))]
    async fn spawn<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let Self { live, model, request, backend, shape, first_chain, given } = self;
        let (live, model, request, backend) =
            (live.clone(), model.clone(), request.clone(), backend.clone());
        let mut twin = Self {
            live,
            model,
            request,
            backend,
            shape: *shape,
            first_chain: *first_chain,
            given: given.clone(),
        };
        let work = move |monitor| {
            twin.request.monitor = monitor;
            work(&mut twin)
        };
        self.request.monitor.clone().spawn(work).await
    }
}

#[cfg(feature = "gpu")]
fn on_gpu(live: &mut dyn LiveJob, steps: usize) -> Result<&mut dyn Recorder> {
    live.recorder(steps)
        .ok_or(Error::unsupported("these chains are not on a GPU: use Backend::from_device"))
}

impl fmt::Debug for Chains {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chains").field("shape", &self.shape).finish_non_exhaustive()
    }
}
