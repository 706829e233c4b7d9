//! How the examples were stored, so that other files are read, and fields written, alike.

use ndarray::{CowArray, IxDyn};
use serde::{Deserialize, Serialize};

use super::axes;
use super::pixels::{Palette, Raster};
use super::sample::Sample;
use crate::base::messages::spelled;
use crate::{Error, Field, FieldModel, Result};

/// The axes, type, palette and no-data value of some examples.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Style {
    /// The letters of one field's axes.
    pub(super) axes: String,
    #[serde(skip)]
    pub(super) variables: usize,
    pub(super) sample: Sample,
    /// Present if the one variable is a position in it.
    pub(super) palette: Option<Palette>,
    /// Whether the files hold colours, even if those are few enough for a palette.
    #[serde(default)]
    pub(super) is_rgb: bool,
    pub(super) no_data: Option<f64>,
    /// The least and the largest value.
    #[serde(skip)]
    pub(super) range: [f64; 2],
}

impl Style {
    /// That of a `model`'s examples. One that was fitted to bare fields has that of an array of `f64`.
    pub fn of(model: &FieldModel) -> Self {
        let examples = model.examples();
        let has_variables = examples[0].view().ndim() > model.size().len();
        let axes =
            format!("{}{}", &"zyx"[3 - model.size().len()..], if has_variables { "c" } else { "" });
        let plain = Self::plain(&examples, &axes);
        let suits = |noted: &Self| {
            axes::parse(&noted.axes).is_ok_and(|letters| letters == noted.axes)
                && (noted.axes.len(), axes::spatial(&noted.axes).len())
                    == (axes.len(), model.size().len())
                && !noted.axes.contains('n')
                && noted
                    .palette
                    .as_ref()
                    .is_none_or(|palette| noted.variables == 1 && palette.len() <= 1 << 16)
                && (!noted.is_rgb || noted.variables == 3 || noted.palette.is_some())
        };
        let noted = serde_json::from_str(model.note()).ok();
        let noted =
            noted.map(|noted| Self { variables: plain.variables, range: plain.range, ..noted });
        noted.filter(suits).unwrap_or(plain)
    }

    pub(super) fn plain(examples: &[Field], axes: &str) -> Self {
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
                .fold([f64::MAX, f64::MIN], |range, example| example.view().fold(range, widened)),
        }
    }

    /// The type of its values.
    pub fn sample(&self) -> Sample {
        self.sample
    }

    /// The [letters](Raster::axes) of the axes that [`to_array`](Self::to_array) gives.
    pub fn axes(&self) -> String {
        format!("{}{}", self.axes, if self.has_few_colours() { "c" } else { "" })
    }

    /// The numbers of a field's axes of space, and of its variables.
    pub fn dimensions(&self) -> (usize, usize) {
        (axes::spatial(&self.axes).len(), self.variables)
    }

    /// The shape that [`to_array`](Self::to_array) gives to a field of this `size`.
    pub fn shape(&self, size: &[usize]) -> Vec<usize> {
        let variables = if self.has_few_colours() { 3 } else { self.variables };
        axes::arranged(&[size, &[variables]].concat(), &self.axes())
    }

    /// A `field` with the examples' axes, and with their colours if they had any.
    pub fn to_array<'a>(&self, field: &'a Field) -> CowArray<'a, f64, IxDyn> {
        self.values(field).permuted_axes(axes::permutation(&self.axes()))
    }

    /// The same in the usual order of the axes.
    pub(super) fn values<'a>(&self, field: &'a Field) -> CowArray<'a, f64, IxDyn> {
        // A lone variable may come with an axis of its own or without.
        let shape = Vec::from_iter(
            field.size().iter().copied().chain(self.axes.contains('c').then(|| field.variables())),
        );
        let view = field.view().into_shape_with_order(shape).unwrap_or_else(|_| field.view());
        if self.no_data.is_none() && !self.has_few_colours() {
            return view.into();
        }
        let values = view.mapv(|value| self.stored(value));
        let palette = self.palette.clone().filter(|_| self.is_rgb);
        Raster { palette, ..Raster::from_array(values, self.sample) }.expanded().values.into()
    }

    /// Red, green and blue that show a `cell`'s values on a screen; `None` for a gap. Without colours
    /// of their own, the examples' values go from black to white.
    pub fn colour(&self, cell: &[f64]) -> Option<[u8; 3]> {
        let first = *cell.first().filter(|value| !value.is_nan())?;
        let [low, high] = self.range;
        let byte = |value: f64| (255.0 * (value - low) / (high - low)).round() as u8;
        match (&self.palette, cell) {
            (Some(palette), _) => palette.get(first as usize).copied(),
            (_, &[red, green, blue]) if self.sample == Sample::Unsigned(8) => {
                Some([red, green, blue].map(|part| part as u8))
            }
            (_, &[red, green, blue]) => Some([red, green, blue].map(byte)),
            _ => Some([byte(first); 3]),
        }
    }

    /// Whether the one variable stands for three colours in the files.
    fn has_few_colours(&self) -> bool {
        self.is_rgb && self.palette.is_some()
    }

    /// Whether its values could be those of four bits, which would look nearly black.
    pub(super) fn has_small_labels(&self) -> bool {
        let [low, high] = self.range;
        self.variables == 1 && !self.is_rgb && low >= 0.0 && high > 0.0 && high < 16.0
    }

    /// The value that is written for a drawn one, which must not pass for a gap.
    fn stored(&self, value: f64) -> f64 {
        match self.sample {
            _ if self.is_rgb || self.no_data != Some(value) => value,
            Sample::Float(_) => (value as f32).next_up().into(),
            _ => value + 1.0,
        }
    }

    /// The fields in a raster that is like the examples, such as drawn ones or known cells.
    ///
    /// # Errors
    /// If it has other axes, variables or colours than the examples.
    pub fn fields(&self, mut raster: Raster) -> Result<Vec<Field>> {
        raster = self.no_data.into_iter().fold(raster, Raster::no_data);
        if let Some(palette) = &self.palette {
            // An array cannot say that it holds colours.
            raster.is_rgb |=
                self.is_rgb && raster.axes.is_none() && raster.values.shape().last() == Some(&3);
            raster = raster.indexed(palette)?;
        } else if self.is_rgb {
            raster = raster.expanded();
        } else if self.variables == 1 {
            // Small labels are written with a palette, which only serves to show them.
            raster = if self.has_small_labels() { raster } else { raster.without_palette() };
            raster.grey_if_possible();
        }
        let expected = &self.axes;
        let letters = match &raster.axes {
            // Pages may be examples, or variables.
            Some(letters) if letters.contains('z') && !expected.contains('z') => letters.replace(
                'z',
                if expected.contains('c') && !letters.contains('c') { "c" } else { "n" },
            ),
            Some(letters) => letters.clone(),
            None => axes::like(expected, raster.values.ndim()),
        };
        let fields = raster.fields(&letters)?;
        if fields.first().map(|field| (field.size().len(), field.variables()))
            != Some(self.dimensions())
        {
            return Err(raster.problem(format!(
                "its shape is {}: give a grid like the example, with the axes {expected} and {} variable(s)",
                spelled(raster.shape()),
                self.variables
            )));
        }
        Ok(fields)
    }

    /// The same for a `raster` of one field.
    ///
    /// # Errors
    /// If it holds several, or as for [`fields`](Self::fields).
    pub fn field(&self, raster: Raster) -> Result<Field> {
        let origin = raster.name.clone();
        match <[Field; 1]>::try_from(self.fields(raster)?) {
            Ok([field]) => Ok(field),
            Err(fields) => {
                Err(Error::raster(origin, format!("it holds {} fields: give one", fields.len())))
            }
        }
    }

    /// The [driver](crate::Region::driver) in a `raster`.
    ///
    /// # Errors
    /// If its axes do not suit the examples'.
    pub fn driver(&self, raster: Raster) -> Result<Field> {
        Ok(self.drivers(raster, 1)?.swap_remove(0))
    }

    /// One, or one for each of so many `examples`.
    pub(super) fn drivers(&self, raster: Raster, examples: usize) -> Result<Vec<Field>> {
        let raster = raster.without_palette();
        raster.fields(&match &raster.axes {
            Some(letters) if examples > 1 => letters.replace('z', "n"),
            Some(letters) => letters.clone(),
            None => axes::of_drivers(&self.axes, raster.values.ndim(), examples),
        })
    }
}
