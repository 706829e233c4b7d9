//! From the files of examples to a model.

use lsbs::{Field, FieldModel, ModelBuilder};

use super::pixels::Pixels;
use super::reader;
use super::style::Style;
use crate::arguments::{FieldArgs, FieldReading};
use crate::axes::{self, spelled};
use crate::failure::{Failure, Result};
use crate::training::InputFile;

/// A colour picture with at most so many colours is one of labels.
const FEW_COLOURS: usize = 32;

pub struct Examples {
    pub fields: Vec<Field>,
    pub style: Style,
    /// How many fields each file held.
    counts: Vec<usize>,
    drivers: Vec<Field>,
}

impl Examples {
    /// With their drivers.
    pub fn new(files: Vec<InputFile>, arguments: &FieldArgs) -> Result<Self> {
        let (mut examples, paths) =
            (Self::read(files, &arguments.reading)?, &arguments.example_driver);
        if !paths.is_empty() && paths.len() != examples.counts.len() {
            return Err(Failure::Usage(
                "give one --example-driver for each file of examples".into(),
            ));
        }
        for (path, &count) in paths.iter().zip(&examples.counts) {
            examples.drivers.extend(examples.style.drivers(
                &InputFile::read(path)?,
                count,
                arguments.reading.no_data,
            )?);
        }
        Ok(examples)
    }

    /// The first file sets the style.
    pub fn read(
        files: Vec<InputFile>,
        FieldReading { axes: named, no_data }: &FieldReading,
    ) -> Result<Self> {
        let mut all =
            files.iter().map(|file| reader::read(file, *no_data)).collect::<Result<Vec<_>>>()?;
        let Pixels { sample, is_rgb, no_data, .. } = all[0];
        let palette = all[0].palette.clone().or_else(|| {
            let mut colours = all
                .iter()
                .map(|own| own.few_colours(FEW_COLOURS))
                .collect::<Option<Vec<_>>>()?
                .concat();
            colours.sort_unstable();
            colours.dedup();
            (colours.len() <= FEW_COLOURS).then_some(colours)
        });
        let is_alike = all.iter().all(|own| own.sample == sample);
        let (mut fields, mut counts, mut first_axes) = (Vec::new(), Vec::new(), None);
        for (file, pixels) in files.iter().zip(all.drain(..)) {
            let split = |pixels: Pixels| {
                let had_colours = pixels.is_rgb;
                let pixels = if let Some(palette) = &palette {
                    pixels.indexed(palette)?
                } else {
                    pixels.expanded()
                };
                let letters = match (named, &pixels.axes) {
                    (Some(named), _) if had_colours && palette.is_some() => named.replace('c', ""),
                    (Some(letters), _) => letters.clone(),
                    (None, Some(letters)) if !letters.contains('z') => letters.clone(),
                    (None, Some(letters)) => {
                        let shape = &pixels.values.shape()[..3];
                        axes::guess(shape).map(|_| letters.clone())?
                    }
                    (None, None) => axes::guess(pixels.values.shape())?.into(),
                };
                axes::split(&pixels.values, &letters).map(|fields| (fields, letters))
            };
            let (own, letters) =
                split(pixels).map_err(|problem: String| Failure::file(&file.path, problem))?;
            if named.is_none() && letters.contains('z') {
                log::info!(
                    "read {} as one volume; --axes nyx would make it several pictures",
                    file.path.display()
                );
            }
            first_axes.get_or_insert(letters);
            counts.push(own.len());
            fields.extend(own);
        }
        let plain = Style::plain(&fields, &first_axes.unwrap_or_default());
        let sample = if is_alike { sample } else { plain.sample };
        let style = Style { sample, palette, is_rgb, no_data, ..plain };
        Ok(Self { fields, style, counts, drivers: Vec::new() })
    }

    /// As [`FieldModel::size_for`] will be.
    pub fn size_for(&self, driver: Option<&Field>) -> Vec<usize> {
        let fine = self.fields[0].size();
        let Some((coarse, driver)) = self.drivers.first().zip(driver) else { return fine.into() };
        let lengths = driver.size().iter().zip(fine).zip(coarse.size());
        lengths.map(|((own, fine), coarse)| own.saturating_mul((fine / coarse).max(1))).collect()
    }

    /// `categorical` holds lists of variables.
    pub fn fit(self, categorical: &[String], options: ModelBuilder) -> Result<FieldModel> {
        let position = |text: &str| {
            let wrong = |_| {
                Failure::Usage(format!(
                    "--categorical has {text:?}: give a field's variables by their indices from 0"
                ))
            };
            text.trim().parse().map_err(wrong)
        };
        let mut labels = categorical
            .iter()
            .flat_map(|list| list.split(','))
            .map(position)
            .collect::<Result<Vec<usize>>>()?;
        // The positions in a ramp of greys are numbers like any other.
        let is_ramp = |palette: &[[u8; 3]]| {
            palette.is_sorted() && palette.iter().all(|own| *own == [own[0]; 3])
        };
        labels.extend(self.style.palette.as_deref().filter(|palette| !is_ramp(palette)).map(|_| 0));
        let note = serde_json::to_string(&self.style).unwrap_or_default();
        let builder = FieldModel::builder()
            .drivers(&self.drivers)
            .note(&note)
            .options(options.categorical(labels));
        let model = builder.fit(&self.fields)?;
        let (count, size) = (self.fields.len(), spelled(model.size()));
        log::info!(
            "learned from {count} example(s) of {size} cells, with {}",
            variables(&model).join("; ")
        );
        Ok(model)
    }
}

/// What each variable holds.
pub fn variables(model: &FieldModel) -> Vec<String> {
    let kind = |variable| {
        model.labels(variable).map_or("numbers".into(), |own| format!("{} labels", own.len()))
    };
    (0..model.variables()).map(kind).collect()
}
