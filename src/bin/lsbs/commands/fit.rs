//! `fit`, which saves a model of any kind.

use lsbs::{Backend, TableFormat};

use crate::arguments::{Fit, SeriesArgs};
use crate::console::warn_of_unused;
use crate::failure::{Failure, Result};
use crate::output::Output;
use crate::training::{self, Numbers, Source};

pub fn run(arguments: &Fit, backend: &Backend) -> Result<()> {
    let Fit { data, output, steps, whole_table, series, series_args, fitting } = arguments;
    if !series && *series_args != SeriesArgs::default() {
        return Err(Failure::Usage(
            "--period, --time and --by are for a series: add --series".into(),
        ));
    }
    if TableFormat::of(output).is_some() {
        return Err(Failure::Usage(format!(
            "{} is the name of a table: end a model's in .lsbs",
            output.display()
        )));
    }
    let output = Output::new(Some(output), &[Some(data)])?;
    let Source::Data(table) = Source::for_fitting(data, fitting)? else {
        return Err(Failure::Usage(format!("{} is a model already: give a table", data.display())));
    };
    if *series {
        warn_of_unused("a series", &[(steps.is_some(), "--steps")]);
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
