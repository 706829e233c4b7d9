//! From a file of any of the formats to its pixels.

use lsbs::ndarray::{ArrayD, IxDyn, ShapeBuilder};

use super::pixels::{Format, Pixels, Sample};
use super::{png, tiff};
use crate::failure::{Failure, Result};
use crate::npy::NpyArray;
use crate::training::InputFile;

/// Beyond this, `f64` skips whole numbers.
const MAX_EXACT: f64 = (1u64 << 53) as f64;

/// Cells that hold `no_data`, or the value that the file names, become gaps.
pub fn read(file: &InputFile, no_data: Option<f64>) -> Result<Pixels> {
    let pixels = match Format::in_bytes(&file.bytes) {
        Some(Format::Npy) => npy(file),
        Some(Format::Png) => png::decode(&file.path, &file.bytes),
        Some(Format::Tiff) => tiff::decode(&file.path, &file.bytes),
        None if file.is_model() => Err("it is a model: give a picture or an array here".into()),
        None => Err("it is no NPY, PNG or TIFF file: save it as one of those".into()),
    };
    let mut pixels = pixels.map_err(|problem| Failure::file(&file.path, problem))?;
    [pixels.no_data, no_data].into_iter().flatten().for_each(|value| pixels.remove(value));
    pixels.no_data = pixels.no_data.or(no_data);
    if !matches!(pixels.sample, Sample::Float(_))
        && pixels.values.iter().any(|value| value.abs() > MAX_EXACT)
    {
        return Err(Failure::file(
            &file.path,
            "it has integers beyond 2^53: number its labels from 0, or name its gaps with --no-data",
        ));
    }
    Ok(pixels)
}

fn npy(file: &InputFile) -> Result<Pixels, String> {
    let array = NpyArray::parse(&file.path.display().to_string(), &file.bytes)?;
    let values = (0..Pixels::check_size(&array.shape)?).map(|at| array.value(at)).collect();
    let values = ArrayD::from_shape_vec(IxDyn(&array.shape).set_f(array.is_fortran), values);
    let bits = 8 * array.size as u8;
    let sample = match array.kind {
        b'b' => Sample::Bool,
        b'u' => Sample::Unsigned(bits),
        b'i' => Sample::Signed(bits),
        _ => Sample::Float(bits.max(32)),
    };
    let values = values.map_err(|error| error.to_string())?;
    Ok(Pixels { values, axes: None, sample, palette: None, is_rgb: false, no_data: None })
}
