//! Dynamics in a file: the record, and everything that was learned from it.

use std::path::Path;
use std::sync::Arc;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::container::{TensorFile, Tensors, damaged, require};
use super::file::{self, Metadata, ModelKind};
use super::sweep;
use crate::base::check;
use crate::dynamics::{Memory, Record};
use crate::learning::options::FitOptions;
use crate::model::Data;
use crate::{Backend, Dynamics, Monitor, Result, Settings, Weights};

#[derive(Serialize, Deserialize)]
struct Manifest {
    memory: Memory,
    categorical: Vec<usize>,
    drivers: Vec<usize>,
    donors: usize,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_blurred: bool,
    /// For heads that are learned later. The first files of this format have neither.
    weights: Option<String>,
    localization: Option<String>,
}

impl Dynamics {
    /// The contents of a model file.
    ///
    /// # Errors
    /// If the model is too large for the format.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        encode(self, ModelKind::Dynamics, None)
    }

    /// Reads the contents of a model file. It draws on [`Backend::auto`].
    ///
    /// # Errors
    /// [`Error::DamagedModel`](crate::Error::DamagedModel) or
    /// [`Error::NewerModel`](crate::Error::NewerModel), or if the model is of another kind.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        file::open(bytes, ModelKind::Dynamics, decode)
    }

    /// Writes the model to `path`, whole or not at all. **The file contains the record.**
    ///
    /// # Errors
    /// [`Error::Io`](crate::Error::Io), which leaves an existing file as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        file::write(path.as_ref(), &self.to_bytes()?)
    }

    /// Reads a model file. It draws the same runs as the one saved.
    ///
    /// # Errors
    /// [`Error::Io`](crate::Error::Io), or as for [`from_bytes`](Self::from_bytes).
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_bytes(&file::read(path.as_ref())?)
    }
}

pub(crate) fn encode(
    dynamics: &Dynamics,
    kind: ModelKind,
    metadata: Option<Metadata>,
) -> Result<Vec<u8>> {
    let Dynamics { record, memory, drivers, heads, options } = dynamics;
    let mut tensors = Tensors::default();
    tensors.floats("rows", record.rows.shape(), record.rows.iter().copied());
    if let Some(blurred) = &record.blurred {
        tensors.floats("blurred", blurred.shape(), blurred.iter().copied());
    }
    tensors.floats("times", &[record.times.len()], record.times.iter().copied());
    sweep::encode_specs(&heads.columns().profiles[..memory.width], &mut tensors);
    sweep::encode_heads(heads.heads(), Weights::Kde, &mut tensors);
    let manifest = Manifest {
        memory: Memory::clone(memory),
        categorical: record.labels.clone(),
        drivers: drivers.clone(),
        donors: heads.donors(),
        weights: Some(options.settings.weights.to_string()),
        localization: Some(options.settings.localization.to_string()),
        is_blurred: record.blurred.is_some(),
    };
    file::seal(tensors, kind, &manifest, metadata)
}

pub(crate) fn decode(file: &TensorFile<'_>, manifest: &str) -> Result<Dynamics> {
    let Manifest { memory, categorical, drivers, donors, is_blurred, weights, localization } =
        serde_json::from_str(manifest).map_err(damaged)?;
    let &[count, width] = &file.shape("rows")?[..] else {
        return Err(damaged("its rows are not a table"));
    };
    Data::check_limit((count, width))?;
    let table = |name: &str| {
        let rows = Array2::from_shape_vec((count, width), file.cells(name)?).map_err(damaged)?;
        check::finite_or_blank("the record", rows.view()).map(|()| rows)
    };
    let (rows, blurred) = (table("rows")?, is_blurred.then(|| table("blurred")).transpose()?);
    let mut twins = rows.iter().zip(blurred.iter().flatten());
    require(twins.all(|(cell, twin)| cell.is_nan() == twin.is_nan()), "blurred rows")?;
    let is_valid = memory.width == width
        && (1..=count).contains(&memory.lags)
        && memory.spans.iter().all(|span| (2..=count).contains(span))
        && memory.periods.iter().all(|&period| period >= 2.0)
        && [&memory.averaged, &categorical, &drivers]
            .into_iter()
            .flatten()
            .all(|&column| column < width);
    require(is_valid && donors > 0, "memory")?;
    let record = Arc::new(Record {
        rows,
        times: file.floats("times", count, -1e18..=1e18)?,
        labels: categorical,
        blurred,
    });
    let windows = Arc::new(
        record
            .windows(&memory, Some(&sweep::decode_specs(file, (count, width), &record.labels)?))?,
    );
    let heads = sweep::decode_heads(file, &windows, width, Weights::Kde)?;
    let usual = Settings::of_sweep();
    let settings = Settings {
        weights: weights.map_or(Ok(usual.weights), |text| text.parse())?,
        localization: localization.map_or(Ok(usual.localization), |text| text.parse())?,
        donors,
        ..usual
    };
    let options = FitOptions {
        has_donors: true,
        ..FitOptions::of(&settings, &Backend::auto(), &Monitor::new())
    };
    Ok(Dynamics::new(
        record,
        memory,
        drivers,
        windows,
        heads.into_iter().map(Arc::new).collect(),
        &options,
    ))
}
