//! From a file of any of the formats to a [`Raster`].

use std::path::Path;

use ndarray::{ArrayD, IxDyn, ShapeBuilder};

use super::pixels::Raster;
use super::sample::Sample;
use super::{jpeg, png, tiff};
use crate::files::npy::{self, NpyArray};
use crate::{Error, ModelKind, Result, TableReader};

/// Takes a file's name and its contents.
type Decoder = fn(&str, &[u8]) -> Result<Raster, String>;

fn decoder(bytes: &[u8]) -> Option<Decoder> {
    match bytes {
        [0x89, b'P', b'N', b'G', ..] => Some(png::decode),
        [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Some(tiff::decode),
        [0xFF, 0xD8, 0xFF, ..] => Some(|_, bytes| jpeg::decode(bytes)),
        _ => bytes.starts_with(npy::MAGIC).then_some(decode_npy),
    }
}

impl Raster {
    /// Reads a file. Transparent cells, and those with the file's no-data value, are gaps.
    ///
    /// # Errors
    /// If the file cannot be read, has another format or is over a limit.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::parse(&path, &TableReader::contents(&path)?)
    }

    /// Reads the contents of a file. Its `name` goes into messages.
    ///
    /// # Errors
    /// As for [`read`](Self::read).
    pub fn parse(name: impl AsRef<Path>, bytes: &[u8]) -> Result<Self> {
        let name = name.as_ref().display().to_string();
        let decoded = npy::unzipped(bytes).and_then(|bytes| match decoder(&bytes) {
            Some(decode) => decode(&name, &bytes),
            None if ModelKind::of(&bytes).is_ok() => {
                Err("it is a model: give a picture or an array here".into())
            }
            None => Err("it is no NPY, PNG, TIFF or JPEG file: save it as one of those".into()),
        });
        let raster = Self {
            name: name.clone(),
            ..decoded.map_err(|problem| Error::raster(&name, problem))?
        };
        Ok(raster.no_data.into_iter().fold(raster, Self::no_data))
    }

    /// Whether a file's contents are a picture or an array. `None` if they could as well be a table,
    /// as an array of one or two axes could.
    pub fn recognises(bytes: &[u8]) -> Option<bool> {
        let Ok(bytes) = npy::unzipped(bytes) else { return None };
        match NpyArray::parse("", &bytes) {
            Ok(array) => (array.shape.len() > 2).then_some(true),
            Err(_) if bytes.starts_with(npy::MAGIC) => None,
            Err(_) => Some(decoder(&bytes).is_some()),
        }
    }
}

fn decode_npy(name: &str, bytes: &[u8]) -> Result<Raster, String> {
    let array = NpyArray::parse(name, bytes)?;
    let values = (0..Raster::check_size(&array.shape)?).map(|at| array.value(at)).collect();
    let values = ArrayD::from_shape_vec(IxDyn(&array.shape).set_f(array.is_fortran), values);
    let sample = Sample::from_numpy(array.kind.into(), array.size);
    Ok(Raster::from_array(values.map_err(|error| error.to_string())?, sample))
}
