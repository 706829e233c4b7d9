//! A model with the place where it draws.

use lsbs::Backend;
use pyo3::prelude::*;

use crate::call::{Call, Progress};
use crate::place::{Local, Place};

/// What the library's models have in common.
pub trait Holdable: Sized + Send + Sync {
    /// What draws on a backend.
    type Placed: Clone + Send;

    fn placed(&self, backend: &Backend) -> Self::Placed;
    /// A copy that holds no device.
    fn unplaced(&self) -> Self;
}

/// Gives a Python `class`, which `wrap` makes from a [`Held`] model, the methods of every model.
macro_rules! model_methods {
    ($class:ident, $wrap:expr, $placed:ty, $place:expr) => {
        impl $crate::held::Holdable for lsbs::$class {
            type Placed = $placed;

            fn placed(&self, backend: &lsbs::Backend) -> $placed {
                $place(self, backend)
            }

            fn unplaced(&self) -> Self {
                self.on(&lsbs::Backend::cpu())
            }
        }

        #[pymethods]
        impl $class {
            #[staticmethod]
            fn from_bytes(py: Python<'_>, bytes: &[u8], place: &Place) -> PyResult<Self> {
                let load = |_: &_| Ok($wrap(Held::new(&lsbs::$class::from_bytes(bytes)?, place)));
                $crate::call::Call::new(place, None).run(py, load)
            }

            fn to_bytes(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
                self.0.call(None).run(py, |_| self.0.model.to_bytes())
            }

            fn save(&self, py: Python<'_>, path: std::path::PathBuf) -> PyResult<()> {
                self.0.call(None).run(py, |_| self.0.model.save(path))
            }

            fn on(&self, place: &Place) -> Self {
                $wrap(Held::new(&self.0.model, place))
            }
        }
    };
    ($class:ident, $wrap:expr) => {
        model_methods!($class, $wrap, Self, Self::on);
    };
}
pub(crate) use model_methods;

pub struct Held<M: Holdable> {
    /// It is never drawn from, so that a fork can use it.
    pub model: M,
    pub place: Place,
    placed: Local<M::Placed>,
}

impl<M: Holdable> Held<M> {
    pub fn new(model: &M, place: &Place) -> Self {
        Self { model: model.unplaced(), place: place.clone(), placed: Local::new(None) }
    }

    /// `fit` receives the `options` with the place's backend and the call's monitor.
    pub fn fit(
        py: Python<'_>,
        options: lsbs::ModelBuilder,
        place: &Place,
        progress: Progress,
        fit: impl FnOnce(lsbs::ModelBuilder) -> lsbs::Result<M> + Send,
    ) -> PyResult<Self> {
        Call::new(place, progress).run(py, |monitor| {
            Ok(Self::new(&fit(options.backend(&place.backend()?).monitor(monitor))?, place))
        })
    }

    pub fn call(&self, progress: Progress) -> Call<'_> {
        Call::new(&self.place, progress)
    }

    /// Made once in each process.
    pub fn placed(&self) -> lsbs::Result<M::Placed> {
        self.placed.get(|| Ok(self.model.placed(&self.place.backend()?)))
    }
}
