//! `fit`, which saves a model of any kind.

use lsbs::{Backend, TableFormat};

use crate::arguments::{FieldArgs, Fit, Header, Reading, SeriesArgs};
use crate::failure::{Failure, Result};
use crate::output::Output;
use crate::rasters;
use crate::training::{self, InputFile, Numbers, Source};
use lsbs::internal::warn_of_unused;
use lsbs::raster::Format;

pub fn run(arguments: &Fit, backend: &Backend) -> Result<()> {
    let Fit {
        data,
        more,
        output,
        steps,
        whole_table,
        series,
        field,
        series_args,
        field_args,
        fitting,
    } = arguments;
    if !field && *field_args != FieldArgs::default() {
        return Err(Failure::Usage(
            "--axes, --no-data and --example-driver are for fields: add --field".into(),
        ));
    }
    if !series && *series_args != SeriesArgs::default() {
        return Err(Failure::Usage(
            "--period, --time and --by are for a series: add --series".into(),
        ));
    }
    if TableFormat::of(output).is_some() || Format::of(output).is_some() {
        return Err(Failure::Usage(format!(
            "{} is the name of a table or a picture: end a model's in .lsbs",
            output.display()
        )));
    }
    let examples = Vec::from_iter([data].into_iter().chain(more));
    let inputs =
        examples.iter().copied().chain(&field_args.example_driver).map(|path| Some(path.as_path()));
    let output = Output::new(Some(output), &Vec::from_iter(inputs))?;
    if *field {
        let Reading { columns, drop, categorical, types, header } = &fitting.reading;
        let flags = [
            (!columns.is_empty(), "--columns"),
            (!drop.is_empty(), "--drop"),
            (!types.is_empty(), "--type"),
            (*header != Header::Auto, "--header"),
        ];
        warn_of_unused("a field", flags);
        let files =
            examples.into_iter().map(|path| InputFile::read(path)).collect::<Result<Vec<_>>>()?;
        let examples = field_args.examples(files)?;
        return output.finish_with(
            rasters::fit(examples, categorical, fitting.options(*steps, backend)?)?.to_bytes()?,
        );
    }
    let Source::Data(table) = Source::for_fitting(data, fitting)? else {
        return Err(Failure::Usage(format!("{} is a model already: give a table", data.display())));
    };
    if *series {
        warn_of_unused("a series", [(steps.is_some(), "--steps")]);
        return output
            .finish_with(training::fit_series(&table, series_args, fitting, backend)?.to_bytes()?);
    }
    if *whole_table {
        return output
            .finish_with(training::fit_table(&table, *steps, fitting, backend)?.to_bytes()?);
    }
    let (model, choices) =
        Numbers::new(Source::Data(table))?.into_model(*steps, fitting, backend)?;
    let chosen_steps = (choices.chose_steps && steps.is_none()).then_some(model.settings().steps);
    choices.announce(chosen_steps);
    output.finish_with(model.to_bytes()?)
}
