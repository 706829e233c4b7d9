//! The command line.

use std::ops::Range;
use std::path::PathBuf;

use clap::builder::RangedU64ValueParser;
use clap::{Args, Parser, Subcommand, ValueEnum};
use lsbs::{Metric, Scale, Scheme, Weights};

use crate::values::{
    Epsilon, Sets, Size, Types, epsilon, noise_sd, period, seconds, sets, shard, size, types,
    within,
};

pub const TOLERANCE: f64 = 1e-3;

/// Learns from example rows and draws new ones, with the Localized Schrödinger Bridge Sampler.
///
/// Tables are .csv, .tsv, .txt, .parquet, .npy or .npz, with one sample per row. Fields are .npy, .npz,
/// .png, .tif or .jpg. Messages go to standard error.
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
    /// Draw pictures, volumes or lines of any size, from one example or a few
    Field(Box<Field>),
    /// Fit a model and save it; the file contains the training rows
    Fit(Fit),
    /// Replace each row by its conditional mean, never rounded
    Denoise(Denoise),
    /// Compare drawn rows or fields with real ones, on one HTML page
    Report(Report),
    /// Describe a model file
    Info { model: PathBuf },
    /// Check this machine's GPU against the reference, and time it beside the cpu
    Bench(Bench),
    /// List what can run the work
    Devices,
}

#[derive(Args)]
pub struct Bench {
    /// Print the figures as JSON
    #[arg(long)]
    pub json: bool,
    /// Also time each kernel, the host's share, and the device's own ceilings
    #[arg(long)]
    pub profile: bool,
    /// Run only these parts: checks, ceilings, or jobs by their names
    #[arg(long, value_name = "PARTS", value_delimiter = ',')]
    pub only: Vec<String>,
    /// A job grows towards its full size while one run should take at most this long
    #[arg(long, default_value = "1", value_parser = seconds)]
    pub seconds: f64,
    /// Run other kernels: hardware, SETTING=NUMBER or SHADER=FILE
    #[arg(long, value_name = "CHANGES", value_delimiter = ',')]
    pub variant: Vec<String>,
    /// Write each job's inputs and answers there, for rivals
    #[arg(long, value_name = "FOLDER")]
    pub export: Option<PathBuf>,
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
    /// The lengths of seasons in rows, or none [default: the calendar's that show]
    #[arg(long, value_name = "P|none", value_delimiter = ',', value_parser = period)]
    pub period: Vec<Option<f64>>,
    /// The column of times [default: the first of dates]
    #[arg(long, value_name = "COLUMN")]
    pub time: Option<String>,
    /// The columns of stations, with commas between [default: those that tell equal times apart]
    #[arg(long, value_name = "COLUMNS")]
    pub by: Option<String>,
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
#[command(mut_arg("output", |arg| arg.help("Where to write: .npy, .png or .tif [default: NPY on standard output]")))]
#[command(mut_arg("shard", |arg| arg.help("Draw only part I (from 0) of K of the fields")))]
pub struct Field {
    /// Examples as .npy, .npz, .png, .tif or .jpg, or a model from `fit --field`
    #[arg(value_name = "EXAMPLE|MODEL", required = true)]
    pub sources: Vec<PathBuf>,
    /// Cells along z, y and x [default: those of the known cells, the driver or the example]
    #[arg(long, value_name = "HxW|DxHxW", value_parser = size)]
    pub size: Option<Size>,
    /// Fields to draw. An NPY output gets a first axis for them, and pictures are numbered
    #[arg(short = 'n', long, value_name = "K")]
    pub count: Option<usize>,
    #[command(flatten)]
    pub job: Job,
    /// Known cells: a grid with NaN or transparency elsewhere, or a table with the columns z, y, x
    /// and then the values
    #[arg(long, value_name = "FILE")]
    pub given: Option<PathBuf>,
    /// What the fields follow: a grid of their size, or a coarse one that divides it
    #[arg(long, value_name = "FILE")]
    pub driver: Option<PathBuf>,
    /// Make opposite edges join
    #[arg(long)]
    pub periodic: bool,
    #[command(flatten)]
    pub field_args: FieldArgs,
    /// The variables whose numbers are labels, by their indices from 0; the drivers follow them
    #[arg(long, value_name = "LIST", help_heading = "Fitting")]
    pub categorical: Vec<String>,
    /// The least effective number of places among which a new cell is drawn
    #[arg(long, value_name = "K", help_heading = "Fitting", value_parser = RangedU64ValueParser::<usize>::new().range(1..))]
    pub donors: Option<usize>,
    /// bridge or kde [default: bridge]
    #[arg(long, help_heading = "Fitting")]
    pub weights: Option<Weights>,
}

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Fields")]
pub struct FieldArgs {
    /// For each example, the driver that it follows
    #[arg(long, value_name = "FILE")]
    pub example_driver: Vec<PathBuf>,
    #[command(flatten)]
    pub reading: FieldReading,
}

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Fields")]
pub struct FieldReading {
    /// What an array's axes are, in order: n for examples, z, y and x for space, c for variables
    #[arg(long, value_name = "nzyxc")]
    pub axes: Option<String>,
    /// The value that marks a gap, besides NaN and what the file itself names
    #[arg(long, value_name = "X")]
    pub no_data: Option<f64>,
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

    /// Those of so many tables, runs or fields that fall to this shard.
    pub fn share(&self, count: usize) -> Range<u64> {
        let (index, parts) = self.shard.unwrap_or((0, 1));
        let end = |index: usize| (count as u128 * index as u128 / parts as u128) as u64;
        end(index)..end(index + 1)
    }
}

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Fit {
    pub data: PathBuf,
    /// Further examples of a field
    #[arg(requires = "field")]
    pub more: Vec<PathBuf>,
    #[arg(short, long, value_name = "MODEL.lsbs")]
    pub output: PathBuf,
    /// Learn every column and its gaps, for `synth` and `impute`
    #[arg(long)]
    pub whole_table: bool,
    /// Learn how the rows follow each other, for `simulate`
    #[arg(long, conflicts_with = "whole_table")]
    pub series: bool,
    /// Learn from pictures, volumes or lines, for `field`
    #[arg(long, conflicts_with_all = ["whole_table", "series"])]
    pub field: bool,
    /// The model's default steps [default: 1, or 50 with an epsilon]
    #[arg(long, value_name = "K")]
    pub steps: Option<u32>,
    #[command(flatten)]
    pub series_args: SeriesArgs,
    #[command(flatten)]
    pub field_args: FieldArgs,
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
#[command(allow_negative_numbers = true)]
pub struct Report {
    /// The real rows or the example, or a model file
    pub data: PathBuf,
    /// The drawn rows or fields
    pub samples: PathBuf,
    /// Further drawn fields
    pub more: Vec<PathBuf>,
    /// Where to write the page [default: standard output]
    #[arg(short, long, value_name = "REPORT.html")]
    pub output: Option<PathBuf>,
    /// Print the figures as JSON, or write them to an output that ends in .json
    #[arg(long)]
    pub json: bool,
    /// Judge them as a series, as happens anyway if the drawn rows' dates follow each other
    #[arg(long)]
    pub series: bool,
    /// Judge them as fields, as happens anyway for pictures and for arrays of three or more axes
    #[arg(long, conflicts_with = "series")]
    pub field: bool,
    #[command(flatten)]
    pub series_args: SeriesArgs,
    #[command(flatten)]
    pub field_reading: FieldReading,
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
