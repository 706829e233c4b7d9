//! Learns from example rows and draws new ones, fast, with no neural network to train.
//!
//! This is the Localized Schrödinger Bridge Sampler of Gottwald and Reich
//! ([arXiv:2409.07968](https://arxiv.org/abs/2409.07968)): one small Sinkhorn problem per column,
//! then attention-like weighted means that drive many Langevin chains at once.
//!
//! ```
//! use lsbs::{Model, Request, ndarray::Array2};
//!
//! // One sample per row, f32 or f64.
//! let rows = Array2::from_shape_fn((500, 8), |(j, k)| (j as f64 + 0.4 * k as f64).sin());
//!
//! let model = Model::fit(&rows)?;
//! let new_rows = model.sample(&Request::new(10_000).seed(7))?;
//! assert_eq!(new_rows.dim(), (10_000, 8));
//! # Ok::<(), lsbs::Error>(())
//! ```
//!
//! | To | See |
//! |---|---|
//! | choose ε, the localization or the weights | [`ModelBuilder`] |
//! | pick a device, or use the application's own | [`Backend`] |
//! | condition, impute, or draw from a posterior | [`Request`] |
//! | stream a large job, or see how it will run | [`Sampler::batches`] |
//! | keep chains alive between calls | [`Chains`] |
//! | simulate a series, or close a model with one | [`Dynamics`] |
//! | draw pictures, volumes or lines from one example | [`FieldModel`] |
//! | get kernel matrices, weights, means or scores | [`Sampler`] |
//! | check the result | [`Comparison`], [`Novelty`], [`Mixing`] |
//! | show progress, or cancel | [`Monitor`] |
//!
//! Arguments and results are in the data's units. Bad input gives an [`Error`], never a panic.
//! Warnings go to the [`log`] facade.
//!
//! # Features
//! - `gpu` (default): the wgpu backend.
//! - `persist`: `Model::save` and `Model::load`.
//! - `table`: whole tables (`Table`, `TableModel`, `Imputer`), records with dates (`SeriesModel`)
//!   and the `Report`. It turns on `persist`.
//! - `cli` (default): the `lsbs` binary. It turns on `table`.

#[cfg(feature = "persist")]
mod atomic_file;
mod backend;
mod check;
mod columns;
mod conditional;
mod diagnostics;
mod dynamics;
mod error;
mod field;
mod fitting;
#[cfg(feature = "table")]
mod imputer;
mod learning;
mod localization;
mod lru_cache;
mod model;
mod monitor;
mod noise;
#[cfg(feature = "table")]
mod npy;
mod options;
mod parity;
#[cfg(feature = "persist")]
mod persist;
#[cfg(feature = "table")]
mod report;
#[cfg(target_family = "wasm")]
mod resumption;
mod ridge;
mod rules;
mod sampler;
#[cfg(feature = "table")]
mod series;
#[cfg(feature = "table")]
mod table;

/// What `lsbs bench` and the tests need of the library's insides. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::backend::Family;
    #[cfg(all(feature = "gpu", not(target_family = "wasm")))]
    pub use crate::backend::gpu::{Ceiling, Instruments, KernelTime, Variant};
    pub use crate::parity::simulated;
}

pub use ndarray;
#[cfg(feature = "gpu")]
pub use wgpu;
#[cfg(feature = "table")]
pub use {arrow_array, arrow_schema};

pub use crate::backend::{Backend, Method};
pub use crate::diagnostics::{Comparison, Mixing, Novelty, start_memory};
pub use crate::dynamics::{Dynamics, DynamicsBuilder, Runs};
pub use crate::error::{Error, Result};
#[cfg(feature = "gpu")]
pub use crate::field::FieldRecorder;
pub use crate::field::{Field, FieldModel, FieldModelBuilder, Fields, Region};
pub use crate::fitting::ModelBuilder;
#[cfg(feature = "table")]
pub use crate::imputer::Imputer;
pub use crate::localization::Localization;
pub use crate::model::{Convergence, Head, Metric, Model, Scale, Scheme, Settings, Weights};
pub use crate::monitor::{Monitor, Progress, Stage};
pub use crate::parity::Check;
#[cfg(feature = "persist")]
pub use crate::persist::ModelKind;
#[cfg(feature = "table")]
pub use crate::report::{Report, Verdict};
pub use crate::sampler::{
    Batches, Chains, Gradients, LogLikelihoods, Plan, Request, Sampler, Start,
};
#[cfg(feature = "table")]
pub use crate::series::{Horizon, SeriesBatches, SeriesModel, SeriesModelBuilder};
#[cfg(feature = "table")]
pub use crate::table::{
    ColumnType, Given, Table, TableBatches, TableFormat, TableModel, TableModelBuilder,
    TableReader, TableWriter,
};
