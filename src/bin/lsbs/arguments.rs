//! The command line.

use std::path::PathBuf;

use clap::builder::RangedU64ValueParser;
use clap::{Args, Parser, Subcommand, ValueEnum};
use lsbs::{ColumnType, Localization, Metric, Scale, Scheme, Weights};

pub const TOLERANCE: f64 = 1e-3;

/// Learns from example rows and draws new ones, with the Localized Schrödinger Bridge Sampler.
///
/// Tables are .csv, .tsv, .txt, .parquet or .npy, with one sample per row. Messages go to standard error.
#[derive(Parser)]
#[command(version, after_help = "Example:\n  lsbs sample data.csv -n 1000 -o new.csv")]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub global: GlobalOptions,
}

#[derive(Subcommand)]
pub enum Command {
    /// Draw new rows of numbers, fitting first when given data
    Sample(Box<Sample>),
    /// Draw a table like this one: every column, as written, with its gaps and rules
    Synth(Synth),
    /// Fill a table's gaps, and leave every other cell as it is
    Impute(Impute),
    /// Simulate or forecast a series from one long record
    Simulate(Simulate),
    /// Fit a model and save it; the file contains the training rows
    Fit(Fit),
    /// Replace each row by its conditional mean, never rounded
    Denoise(Denoise),
    /// Compare drawn rows with real ones, on one HTML page
    Report(Report),
    /// Describe a model file
    Info { model: PathBuf },
    /// Check this machine's GPU against the reference, and time it beside the cpu
    Bench {
        /// Print the figures as JSON
        #[arg(long)]
        json: bool,
    },
    /// List what can run the work
    Devices,
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Sample {
    /// A table or a model file
    #[arg(value_name = "DATA|MODEL")]
    pub source: PathBuf,
    /// Rows to draw, for each given or observed row if there are any
    #[arg(short = 'n', long, value_name = "N")]
    pub count: usize,
    #[command(flatten)]
    pub job: Job,
    /// For the paper's model: data-aware, split-step or euler
    #[arg(long, default_value_t)]
    pub scheme: Scheme,
    /// Steps of each chain [default: the model's]
    #[arg(long, value_name = "K")]
    pub steps: Option<u32>,
    /// Where chains begin: at new rows, at training rows as in the paper, or at a table's rows
    #[arg(long, value_name = "fresh|rows|FILE", default_value = "fresh")]
    pub start: PathBuf,
    /// Do not clip or round to the columns' observed range and precision, or keep rules
    #[arg(long)]
    pub raw: bool,
    /// Rows whose blank or NaN cells are to be drawn, or conditions such as 'age=30..40,sex=1'
    #[arg(long, value_name = "FILE|CONDITIONS", conflicts_with = "observed")]
    pub given: Option<PathBuf>,
    /// Add the split step's noise to given columns too, as the paper does
    #[arg(long, requires = "given")]
    pub noisy_given: bool,
    /// Like --given, but the cells are noisy observations
    #[arg(long, value_name = "FILE", requires = "noise_sd")]
    pub observed: Option<PathBuf>,
    /// The standard deviation of that noise, in the data's units: one for all columns, one for each
    /// in order, or by name as in 'temperature=2,rain=0.5'
    #[arg(long, value_name = "X", requires = "observed", value_delimiter = ',', value_parser = noise_sd)]
    pub noise_sd: Vec<(Option<String>, f64)>,
    #[command(flatten)]
    pub fitting: Fitting,
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Synth {
    /// A table, or a model from `fit --whole-table`
    #[arg(value_name = "DATA|MODEL")]
    pub source: PathBuf,
    /// Rows to draw [default: as many as the table has, or one for each row of a --given file]
    #[arg(short = 'n', long, value_name = "N")]
    pub count: Option<usize>,
    #[command(flatten)]
    pub job: Job,
    /// Conditions such as 'age=30..40,sex=F,day=2024-01-01..', or a table of them
    #[arg(long, value_name = "CONDITIONS|FILE")]
    pub given: Option<PathBuf>,
    #[command(flatten)]
    pub fitting: Fitting,
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Impute {
    /// A table with gaps
    pub data: PathBuf,
    /// Completed tables to write, one after another
    #[arg(short = 'n', long, value_name = "K", default_value_t = 1)]
    pub count: usize,
    #[command(flatten)]
    pub job: Job,
    /// Learn from this model's rows, and not from the table itself
    #[arg(long, value_name = "MODEL.lsbs")]
    pub model: Option<PathBuf>,
    #[command(flatten)]
    pub fitting: Fitting,
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Simulate {
    /// A table with one row per time, or a model from `fit --series`
    #[arg(value_name = "RECORD|MODEL")]
    pub source: PathBuf,
    /// Rows in each run, for each station [default: as long as the --given file]
    #[arg(long, value_name = "L", required_unless_present = "given")]
    pub length: Option<usize>,
    /// Independent runs; with more than one, a first column numbers them
    #[arg(short = 'n', long, value_name = "K", default_value_t = 1)]
    pub count: usize,
    #[command(flatten)]
    pub job: Job,
    /// Forecast from the record's end, and do not begin anew at its first time
    #[arg(long = "continue")]
    pub continues: bool,
    /// Forecast from the end of this other record
    #[arg(long, value_name = "FILE")]
    pub after: Option<PathBuf>,
    /// Drivers that the other columns follow: a table with a row for each time, or as in 'price=5'
    #[arg(long, value_name = "FILE|CONDITIONS")]
    pub given: Option<PathBuf>,
    #[command(flatten)]
    pub series_args: SeriesArgs,
    #[command(flatten)]
    pub fitting: Fitting,
}

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Series")]
pub struct SeriesArgs {
    /// The lengths of the seasons in rows, or none [default: the day, week and year that show]
    #[arg(long, value_name = "P|none", value_delimiter = ',', value_parser = period)]
    pub period: Vec<Option<f64>>,
    /// The column of times [default: the first of dates]
    #[arg(long, value_name = "COLUMN")]
    pub time: Option<String>,
    /// The column of stations [default: one that tells equal times apart]
    #[arg(long, value_name = "COLUMN")]
    pub by: Option<String>,
}

/// What all commands that draw have in common.
#[derive(Args)]
pub struct Job {
    /// Where to write [default: CSV on standard output]
    #[arg(short, long, value_name = "OUT")]
    pub output: Option<PathBuf>,
    /// [default: drawn and printed]
    #[arg(long, value_name = "S")]
    pub seed: Option<u64>,
    /// Draw only part I (from 0) of K of the job; only part 0 has the header
    #[arg(long, value_name = "I/K", requires = "seed", value_parser = shard)]
    pub shard: Option<(usize, usize)>,
}

impl Job {
    pub fn is_first_shard(&self) -> bool {
        self.shard.is_none_or(|(index, _)| index == 0)
    }

    /// How many of so many tables or runs fall to this shard.
    pub fn share(&self, count: usize) -> u64 {
        let (index, parts) = self.shard.unwrap_or((0, 1));
        let end = |index: usize| (count as u128 * index as u128 / parts as u128) as u64;
        end(index + 1) - end(index)
    }
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Fit {
    pub data: PathBuf,
    #[arg(short, long, value_name = "MODEL.lsbs")]
    pub output: PathBuf,
    /// Learn every column and its gaps, for `synth` and `impute`
    #[arg(long)]
    pub whole_table: bool,
    /// Learn how the rows follow each other, for `simulate`
    #[arg(long, conflicts_with = "whole_table")]
    pub series: bool,
    /// The model's default steps [default: 1, or 50 with an epsilon]
    #[arg(long, value_name = "K")]
    pub steps: Option<u32>,
    #[command(flatten)]
    pub series_args: SeriesArgs,
    #[command(flatten)]
    pub fitting: Fitting,
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Denoise {
    /// A table or a model file
    #[arg(value_name = "DATA|MODEL")]
    pub source: PathBuf,
    /// The rows to denoise
    #[arg(long, value_name = "ROWS")]
    pub input: PathBuf,
    /// Where to write [default: CSV on standard output]
    #[arg(short, long, value_name = "OUT")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub fitting: Fitting,
}

#[derive(Args)]
pub struct Report {
    /// The real rows: a table or a model file
    pub data: PathBuf,
    /// The drawn rows
    pub samples: PathBuf,
    /// Where to write the page [default: standard output]
    #[arg(short, long, value_name = "REPORT.html")]
    pub output: Option<PathBuf>,
    /// Print the figures as JSON, or write them to an output that ends in .json
    #[arg(long)]
    pub json: bool,
    /// Judge them as a series, as happens anyway if the drawn rows' dates follow each other
    #[arg(long)]
    pub series: bool,
    #[command(flatten)]
    pub series_args: SeriesArgs,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Fitting")]
pub struct Fitting {
    /// The bandwidth and step size of the paper's model, which a number here selects [default: auto]
    #[arg(long, value_name = "E|auto", value_parser = epsilon)]
    pub epsilon: Option<Epsilon>,
    /// auto, full, line:R, ring:R, grid:HxW:R, torus:HxW:R, markov:S, learn:K, or a JSON file with
    /// one list of column indices per column [default: auto]
    #[arg(long, value_name = "SETS", value_parser = sets)]
    pub localization: Option<Sets>,
    /// bridge or kde [default: bridge]
    #[arg(long)]
    pub weights: Option<Weights>,
    /// The units of epsilon: standard deviations, or with none the data's [default: standard]
    #[arg(long, value_name = "standard|none")]
    pub scale: Option<Scale>,
    /// euclidean for the paper's model, or conditional for the default one [default: by epsilon]
    #[arg(long)]
    pub metric: Option<Metric>,
    /// From -2 to 0: widen the kernel as density^B [default: 0]
    #[arg(long, value_name = "B", value_parser = |text: &str| within(text, -2.0, 0.0))]
    pub bandwidth_exponent: Option<f64>,
    /// The least effective number of rows among which a new cell is drawn [default: 10]
    #[arg(long, value_name = "K", value_parser = RangedU64ValueParser::<usize>::new().range(1..))]
    pub donors: Option<usize>,
    /// A rule to keep besides those that are found, such as 'start <= end' or 'total = a + b'
    #[arg(long, value_name = "RULE", allow_hyphen_values = true)]
    pub rule: Vec<String>,
    /// A rule that is found and is not to be kept, as it is printed; or all
    #[arg(long, value_name = "RULE|all")]
    pub drop_rule: Vec<String>,
    #[command(flatten)]
    pub reading: Reading,
}

#[derive(Args, Clone, Default, PartialEq)]
#[command(next_help_heading = "Reading the data")]
pub struct Reading {
    /// Use only these columns: names, indices from 0, or ranges such as 2-5, with commas between
    #[arg(long, value_name = "LIST", allow_hyphen_values = true)]
    pub columns: Vec<String>,
    /// Leave these columns out
    #[arg(long, value_name = "LIST", allow_hyphen_values = true)]
    pub drop: Vec<String>,
    /// Columns whose numbers are labels, in the same form
    #[arg(long, value_name = "LIST", allow_hyphen_values = true)]
    pub categorical: Vec<String>,
    /// How to read columns of a whole table, as in 'zip=category,day=dmy': number, category, key,
    /// text, date, or dmy and mdy for dates with the day or the month first
    #[arg(long = "type", value_name = "LIST=TYPE", value_parser = types)]
    pub types: Vec<Types>,
    /// Whether the first row names the columns; needed when the names are numbers
    #[arg(long, value_enum, default_value_t)]
    pub header: Header,
}

#[derive(Args)]
#[command(next_help_heading = "Everywhere")]
pub struct GlobalOptions {
    /// auto takes a hardware GPU if the job repays it; gpu accepts a software one too
    #[arg(long, global = true, value_enum, default_value_t)]
    pub backend: BackendName,
    /// Allowed rms error of the mean, in units of the step's noise; 0 sums every row
    #[arg(long, global = true, value_name = "T", default_value_t = TOLERANCE, value_parser = |text: &str| within(text, 0.0, 0.1))]
    pub tolerance: f64,
    /// [default: one per core]
    #[arg(long, global = true, value_name = "N", value_parser = RangedU64ValueParser::<usize>::new().range(1..=1024))]
    pub threads: Option<usize>,
    /// Print only warnings and errors
    #[arg(long, short, global = true)]
    pub quiet: bool,
    /// Also print the backend and the methods that were chosen
    #[arg(long, short, global = true, conflicts_with = "quiet")]
    pub verbose: bool,
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum BackendName {
    #[default]
    Auto,
    Gpu,
    Cpu,
    Reference,
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub enum Header {
    #[default]
    Auto,
    Yes,
    No,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Epsilon {
    Auto,
    Fixed(f64),
}

#[derive(Clone, PartialEq)]
pub enum Sets {
    Named(Localization),
    File(PathBuf),
}

/// Lists of columns, each with its type.
#[derive(Clone, PartialEq)]
pub struct Types(pub Vec<(String, ColumnType)>);

/// In `a,b=category,c=key` the first type goes with both a and b.
fn types(text: &str) -> Result<Types, String> {
    let (mut types, mut list) = (Vec::new(), Vec::new());
    for piece in text.split(',') {
        let Some((last, kind)) = piece.rsplit_once('=') else {
            list.push(piece);
            continue;
        };
        let kind = kind.trim().parse().map_err(|error: lsbs::Error| error.to_string())?;
        types.push(([std::mem::take(&mut list), vec![last.trim()]].concat().join(","), kind));
    }
    if list.is_empty() {
        Ok(Types(types))
    } else {
        Err("it must be COLUMN=TYPE, with commas between".into())
    }
}

fn positive(text: &str) -> Result<f64, String> {
    let value = text.parse().ok().filter(|value: &f64| *value > 0.0 && value.is_finite());
    value.ok_or_else(|| "it must be a positive, finite number".into())
}

fn period(text: &str) -> Result<Option<f64>, String> {
    (text != "none").then(|| within(text, 2.0, 1e12)).transpose()
}

fn noise_sd(text: &str) -> Result<(Option<String>, f64), String> {
    match text.rsplit_once('=') {
        Some((name, value)) => Ok((Some(name.trim().into()), positive(value.trim())?)),
        None => Ok((None, positive(text.trim())?)),
    }
}

fn within(text: &str, low: f64, high: f64) -> Result<f64, String> {
    let value = text.parse().ok().filter(|value| (low..=high).contains(value));
    value.ok_or_else(|| format!("it must be a number from {low} to {high}"))
}

fn epsilon(text: &str) -> Result<Epsilon, String> {
    if text == "auto" { Ok(Epsilon::Auto) } else { positive(text).map(Epsilon::Fixed) }
}

fn sets(text: &str) -> Result<Sets, String> {
    match text.parse() {
        Ok(named) => Ok(Sets::Named(named)),
        Err(_)
            if text.to_lowercase().ends_with(".json") || std::fs::exists(text).unwrap_or(false) =>
        {
            Ok(Sets::File(text.into()))
        }
        Err(error) => Err(format!("{error}, or a JSON file")),
    }
}

fn shard(text: &str) -> Result<(usize, usize), String> {
    let parts =
        text.split_once('/').and_then(|(index, parts)| index.parse().ok().zip(parts.parse().ok()));
    parts
        .filter(|(index, parts)| index < parts)
        .ok_or_else(|| "it must be I/K with I from 0 to K - 1".into())
}
