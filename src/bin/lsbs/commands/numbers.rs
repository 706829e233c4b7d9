//! `sample` and `denoise`, which work on rows of numbers.

use std::path::Path;

use lsbs::ndarray::{Array2, Axis, s};
use lsbs::{Backend, Metric, Model, Novelty, Plan, Request, Sampler, Start, Table};

use crate::arguments::{Denoise, Sample};
use crate::conditions::{self, ColumnNames};
use crate::console::tally;
use crate::failure::{Failure, Result};
use crate::output::{TableOutput, prefetched};
use crate::training::{Choices, Numbers, Source};
use crate::values::Epsilon;
use lsbs::internal::warn_of_unused;

/// The first rows of a job are checked for copying, if it has at least the fewer of these.
const CHECKED_ROWS: [usize; 2] = [10, 256];

pub fn sample(arguments: &Sample, backend: &Backend) -> Result<()> {
    let Sample { source, job, given, observed, start, fitting, .. } = arguments;
    let inputs = [Some(&**source), given.as_deref(), observed.as_deref(), Some(start)];
    let output = TableOutput::new(job.output.as_deref(), &inputs)?;
    let source = Numbers::new(Source::for_fitting(source, fitting)?)?;
    let (width, names) = source.columns();
    // The library can only check this after the fit.
    let most = lsbs::internal::CORRELATED_COLUMNS.most;
    if fitting.epsilon.is_some_and(|epsilon| epsilon != Epsilon::Auto)
        && start == "fresh"
        && width as u64 > most
        && arguments.count > 0
    {
        return Err(Failure::file(
            &arguments.source,
            format!("it has {width} columns, and fresh starts take {most}: use --start rows"),
        ));
    }
    let request = request(arguments, (width, names.as_deref()))?;
    let (model, choices) = source.into_model(None, fitting, backend)?;

    let batches = Sampler::new(&model, backend).batches(&request)?;
    announce(batches.plan(), arguments, &model, choices);
    let rows = batches.plan().rows;
    // Conditional rows resemble the training rows as far as their conditions do.
    let mut unchecked = (given.is_none() && observed.is_none()).then(|| Array2::zeros((0, width)));
    let wanted = rows.min(CHECKED_ROWS[1] as u64) as usize;
    let batches = prefetched(batches)?.map(|batch| {
        let batch = batch?;
        if let Some(first) = &mut unchecked {
            first
                .append(Axis(0), batch.slice(s![..batch.nrows().min(wanted - first.nrows()), ..]))
                .ok();
        }
        if let Some(first) =
            unchecked.take_if(|first| first.nrows() == wanted && wanted >= CHECKED_ROWS[0])
        {
            warn_of_copies(&model, &first)?;
        }
        Ok(batch)
    });
    output.write_arrays((rows, width), model.column_names(), job.is_first_shard(), batches)
}

fn read(path: &Path, (width, names): ColumnNames<'_>, allows_gaps: bool) -> Result<Array2<f64>> {
    Ok(conditions::reader(names, allows_gaps).read(path)?.to_array_for(
        width,
        names,
        allows_gaps,
    )?)
}

fn request(arguments: &Sample, columns: ColumnNames<'_>) -> Result<Request> {
    let mut request = arguments
        .job
        .request(arguments.count)
        .scheme(arguments.scheme)
        .raw(arguments.raw)
        .noisy_given(arguments.noisy_given);
    if let Some(steps) = arguments.steps {
        request = request.steps(steps as usize);
    }
    request = match arguments.start.to_str() {
        Some("fresh") => request.start(Start::Fresh),
        Some("rows") => request.start(Start::Rows),
        _ => request.start_at(&read(&arguments.start, columns, false)?),
    };
    Ok(match (&arguments.given, &arguments.observed) {
        (Some(argument), _) => conditions::apply(request, argument, columns)?,
        (_, Some(path)) => {
            let rows = read(path, columns, true)?;
            request.observed_by_column(
                &rows,
                &conditions::noise_sds(&arguments.noise_sd, &rows, columns)?,
            )
        }
        _ => request,
    })
}

fn announce(plan: &Plan, arguments: &Sample, model: &Model, choices: Choices) {
    let is_news = choices.chose_steps || plan.steps != model.settings().steps;
    choices.announce((is_news && arguments.steps.is_none()).then_some(plan.steps));
    let methods = tally(plan.methods.iter().map(|method| format!("{method:?}").to_lowercase()));
    log::debug!("{} steps on {}; heads by method: {methods}", plan.steps, plan.backend);
}

fn warn_of_copies(model: &Model, rows: &Array2<f64>) -> lsbs::Result<()> {
    let novelty = Novelty::new(model.rows(), rows)?;
    if let Some(ratio) = novelty.ratio.filter(|_| novelty.mostly_copies()) {
        log::warn!(
            "these rows mostly copy the training rows (novelty {ratio:.2}, where real rows have 1): \
             use --start fresh, a narrower --localization, or a larger --epsilon or --donors"
        );
    }
    Ok(())
}

pub fn denoise(arguments: &Denoise, backend: &Backend) -> Result<()> {
    let Denoise { source, input, output, fitting } = arguments;
    let output = TableOutput::new(output.as_deref(), &[Some(source), Some(input)])?;
    let source = Numbers::new(Source::for_fitting(source, fitting)?)?;
    let (width, names) = source.columns();
    let rows = read(input, (width, names.as_deref()), false)?;
    let (model, choices) = source.into_model(None, fitting, backend)?;
    choices.announce(None);
    let is_default = model.settings().metric == Metric::Conditional;
    let flags = [
        (is_default && fitting.localization.is_some(), "--localization"),
        (is_default && fitting.weights.is_some(), "--weights"),
        (fitting.donors.is_some(), "--donors"),
        (!fitting.reading.categorical.is_empty(), "--categorical"),
        (!fitting.rule.is_empty(), "--rule"),
        (!fitting.drop_rule.is_empty(), "--drop-rule"),
        (!model.rules().is_empty() && fitting.rule.is_empty(), "the model's rules"),
    ];
    warn_of_unused("denoising", flags);
    let means = Sampler::new(&model, backend).means(&rows)?;
    output.write_all(
        means.nrows() as u64,
        true,
        std::iter::once(Table::from_array(&means, model.column_names())),
    )
}
