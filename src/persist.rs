//! Model files: safetensors, with the settings as JSON in its metadata. `docs/files.md` has the
//! layout.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;

use ndarray::Array2;
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use serde::{Deserialize, Serialize};

use crate::model::{Bandwidth, Data, Fit};
use crate::{
    Convergence, Error, Head, Localization, Metric, Model, Result, Settings, Weights, check,
};

const FORMAT: u32 = 1;

/// The metadata's only key. With several, their order in the file would vary from run to run.
const KEY: &str = "lsbs";

/// The last tensor: the CRC-32 of every byte before it.
const CHECKSUM: &str = "crc32";

/// Read first, since a later format may change everything else.
#[derive(Deserialize)]
struct Version {
    format: u32,
}

#[derive(Serialize, Deserialize)]
struct Manifest {
    format: u32,
    columns: Option<Vec<String>>,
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
        let (settings, heads) = (self.settings(), self.heads());
        let manifest = Manifest {
            format: FORMAT,
            columns: self.column_names().map(<[String]>::to_vec),
            epsilon: settings.epsilon,
            localization: settings.localization.to_string(),
            weights: settings.weights.to_string(),
            scale: settings.scale.to_string(),
            metric: settings.metric.to_string(),
            bandwidth_exponent: settings.bandwidth_exponent,
            steps: settings.steps,
            donors: settings.donors,
        };
        let (per_row, mut tensors) = ([heads.len(), self.data.len()], Tensors::default());
        tensors.floats("rows", self.rows().shape(), self.rows().iter().copied());
        tensors.floats(
            "log_scaling",
            &per_row,
            heads.iter().flat_map(|head| head.log_scaling()).copied(),
        );
        tensors.lists("keys", heads.iter().map(Head::keys));
        tensors.lists("outputs", heads.iter().map(Head::outputs));
        if let Localization::Sets(sets) = &settings.localization {
            tensors.lists("sets", sets.iter().map(Vec::as_slice));
        }
        if settings.metric == Metric::Conditional {
            tensors.integers("widths", heads.iter().map(Head::width));
            let axes: Vec<f64> =
                heads.iter().flat_map(|head| head.axes.iter().flatten()).copied().collect();
            tensors.floats("axes", &[axes.len()], axes.into_iter());
        }
        if settings.weights == Weights::Bridge {
            let ends = heads.iter().filter_map(Head::convergence);
            let ends = ends
                .flat_map(|end| [end.iterations as f64, end.residual, f64::from(end.converged)]);
            tensors.floats("convergence", &[heads.len(), 3], ends);
        }
        if settings.bandwidth_exponent != 0.0 {
            let bandwidths = heads.iter().filter_map(|head| head.fit.bandwidth.as_ref());
            tensors.floats(
                "mean_density",
                &[heads.len()],
                bandwidths.clone().map(|own| own.mean_density),
            );
            tensors.floats("bandwidth", &per_row, bandwidths.flat_map(|own| &own.factors).copied());
        }
        tensors.seal(&manifest)
    }

    /// Reads the contents of a model file.
    ///
    /// # Errors
    /// [`Error::DamagedModel`] or [`Error::NewerModel`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let text = manifest_text(bytes)?;
        let Version { format } = serde_json::from_str(&text).map_err(damaged)?;
        if format > FORMAT {
            return Err(Error::NewerModel { found: format, supported: FORMAT });
        }
        let (body, checksum) =
            bytes.split_last_chunk().ok_or_else(|| damaged("it is cut short"))?;
        let file =
            SafeTensors::deserialize(bytes).map_err(|_| damaged("it is cut short or altered"))?;
        if crc32fast::hash(body) != u32::from_le_bytes(*checksum) {
            return Err(damaged("its checksum does not match"));
        }
        decode(&Contents(file), serde_json::from_str(&text).map_err(damaged)?).map_err(|error| {
            match error {
                Error::DamagedModel(_) => error,
                other => damaged(other),
            }
        })
    }
}

fn damaged(cause: impl ToString) -> Error {
    Error::DamagedModel(cause.to_string())
}

/// The length of the header that `bytes` claims.
fn header(bytes: &[u8]) -> Result<u64> {
    match bytes.split_first_chunk() {
        Some((length, [b'{', ..])) => Ok(u64::from_le_bytes(*length)),
        _ => Err(damaged("it does not begin like one")),
    }
}

fn manifest_text(bytes: &[u8]) -> Result<String> {
    #[derive(Deserialize)]
    struct Header {
        #[serde(rename = "__metadata__", default)]
        metadata: HashMap<String, String>,
    }
    let json = usize::try_from(header(bytes)?).ok().and_then(|length| bytes[8..].get(..length));
    let json = json.ok_or_else(|| damaged("its header claims more than the file holds"))?;
    let mut header: Header =
        serde_json::from_slice(json).map_err(|_| damaged("its header is unreadable"))?;
    header.metadata.remove(KEY).ok_or_else(|| damaged("it is some other safetensors file"))
}

#[derive(Default)]
struct Tensors(Vec<(String, Dtype, Vec<usize>, Vec<u8>)>);

impl Tensors {
    fn floats(&mut self, name: &str, shape: &[usize], values: impl Iterator<Item = f64>) {
        self.0.push((
            name.into(),
            Dtype::F64,
            shape.into(),
            values.flat_map(f64::to_le_bytes).collect(),
        ));
    }

    fn integers(&mut self, name: &str, values: impl Iterator<Item = usize>) {
        let bytes: Vec<u8> = values.flat_map(|value| (value as u32).to_le_bytes()).collect();
        self.0.push((name.into(), Dtype::U32, vec![bytes.len() / 4], bytes));
    }

    fn lists<'a>(&mut self, name: &str, lists: impl Iterator<Item = &'a [usize]> + Clone) {
        self.integers(&format!("{name}_lengths"), lists.clone().map(<[usize]>::len));
        self.integers(name, lists.flatten().copied());
    }

    fn seal(mut self, manifest: &Manifest) -> Result<Vec<u8>> {
        // The container orders tensors by falling alignment, which puts the only bytes last.
        self.0.push((CHECKSUM.into(), Dtype::U8, vec![4], vec![0; 4]));
        let views = self.0.iter().map(|(name, dtype, shape, bytes)| {
            Ok((name, TensorView::new(*dtype, shape.clone(), bytes)?))
        });
        let views =
            views.collect::<Result<Vec<_>, safetensors::SafeTensorError>>().map_err(damaged)?;
        let metadata =
            HashMap::from([(KEY.into(), serde_json::to_string(manifest).map_err(damaged)?)]);
        let mut bytes = safetensors::serialize(views, Some(metadata)).map_err(damaged)?;
        bytes.truncate(bytes.len() - 4);
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        Ok(bytes)
    }
}

struct Contents<'a>(SafeTensors<'a>);

impl Contents<'_> {
    fn words<const N: usize>(&self, name: &str, dtype: Dtype) -> Result<&[[u8; N]]> {
        let tensor = self.0.tensor(name).ok().filter(|tensor| tensor.dtype() == dtype);
        Ok(tensor
            .ok_or_else(|| damaged(format!("it lacks the tensor {name}")))?
            .data()
            .as_chunks()
            .0)
    }

    /// Exactly `count` values, each within `range`.
    fn floats(
        &self,
        name: &str,
        count: usize,
        range: std::ops::RangeInclusive<f64>,
    ) -> Result<Vec<f64>> {
        let values: Vec<f64> =
            self.words(name, Dtype::F64)?.iter().map(|&word| f64::from_le_bytes(word)).collect();
        require(values.len() == count && values.iter().all(|value| range.contains(value)), name)?;
        Ok(values)
    }

    fn integers(&self, name: &str) -> Result<Vec<usize>> {
        Ok(self
            .words(name, Dtype::U32)?
            .iter()
            .map(|&word| u32::from_le_bytes(word) as usize)
            .collect())
    }

    fn lists(&self, name: &str) -> Result<Vec<Vec<usize>>> {
        let (lengths, values) = (self.integers(&format!("{name}_lengths"))?, self.integers(name)?);
        require(lengths.iter().sum::<usize>() == values.len(), name)?;
        let mut values = values.into_iter();
        Ok(lengths.into_iter().map(|length| values.by_ref().take(length).collect()).collect())
    }
}

fn require(holds: bool, what: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(damaged(format!("its {what} cannot be right"))) }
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
    let &[rows, columns] = file.0.tensor("rows").map_err(damaged)?.shape() else {
        return Err(damaged("its rows are not a table"));
    };
    Data::admit((rows, columns))?;
    require(manifest.format > 0, "format")?;
    require(manifest.columns.as_ref().is_none_or(|names| names.len() == columns), "column names")?;
    let table = Array2::from_shape_vec(
        (rows, columns),
        file.floats("rows", rows * columns, f64::MIN..=f64::MAX)?,
    );
    let data = Data::new(table.map_err(damaged)?, settings.scale)?;

    let mut heads = decode_heads(file, columns, settings.metric)?;
    let fits = decode_fits(file, heads.len(), rows, &settings)?;
    heads.iter_mut().zip(fits).for_each(|(head, fit)| head.fit = fit);
    let model = Model {
        data: Arc::new(data),
        heads: heads.into(),
        settings: Arc::new(settings),
        names: manifest.columns.map(Into::into),
    };
    model.check_size()?;
    Ok(model)
}

fn decode_heads(file: &Contents<'_>, columns: usize, metric: Metric) -> Result<Vec<Head>> {
    let (keys, outputs) = (file.lists("keys")?, file.lists("outputs")?);
    let mut produced = outputs.concat();
    produced.sort_unstable();
    require(keys.len() == outputs.len() && produced.into_iter().eq(0..columns), "outputs")?;
    let mut heads = Vec::new();
    for (keys, outputs) in keys.into_iter().zip(outputs) {
        check::KEYS.admit(keys.len())?;
        let ordered = |list: &[usize]| {
            list.is_sorted_by(|a, b| a < b) && list.last().is_some_and(|&last| last < columns)
        };
        require(
            ordered(&keys)
                && ordered(&outputs)
                && outputs.iter().all(|k| keys.binary_search(k).is_ok()),
            "keys",
        )?;
        heads.push(Head { keys, outputs, axes: None, fit: Fit::default() });
    }
    if metric == Metric::Conditional {
        let widths = file.integers("widths")?;
        require(
            widths.len() == heads.len() && widths.iter().all(|width| (1..=2).contains(width)),
            "widths",
        )?;
        let count = heads.iter().zip(&widths).map(|(head, width)| width * head.keys.len()).sum();
        let mut values = file.floats("axes", count, f64::MIN..=f64::MAX)?.into_iter();
        for (head, width) in heads.iter_mut().zip(widths) {
            head.axes = Some(Array2::from_shape_simple_fn((width, head.keys.len()), || {
                values.next().unwrap_or(0.0)
            }));
            let unit = head.unit(head.outputs[0]);
            let sized = head.outputs.len() == 1
                && (width..=crate::model::MOST_NEIGHBOURS + 1).contains(&head.keys.len());
            require(sized && unit > 0.0 && unit.is_finite(), "axes")?;
        }
    }
    Ok(heads)
}

fn decode_fits(
    file: &Contents<'_>,
    heads: usize,
    rows: usize,
    settings: &Settings,
) -> Result<Vec<Fit>> {
    // 1/M ≤ v ≤ 1 at the solution, and an unconverged fit strays little further.
    let log_scaling = file.floats("log_scaling", heads * rows, -32.0..=1.0)?;
    let unfitted = |values: &[f64]| Fit { log_scaling: values.to_vec(), ..Fit::default() };
    let mut fits: Vec<Fit> = log_scaling.chunks_exact(rows).map(unfitted).collect();
    if settings.weights == Weights::Bridge {
        let ends = file.floats("convergence", 3 * heads, 0.0..=f64::MAX)?;
        for (fit, &[iterations, residual, converged]) in fits.iter_mut().zip(ends.as_chunks().0) {
            fit.convergence = Some(Convergence {
                iterations: iterations as usize,
                residual,
                converged: converged == 1.0,
            });
        }
    }
    if settings.bandwidth_exponent != 0.0 {
        let densities = file.floats("mean_density", heads, 1.0..=2.0 * rows as f64)?;
        let factors = file.floats("bandwidth", heads * rows, 1e-15..=1e15)?;
        for ((fit, mean_density), factors) in
            fits.iter_mut().zip(densities).zip(factors.chunks_exact(rows))
        {
            fit.bandwidth = Some(Bandwidth { mean_density, factors: factors.to_vec() });
        }
    }
    Ok(fits)
}
