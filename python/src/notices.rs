//! The library's warnings as Python's. They wait here for a thread that has the GIL.

use std::sync::{Mutex, PoisonError};

use pyo3::prelude::*;

struct WarningQueue(Mutex<Vec<String>>);

static WARNING_QUEUE: WarningQueue = WarningQueue(Mutex::new(Vec::new()));

pub fn install() {
    if log::set_logger(&WARNING_QUEUE).is_ok() {
        log::set_max_level(log::LevelFilter::Warn);
    }
}

pub fn deliver(py: Python<'_>) -> PyResult<()> {
    let notices =
        std::mem::take(&mut *WARNING_QUEUE.0.lock().unwrap_or_else(PoisonError::into_inner));
    notices.into_iter().try_for_each(|notice| {
        py.import("lsbs._errors")?
            .call_method1("notify", (crate::errors::in_python(&notice),))
            .map(drop)
    })
}

impl log::Log for WarningQueue {
    /// Drivers' messages are not for users.
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        metadata.target().starts_with("lsbs")
    }

    fn log(&self, record: &log::Record<'_>) {
        if self.enabled(record.metadata()) {
            self.0.lock().unwrap_or_else(PoisonError::into_inner).push(record.args().to_string());
        }
    }

    fn flush(&self) {}
}
