//! From the files of examples to a model.

use super::axes;
use super::pixels::{Palette, Raster};
use super::style::Style;
use crate::base::check;
use crate::{Error, Field, FieldModel, ModelBuilder, Result};

/// A colour picture with at most so many colours is one of labels.
const FEW_COLOURS: usize = 32;

/// Fields to learn from, with the style of their files.
#[derive(Clone, Debug)]
pub struct Examples {
    fields: Vec<Field>,
    style: Style,
    /// How many fields each raster held.
    counts: Vec<usize>,
    drivers: Vec<Field>,
}

impl Examples {
    /// The first of the `rasters` sets the style. A palette holds labels, and so do up to 32 colours.
    ///
    /// # Errors
    /// If there is no raster, or one has ambiguous axes or nothing to learn from.
    pub fn new(rasters: Vec<Raster>) -> Result<Self> {
        let Some(&Raster { sample, is_rgb, no_data, .. }) = rasters.first() else {
            return Err(Error::setting("the number of examples", 0, "at least 1"));
        };
        let palette = rasters[0].palette.clone().or_else(|| shared_colours(&rasters));
        let is_alike = rasters.iter().all(|raster| raster.sample == sample);
        let (mut fields, mut counts, mut first_axes) = (Vec::new(), Vec::new(), None);
        for raster in rasters {
            let (more, letters) = split(raster, palette.as_ref())?;
            first_axes.get_or_insert(letters);
            counts.push(more.len());
            fields.extend(more);
        }
        let plain = Style::plain(&fields, &first_axes.unwrap_or_default());
        let sample = if is_alike { sample } else { plain.sample };
        let style = Style { sample, palette, is_rgb, no_data, ..plain };
        Ok(Self { fields, style, counts, drivers: Vec::new() })
    }

    /// With what the examples [follow](crate::FieldModelBuilder::drivers): one of the `drivers` for each
    /// of their rasters, or none.
    ///
    /// # Errors
    /// If there are other numbers of them, or their axes do not suit.
    pub fn drivers(mut self, drivers: Vec<Raster>) -> Result<Self> {
        if !drivers.is_empty() {
            check::size("drivers, one for each example", drivers.len(), self.counts.len())?;
        }
        let each = drivers
            .into_iter()
            .zip(&self.counts)
            .map(|(raster, &count)| self.style.drivers(raster, count));
        self.drivers = each.collect::<Result<Vec<_>>>()?.concat();
        Ok(self)
    }

    /// Those of all rasters, in order.
    pub fn fields(&self) -> &[Field] {
        &self.fields
    }

    /// As [`Style::of`] will give it.
    pub fn style(&self) -> &Style {
        &self.style
    }

    /// As [`FieldModel::size_for`] will give it.
    pub fn size_for(&self, driver: Option<&Field>) -> Vec<usize> {
        let fine = self.fields[0].size();
        let Some((coarse, driver)) = self.drivers.first().zip(driver) else { return fine.into() };
        let lengths = driver.size().iter().zip(fine).zip(coarse.size());
        lengths
            .map(|((length, fine), coarse)| length.saturating_mul((fine / coarse).max(1)))
            .collect()
    }

    /// Learns with these [`options`](crate::FieldModelBuilder::options). The model's note keeps the style.
    ///
    /// # Errors
    /// As for [`FieldModelBuilder::fit`](crate::FieldModelBuilder::fit).
    pub fn fit(&self, mut options: ModelBuilder) -> Result<FieldModel> {
        // The positions in a ramp of greys are numbers like any other.
        let is_ramp = |palette: &Palette| {
            palette.is_sorted() && palette.iter().all(|colour| *colour == [colour[0]; 3])
        };
        if self.style.palette.as_ref().is_some_and(|palette| !is_ramp(palette)) {
            options.categorical.push(0);
        }
        let note = serde_json::to_string(&self.style).unwrap_or_default();
        FieldModel::builder().drivers(&self.drivers).note(&note).options(options).fit(&self.fields)
    }
}

/// If they are few.
fn shared_colours(rasters: &[Raster]) -> Option<Palette> {
    let each = rasters.iter().map(|raster| raster.few_colours(FEW_COLOURS));
    let mut colours = each.collect::<Option<Vec<_>>>()?.concat();
    colours.sort_unstable();
    colours.dedup();
    (colours.len() <= FEW_COLOURS).then_some(colours)
}

/// The fields in a `raster`, and the letters of its axes.
fn split(raster: Raster, palette: Option<&Palette>) -> Result<(Vec<Field>, String)> {
    let loses_colours = raster.is_rgb && palette.is_some();
    let raster = match palette {
        Some(palette) => raster.indexed(palette)?,
        None => raster.expanded(),
    };
    let guess = |axes: usize| {
        axes::guess(&raster.shape()[..axes]).map_err(|problem| raster.problem(problem))
    };
    let letters = match (&raster.named_axes, &raster.axes) {
        (Some(named), _) if loses_colours => named.replace('c', ""),
        (Some(letters), _) => letters.clone(),
        (None, Some(letters)) if !letters.contains('z') => letters.clone(),
        (None, Some(letters)) => guess(3).map(|_| letters.clone())?,
        (None, None) => guess(raster.shape().len())?.into(),
    };
    if raster.named_axes.is_none() && letters.contains('z') {
        log::info!("read {} as one volume; `axes` nyx would make it several pictures", raster.name);
    }
    let fields = raster.fields(&letters)?;
    if raster.axes.is_some() && fields.iter().all(is_drawn_in_its_gaps) {
        return Err(raster.problem(
            "its cells are all alike but for the transparent or no-data ones, which are gaps: give it a background",
        ));
    }
    Ok((fields, letters))
}

/// As dots on a transparent ground are.
fn is_drawn_in_its_gaps(field: &Field) -> bool {
    let mut known = field.values.rows().into_iter().filter(|cell| !cell[0].is_nan());
    let first = known.next();
    first.is_some_and(|first| known.all(|cell| cell == first)) && field.values.is_any_nan()
}
