//! How the examples were stored, so that other files are read, and fields written, alike.

use lsbs::{Field, FieldModel};
use serde::{Deserialize, Serialize};

use super::pixels::{Palette, Pixels, Sample};
use super::reader;
use crate::axes::{self, spelled};
use crate::failure::{Failure, Result};
use crate::training::InputFile;

/// A model keeps it as its note. One from Python has the axes and the sample alone.
#[derive(Clone, Serialize, Deserialize)]
pub struct Style {
    /// The letters of one field's axes.
    pub axes: String,
    #[serde(skip)]
    pub variables: usize,
    pub sample: Sample,
    /// Present if the one variable is a position in it.
    pub palette: Option<Palette>,
    /// Whether the files hold colours, even if those are few enough for a palette.
    #[serde(default)]
    pub is_rgb: bool,
    pub no_data: Option<f64>,
    /// The least and the largest value.
    #[serde(skip)]
    pub range: [f64; 2],
}

impl Style {
    /// A model from Rust gets that of a plain array.
    pub fn of(model: &FieldModel) -> Self {
        let examples = model.examples();
        let has_variables = examples[0].view().ndim() > model.size().len();
        let axes =
            format!("{}{}", &"zyx"[3 - model.size().len()..], if has_variables { "c" } else { "" });
        let plain = Self::plain(&examples, &axes);
        let suits = |own: &Self| {
            axes::parse(&own.axes).is_ok_and(|letters| letters == own.axes)
                && (own.axes.len(), axes::spatial(&own.axes).len())
                    == (axes.len(), model.size().len())
                && !own.axes.contains('n')
                && own
                    .palette
                    .as_ref()
                    .is_none_or(|palette| own.variables == 1 && palette.len() <= 1 << 16)
                && (!own.is_rgb || own.variables == 3 || own.palette.is_some())
        };
        let noted = serde_json::from_str(model.note()).ok();
        let noted = noted.map(|own| Self { variables: plain.variables, range: plain.range, ..own });
        noted.filter(suits).unwrap_or(plain)
    }

    pub fn plain(examples: &[Field], axes: &str) -> Self {
        let widened = |[low, high]: [f64; 2], &value: &f64| [low.min(value), high.max(value)];
        Self {
            axes: axes.replace('n', ""),
            variables: examples[0].variables(),
            sample: Sample::Float(64),
            palette: None,
            is_rgb: false,
            no_data: None,
            range: examples
                .iter()
                .fold([f64::MAX, f64::MIN], |range, own| own.view().fold(range, widened)),
        }
    }

    /// Whether its values could be those of four bits, which would look nearly black.
    pub(super) fn has_small_labels(&self) -> bool {
        let [low, high] = self.range;
        self.variables == 1 && !self.is_rgb && low >= 0.0 && high > 0.0 && high < 16.0
    }

    /// The value that is written for a drawn one, which must not pass for a gap.
    pub(super) fn stored(&self, value: f64) -> f64 {
        match self.sample {
            _ if self.is_rgb || self.no_data != Some(value) => value,
            Sample::Float(_) => (value as f32).next_up().into(),
            _ => value + 1.0,
        }
    }

    /// The fields in a file that is like the examples, such as drawn ones or known cells.
    pub fn fields(&self, file: &InputFile, no_data: Option<f64>) -> Result<Vec<Field>> {
        let pixels = reader::read(file, no_data.or(self.no_data))?;
        self.split(pixels).map_err(|problem| Failure::file(&file.path, problem))
    }

    pub(super) fn split(&self, mut pixels: Pixels) -> Result<Vec<Field>, String> {
        if let Some(palette) = &self.palette {
            // An array cannot say that it holds colours.
            pixels.is_rgb |=
                self.is_rgb && pixels.axes.is_none() && pixels.values.shape().last() == Some(&3);
            pixels = pixels.indexed(palette)?;
        } else if self.is_rgb {
            pixels = pixels.expanded();
        } else if self.variables == 1 {
            // Small labels are written with a palette, which only serves to show them.
            pixels = if self.has_small_labels() { pixels } else { pixels.without_palette() };
            pixels.grey_if_possible();
        }
        let own = &self.axes;
        let letters = match &pixels.axes {
            // Pages may be examples, or variables.
            Some(letters) if letters.contains('z') && !own.contains('z') => letters
                .replace('z', if own.contains('c') && !letters.contains('c') { "c" } else { "n" }),
            Some(letters) => letters.clone(),
            None => axes::like(own, pixels.values.ndim()),
        };
        let fields = axes::split(&pixels.values, &letters)?;
        match (fields[0].size().len(), fields[0].variables())
            == (axes::spatial(own).len(), self.variables)
        {
            true => Ok(fields),
            false => Err(format!(
                "its shape is {}: give a grid like the example, with the axes {own} and {} variable(s)",
                spelled(pixels.values.shape()),
                self.variables
            )),
        }
    }

    /// The drivers in a file: one, or one for each of so many `examples`.
    pub(super) fn drivers(
        &self,
        file: &InputFile,
        examples: usize,
        no_data: Option<f64>,
    ) -> Result<Vec<Field>> {
        let pixels = reader::read(file, no_data)?.without_palette();
        let letters = match &pixels.axes {
            Some(letters) if examples > 1 => letters.replace('z', "n"),
            Some(letters) => letters.clone(),
            None => axes::of_drivers(&self.axes, pixels.values.ndim(), examples),
        };
        axes::split(&pixels.values, &letters).map_err(|problem| Failure::file(&file.path, problem))
    }

    pub fn driver(&self, file: &InputFile, no_data: Option<f64>) -> Result<Field> {
        Ok(self.drivers(file, 1, no_data)?.swap_remove(0))
    }
}
