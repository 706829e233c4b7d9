//! Where the work runs: the f64 reference, the cpu, or a gpu.

mod auto;
mod cpu;
pub(crate) mod engine;
pub(crate) mod field;
#[cfg(feature = "gpu")]
pub(crate) mod gpu;
mod options;
mod packed;
#[cfg(feature = "gpu")]
pub(crate) mod recorder;
mod reference;
#[cfg(all(feature = "gpu", not(target_family = "wasm")))]
mod self_test;
mod shortcut;
pub(crate) mod simd;
mod sinkhorn;
pub(crate) mod sweep;

use std::fmt;
use std::sync::{Arc, OnceLock};

use rayon::{ThreadPool, ThreadPoolBuilder};

pub use self::auto::Family;
pub(crate) use self::auto::Work;
pub(crate) use self::cpu::sweep::{CpuSweepEngine, bridge};
pub use self::engine::Method;
use self::engine::{Device, Workload};
use self::options::BackendOptions;
pub(crate) use self::packed::{ABSENT, Line, TILE};
pub(crate) use self::reference::sweep_head::log_weights;
pub(crate) use self::sinkhorn::StoppingRule;
use crate::base::monitor::Stage;
use crate::model::{Columns, Fit, SweepHead};
use crate::{Error, Model, Monitor, Result, Weights};

const MAX_THREADS: usize = 4096;

/// Where to fit and sample, and within what allowances. Clones share their device and threads.
///
/// ```
/// let exact = lsbs::Backend::cpu().threads(2).tolerance(0.0);
/// assert!(exact.name().starts_with("cpu"));
/// ```
#[derive(Clone)]
pub struct Backend {
    kind: DeviceChoice,
    options: BackendOptions,
    falls_back: bool,
    threads: usize,
    pool: Arc<OnceLock<ThreadPool>>,
}

#[derive(Clone)]
enum DeviceChoice {
    Auto,
    Cpu,
    Reference,
    #[cfg(feature = "gpu")]
    Gpu(Arc<gpu::Context>),
}

impl Backend {
    fn of(kind: DeviceChoice) -> Self {
        Self {
            falls_back: matches!(kind, DeviceChoice::Auto),
            kind,
            options: BackendOptions::DEFAULT,
            threads: 0,
            pool: Arc::default(),
        }
    }

    /// A hardware GPU if there is one, it should finish the whole job before this machine's cores
    /// would, and it passes a quick check against the reference; and otherwise [`cpu`](Self::cpu).
    /// The choice uses no timings, so it is the same for each run and each shard of a job. If the
    /// GPU fails, the job goes on on the cpu with a logged warning. In a browser it is always the cpu.
    pub fn auto() -> Self {
        Self::of(DeviceChoice::Auto)
    }

    /// Threads and the widest vector instructions that the processor has, in `f32`.
    pub fn cpu() -> Self {
        Self::of(DeviceChoice::Cpu)
    }

    /// Scalar `f64` that sums every row. It is slow, and exists to check the others.
    pub fn reference() -> Self {
        Self::of(DeviceChoice::Reference)
    }

    /// The best adapter that wgpu finds, a software one included. `WGPU_BACKEND` and
    /// `WGPU_ADAPTER_NAME` narrow the choice.
    ///
    /// # Errors
    /// [`Error::NoAdapter`] or [`Error::Device`].
    #[cfg(all(feature = "gpu", not(target_family = "wasm")))]
    pub fn gpu() -> Result<Self> {
        pollster::block_on(Self::gpu_async())
    }

    /// The asynchronous twin of `gpu`, and in a browser the way to WebGPU.
    ///
    /// # Errors
    /// [`Error::NoAdapter`] or [`Error::Device`].
    #[cfg(feature = "gpu")]
    pub async fn gpu_async() -> Result<Self> {
        gpu::Context::open(gpu::AdapterFilter::Any).await.map(Self::of_context)
    }

    /// The application's own device. Default limits and no optional features are enough, and
    /// its error handlers are left alone.
    #[cfg(feature = "gpu")]
    pub fn from_device(device: &wgpu::Device, queue: &wgpu::Queue) -> Self {
        Self::of_context(Arc::new(gpu::Context::new(
            device.clone(),
            queue.clone(),
            gpu::Variant::default(),
        )))
    }

    #[cfg(feature = "gpu")]
    fn of_context(context: Arc<gpu::Context>) -> Self {
        Self::of(DeviceChoice::Gpu(context))
    }

    /// The allowed root-mean-square error of the conditional mean, in units of √(2ε), from 0 to
    /// 0.1. The default is 0.001. Below 0.00001 every row is summed.
    #[must_use]
    pub fn tolerance(mut self, tolerance: f64) -> Self {
        self.options.tolerance = tolerance;
        self
    }

    /// Bytes for interpolation tables, and on a GPU for stored kernel matrices. The default is
    /// 512 MiB. What does not fit is recomputed.
    #[must_use]
    pub fn memory_budget(mut self, bytes: usize) -> Self {
        self.options.memory_budget = bytes;
        self
    }

    /// Whether a GPU stores kernel matrices in `f16`, so that twice as many fit the budget.
    /// Without it, heads of up to eight keys are recomputed and not stored at all. The
    /// last iterations still run in `f32`. Off by default; it needs no device feature.
    #[must_use]
    pub fn half_precision(mut self, on: bool) -> Self {
        self.options.half_precision = on;
        self
    }

    /// Runs host work on a pool of this many threads. The default, 0, is rayon's current pool.
    /// Results never depend on it.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, pool: Arc::default(), ..self }
    }

    /// Whether a fit or a sampling job goes on on the cpu when its GPU fails. On for
    /// [`auto`](Self::auto) alone by default. Long-lived [`Chains`](crate::Chains) never do,
    /// because their state is lost with the device.
    #[must_use]
    pub fn fall_back_to_cpu(self, falls_back: bool) -> Self {
        Self { falls_back, ..self }
    }

    /// A description for people, with the instruction set or the adapter.
    pub fn name(&self) -> String {
        match self.kind {
            DeviceChoice::Auto => "auto".into(),
            _ => self.usual_device().name(),
        }
    }

    /// The [`name`](Self::name) of every adapter that can run the shaders, best first.
    #[cfg(all(feature = "gpu", not(target_family = "wasm")))]
    pub fn adapters() -> Vec<String> {
        gpu::adapter_names()
    }

    /// Present for a GPU.
    #[cfg(all(feature = "gpu", not(target_family = "wasm")))]
    #[doc(hidden)]
    pub fn instruments(&self) -> Option<gpu::Instruments> {
        match &self.kind {
            DeviceChoice::Gpu(context) => Some(gpu::Instruments(context.clone())),
            _ => None,
        }
    }

    /// The same GPU with other kernels. Any other backend stays as it is.
    #[cfg(all(feature = "gpu", not(target_family = "wasm")))]
    #[doc(hidden)]
    #[must_use]
    pub fn variant(&self, variant: gpu::Variant) -> Self {
        let varied = |gpu: gpu::Instruments| DeviceChoice::Gpu(gpu.vary(variant));
        Self { kind: self.instruments().map_or_else(|| self.kind.clone(), varied), ..self.clone() }
    }

    /// The cpu with the same threads and allowances.
    pub(crate) fn on_cpu(&self) -> Self {
        Self { kind: DeviceChoice::Cpu, falls_back: false, ..self.clone() }
    }

    /// Runs `work` on this backend's threads, once its settings are found valid.
    pub(crate) fn install<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        if !(0.0..=0.1).contains(&self.options.tolerance) {
            return Err(Error::setting("the tolerance", self.options.tolerance, "from 0 to 0.1"));
        }
        if self.threads == 0 {
            return work();
        }
        if let Some(pool) = self.pool.get() {
            return pool.install(work);
        }
        let build = || ThreadPoolBuilder::new().num_threads(self.threads).build().ok();
        let Some(pool) = (self.threads <= MAX_THREADS).then(build).flatten() else {
            let expected = format!("at most {MAX_THREADS}, and few enough for the system to start");
            return Err(Error::setting("the number of threads", self.threads, expected));
        };
        self.pool.get_or_init(|| pool).install(work)
    }

    /// The device for a whole job.
    pub(crate) fn device(&self, work: Work) -> Result<Box<dyn Device>> {
        let device = self.choose(work);
        if work.has_wgsl && !device.runs_wgsl() {
            return Err(Error::unsupported(
                "a WGSL likelihood needs a GPU: use Backend::gpu, or a closure",
            ));
        }
        Ok(device)
    }

    /// The device for a small job.
    pub(crate) fn usual_device(&self) -> Box<dyn Device> {
        self.choose(Work::default())
    }

    fn choose(&self, _work: Work) -> Box<dyn Device> {
        #[cfg(feature = "gpu")]
        if let Some(context) = match &self.kind {
            DeviceChoice::Gpu(context) => Some(context.clone()),
            #[cfg(not(target_family = "wasm"))]
            DeviceChoice::Auto => self_test::hardware_for(_work, |context| {
                pollster::block_on(Self::of_context(context).self_test(_work.family))
            }),
            _ => None,
        } {
            return Box::new(gpu::Gpu::new(&context, self.options, _work.chains));
        }
        match self.kind {
            DeviceChoice::Reference => Box::new(reference::Reference),
            _ => Box::new(cpu::Cpu(self.options)),
        }
    }

    /// The device for a workload of the paper's model.
    pub(crate) fn device_for(&self, model: &Model, workload: &Workload) -> Result<Box<dyn Device>> {
        self.device(Work {
            // With few chains, threads share the heads instead.
            chains: workload.chains as f64 * model.heads.len() as f64,
            rounds: workload.steps as f64 * workload.calls as f64,
            readbacks: workload.calls as f64,
            has_wgsl: workload.needs_gpu,
            ..Work::of(Family::Step, shortcut::estimate(model, workload, self.options.tolerance))
        })
    }

    /// The host has to look at the iteration again and again, which a browser's GPU does not allow.
    fn for_sinkhorn(&self) -> Self {
        let is_host = matches!(self.kind, DeviceChoice::Cpu | DeviceChoice::Reference);
        if cfg!(target_family = "wasm") && !is_host { self.on_cpu() } else { self.clone() }
    }

    /// Solves the Sinkhorn problems of an unfitted model.
    pub(crate) fn fit(
        &self,
        model: Model,
        stopping: StoppingRule,
        monitor: &Monitor,
    ) -> Result<Model> {
        let has_choice = matches!(self.kind, DeviceChoice::Auto);
        let work = if has_choice { fit_work(&model, stopping) } else { Work::default() };
        let tracker = monitor.track(Stage::Fitting, model.heads.len() as u64);
        tracker.advance(0)?;
        let fits = self
            .for_sinkhorn()
            .or_cpu(|backend| backend.device(work)?.fit(&model, stopping, &tracker))?;
        Ok(model.with_fits(fits))
    }

    /// Solves the Sinkhorn problems of some heads of a sweep.
    pub(crate) fn balance(
        &self,
        columns: &Columns,
        heads: &[SweepHead],
        stopping: StoppingRule,
        monitor: &Monitor,
    ) -> Result<Vec<Fit>> {
        let leaves = heads.iter().flat_map(|head| head.tree.leaves());
        let work = Work::of(Family::Fit, leaves.map(|leaf| leaf.len().pow(2) as f64).sum());
        let tracker = monitor.track(Stage::Fitting, heads.len() as u64);
        tracker.advance(0)?;
        self.for_sinkhorn()
            .or_cpu(|backend| backend.device(work)?.balance(columns, heads, stopping, &tracker))
    }
}

/// The paper's fit. A GPU sums every pair in each iteration, where the cpu has grids and skips tiles.
fn fit_work(model: &Model, stopping: StoppingRule) -> Work {
    /// Nanoseconds below which no GPU repays opening it, so that the cpu's plan need not be made.
    const SMALL: f64 = 5e8;
    let settings = &model.settings;
    let products = cpu::fit::PRODUCTS * f64::from(settings.weights == Weights::Bridge)
        + f64::from(settings.bandwidth_exponent != 0.0);
    let pairs = 0.5 * products * (model.data.len() as f64).powi(2);
    let dense = model.heads.iter().map(|head| pairs * cpu::fit::pair_cost(head)).sum();
    let has_plan = dense > SMALL && settings.bandwidth_exponent == 0.0;
    let on_cpu = if has_plan { cpu::fit::estimate(model, stopping) } else { dense };
    Work { on_cpu, ..Work::of(Family::Fit, dense) }
}

/// Work on a backend, which the cpu can take over.
pub(crate) trait Fallback {
    /// The one that it is on.
    fn backend(&self) -> &Backend;

    /// Gives up whatever is on the present backend.
    fn move_to(&mut self, backend: Backend) -> Result<()>;

    /// Does some `work`. If a GPU fails that the cpu should make up for, moves there and does it again.
    fn or_cpu<T>(&mut self, mut work: impl FnMut(&mut Self) -> Result<T>) -> Result<T> {
        match work(self) {
            Err(Error::Device(cause)) if self.backend().falls_back => {
                log::warn!("the GPU failed ({cause}); going on with the cpu");
                self.move_to(self.backend().on_cpu())?;
                work(self)
            }
            outcome => outcome,
        }
    }
}

impl Fallback for Backend {
    fn backend(&self) -> &Backend {
        self
    }

    fn move_to(&mut self, backend: Backend) -> Result<()> {
        *self = backend;
        Ok(())
    }
}

impl Default for Backend {
    fn default() -> Self {
        Self::auto()
    }
}

impl fmt::Debug for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Backend")
            .field("name", &self.name())
            .field("options", &self.options)
            .field("threads", &self.threads)
            .finish_non_exhaustive()
    }
}
