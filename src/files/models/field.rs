//! A model of fields in a file: the examples, and for each stage a container of its own.

use std::path::Path;
use std::sync::Arc;

use ndarray::Array5;
use serde::{Deserialize, Serialize};

use super::container::{TensorFile, Tensors, damaged, require};
use super::file::{self, ModelKind};
use super::sweep;
use crate::base::check;
use crate::field::{Shape, check_image};
use crate::model::{FieldHeads, FieldStage, GridCell, Neighbour, Stencil, TrainingImage};
use crate::{Backend, FieldModel, Result, Weights};

/// No fit comes near these, and sizes that follow from them cannot overflow.
const MAX_CHANNELS: usize = 16;
const MAX_STEP: usize = 1 << 8;
const MAX_SOURCES: usize = 1 << 8;
const MAX_REACH: usize = 16;

#[derive(Serialize, Deserialize)]
struct Manifest {
    shape: Shape,
    variables: usize,
    categorical: Vec<usize>,
    /// Per stage.
    donors: Vec<usize>,
    stencils: Vec<Stencil>,
    note: String,
}

/// It comes before the checksum's, which has to be last.
fn stage_name(stage: usize) -> String {
    format!("block{stage}")
}

impl FieldModel {
    /// The contents of a model file.
    ///
    /// # Errors
    /// If the model is too large for the format.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let (FieldHeads { image, variables, stages }, mut tensors) =
            (&**self.heads(), Tensors::default());
        tensors.floats("examples", image.values.shape(), image.values.iter().copied());
        sweep::encode_specs(&image.profiles, &mut tensors);
        for (number, stage) in stages.iter().enumerate() {
            let mut block = Tensors::default();
            block.integers("places", stage.places.iter().map(|&place| place as usize));
            sweep::encode_heads(std::slice::from_ref(&stage.head), Weights::Kde, &mut block);
            tensors.bytes(&stage_name(number), block.seal(String::new())?);
        }
        let manifest = Manifest {
            shape: Shape::clone(&self.shape),
            variables: *variables,
            categorical: (0..image.profiles.len())
                .filter(|&at| image.profiles[at].spec.is_categorical)
                .collect(),
            donors: stages.iter().map(|stage| stage.donors).collect(),
            stencils: stages.iter().map(|stage| stage.stencil.clone()).collect(),
            note: self.note().into(),
        };
        file::seal(tensors, ModelKind::Field, &manifest, None)
    }

    /// Reads the contents of a model file. It draws on [`Backend::auto`].
    ///
    /// # Errors
    /// [`Error::DamagedModel`](crate::Error::DamagedModel) or
    /// [`Error::NewerModel`](crate::Error::NewerModel), or if the model is of another kind.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        file::open(bytes, ModelKind::Field, decode)
    }

    /// Writes the model to `path`, whole or not at all. **The file contains the examples.**
    ///
    /// # Errors
    /// [`Error::Io`](crate::Error::Io), which leaves an existing file as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        file::write(path.as_ref(), &self.to_bytes()?)
    }

    /// Reads a model file. It draws the same fields as the one saved.
    ///
    /// # Errors
    /// [`Error::Io`](crate::Error::Io), or as for [`from_bytes`](Self::from_bytes).
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_bytes(&file::read(path.as_ref())?)
    }
}

fn decode(file: &TensorFile<'_>, manifest: &str) -> Result<FieldModel> {
    let Manifest { shape, variables, categorical, donors, stencils, note } =
        serde_json::from_str(manifest).map_err(damaged)?;
    let image = decode_image(file, &categorical)?;
    let (size, channels) = (image.size(), image.profiles.len());
    let is_valid = (1..=channels).contains(&variables)
        && (1..=3).contains(&shape.axes)
        && size[..3 - shape.axes].iter().all(|&length| length == 1)
        && (shape.has_variable_axis || variables == 1)
        && shape.sizes.len() == image.examples()
        && shape
            .sizes
            .iter()
            .all(|example| (0..3).all(|axis| (1..=size[axis]).contains(&example[axis])));
    require(is_valid, "shape")?;
    require(donors.len() == stencils.len() && !donors.contains(&0), "donors")?;
    let is_valid = stencils.first().is_some_and(Stencil::is_coarsest)
        && stencils.iter().all(|stencil| is_stencil(stencil, &stencils[0], &image, variables));
    require(is_valid, "stencils")?;

    let stage = |(number, stencil): (usize, Stencil)| {
        let block = TensorFile::open(file.bytes(&stage_name(number))?)?;
        let places = block.integers("places")?;
        require(!places.is_empty() && places.iter().copied().all(image.fits(&stencil)), "places")?;
        let places = Vec::from_iter(places.into_iter().map(|place| place as u32));
        let head = sweep::decode_heads(&block, &image.columns(&stencil, &places), 1, Weights::Kde)?
            .swap_remove(0);
        Ok(FieldStage { stencil, places, head: Arc::new(head), donors: donors[number] })
    };
    let stages = stencils.into_iter().enumerate().map(stage).collect::<Result<_>>()?;
    Ok(FieldModel::new(FieldHeads { image, variables, stages }, shape, &note, &Backend::auto()))
}

fn decode_image(file: &TensorFile<'_>, categorical: &[usize]) -> Result<TrainingImage> {
    let shape: [usize; 5] =
        file.shape("examples")?.try_into().map_err(|_| damaged("its examples are no fields"))?;
    let values = Array5::from_shape_vec(shape, file.cells("examples")?).map_err(damaged)?;
    require(
        (1..=MAX_CHANNELS).contains(&shape[0]) && !values.iter().copied().any(check::is_too_large),
        "examples",
    )?;
    check_image(values.view())?;
    let specs = sweep::decode_specs(file, (GridCell::MAX_ATOMS, shape[0]), categorical)?;
    Ok(TrainingImage::new(values, |channel, _| specs[channel].clone()))
}

/// Whether its cells lie on the `coarsest` lattice's subdivisions, and read none of their own front or later.
fn is_stencil(
    stencil: &Stencil,
    coarsest: &Stencil,
    image: &TrainingImage,
    variables: usize,
) -> bool {
    let Stencil { variable, first, step, ref sources, burn_in } = *stencil;
    let is_lattice = |axis: usize| {
        let most = coarsest.step[axis].min(MAX_STEP).min(image.size()[axis]);
        step[axis].is_power_of_two() && step[axis] <= most && first[axis] < step[axis]
    };
    let is_source = |&source: &Neighbour| {
        source.channel < image.profiles.len()
            && (0..3)
                .all(|axis| source.offset[axis].unsigned_abs() as usize <= MAX_REACH * step[axis])
            && stencil.within_stage(source).is_none_or(|steps| steps < [0; 3])
    };
    variable < variables
        && (0..3).all(is_lattice)
        && burn_in <= MAX_STEP
        && sources.len() <= MAX_SOURCES
        && sources.iter().all(is_source)
}
