//! `simulate`, which runs a series.

use lsbs::{Backend, Horizon, SeriesModel};

use crate::arguments::{SeriesArgs, Simulate};
use crate::conditions;
use crate::failure::{Failure, Result};
use crate::output::{TableOutput, prefetched};
use crate::training::{self, Source};

pub fn simulate(arguments: &Simulate, backend: &Backend) -> Result<()> {
    let Simulate {
        source,
        length,
        count,
        job,
        continues,
        after,
        given: argument,
        series_args,
        fitting,
    } = arguments;
    let output = TableOutput::new(
        job.output.as_deref(),
        &[Some(source), after.as_deref(), argument.as_deref()],
    )?;
    // The other files are read before a fit, so that a mistake in them shows at once.
    let read_others = |names: Option<Vec<String>>| -> Result<_> {
        let given = argument.as_ref().map(|argument| conditions::given(argument, names.as_deref()));
        let after =
            after.as_ref().map(|path| conditions::reader(names.as_deref(), false).read(path));
        Ok((given.transpose()?.unwrap_or_default(), after.transpose()?))
    };
    let ((given, after), model) = match Source::for_fitting(source, fitting)? {
        Source::Data(record) => (
            read_others(record.names())?,
            training::fit_series(&record, series_args, fitting, backend)?,
        ),
        Source::Model(_) if *series_args != SeriesArgs::default() => {
            return Err(Failure::is_fitted(source));
        }
        Source::Model(file) => {
            let model = file.decode(SeriesModel::from_bytes)?.on(backend);
            (read_others(model.names())?, model)
        }
    };
    let horizon = length
        .map_or_else(|| Horizon::following(&given), |length| Horizon::new(length).given(&given));
    let horizon = match after {
        Some(record) => horizon.after(&record),
        None if *continues => horizon.continued(),
        None => horizon,
    };
    let batches = model
        .batches(&job.request(*count), &horizon)
        .map_err(conditions::as_usage_error(argument.as_deref()))?;
    output.write_all(batches.rows(), job.is_first_shard(), prefetched(batches)?)
}
