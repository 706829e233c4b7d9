//! `synth` and `impute`, which work on whole tables.

use lsbs::internal::warn_of_unused;
use lsbs::{Backend, Given, Table, TableModel};

use crate::arguments::{Fitting, Impute, Reading, Synth};
use crate::failure::{Failure, Result};
use crate::output::{TableOutput, prefetched};
use crate::training::{self, InputFile, Source};
use crate::{conditions, console};

pub fn synth(arguments: &Synth, backend: &Backend) -> Result<()> {
    let Synth { source, count, job, given: argument, fitting } = arguments;
    let output = TableOutput::new(job.output.as_deref(), &[Some(source), argument.as_deref()])?;
    let read_given = |names: Option<Vec<String>>| {
        argument
            .as_ref()
            .map_or(Ok(Given::new()), |argument| conditions::given(argument, names.as_deref()))
    };
    let (given, model) = match Source::for_fitting(source, fitting)? {
        Source::Data(table) => {
            (read_given(table.names())?, training::fit_table(&table, None, fitting, backend)?)
        }
        Source::Model(file) => {
            let model = file.decode(TableModel::from_bytes)?.on(backend);
            (read_given(model.names())?, model)
        }
    };
    let is_file = argument.as_ref().is_some_and(|argument| argument.exists());
    let request = job.request(count.unwrap_or(if is_file { 1 } else { model.shape().0 }));
    let batches =
        model.batches(&request, &given).map_err(conditions::as_usage_error(argument.as_deref()))?;
    log::debug!("{} steps on {}", batches.plan().steps, batches.plan().backend);
    output.write_all(batches.plan().rows, job.is_first_shard(), prefetched(batches)?)
}

pub fn impute(arguments: &Impute, backend: &Backend) -> Result<()> {
    let Impute { data, count, job, model, fitting } = arguments;
    let output = TableOutput::new(job.output.as_deref(), &[Some(data), model.as_deref()])?;
    let table: Table = fitting.reading.reader().blank_rows(true).read(data)?;
    let Reading { types, categorical, .. } = &fitting.reading;
    let flags = [(!types.is_empty(), "--type"), (!categorical.is_empty(), "--categorical")];
    warn_of_unused("a fitted model", flags.into_iter().filter(|_| model.is_some()));
    let imputer = match model {
        Some(path)
            if (Fitting { reading: fitting.reading.clone(), ..Fitting::default() }) != *fitting =>
        {
            return Err(Failure::is_fitted(path));
        }
        Some(path) => InputFile::read(path)?
            .decode(TableModel::from_bytes)?
            .on(backend)
            .imputer(&console::monitor())?,
        None => fitting.reading.typed().options(fitting.options(None, backend)?).imputer(&table)?,
    };
    training::announce(&imputer.columns(), &imputer.rules());
    let (request, share) = (job.request(*count), job.share(*count));
    let tables = share.end - share.start;
    let completions = imputer.completions(&table, &request)?;
    let nothing = (tables == 0).then(|| imputer.impute(&table, &request));
    output.write_all(
        tables.saturating_mul(table.shape().0 as u64),
        job.is_first_shard(),
        completions.chain(nothing),
    )
}
