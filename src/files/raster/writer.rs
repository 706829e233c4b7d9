//! Writes fields in the style of their examples.

use std::path::Path;

use super::pixels::Palette;
use super::sample::Sample;
use super::style::Style;
use super::{png, tiff};
use crate::base::check;
use crate::files::{models, npy};
use crate::{Error, Field, Result};

/// A kind of file that fields can be written to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// NumPy's array, for any field.
    Npy,
    /// For a picture of one or three variables. Values that it cannot hold become shades of grey.
    Png,
    /// With a page for each slice of a volume.
    Tiff,
}

impl Format {
    /// By the extension: `npy`, `png`, and `tif` or `tiff`.
    pub fn of(path: impl AsRef<Path>) -> Option<Self> {
        match path.as_ref().extension()?.to_str()?.to_lowercase().as_str() {
            "npy" => Some(Self::Npy),
            "png" => Some(Self::Png),
            "tif" | "tiff" => Some(Self::Tiff),
            _ => None,
        }
    }
}

impl Style {
    /// Writes a `field` in the format of the path's extension, whole or not at all.
    ///
    /// # Errors
    /// If the extension names no format, the format cannot hold the field, or the file cannot be written.
    pub fn write(&self, field: &Field, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let unknown =
            || Error::raster(path.display(), "its format is unknown: end it in .npy, .png or .tif");
        let mut writer = Writer::new(self, Format::of(path).ok_or_else(unknown)?, field.size())?;
        models::file::write(path, &writer.encode(field)?)
    }
}

/// Turns fields of one size into the bytes of files, in the style of their examples.
#[derive(Debug)]
pub struct Writer {
    style: Style,
    format: Format,
    size: Vec<usize>,
    has_warned: bool,
}

fn unwritable(problem: impl std::fmt::Display) -> Error {
    Error::raster("the output", problem)
}

impl Writer {
    /// # Errors
    /// If the `format` cannot hold such fields.
    pub fn new(style: &Style, format: Format, size: &[usize]) -> Result<Self> {
        let (axes, variables) = style.dimensions();
        crate::Region::new(size).check(axes, variables)?;
        let bytes =
            style.shape(size).iter().product::<usize>() as u64 * style.sample.bytes() as u64;
        match format {
            Format::Png if axes > 2 || ![1, 3].contains(&variables) => Err(unwritable(
                "a PNG holds a picture of one or three variables: write .tif or .npy",
            )),
            Format::Tiff if bytes >= 4_000_000_000 => {
                Err(unwritable("a TIFF holds less than 4 GB: write .npy"))
            }
            _ => Ok(Self { style: style.clone(), format, size: size.into(), has_warned: false }),
        }
    }

    /// A whole file with one `field`.
    ///
    /// # Errors
    /// If the field has another shape, or a value that the examples' type cannot hold.
    pub fn encode(&mut self, field: &Field) -> Result<Vec<u8>> {
        if self.format == Format::Npy {
            return Ok([self.npy_header(None), self.npy_cells(field)?].concat());
        }
        self.check(field)?;
        let Style { sample, is_rgb, no_data, .. } = self.style;
        let values = self.style.values(field);
        let values = values.iter().map(|&value| marked(value, no_data));
        let (size, palette) = (field.extent(), self.style.palette.clone().filter(|_| !is_rgb));
        if self.format == Format::Png {
            let (values, bits, palette) = self.for_png(values.collect(), palette);
            return png::encode([size[1], size[2]], &values, bits, palette.as_ref())
                .map_err(unwritable);
        }
        // A TIFF gets whole bytes, so samples of fewer bits need a palette to look the same.
        let palette = palette.or(match sample {
            Sample::Unsigned(bits @ ..8) => Some(greys((1 << bits) - 1)),
            _ => None,
        });
        let palette = palette.as_ref().filter(|_| sample.bytes() <= 2);
        tiff::encode(size, values, &tiff::Tags { sample, palette, is_rgb, no_data })
            .map_err(unwritable)
    }

    /// The start of an NPY file, which has a first axis for the fields if they have a `count`.
    pub fn npy_header(&self, count: Option<u64>) -> Vec<u8> {
        let lengths = self.style.shape(&self.size).into_iter().map(|length| length as u64);
        npy::header(
            &self.style.sample.to_numpy(),
            &Vec::from_iter(count.into_iter().chain(lengths)),
        )
    }

    /// What follows that for each `field`.
    ///
    /// # Errors
    /// As for [`encode`](Self::encode).
    pub fn npy_cells(&self, field: &Field) -> Result<Vec<u8>> {
        self.check(field)?;
        let (values, sample) = (self.style.to_array(field), self.style.sample);
        let mut bytes = Vec::with_capacity(values.len() * sample.bytes());
        values.iter().for_each(|&value| sample.push(marked(value, self.style.no_data), &mut bytes));
        Ok(bytes)
    }

    fn check(&self, field: &Field) -> Result<()> {
        check::size("axes of the field", field.size().len(), self.size.len())?;
        check::size("variables of the field", field.variables(), self.style.variables)?;
        for (&found, &expected) in field.size().iter().zip(&self.size) {
            check::size("cells along an axis of the field", found, expected)?;
        }
        // Of a drawn field, only a known cell can fail this.
        let Style { sample, no_data, .. } = self.style;
        let mut values = field.values.iter().filter(|value| !value.is_nan() || no_data.is_none());
        let holds_gaps = self.format != Format::Png;
        match values.find(|&&value| !sample.holds(value) || value.is_nan() && !holds_gaps) {
            Some(value) if value.is_nan() => Err(unwritable(
                "the field has gaps, and the example has no value that marks them: fill them, or learn with `Raster::no_data`",
            )),
            Some(value) => Err(unwritable(format!(
                "the example's type cannot hold the known value {value}: round it, or save the example as floats"
            ))),
            None => Ok(()),
        }
    }

    /// Samples that a PNG can hold, with their bits and palette. Values stay as they are where they can.
    fn for_png(
        &mut self,
        values: Vec<f64>,
        palette: Option<Palette>,
    ) -> (Vec<f64>, u8, Option<Palette>) {
        let (Style { sample, variables, range: [low, high], .. }, is_whole) =
            (&self.style, values.iter().all(|value| value.fract() == 0.0));
        let fits = |bits: u8| {
            is_whole
                && values
                    .iter()
                    .chain([low, high])
                    .all(|&value| Sample::Unsigned(bits).holds(value))
        };
        match *sample {
            Sample::Unsigned(bits @ (1 | 2 | 4 | 8))
                if *variables == 1 && (bits < 8 || palette.is_some()) =>
            {
                (values, bits, palette)
            }
            // Labels would be nearly black, so they get a palette that spreads them out.
            _ if self.style.has_small_labels() && fits(4) && *sample != Sample::Unsigned(16) => {
                let top = values.iter().copied().fold(*high, f64::max);
                (values, 8, Some(greys(top as u8)))
            }
            _ if fits(8) && *sample != Sample::Unsigned(16) => (values, 8, None),
            _ if fits(16) => (values, 16, None),
            _ => {
                if !std::mem::replace(&mut self.has_warned, true) {
                    log::warn!(
                        "a PNG cannot hold these values, so it shows {low:.4e} to {high:.4e} as black to white: .tif and .npy keep them"
                    );
                }
                let grey = |&value: &f64| {
                    (65535.0 * (value - low) / (high - low).max(f64::MIN_POSITIVE)).round()
                };
                (values.iter().map(grey).collect(), 16, None)
            }
        }
    }
}

/// A gap is written as the examples marked theirs.
fn marked(value: f64, no_data: Option<f64>) -> f64 {
    no_data.filter(|_| value.is_nan()).unwrap_or(value)
}

/// From black at 0 to white at `top`.
fn greys(top: u8) -> Palette {
    (0..=u16::from(top)).map(|at| [(255 * at / u16::from(top.max(1))) as u8; 3]).collect()
}
