//! A model of numbers in a file: its settings, its rows, and then its heads by their kind.

use std::path::Path;
use std::sync::Arc;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::container::{TensorFile, Tensors, damaged, require};
use super::file::{self, FORMAT, Metadata, ModelKind};
use super::{paper, sweep};
use crate::learning::builder::fit_sweep;
use crate::learning::options::FitOptions;
use crate::model::Data;
use crate::model::columns::Summary;
use crate::model::rules::Rules;
use crate::{Backend, Localization, Metric, Model, Monitor, Result, Settings};

#[derive(Serialize, Deserialize)]
struct Manifest {
    #[serde(skip_serializing)]
    format: u32,
    columns: Option<Vec<String>>,
    /// This and the rules are there from format 2 on.
    #[serde(default)]
    categorical: Vec<usize>,
    #[serde(default)]
    rules: Rules,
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
    ///
    /// # Errors
    /// [`Error::Io`](crate::Error::Io), which leaves an existing file as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        file::write(path.as_ref(), &self.to_bytes()?)
    }

    /// Reads a model file. It runs on any backend, and draws the same rows as the one saved.
    ///
    /// # Errors
    /// [`Error::Io`](crate::Error::Io), or as for [`from_bytes`](Self::from_bytes).
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_bytes(&file::read(path.as_ref())?)
    }

    /// The contents of a model file.
    ///
    /// # Errors
    /// If the model is too large for the format.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        encode(self, ModelKind::Numbers, None)
    }

    /// The format in which the contents of a model file were written.
    ///
    /// # Errors
    /// If the bytes are no model.
    pub fn format_of(bytes: &[u8]) -> Result<u32> {
        file::format_of(bytes)
    }

    /// Reads the contents of a model file. A default model in format 1 is learned again from its
    /// rows; save it to spare that next time.
    ///
    /// # Errors
    /// [`DamagedModel`](crate::Error::DamagedModel) or [`NewerModel`](crate::Error::NewerModel).
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        file::open(bytes, ModelKind::Numbers, decode)
    }
}

pub(crate) fn encode(
    model: &Model,
    kind: ModelKind,
    metadata: Option<Metadata>,
) -> Result<Vec<u8>> {
    let settings = model.settings();
    let manifest = Manifest {
        format: FORMAT,
        columns: model.column_names().map(<[String]>::to_vec),
        categorical: model.categorical().to_vec(),
        rules: Rules::clone(&model.rules),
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
    tensors.floats("rows", model.rows().shape(), model.rows().iter().copied());
    if let Localization::Sets(sets) = &settings.localization {
        tensors.lists("sets", sets.iter().map(Vec::as_slice));
    }
    match &model.sweep {
        Some(sweep) => {
            sweep::encode_specs(&sweep.columns.profiles, &mut tensors);
            sweep::encode_heads(&sweep.heads, settings.weights, &mut tensors);
        }
        None => paper::encode(model, &mut tensors),
    }
    file::seal(tensors, kind, &manifest, metadata)
}

pub(crate) fn decode(file: &TensorFile<'_>, manifest: &str) -> Result<Model> {
    let manifest: Manifest = serde_json::from_str(manifest).map_err(damaged)?;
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
    Data::check_limit((rows, columns))?;
    require(manifest.columns.as_ref().is_none_or(|names| names.len() == columns), "column names")?;
    require(manifest.rules.is_valid(columns), "rules")?;
    let table = Array2::from_shape_vec(
        (rows, columns),
        file.floats("rows", rows * columns, f64::MIN..=f64::MAX)?,
    );
    // The paper's heads hold only for the scales with which they were fitted.
    let is_untamed = manifest.format < 4 && settings.metric == Metric::Euclidean;
    let summary = if is_untamed { Summary::untamed } else { Summary::new };
    let (table, labels) = (table.map_err(damaged)?, manifest.categorical);
    let data = Arc::new(Data::summarised(table, settings.scale, labels, summary)?);
    let model = match settings.metric {
        Metric::Euclidean => paper::decode(file, data, settings)?,
        Metric::Conditional if manifest.format == 1 => refit(&data, settings)?,
        Metric::Conditional => Model::of_sweep(sweep::decode(file, &data, &settings)?, settings),
    };
    Ok(Model { names: manifest.columns.map(Into::into), rules: Arc::new(manifest.rules), ..model })
}

/// In format 1 the default model's sets served its steps alone, and never limited what a new row
/// depends on. Learned ones therefore give way to the usual choice.
fn refit(data: &Arc<Data>, mut settings: Settings) -> Result<Model> {
    if let Localization::Learn { .. } = settings.localization {
        settings.localization = Settings::of_sweep().localization;
    }
    fit_sweep(data, &FitOptions::of(&settings, &Backend::cpu(), &Monitor::new()), &Rules::default())
}
