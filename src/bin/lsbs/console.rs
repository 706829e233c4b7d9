//! Messages and the progress bar, both on standard error.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::OnceLock;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use log::{Level, LevelFilter};
use lsbs::{Monitor, Progress, Request, Stage};

use crate::arguments::{GlobalOptions, Job};
use lsbs::internal::respell;

static CONSOLE: OnceLock<Console> = OnceLock::new();

struct Console {
    /// It draws only on a terminal.
    bar: ProgressBar,
}

pub fn install(options: &GlobalOptions) {
    let style = ProgressStyle::with_template("{msg:9}{wide_bar} {percent:>3}% {eta:>4}");
    let bar = if options.quiet { ProgressBar::hidden() } else { ProgressBar::no_length() };
    let bar = bar
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_finish(ProgressFinish::AndClear);
    if log::set_logger(CONSOLE.get_or_init(|| Console { bar })).is_ok() {
        log::set_max_level(match options {
            GlobalOptions { quiet: true, .. } => LevelFilter::Warn,
            GlobalOptions { verbose: true, .. } => LevelFilter::Debug,
            _ => LevelFilter::Info,
        });
    }
}

/// The command's spelling of the remedies that the library names.
const REMEDIES: &[(&str, &str)] = &[
    ("Model", "`lsbs sample`"),
    ("TableModel", "`lsbs synth`"),
    ("Imputer", "`lsbs impute`"),
    ("SeriesModel", "`lsbs simulate`"),
    ("Dynamics", "Dynamics in Rust or Python"),
    ("FieldModel", "`lsbs field`"),
    ("FieldModelBuilder::drivers", "--example-driver"),
    ("Region::driver", "--driver"),
    ("SeriesModelBuilder::time", "--time"),
    ("SeriesModelBuilder::station", "--by"),
    ("TableModelBuilder::column_type", "--type"),
    ("column_type", "--type '{0}={1}'"),
    ("TableReader::columns", "--columns"),
    ("TableReader::without_columns", "--drop"),
    ("without_columns", "--drop \"{0}\""),
    ("header", "--header no"),
    ("axes", "--axes"),
    ("Raster::no_data", "--no-data"),
];

/// Moves the bar.
pub fn monitor() -> Monitor {
    Monitor::new().on_progress(|Progress { stage, done, total, .. }| {
        let Some(Console { bar }) = CONSOLE.get() else { return };
        let name = match stage {
            Stage::Tuning => "learning",
            Stage::Fitting => "fitting",
            _ => "sampling",
        };
        if bar.is_finished() || bar.message() != name {
            bar.reset();
            bar.set_message(name);
            bar.set_length(total);
        }
        bar.set_position(done);
        if done == total {
            bar.finish_and_clear();
        }
    })
}

impl Job {
    /// A request that moves the bar. A seed that has to be drawn is printed.
    pub fn request(&self, count: usize) -> Request {
        let (seed, (index, parts)) =
            (self.seed.unwrap_or_else(rand::random), self.shard.unwrap_or((0, 1)));
        if self.seed.is_none() {
            log::info!("drew --seed {seed}");
        }
        Request::new(count).seed(seed).shard(index, parts).monitor(&monitor())
    }
}

/// Runs `write` while the bar is off the screen.
pub fn with_bar_hidden<T>(write: impl FnOnce() -> T) -> T {
    match CONSOLE
        .get()
        .filter(|console| console.bar.length().is_some() && !console.bar.is_finished())
    {
        Some(console) => console.bar.suspend(write),
        None => write(),
    }
}

pub fn clear() {
    CONSOLE.get().inspect(|console| console.bar.finish_and_clear());
}

/// "a (2), b (1)".
pub fn tally<T: Ord + std::fmt::Display>(items: impl Iterator<Item = T>) -> String {
    let mut counts = BTreeMap::new();
    items.for_each(|item| *counts.entry(item).or_insert(0) += 1);
    counts.iter().map(|(item, count)| format!("{item} ({count})")).collect::<Vec<_>>().join(", ")
}

impl log::Log for Console {
    /// Drivers' messages are not for users.
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        metadata.target().starts_with("lsbs")
    }

    fn log(&self, record: &log::Record<'_>) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let prefix = match record.level() {
            Level::Error => {
                clear();
                "error: "
            }
            Level::Warn => "warning: ",
            _ => "",
        };
        let message = respell(&record.args().to_string(), REMEDIES);
        // A closed standard error is no reason to stop.
        with_bar_hidden(|| writeln!(std::io::stderr(), "{prefix}{message}")).ok();
    }

    fn flush(&self) {}
}
