//! Model files: safetensors, with the settings as JSON in its metadata. `docs/files.md` has the
//! layout.

mod container;
mod fits;
mod paper;
mod sweep;

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use self::container::{Contents, Tensors, damaged, header, manifest_text, require};
use crate::backend::Stopping;
use crate::fitting::fit_sweep;
use crate::model::Data;
use crate::{Backend, Error, Localization, Metric, Model, Monitor, Result, Settings, check};

const FORMAT: u32 = 2;

/// Read first, since a later format may change everything else.
#[derive(Deserialize)]
struct Version {
    format: u32,
}

#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u32,
    columns: Option<Vec<String>>,
    /// From format 2 on.
    #[serde(default)]
    categorical: Vec<usize>,
    epsilon: f64,
    localization: String,
    weights: String,
    scale: String,
    metric: String,
    bandwidth_exponent: f64,
    steps: usize,
    donors: usize,
}

impl Model {
    /// The version of the file format that this release writes. It reads every earlier one too.
    pub const FORMAT: u32 = FORMAT;

    /// Writes the model to `path`, whole or not at all. **The file contains the training rows.**
    ///
    /// ```
    /// use lsbs::{Model, ndarray::array};
    ///
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("model.lsbs");
    /// let model = Model::builder().column_names(["x", "y"]).fit(&array![[0.0, 1.0], [2.0, 5.0]])?;
    /// model.save(&path)?;
    /// assert_eq!(Model::load(&path)?.column_names(), model.column_names());
    /// # Ok::<(), lsbs::Error>(())
    /// ```
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let (path, bytes) = (path.as_ref(), self.to_bytes()?);
        let write = || {
            let mut file = crate::replacement::Replacement::new(path)?;
            file.write_all(&bytes)?;
            file.commit()
        };
        write().map_err(|source| Error::Io { path: path.into(), source })
    }

    /// Reads a model file. It runs on any backend, and draws the same rows as the one saved.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let failed = |source| Error::Io { path: path.into(), source };
        let (mut file, mut bytes) = (File::open(path).map_err(failed)?, Vec::new());
        // Some other file, which may be huge, is refused by its first bytes.
        (&mut file).take(9).read_to_end(&mut bytes).map_err(failed)?;
        header(&bytes)?;
        check::MODEL_BYTES.admit(file.metadata().map_err(failed)?.len() as usize)?;
        file.read_to_end(&mut bytes).map_err(failed)?;
        Self::from_bytes(&bytes)
    }

    /// The contents of a model file.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let settings = self.settings();
        let manifest = Manifest {
            format: FORMAT,
            columns: self.column_names().map(<[String]>::to_vec),
            categorical: self.categorical().to_vec(),
            epsilon: settings.epsilon,
            localization: settings.localization.to_string(),
            weights: settings.weights.to_string(),
            scale: settings.scale.to_string(),
            metric: settings.metric.to_string(),
            bandwidth_exponent: settings.bandwidth_exponent,
            steps: settings.steps,
            donors: settings.donors,
        };
        let mut tensors = Tensors::default();
        tensors.floats("rows", self.rows().shape(), self.rows().iter().copied());
        if let Localization::Sets(sets) = &settings.localization {
            tensors.lists("sets", sets.iter().map(Vec::as_slice));
        }
        match &self.sweep {
            Some(sweep) => sweep::encode(sweep, settings, &mut tensors),
            None => paper::encode(self, &mut tensors),
        }
        tensors.seal(serde_json::to_string(&manifest).map_err(damaged)?)
    }

    /// The format in which the contents of a model file were written.
    pub fn format_of(bytes: &[u8]) -> Result<u32> {
        let Version { format } = serde_json::from_str(&manifest_text(bytes)?).map_err(damaged)?;
        Ok(format)
    }

    /// Reads the contents of a model file. A default model in format 1 is learned again from its
    /// rows; save it to spare that next time.
    ///
    /// # Errors
    /// [`Error::DamagedModel`] or [`Error::NewerModel`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let format = Self::format_of(bytes)?;
        if format > FORMAT {
            return Err(Error::NewerModel { found: format, supported: FORMAT });
        }
        let (file, manifest) = (Contents::open(bytes)?, manifest_text(bytes)?);
        decode(&file, serde_json::from_str(&manifest).map_err(damaged)?).map_err(
            |error| match error {
                Error::DamagedModel(_) => error,
                other => damaged(other),
            },
        )
    }
}

/// A checksum only shows that the bytes are as someone wrote them, so everything is checked.
fn decode(file: &Contents<'_>, manifest: Manifest) -> Result<Model> {
    let settings = Settings {
        epsilon: manifest.epsilon,
        localization: match manifest.localization.as_str() {
            "sets" => Localization::Sets(file.lists("sets")?),
            text => text.parse()?,
        },
        weights: manifest.weights.parse()?,
        scale: manifest.scale.parse()?,
        metric: manifest.metric.parse()?,
        bandwidth_exponent: manifest.bandwidth_exponent,
        steps: manifest.steps,
        donors: manifest.donors,
    };
    settings.validate()?;
    let &[rows, columns] = &file.shape("rows")?[..] else {
        return Err(damaged("its rows are not a table"));
    };
    Data::admit((rows, columns))?;
    require(manifest.format > 0, "format")?;
    require(manifest.columns.as_ref().is_none_or(|names| names.len() == columns), "column names")?;
    let table = Array2::from_shape_vec(
        (rows, columns),
        file.floats("rows", rows * columns, f64::MIN..=f64::MAX)?,
    );
    let data = Arc::new(Data::new(table.map_err(damaged)?, settings.scale, manifest.categorical)?);
    let model = match settings.metric {
        Metric::Euclidean => paper::decode(file, data, settings)?,
        Metric::Conditional if manifest.format == 1 => refit(&data, settings)?,
        Metric::Conditional => Model::of_sweep(sweep::decode(file, &data, &settings)?, settings),
    };
    Ok(Model { names: manifest.columns.map(Into::into), ..model })
}

/// In format 1 the default model's sets served its steps alone, and never limited what a new row
/// depends on. Learned ones therefore give way to the usual choice.
fn refit(data: &Arc<Data>, mut settings: Settings) -> Result<Model> {
    if let Localization::Learn { .. } = settings.localization {
        settings.localization = Settings::of_sweep().localization;
    }
    fit_sweep(data, settings, &Backend::cpu(), Stopping::USUAL, &Monitor::new())
}
