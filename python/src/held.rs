//! A model with the place where it draws.

use std::path::PathBuf;

use lsbs::{Backend, Sampler};
use pyo3::prelude::*;

use crate::call::{Call, Progress};
use crate::place::{Local, Place};

/// What the library's models have in common.
pub trait Holdable: Sized + Send + Sync {
    /// What draws on a backend.
    type Placed: Clone + Send;

    fn from_bytes(bytes: &[u8]) -> lsbs::Result<Self>;
    fn to_bytes(&self) -> lsbs::Result<Vec<u8>>;
    fn save(&self, path: PathBuf) -> lsbs::Result<()>;
    fn placed(&self, backend: &Backend) -> Self::Placed;
    /// A copy that holds no device.
    fn unplaced(&self) -> Self;
}

macro_rules! holdable {
    ($model:ty => $placed:ty, $place:expr, $unplace:expr) => {
        impl Holdable for $model {
            type Placed = $placed;

            fn from_bytes(bytes: &[u8]) -> lsbs::Result<Self> {
                Self::from_bytes(bytes)
            }

            fn to_bytes(&self) -> lsbs::Result<Vec<u8>> {
                self.to_bytes()
            }

            fn save(&self, path: PathBuf) -> lsbs::Result<()> {
                self.save(path)
            }

            fn placed(&self, backend: &Backend) -> $placed {
                $place(self, backend)
            }

            fn unplaced(&self) -> Self {
                $unplace(self)
            }
        }
    };
    ($($model:ty),+) => {$(
        holdable!($model => Self, Self::on, |model: &Self| model.on(&Backend::cpu()));
    )+};
}

holdable!(lsbs::Model => Sampler, Sampler::new, Self::clone);
holdable!(lsbs::TableModel, lsbs::SeriesModel, lsbs::Dynamics);

pub struct Held<M: Holdable> {
    /// It is never drawn from, so that a fork can use it.
    pub model: M,
    pub place: Place,
    placed: Local<M::Placed>,
}

impl<M: Holdable> Held<M> {
    fn new(model: &M, place: &Place) -> Self {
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

    pub fn from_bytes(py: Python<'_>, bytes: &[u8], place: &Place) -> PyResult<Self> {
        Call::new(place, None).run(py, |_| Ok(Self::new(&M::from_bytes(bytes)?, place)))
    }

    pub fn to_bytes(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        self.call(None).run(py, |_| self.model.to_bytes())
    }

    pub fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        self.call(None).run(py, |_| self.model.save(path))
    }

    pub fn on(&self, place: &Place) -> Self {
        Self::new(&self.model, place)
    }

    pub fn call(&self, progress: Progress) -> Call<'_> {
        Call::new(&self.place, progress)
    }

    /// Made once in each process.
    pub fn placed(&self) -> lsbs::Result<M::Placed> {
        self.placed.get(|| Ok(self.model.placed(&self.place.backend()?)))
    }
}
