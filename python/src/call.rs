//! Runs the library without the GIL, while the calling thread shows progress and hears Ctrl-C.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use lsbs::{Monitor, Stage};
use pyo3::prelude::*;

use crate::errors::{Error, to_py_err};
use crate::executor::Executor;
use crate::notices;

const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Where a callback of the job leaves its exception, which then ends the call.
#[derive(Clone, Default)]
pub struct CallbackError(Arc<Mutex<Option<PyErr>>>);

impl CallbackError {
    pub fn set(&self, error: PyErr) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
    }

    fn take(&self) -> Option<PyErr> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}

/// Receives a stage's name, what is done, and the total.
pub type Progress = Option<Py<PyAny>>;

pub struct Call<'a> {
    executor: &'a Executor,
    progress: Progress,
    callback_error: CallbackError,
}

impl<'a> Call<'a> {
    pub fn new(executor: &'a Executor, progress: Progress) -> Self {
        Self { executor, progress, callback_error: CallbackError::default() }
    }

    pub fn watching(self, callback_error: &CallbackError) -> Self {
        Self { callback_error: callback_error.clone(), ..self }
    }

    pub fn run<T: Send>(
        self,
        py: Python<'_>,
        job: impl FnOnce(&Monitor) -> lsbs::Result<T> + Send,
    ) -> PyResult<T> {
        let (pool, latest) = (self.executor.pool(py)?, Arc::new(Mutex::new(None)));
        let reported = latest.clone();
        let monitor = Monitor::new().on_progress(move |progress| {
            *reported.lock().unwrap_or_else(PoisonError::into_inner) = Some(progress)
        });
        let outcome = py.detach(|| {
            let ((sender, receiver), monitor) = (channel(), &monitor);
            // A likelihood that calls lsbs is on the pool already, and may be its only thread.
            if pool.current_thread_index().is_some() {
                return Ok(catch_unwind(AssertUnwindSafe(|| job(monitor))));
            }
            pool.in_place_scope(|scope| {
                scope.spawn(move |_| {
                    drop(sender.send(catch_unwind(AssertUnwindSafe(|| job(monitor)))))
                });
                loop {
                    match receiver.recv_timeout(POLL_INTERVAL) {
                        Err(RecvTimeoutError::Timeout) => {}
                        outcome => return outcome,
                    }
                    let progress = latest.lock().unwrap_or_else(PoisonError::into_inner).take();
                    if let Some(Err(error)) = Python::try_attach(|py| self.poll(py, progress)) {
                        self.callback_error.set(error);
                        monitor.cancel();
                    }
                }
            })
        });
        let delivered = notices::deliver(py);
        match (self.callback_error.take(), outcome) {
            (Some(error), _) => Err(error),
            (_, Ok(Ok(result))) => {
                result.map_err(to_py_err).and_then(|value| delivered.map(|()| value))
            }
            _ => Err(Error::new_err(
                "lsbs has a bug, which it has described on standard error: please report it",
            )),
        }
    }

    fn poll(&self, py: Python<'_>, progress: Option<lsbs::Progress>) -> PyResult<()> {
        py.check_signals()?;
        let Some((callback, lsbs::Progress { stage, done, total, .. })) =
            self.progress.as_ref().zip(progress)
        else {
            return Ok(());
        };
        let name = match stage {
            Stage::Tuning => "learning",
            Stage::Fitting => "fitting",
            _ => "sampling",
        };
        callback.call1(py, (name, done, total)).map(drop)
    }
}
