//! `field`, which draws pictures, volumes and lines.

use lsbs::{Backend, FieldModel, Region};

use crate::arguments::{Field, Fitting};
use crate::axes::{self, spelled};
use crate::console::warn_of_unused;
use crate::failure::{Failure, Result};
use crate::rasters::{Examples, FieldOutput, Known, Style};
use crate::training::InputFile;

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
    let output =
        FieldOutput::new(job.output.as_deref(), inputs.map(|path| Some(path.as_path())).collect())?;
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
            warn_of_unused("a fitted model", &[(field_args.reading.axes.is_some(), "--axes")]);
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
            let examples = Examples::new(files, field_args)?;
            (examples.style.clone(), Source::Examples(examples))
        }
    };
    // Before the fit, so that whatever is wrong is refused at once.
    let (region, size) = region(arguments, &style, &source)?;
    let output = output.open(&style, &size, *count, job.share(count.unwrap_or(1)))?;
    let model = match source {
        Source::Examples(examples) => examples.fit(categorical, fitting.options(None, backend)?)?,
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
    output.write_all(model.fields(&job.request(count.unwrap_or(1)), &region)?)
}

fn region(arguments: &Field, style: &Style, source: &Source) -> Result<(Region, Vec<usize>)> {
    let Field { size, given, driver, periodic, field_args, .. } = arguments;
    let no_data = field_args.reading.no_data;
    let known = given.as_deref().map(|path| Known::read(path, style, no_data)).transpose()?;
    let driver =
        driver.as_deref().map(|path| style.driver(&InputFile::read(path)?, no_data)).transpose()?;
    let size = match (size, &known, source) {
        (Some(size), ..) => size.0.clone(),
        (_, Some(Known::Grid(known)), _) => known.size().into(),
        (.., Source::Examples(examples)) => examples.size_for(driver.as_ref()),
        (.., Source::Model(model)) => model.size_for(driver.as_ref()),
    };
    let axes = axes::spatial(&style.axes).len();
    let mut region = Region::new(&size).periodic(*periodic);
    region.check(axes, style.variables)?;
    if let Some(known) = known {
        let known = known.into_field(&size, style.variables)?;
        if known.view().iter().all(|value| value.is_nan()) {
            log::warn!("--given holds no known cell, so it changes nothing: check its values");
        }
        region = region.given(&known);
    }
    let region = driver.iter().fold(region, Region::driver);
    region.check(axes, style.variables)?;
    Ok((region, size))
}
