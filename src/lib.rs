//! Learns from example rows and draws new ones, fast.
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
//! - `tabular`: whole tables (`Table`, `TableModel`, `Imputer`), records with dates (`SeriesModel`)
//!   and the `Report`, with CSV and NPY files. It turns on `persist`.
//! - `table`: the same, with Arrow and Parquet too.
//! - `raster`: pictures and volumes in files. It turns on `tabular`, for tables of known cells.
//! - `cli` (default): the `lsbs` binary. It turns on all of those but `gpu`.

// Some of what a layer offers within the crate has its only user behind a feature.
#![cfg_attr(not(feature = "table"), allow(dead_code, unused_imports))]

// The GPU library. Each part uses only those before it.
mod base;

mod model;

mod backend;

mod learning;

mod sampler;

// Its uses on arrays.
mod diagnostics;
mod dynamics;
mod field;

#[cfg(feature = "tabular")]
mod tabular;

#[cfg(feature = "persist")]
mod files;

/// What the front ends and the tests need of the library's insides. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::backend::Family;
    #[cfg(all(feature = "gpu", not(target_family = "wasm")))]
    pub use crate::backend::gpu::{Ceiling, Instruments, KernelTime, Variant};
    pub use crate::base::check::{CORRELATED_COLUMNS, Limit};
    pub use crate::base::messages::{respell, spelled, warn_of_unused};
    pub use crate::diagnostics::parity::simulated;
    #[cfg(feature = "persist")]
    pub use crate::files::atomic_file::AtomicFile;
    #[cfg(feature = "tabular")]
    pub use crate::tabular::table::column_position;
}

pub use ndarray;
#[cfg(feature = "gpu")]
pub use wgpu;
#[cfg(feature = "table")]
pub use {arrow_array, arrow_schema};

pub use crate::backend::{Backend, Method};
pub use crate::base::error::{Error, Result};
pub use crate::base::monitor::{Monitor, Progress, Stage};
pub use crate::diagnostics::parity::Check;
pub use crate::diagnostics::{Comparison, Mixing, Novelty, start_memory};
pub use crate::dynamics::{Dynamics, DynamicsBuilder, Runs};
#[cfg(feature = "gpu")]
pub use crate::field::FieldRecorder;
pub use crate::field::{Field, FieldModel, FieldModelBuilder, Fields, Region};
#[cfg(feature = "persist")]
pub use crate::files::models::ModelKind;
#[cfg(feature = "raster")]
pub use crate::files::raster;
pub use crate::learning::builder::ModelBuilder;
pub use crate::model::localization::Localization;
pub use crate::model::{Convergence, Head, Metric, Model, Scale, Scheme, Settings, Weights};
pub use crate::sampler::{
    Batches, Chains, Gradients, LogLikelihoods, Plan, Request, Sampler, Start,
};
#[cfg(feature = "tabular")]
pub use crate::{
    files::tables::{TableFormat, TableReader, TableWriter},
    tabular::series::{Horizon, SeriesBatches, SeriesModel, SeriesModelBuilder},
    tabular::table::{ColumnType, Given, Table, TableBatches, TableModel, TableModelBuilder},
    tabular::{Imputer, Report, Verdict},
};
