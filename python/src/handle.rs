//! A model with the executor that it draws on.

use lsbs::Backend;
use pyo3::prelude::*;

use crate::call::{Call, Progress};
use crate::executor::{Executor, ProcessLocal};

/// What the library's models have in common.
pub trait NativeModel: Sized + Send + Sync {
    /// What draws on a backend.
    type OnBackend: Clone + Send;

    fn on_backend(&self, backend: &Backend) -> Self::OnBackend;
    /// A copy that holds no device.
    fn without_device(&self) -> Self;
}

/// Gives a Python `class`, which `wrap` makes from a [`ModelHandle`] model, the methods of every model.
macro_rules! model_methods {
    ($class:ident, $wrap:expr, $on_backend:ty, $executor:expr) => {
        impl $crate::handle::NativeModel for lsbs::$class {
            type OnBackend = $on_backend;

            fn on_backend(&self, backend: &lsbs::Backend) -> $on_backend {
                $executor(self, backend)
            }

            fn without_device(&self) -> Self {
                self.on(&lsbs::Backend::cpu())
            }
        }

        #[pymethods]
        impl $class {
            #[staticmethod]
            fn from_bytes(py: Python<'_>, bytes: &[u8], executor: &Executor) -> PyResult<Self> {
                let load = |_: &_| {
                    Ok($wrap(ModelHandle::new(&lsbs::$class::from_bytes(bytes)?, executor)))
                };
                $crate::call::Call::new(executor, None).run(py, load)
            }

            fn to_bytes(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
                self.0.call(None).run(py, |_| self.0.model.to_bytes())
            }

            fn save(&self, py: Python<'_>, path: std::path::PathBuf) -> PyResult<()> {
                self.0.call(None).run(py, |_| self.0.model.save(path))
            }

            fn on(&self, executor: &Executor) -> Self {
                $wrap(ModelHandle::new(&self.0.model, executor))
            }
        }
    };
    ($class:ident, $wrap:expr) => {
        model_methods!($class, $wrap, Self, Self::on);
    };
}
pub(crate) use model_methods;

pub struct ModelHandle<M: NativeModel> {
    /// It is never drawn from, so that a fork can use it.
    pub model: M,
    pub executor: Executor,
    on_backend: ProcessLocal<M::OnBackend>,
}

impl<M: NativeModel> ModelHandle<M> {
    pub fn new(model: &M, executor: &Executor) -> Self {
        Self {
            model: model.without_device(),
            executor: executor.clone(),
            on_backend: ProcessLocal::new(None),
        }
    }

    /// `fit` receives the `options` with the executor's backend and the call's monitor.
    pub fn fit(
        py: Python<'_>,
        options: lsbs::ModelBuilder,
        executor: &Executor,
        progress: Progress,
        fit: impl FnOnce(lsbs::ModelBuilder) -> lsbs::Result<M> + Send,
    ) -> PyResult<Self> {
        Call::new(executor, progress).run(py, |monitor| {
            Ok(Self::new(&fit(options.backend(&executor.backend()?).monitor(monitor))?, executor))
        })
    }

    pub fn call(&self, progress: Progress) -> Call<'_> {
        Call::new(&self.executor, progress)
    }

    /// Made once in each process.
    pub fn on_backend(&self) -> lsbs::Result<M::OnBackend> {
        self.on_backend.get(|| Ok(self.model.on_backend(&self.executor.backend()?)))
    }
}
