//! Chains that stay on the backend between calls.

use std::fmt;
use std::sync::{Arc, Mutex};

use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut2, AsArray, Ix2};

use super::Plan;
use super::job::Job;
use super::observations::{check_cells, far_values};
use super::run::Run;
use crate::backend::engine::Evidence;
use crate::monitor::{Stage, lock};
use crate::{Backend, Error, Monitor, Result, check};

/// Long-lived chains, from [`Sampler::chains`](crate::Sampler::chains).
///
/// [`advance`](Self::advance), [`set_given`](Self::set_given) and [`read_into`](Self::read_into)
/// create no buffer or pipeline. Steps continue one noise stream, so two calls of 50 steps equal
/// one of 100.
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
    live: Arc<Mutex<Live>>,
    backend: Backend,
    monitor: Monitor,
    shape: (usize, usize),
}

struct Live {
    job: Job,
    run: Run,
}

impl Chains {
    pub(super) fn new(job: Job) -> Result<Self> {
        let run = Run::start(&job, job.chains.clone())?;
        let (backend, monitor) = (job.sampler.backend.clone(), job.request.monitor.clone());
        Ok(Self {
            shape: run.shape(),
            live: Arc::new(Mutex::new(Live { job, run })),
            backend,
            monitor,
        })
    }

    /// The number of chains and of columns.
    pub fn shape(&self) -> (usize, usize) {
        self.shape
    }

    /// The steps that each chain has taken.
    pub fn steps_taken(&self) -> u64 {
        lock(&self.live).run.step
    }

    /// How the chains run.
    pub fn plan(&self) -> Plan {
        lock(&self.live).job.plan.clone()
    }

    /// Replaces the request's monitor. A cancelled one stays cancelled, so chains that are to go
    /// on need another.
    pub fn set_monitor(&mut self, monitor: &Monitor) {
        self.monitor = monitor.clone();
    }

    /// Takes `steps` more steps, and waits for them. If it is cancelled, all chains have taken
    /// the same number, which [`steps_taken`](Self::steps_taken) tells.
    pub fn advance(&mut self, steps: usize) -> Result<()> {
        check::STEPS.admit(steps)?;
        let tracker = self.monitor.track(Stage::Sampling, self.shape.0 as u64 * steps as u64);
        self.with(|Live { job, run }| {
            run.advance(job, steps, &tracker)?;
            run.ensemble.finish()
        })
    }

    /// The asynchronous twin of [`advance`](Self::advance). Dropping the future cancels it.
    pub async fn advance_async(&mut self, steps: usize) -> Result<()> {
        self.spawn(move |chains| chains.advance(steps)).await
    }

    /// Replaces the given cells; NaN marks a free one. With r rows, the chains are divided into r
    /// equal runs, so one row serves all chains, and one row per chain gives each its own.
    ///
    /// Freeing a column that every chain had given, or giving cells for the first time, prepares
    /// the chains anew.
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
        self.with(|live| live.set_given(rows))
    }

    /// The present states, one row per chain.
    pub fn read(&mut self) -> Result<Array2<f64>> {
        let mut rows = Array2::zeros(self.shape);
        self.read_into(rows.view_mut())?;
        Ok(rows)
    }

    /// The asynchronous twin of [`read`](Self::read).
    pub async fn read_async(&mut self) -> Result<Array2<f64>> {
        self.spawn(Self::read).await
    }

    /// Like [`read`](Self::read), into the caller's array.
    pub fn read_into(&mut self, mut rows: ArrayViewMut2<'_, f64>) -> Result<()> {
        check::size("rows to read into, one per chain", rows.nrows(), self.shape.0)?;
        check::size("columns to read into", rows.ncols(), self.shape.1)?;
        match rows.as_slice_mut() {
            Some(cells) => self.with(|Live { job, run }| run.read(job, cells)),
            None => self.read().map(|read| rows.assign(&read)),
        }
    }

    /// Reads the states after every `thinning` steps, as draws × chains × d.
    pub fn trace(&mut self, draws: usize, thinning: usize) -> Result<Array3<f64>> {
        let (chains, columns) = self.shape;
        check::RESULT_CELLS.admit(draws.saturating_mul(chains.max(1) * columns))?;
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
    #[cfg(feature = "gpu")]
    pub fn record(&mut self, encoder: &mut wgpu::CommandEncoder, steps: usize) -> Result<()> {
        check::STEPS.admit(steps)?;
        let Live { job, run } = &mut *lock(&self.live);
        if job.request.likelihood.is_some() && job.request.wgsl().is_none() {
            return Err(Error::unsupported(
                "a likelihood closure cannot be recorded: write it in WGSL",
            ));
        }
        on_gpu(run)?.record(encoder, steps)?;
        run.step += steps as u64;
        Ok(())
    }

    /// The states as of the last submitted [`record`](Self::record): an `array<f32>` in which
    /// element `chain * d + column` is raw, in the data's units. Its usages are `STORAGE`,
    /// `VERTEX` and `COPY_SRC`, and it is the same buffer for the life of the chains.
    #[cfg(feature = "gpu")]
    pub fn buffer(&mut self) -> Result<wgpu::Buffer> {
        on_gpu(&mut lock(&self.live).run)?.buffer().cloned()
    }

    fn with<T: Send>(&self, work: impl FnOnce(&mut Live) -> Result<T> + Send) -> Result<T> {
        let live = &mut *lock(&self.live);
        self.backend.install(|| work(live))
    }

    async fn spawn<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (live, backend, shape) = (self.live.clone(), self.backend.clone(), self.shape);
        self.monitor
            .clone()
            .spawn(move |monitor| work(&mut Self { live, backend, monitor, shape }))
            .await
    }
}

#[cfg(feature = "gpu")]
fn on_gpu(run: &mut Run) -> Result<&mut crate::backend::gpu::GpuEnsemble> {
    let remedy = "these chains are not on a GPU: use Backend::from_device";
    run.ensemble.as_gpu().ok_or(Error::unsupported(remedy))
}

impl Live {
    fn set_given<T: Copy + Into<f64>>(&mut self, rows: ArrayView2<'_, T>) -> Result<()> {
        let Self { job, run } = self;
        let (model, shape) = (&job.sampler.model, run.shape());
        if job.observations.as_ref().is_some_and(|observations| !observations.are_given()) {
            return Err(Error::unsupported(
                "chains with noisy observations take no given cells: start new chains",
            ));
        }
        if rows.iter().any(|&value| check::is_too_large(value.into())) {
            return check_cells(model, "the given rows", check::widen(rows).view());
        }
        let mut relaunch = matches!(run.evidence, Evidence::None);
        if relaunch {
            run.given = Array2::zeros(shape);
            run.evidence = Evidence::Cells { targets: run.given.clone(), rates: run.given.clone() };
        }
        if let Evidence::Cells { targets, rates } = &mut run.evidence {
            for ((chain, column), given) in run.given.indexed_iter_mut() {
                *given = rows[[chain / (shape.0 / rows.nrows()), column]].into();
                (targets[[chain, column]], rates[[chain, column]]) = match given.is_nan() {
                    true => (0.0, 0.0),
                    false => (model.data.to_scaled(column, *given), f64::INFINITY),
                };
                relaunch |= given.is_nan() && std::mem::take(&mut job.workload.given[column]);
            }
        }
        for warning in far_values(model, run.given.view(), &mut job.warned) {
            log::warn!("{warning}");
            job.plan.warnings.push(warning);
        }
        if !relaunch {
            return run.ensemble.set_evidence(&run.evidence);
        }
        job.prepare()?;
        run.relaunch(job)
    }
}

impl fmt::Debug for Chains {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chains").field("shape", &self.shape).finish_non_exhaustive()
    }
}
