//! Progress, cancellation, and running a job off the caller's thread.

use std::fmt;
#[cfg(not(target_family = "wasm"))]
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

#[cfg(not(target_family = "wasm"))]
use futures_intrusive::channel::shared::oneshot_channel;

use crate::{Error, Result};

/// The part of a job that a [`Progress`] report is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Learning the axes of the default model; counts heads.
    Tuning,
    /// Solving the Sinkhorn problems; counts heads.
    Fitting,
    /// Advancing chains; counts chains × steps.
    Sampling,
}

/// How far a stage has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The stage that is running.
    pub stage: Stage,
    /// Units finished. It never falls within a stage.
    pub done: u64,
    /// Units in the stage.
    pub total: u64,
}

/// Watches a job and can stop it. Clones share their cancellation.
///
/// ```
/// use lsbs::{Error, Model, Monitor, ndarray::array};
///
/// let monitor = Monitor::new().on_progress(|p| println!("{:?} {}/{}", p.stage, p.done, p.total));
/// monitor.cancel();
/// let fit = Model::builder().monitor(&monitor).fit(&array![[0.0], [1.0]]);
/// assert!(matches!(fit, Err(Error::Cancelled)));
/// ```
#[derive(Clone, Default)]
pub struct Monitor {
    cancelled: Arc<AtomicBool>,
    /// Set when the future that awaits the job is dropped.
    abandoned: Arc<AtomicBool>,
    callback: Option<Arc<dyn Fn(Progress) + Send + Sync>>,
}

impl Monitor {
    /// A monitor with no callback.
    pub fn new() -> Self {
        Self::default()
    }

    /// Calls `callback` as work finishes, from any thread but never from two at once for one job.
    #[must_use]
    pub fn on_progress(mut self, callback: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        self.callback = Some(Arc::new(callback));
        self
    }

    /// Makes every job under this monitor return [`Error::Cancelled`] soon.
    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    pub(crate) fn check(&self) -> Result<()> {
        let stop = self.cancelled.load(Ordering::Relaxed) || self.abandoned.load(Ordering::Relaxed);
        if stop { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// The same cancellation without the callback, for jobs within a job.
    pub(crate) fn silent(&self) -> Self {
        Self { callback: None, ..self.clone() }
    }

    pub(crate) fn track(&self, stage: Stage, total: u64) -> Tracker {
        Tracker { monitor: self.clone(), progress: Mutex::new(Progress { stage, done: 0, total }) }
    }

    /// Runs `job` on its own thread, so that no executor is blocked and none is required.
    /// Dropping the future cancels the monitor that `job` receives.
    #[cfg(not(target_family = "wasm"))]
    pub(crate) async fn spawn<T: Send + 'static>(
        mut self,
        job: impl FnOnce(Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.abandoned = Arc::default();
        let _guard = SetOnDrop(self.abandoned.clone());
        let (sender, receiver) = oneshot_channel();
        std::thread::Builder::new()
            .name("lsbs".into())
            .spawn(move || drop(sender.send(catch_unwind(AssertUnwindSafe(|| job(self))))))
            .map_err(|_| Error::unsupported("no thread could be started: use the blocking call"))?;
        // Only the caller's own callbacks can panic, and the caller should see that.
        receiver.receive().await.ok_or(Error::Cancelled)?.unwrap_or_else(|p| resume_unwind(p))
    }

    /// A browser has no threads, so `job` runs when the future is first polled.
    #[cfg(target_family = "wasm")]
    pub(crate) async fn spawn<T>(self, job: impl FnOnce(Self) -> Result<T>) -> Result<T> {
        job(self)
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor").field("cancelled", &self.cancelled).finish_non_exhaustive()
    }
}

#[cfg(not(target_family = "wasm"))]
struct SetOnDrop(Arc<AtomicBool>);

#[cfg(not(target_family = "wasm"))]
impl Drop for SetOnDrop {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// Counts the work of one stage.
pub(crate) struct Tracker {
    pub monitor: Monitor,
    progress: Mutex<Progress>,
}

impl Tracker {
    /// Reports `units` more, and fails if the job is cancelled.
    pub fn advance(&self, units: u64) -> Result<()> {
        if let Some(callback) = &self.monitor.callback {
            let mut progress = lock(&self.progress);
            // Work that is redone after a device fault must not overshoot.
            progress.done = progress.done.saturating_add(units).min(progress.total);
            callback(*progress);
        }
        self.monitor.check()
    }
}

/// Ignores poison: no lock in this crate guards an invariant across a caller's callback.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
