//! `field`, which draws pictures, volumes and lines.

use lsbs::{Backend, FieldModel, Region};

use crate::arguments::{Field, Fitting};
use crate::failure::{Failure, Result};
use crate::rasters::{self, FieldOutput};
use crate::training::InputFile;
use lsbs::internal::spelled;
use lsbs::internal::warn_of_unused;
use lsbs::raster::{Examples, Known, Style};

/// What `EXAMPLE|MODEL` turned out to be.
enum Source {
    Examples(Examples),
    Model(FieldModel),
}

pub fn run(arguments: &Field, backend: &Backend) -> Result<()> {
    let Field {
        sources, count, job, given, driver, field_args, categorical, donors, weights, ..
    } = arguments;
    let inputs = sources.iter().chain(given).chain(driver).chain(&field_args.example_driver);
    let inputs = inputs.map(|path| Some(path.as_path())).collect();
    let output =
        FieldOutput::new(job.output.as_deref(), inputs, *count, job.share(count.unwrap_or(1)))?;
    let fitting = Fitting { donors: *donors, weights: *weights, ..Fitting::default() };
    let files = sources.iter().map(|path| InputFile::read(path)).collect::<Result<Vec<_>>>()?;
    let (style, source) = match &files[..] {
        [file] if file.is_model() => {
            if fitting != Fitting::default()
                || !categorical.is_empty()
                || !field_args.example_driver.is_empty()
            {
                return Err(Failure::is_fitted(&file.path));
            }
            warn_of_unused("a fitted model", [(field_args.reading.axes.is_some(), "--axes")]);
            let model = file.decode(FieldModel::from_bytes)?.on(backend);
            drop(files);
            (Style::of(&model), Source::Model(model))
        }
        _ => {
            if driver.is_some() == field_args.example_driver.is_empty() {
                return Err(Failure::Usage(
                    "--driver and --example-driver go together: give both".into(),
                ));
            }
            let examples = field_args.examples(files)?;
            (examples.style().clone(), Source::Examples(examples))
        }
    };
    // Before the fit, so that whatever is wrong is refused at once.
    let (region, size) = region(arguments, &style, &source)?;
    let opened = output.open(&style, &size)?;
    let model = match source {
        Source::Examples(examples) => {
            rasters::fit(examples, categorical, fitting.options(None, backend)?)?
        }
        Source::Model(model) => model,
    };
    let is_whole =
        size.iter().zip(model.spacing()).all(|(length, step)| length.is_multiple_of(*step));
    if arguments.periodic && !is_whole {
        log::info!(
            "a periodic field is best a multiple of {} cells: a few lines of the next such size are left out",
            spelled(model.spacing())
        );
    }
    output.write_all(opened, model.fields(&job.request(count.unwrap_or(1)), &region)?)
}

fn region(arguments: &Field, style: &Style, source: &Source) -> Result<(Region, Vec<usize>)> {
    let Field { size, given, driver, periodic, field_args, .. } = arguments;
    let reading = &field_args.reading;
    let known = |file: InputFile| Known::parse(&file.path, &file.bytes, style, reading.no_data);
    let known = given.as_deref().map(InputFile::read).transpose()?.map(known).transpose()?;
    let read_driver =
        |path| Ok::<_, Failure>(style.driver(reading.raster(InputFile::read(path)?)?)?);
    let driver = driver.as_deref().map(read_driver).transpose()?;
    let size = match (size, known.as_ref().and_then(Known::size), source) {
        (Some(size), ..) => size.0.clone(),
        (_, Some(size), _) => size.into(),
        (.., Source::Examples(examples)) => examples.size_for(driver.as_ref()),
        (.., Source::Model(model)) => model.size_for(driver.as_ref()),
    };
    let mut region = Region::new(&size).periodic(*periodic);
    if let Some(known) = known {
        let known = known.into_field(&size)?;
        if known.view().iter().all(|value| value.is_nan()) {
            log::warn!("--given holds no known cell, so it changes nothing: check its values");
        }
        region = region.given(&known);
    }
    let region = driver.iter().fold(region, Region::driver);
    let (axes, variables) = style.dimensions();
    region.check(axes, variables)?;
    Ok((region, size))
}
