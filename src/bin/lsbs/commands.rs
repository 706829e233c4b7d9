//! What each command does.

use std::collections::BTreeMap;
use std::path::Path;

use lsbs::ndarray::{Array2, Axis, s};
use lsbs::{Backend, Batches, Model, Novelty, Plan, Request, Sampler, Start};

use crate::arguments::{Arguments, BackendName, Command, Denoise, Everywhere, Fit, Sample};
use crate::failure::{Failure, Result};
use crate::output::{Output, print};
use crate::table::{self, Blanks, Writer};
use crate::training::{self, Choices, Source};
use crate::{bench, conditions, console, report};

/// The first rows of a job are checked for copying, if it has at least the fewer of these.
const CHECKED_ROWS: [usize; 2] = [10, 256];

pub fn run(arguments: &Arguments) -> Result<()> {
    let options = &arguments.everywhere;
    let pool =
        rayon::ThreadPoolBuilder::new().num_threads(options.threads.unwrap_or(0)).build_global();
    pool.map_err(|error| Failure::Usage(format!("{error}: ask for fewer --threads")))?;
    match &arguments.command {
        Command::Sample(arguments) => sample(arguments, &backend(options)?),
        Command::Fit(arguments) => fit(arguments, &backend(options)?),
        Command::Denoise(arguments) => denoise(arguments, &backend(options)?),
        Command::Report(arguments) => report::run(arguments),
        Command::Info { model } => info(model),
        Command::Bench { json } => {
            let gpu = match options.backend {
                BackendName::Gpu => Some(backend(options)?),
                BackendName::Auto => gpu().inspect_err(|error| log::warn!("{error}")).ok(),
                BackendName::Cpu | BackendName::Reference => None,
            };
            bench::run(gpu.as_ref(), &Backend::cpu().tolerance(options.tolerance), *json)
        }
        Command::Devices => devices(),
    }
}

fn backend(options: &Everywhere) -> Result<Backend> {
    let backend = match options.backend {
        BackendName::Auto => Backend::auto(),
        BackendName::Cpu => Backend::cpu(),
        BackendName::Reference => Backend::reference(),
        BackendName::Gpu => gpu()?,
    };
    Ok(backend.tolerance(options.tolerance))
}

fn gpu() -> lsbs::Result<Backend> {
    #[cfg(feature = "gpu")]
    return Backend::gpu();
    #[cfg(not(feature = "gpu"))]
    Err(lsbs::Error::Unsupported("this build lacks the gpu feature: use --backend cpu".into()))
}

fn sample(arguments: &Sample, backend: &Backend) -> Result<()> {
    let Sample { source, output, given, observed, start, fitting, .. } = arguments;
    let inputs = [Some(&**source), given.as_deref(), observed.as_deref(), Some(start)];
    let mut writer = Writer::new(output.as_deref(), &inputs)?;
    let source = Source::read(source, fitting)?;
    let request = request(arguments, &source)?;
    let (model, choices) = source.into_model(Model::builder(), fitting, backend)?;

    let batches = Sampler::new(&model, backend).batches(&request)?;
    announce(batches.plan(), arguments, &model, choices);
    let is_first_shard = arguments.shard.is_none_or(|(index, _)| index == 0);
    writer.begin(
        model.column_names().filter(|_| is_first_shard),
        batches.plan().rows,
        model.rows().ncols(),
    )?;
    // Conditional rows resemble the training rows as far as their conditions do.
    let mut unchecked =
        (given.is_none() && observed.is_none()).then(|| Array2::zeros((0, model.rows().ncols())));
    let wanted = batches.plan().rows.min(CHECKED_ROWS[1] as u64) as usize;
    for batch in one_ahead(batches)? {
        let batch = batch?;
        writer.write(&batch)?;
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
    }
    console::clear();
    writer.finish()
}

/// Draws each batch while the caller writes the one before.
fn one_ahead(batches: Batches) -> Result<impl Iterator<Item = lsbs::Result<Array2<f64>>>> {
    let (sender, receiver) = std::sync::mpsc::sync_channel(0);
    let draw = move || batches.map(|batch| sender.send(batch)).all(|sent| sent.is_ok());
    let drawer = std::thread::Builder::new().spawn(draw);
    let mut drawer =
        Some(drawer.map_err(|error| Failure::Usage(format!("{error}: ask for fewer --threads")))?);
    Ok(std::iter::from_fn(move || {
        receiver.recv().ok().or_else(|| {
            // A thread that died must not pass for the end of the rows.
            drawer.take()?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            None
        })
    }))
}

fn request(arguments: &Sample, source: &Source) -> Result<Request> {
    let read = |path: &Path, blanks| table::read_matching(path, source.columns(), blanks);
    let (index, parts) = arguments.shard.unwrap_or((0, 1));
    let mut request = Request::new(arguments.count)
        .scheme(arguments.scheme)
        .raw(arguments.raw)
        .noisy_given(arguments.noisy_given)
        .shard(index, parts)
        .monitor(&console::monitor());
    if let Some(seed) = arguments.seed {
        request = request.seed(seed);
    }
    if let Some(steps) = arguments.steps {
        request = request.steps(steps as usize);
    }
    request = match arguments.start.to_str() {
        Some("fresh") => request.start(Start::Fresh),
        Some("rows") => request.start(Start::Rows),
        _ => request.start_at(&read(&arguments.start, Blanks::Refuse)?),
    };
    Ok(match (&arguments.given, &arguments.observed) {
        (Some(path), _) => match conditions::inline(path) {
            Some(text) => conditions::apply(request, text, source.columns())?,
            None => request.given(&read(path, Blanks::Keep)?),
        },
        (_, Some(path)) => {
            let rows = read(path, Blanks::Keep)?;
            request.observed_by_column(
                &rows,
                &conditions::noise_sds(&arguments.noise_sd, &rows, source.columns())?,
            )
        }
        _ => request,
    })
}

fn announce(plan: &Plan, arguments: &Sample, model: &Model, choices: Choices) {
    let is_news = choices.chose_steps || plan.steps != model.settings().steps;
    choices.announce((is_news && arguments.steps.is_none()).then_some(plan.steps));
    if arguments.seed.is_none() {
        log::info!("drew --seed {}", plan.seed);
    }
    let methods = tally(plan.methods.iter().map(|method| format!("{method:?}").to_lowercase()));
    log::debug!("{} steps on {}; heads by method: {methods}", plan.steps, plan.backend);
}

/// "a (2), b (1)".
fn tally<T: Ord + std::fmt::Display>(items: impl Iterator<Item = T>) -> String {
    let mut counts = BTreeMap::new();
    items.for_each(|item| *counts.entry(item).or_insert(0) += 1);
    counts.iter().map(|(item, count)| format!("{item} ({count})")).collect::<Vec<_>>().join(", ")
}

fn warn_of_copies(model: &Model, rows: &Array2<f64>) -> Result<()> {
    let novelty = Novelty::new(model.rows(), rows)?;
    if let Some(ratio) = novelty.ratio.filter(|_| novelty.mostly_copies()) {
        log::warn!(
            "these rows mostly copy the training rows (novelty {ratio:.2}, where real rows have 1): \
             use --start fresh, a narrower --localization, or a larger --epsilon or --donors"
        );
    }
    Ok(())
}

fn fit(arguments: &Fit, backend: &Backend) -> Result<()> {
    let Fit { data, output, steps, fitting } = arguments;
    if table::is_table(output) {
        return Err(Failure::Usage(format!(
            "{} is the name of a table: end a model's in .lsbs",
            output.display()
        )));
    }
    let output = Output::new(Some(output), &[Some(data)])?;
    let source @ Source::Data(_) = Source::read(data, fitting)? else {
        return Err(Failure::Usage(format!("{} is a model already: give a table", data.display())));
    };
    let builder = steps.map_or(Model::builder(), |steps| Model::builder().steps(steps as usize));
    let (model, choices) = source.into_model(builder, fitting, backend)?;
    let chosen_steps = (choices.chose_steps && steps.is_none()).then_some(model.settings().steps);
    choices.announce(chosen_steps);
    output.finish_with(model.to_bytes()?)
}

fn denoise(arguments: &Denoise, backend: &Backend) -> Result<()> {
    let Denoise { source, input, output, fitting } = arguments;
    let mut writer = Writer::new(output.as_deref(), &[Some(source), Some(input)])?;
    let source = Source::read(source, fitting)?;
    let rows = table::read_matching(input, source.columns(), Blanks::Refuse)?;
    let (model, choices) = source.into_model(Model::builder(), fitting, backend)?;
    choices.announce(None);
    let means = Sampler::new(&model, backend).means(&rows)?;
    writer.begin(model.column_names(), means.nrows() as u64, means.ncols())?;
    writer.write(&means)?;
    writer.finish()
}

fn info(path: &Path) -> Result<()> {
    let bytes = table::read_bytes(path)?;
    let model = training::decode(path, &bytes)?;
    let (settings, (rows, columns)) = (model.settings(), model.rows().dim());
    let ends = || model.heads().iter().filter_map(lsbs::Head::convergence);
    let fit = match ends().map(|end| end.iterations).max() {
        None => "none needed".into(),
        Some(iterations) => format!(
            "{} in up to {iterations} iterations, with residuals up to {:.1e}",
            if ends().all(|end| end.converged) { "converged" } else { "NOT converged" },
            ends().map(|end| end.residual).fold(0.0, f64::max),
        ),
    };
    let names = model.column_names().map_or("none".into(), |names| format!("{names:?}"));
    let lines: [(&str, &dyn std::fmt::Display); 15] = [
        ("format", &Model::format_of(&bytes)?),
        ("rows", &format!("{rows}, all stored in the file")),
        ("columns", &columns),
        ("names", &names),
        ("categorical", &format!("{:?}", model.categorical())),
        ("epsilon", &settings.epsilon),
        ("localization", &settings.localization),
        ("weights", &settings.weights),
        ("scale", &settings.scale),
        ("metric", &settings.metric),
        ("bandwidth-exponent", &settings.bandwidth_exponent),
        ("steps", &settings.steps),
        ("donors", &settings.donors),
        ("keys (heads)", &tally(model.heads().iter().map(|head| head.keys().len()))),
        ("fit", &fit),
    ];
    print(&lines.map(|(name, value)| format!("{name:20}{value}\n")).concat())
}

fn devices() -> Result<()> {
    #[cfg(feature = "gpu")]
    let adapters = Backend::adapters();
    #[cfg(not(feature = "gpu"))]
    let adapters: Vec<String> = Vec::new();
    if adapters.is_empty() {
        log::info!("no GPU adapter found");
    }
    let cpu = format!("{}, {} threads", Backend::cpu().name(), rayon::current_num_threads());
    print(&([adapters, vec![cpu, Backend::reference().name()]].concat().join("\n") + "\n"))
}
