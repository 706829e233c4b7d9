//! Writes fields in the style of their examples.

use std::io::IsTerminal;
use std::ops::Range;
use std::path::{Path, PathBuf};

use lsbs::Field;
use lsbs::ndarray::{ArrayD, ArrayViewD};

use super::pixels::{Format, Palette, Pixels, Sample};
use super::style::Style;
use super::{png, tiff};
use crate::axes;
use crate::failure::{Failure, Result};
use crate::output::Output;
use crate::{console, npy};

/// Values that are turned into bytes at a time.
const PIECE: usize = 1 << 16;

pub struct FieldOutput<'a> {
    path: Option<&'a Path>,
    format: Format,
    inputs: Vec<Option<&'a Path>>,
}

impl<'a> FieldOutput<'a> {
    pub fn new(path: Option<&'a Path>, inputs: Vec<Option<&'a Path>>) -> Result<Self> {
        let format = match path.filter(|path| path.extension().is_some()) {
            Some(path) => Format::of(path).ok_or_else(|| {
                Failure::Usage(format!(
                    "cannot write {}: end the output in .npy, .png or .tif",
                    path.display()
                ))
            })?,
            None if path.is_none() && std::io::stdout().is_terminal() => {
                return Err(Failure::Usage(
                    "fields are not for a terminal: add -o with a .npy, .png or .tif file".into(),
                ));
            }
            None => Format::Npy,
        };
        Ok(Self { path, format, inputs })
    }

    /// Refuses what the format cannot hold, and opens the first file. The job has `count` fields if
    /// that was given, of which this shard has these `numbers`.
    pub fn open(
        self,
        style: &'a Style,
        size: &[usize],
        count: Option<usize>,
        numbers: Range<u64>,
    ) -> Result<FieldWriter<'a>> {
        let bytes = size.iter().product::<usize>()
            * style.variables.max(if style.is_rgb { 3 } else { 1 })
            * style.sample.bytes();
        let refusal = match self.format {
            Format::Png if size.len() > 2 || ![1, 3].contains(&style.variables) => {
                Some("a PNG holds a picture of one or three variables: write .tif or .npy")
            }
            Format::Tiff if bytes >= 4_000_000_000 => {
                Some("a TIFF holds less than 4 GB: write .npy")
            }
            _ => None,
        };
        refusal.map_or(Ok(()), |refusal| Err(Failure::Usage(refusal.into())))?;
        let mut writer =
            FieldWriter { target: self, style, size: size.into(), count, numbers, first: None };
        if writer.target.format == Format::Npy || !writer.numbers.is_empty() {
            writer.first = Some(writer.output(writer.numbers.start)?);
        }
        Ok(writer)
    }
}

pub struct FieldWriter<'a> {
    target: FieldOutput<'a>,
    style: &'a Style,
    size: Vec<usize>,
    count: Option<usize>,
    numbers: Range<u64>,
    first: Option<Output>,
}

impl FieldWriter<'_> {
    /// That of a field. Several pictures get their number before the extension.
    fn path(&self, number: u64) -> Option<PathBuf> {
        let path = self.target.path?;
        let Some(last @ 1..) = self
            .count
            .filter(|_| self.target.format != Format::Npy)
            .map(|count| count.saturating_sub(1))
        else {
            return Some(path.into());
        };
        let mut name = path.file_stem().unwrap_or_default().to_owned();
        name.push(format!("-{number:00$}.", last.to_string().len()));
        name.push(path.extension().unwrap_or_default());
        Some(path.with_file_name(name))
    }

    fn output(&self, number: u64) -> Result<Output> {
        Output::new(self.path(number).as_deref(), &self.target.inputs)
    }

    pub fn write_all(mut self, fields: impl Iterator<Item = lsbs::Result<Field>>) -> Result<()> {
        if self.target.format == Format::Npy {
            return self.write_array(fields);
        }
        for (number, field) in self.numbers.clone().zip(fields) {
            let output = self.first.take().map_or_else(|| self.output(number), Ok)?;
            let bytes = self.picture(&field?, number == self.numbers.start);
            output.finish_with(bytes.map_err(|problem| {
                Failure::file(&self.path(number).unwrap_or_default(), problem)
            })?)?;
        }
        Ok(())
    }

    fn write_array(mut self, fields: impl Iterator<Item = lsbs::Result<Field>>) -> Result<()> {
        let (style, mut output) =
            (self.style, self.first.take().map_or_else(|| self.output(0), Ok)?);
        let (sample, expands) = (style.sample, style.is_rgb && style.palette.is_some());
        let letters = format!("{}{}", style.axes, if expands { "c" } else { "" });
        let variables = letters.contains('c').then_some(if expands { 3 } else { style.variables });
        let lengths =
            axes::arranged(&Vec::from_iter(self.size.iter().copied().chain(variables)), &letters);
        let lengths = lengths.into_iter().map(|length| length as u64);
        let own = self.numbers.end - self.numbers.start;
        let shape = Vec::from_iter(
            (self.count.is_some() || own != 1).then_some(own).into_iter().chain(lengths),
        );
        let kind = match sample {
            Sample::Bool => 'b',
            Sample::Unsigned(_) => 'u',
            Sample::Signed(_) => 'i',
            Sample::Float(_) => 'f',
        };
        let order = if sample.bytes() == 1 { '|' } else { '<' };
        output.write(&npy::header(&format!("{order}{kind}{}", sample.bytes()), &shape))?;
        for field in fields {
            let (field, mut bytes) = (field?, Vec::new());
            let colours = expands.then(|| self.colours(&field));
            let view = colours.as_ref().map_or_else(|| field.view(), |own| own.view());
            for &value in view.permuted_axes(axes::permutation(&letters)) {
                self.check(value).map_err(|problem| {
                    Failure::file(self.target.path.unwrap_or(Path::new("-")), problem)
                })?;
                sample.push(style.stored(value), &mut bytes);
                if bytes.len() >= PIECE {
                    output.write(&std::mem::take(&mut bytes))?;
                }
            }
            output.write(&bytes)?;
        }
        console::clear();
        output.finish()
    }

    /// Only a known cell can fail this.
    fn check(&self, value: f64) -> Result<(), String> {
        let problem = || {
            format!(
                "the example's type cannot hold the known value {value}: round it, or save the example as floats"
            )
        };
        self.style.sample.holds(value).then_some(()).ok_or_else(problem)
    }

    fn colours(&self, field: &Field) -> ArrayD<f64> {
        let Style { sample, ref palette, .. } = *self.style;
        let pixels = Pixels {
            values: field.view().to_owned(),
            axes: None,
            sample,
            palette: palette.clone(),
            is_rgb: false,
            no_data: None,
        };
        pixels.expanded().values
    }

    /// `announces` is set for the first picture.
    fn picture(&self, field: &Field, announces: bool) -> Result<Vec<u8>, String> {
        let Style { sample, is_rgb, no_data, .. } = *self.style;
        let colours = self.style.palette.as_ref().filter(|_| is_rgb).map(|_| self.colours(field));
        let view: ArrayViewD<'_, f64> =
            colours.as_ref().map_or_else(|| field.view(), |own| own.view());
        let (values, palette) =
            (view.as_slice().unwrap_or_default(), self.style.palette.as_ref().filter(|_| !is_rgb));
        values.iter().try_for_each(|&value| self.check(value))?;
        let size: [usize; 3] = std::array::from_fn(|axis| {
            (axis + self.size.len()).checked_sub(3).map_or(1, |own| self.size[own])
        });
        if self.target.format == Format::Tiff {
            // A TIFF gets whole bytes, so samples of fewer bits need a palette to look the same.
            let greys = match sample {
                Sample::Unsigned(bits @ ..8) => Some(greys((1 << bits) - 1)),
                _ => None,
            };
            let palette = palette.or(greys.as_ref()).filter(|_| sample.bytes() <= 2);
            let values = values.iter().map(|&value| self.style.stored(value));
            return tiff::encode(size, values, &tiff::Tags { sample, palette, is_rgb, no_data })
                .map_err(|error| error.to_string());
        }
        let (values, bits, palette) = self.for_png(values, palette, announces);
        png::encode([size[1], size[2]], &values, bits, palette.as_ref())
            .map_err(|error| error.to_string())
    }

    /// Samples that a PNG can hold, with their bits and palette. Values stay as they are where they can.
    fn for_png(
        &self,
        values: &[f64],
        palette: Option<&Palette>,
        announces: bool,
    ) -> (Vec<f64>, u8, Option<Palette>) {
        let (Style { sample, variables, range: [low, high], .. }, is_whole) =
            (self.style, values.iter().all(|value| value.fract() == 0.0));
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
                (values.into(), bits, palette.cloned())
            }
            // Labels would be nearly black, so they get a palette that spreads them out.
            _ if self.style.has_small_labels() && fits(4) && *sample != Sample::Unsigned(16) => {
                (values.into(), 8, Some(greys(values.iter().copied().fold(*high, f64::max) as u8)))
            }
            _ if fits(8) && *sample != Sample::Unsigned(16) => (values.into(), 8, None),
            _ if fits(16) => (values.into(), 16, None),
            _ => {
                if announces {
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

/// From black at 0 to white at `top`.
fn greys(top: u8) -> Palette {
    (0..=u16::from(top)).map(|at| [(255 * at / u16::from(top.max(1))) as u8; 3]).collect()
}
