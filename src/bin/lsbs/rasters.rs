//! From the flags of a field to its examples, and from drawn fields to numbered files.

use std::io::IsTerminal;
use std::ops::Range;
use std::path::{Path, PathBuf};

use lsbs::internal::spelled;
use lsbs::raster::{Examples, Format, Raster, Style, Writer};
use lsbs::{Field, FieldModel, ModelBuilder};

use crate::arguments::{FieldArgs, FieldReading};
use crate::console;
use crate::failure::{Failure, Result};
use crate::output::Output;
use crate::training::InputFile;

impl FieldReading {
    pub fn raster(&self, file: InputFile) -> Result<Raster> {
        let raster = Raster::parse(&file.path, &file.bytes)?;
        let raster = self.no_data.into_iter().fold(raster, Raster::no_data);
        self.axes
            .iter()
            .try_fold(raster, |raster, letters| raster.axes(letters))
            .map_err(Failure::usage)
    }
}

impl FieldArgs {
    /// With their drivers.
    pub fn examples(&self, files: Vec<InputFile>) -> Result<Examples> {
        if ![0, files.len()].contains(&self.example_driver.len()) {
            return Err(Failure::usage("give one --example-driver for each file of examples"));
        }
        let rasters = files.into_iter().map(|file| self.reading.raster(file));
        let drivers =
            self.example_driver.iter().map(|path| self.reading.raster(InputFile::read(path)?));
        Ok(Examples::new(rasters.collect::<Result<_>>()?)?
            .drivers(drivers.collect::<Result<_>>()?)?)
    }
}

/// `categorical` holds lists of variables.
pub fn fit(
    examples: Examples,
    categorical: &[String],
    options: ModelBuilder,
) -> Result<FieldModel> {
    let position = |text: &str| {
        text.trim().parse().map_err(|_| {
            Failure::Usage(format!(
                "--categorical has {text:?}: give a field's variables by their indices from 0"
            ))
        })
    };
    let labels = categorical.iter().flat_map(|list| list.split(',')).map(position);
    let model = examples.fit(options.categorical(labels.collect::<Result<Vec<usize>>>()?))?;
    let (count, size) = (examples.fields().len(), spelled(model.size()));
    log::info!(
        "learned from {count} example(s) of {size} cells, with {}",
        variables(&model).join("; ")
    );
    Ok(model)
}

/// What each variable holds.
pub fn variables(model: &FieldModel) -> Vec<String> {
    let kind = |variable| {
        model.labels(variable).map_or("numbers".into(), |labels| format!("{} labels", labels.len()))
    };
    (0..model.variables()).map(kind).collect()
}

pub struct FieldOutput<'a> {
    path: Option<&'a Path>,
    format: Format,
    inputs: Vec<Option<&'a Path>>,
    /// The fields in the job if that was given, and the numbers of those in this shard.
    count: Option<usize>,
    numbers: Range<u64>,
}

impl<'a> FieldOutput<'a> {
    pub fn new(
        path: Option<&'a Path>,
        inputs: Vec<Option<&'a Path>>,
        count: Option<usize>,
        numbers: Range<u64>,
    ) -> Result<Self> {
        let format = match path.filter(|path| path.extension().is_some()) {
            Some(path) => Format::of(path).ok_or_else(|| {
                Failure::Usage(format!(
                    "cannot write {}: end the output in .npy, .png or .tif",
                    path.display()
                ))
            })?,
            None if path.is_none() && std::io::stdout().is_terminal() => {
                return Err(Failure::usage(
                    "fields are not for a terminal: add -o with a .npy, .png or .tif file",
                ));
            }
            None => Format::Npy,
        };
        Ok(Self { path, format, inputs, count, numbers })
    }

    /// Refuses what the format cannot hold, and opens the first file.
    pub fn open(&self, style: &Style, size: &[usize]) -> Result<(Writer, Output)> {
        let writer = Writer::new(style, self.format, size).map_err(Failure::usage)?;
        Ok((writer, self.output(self.numbers.start)?))
    }

    /// That of a field. Several pictures get their number before the extension.
    fn output(&self, number: u64) -> Result<Output> {
        let last = self.count.filter(|_| self.format != Format::Npy).unwrap_or(0).saturating_sub(1);
        let numbered = |path: &Path| -> PathBuf {
            let mut name = path.file_stem().unwrap_or_default().to_owned();
            name.push(format!("-{number:00$}.", last.to_string().len()));
            name.push(path.extension().unwrap_or_default());
            if last > 0 { path.with_file_name(name) } else { path.into() }
        };
        Output::new(self.path.map(numbered).as_deref(), &self.inputs)
    }

    pub fn write_all(
        self,
        (mut writer, mut first): (Writer, Output),
        fields: impl Iterator<Item = lsbs::Result<Field>>,
    ) -> Result<()> {
        if self.format == Format::Npy {
            let count = self.numbers.end - self.numbers.start;
            first
                .write(&writer.npy_header((self.count.is_some() || count != 1).then_some(count)))?;
            for field in fields {
                first.write(&writer.npy_cells(&field?)?)?;
            }
            console::clear();
            return first.finish();
        }
        let mut first = Some(first);
        for (number, field) in self.numbers.clone().zip(fields) {
            let output = first.take().map_or_else(|| self.output(number), Ok)?;
            output.finish_with(writer.encode(&field?)?)?;
        }
        Ok(())
    }
}
