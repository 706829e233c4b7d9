//! From a file and the fitting flags to a model.

use std::path::{Path, PathBuf};

use lsbs::{
    Backend, ColumnType, Localization, Metric, Model, ModelBuilder, SeriesModel,
    SeriesModelBuilder, Table, TableModel, TableModelBuilder, TableReader,
};

use crate::arguments::{Fitting, Header, Reading, SeriesArgs};
use crate::console;
use crate::failure::{Failure, Result};
use crate::values::{Epsilon, Sets};

/// Lines of a list that are printed without `--verbose`.
const LISTED: usize = 40;

/// What `DATA|MODEL` turned out to be.
pub enum Source {
    Data(Table),
    Model(InputFile),
}

/// The contents of a file, which may be a model of any kind.
pub struct InputFile {
    pub path: PathBuf,
    pub bytes: Vec<u8>,
}

impl InputFile {
    pub fn read(path: &Path) -> Result<Self> {
        Ok(Self { path: path.into(), bytes: TableReader::contents(path)? })
    }

    pub fn is_model(&self) -> bool {
        // A safetensors header begins with a length, whose high bytes are zero, and then a brace.
        self.path.extension().is_some_and(|end| end.eq_ignore_ascii_case("lsbs"))
            || self.bytes.get(4..9) == Some(b"\0\0\0\0{")
    }

    pub fn decode<T>(&self, decode: impl FnOnce(&[u8]) -> lsbs::Result<T>) -> Result<T> {
        decode(&self.bytes).map_err(|error| Failure::file(&self.path, error))
    }
}

impl Source {
    pub fn new(file: InputFile, reader: &TableReader) -> Result<Self> {
        Ok(if file.is_model() {
            Self::Model(file)
        } else {
            Self::Data(reader.parse(&file.path, &file.bytes)?)
        })
    }

    /// Refuses `fitting` flags beside a model.
    pub fn for_fitting(path: &Path, fitting: &Fitting) -> Result<Self> {
        match Self::new(InputFile::read(path)?, &fitting.reading.reader())? {
            Self::Model(_) if *fitting != Fitting::default() => Err(Failure::is_fitted(path)),
            source => Ok(source),
        }
    }
}

/// Rows of numbers, or a model of them.
pub enum Numbers {
    Data(Table),
    Model(Model),
}

impl Numbers {
    pub fn new(source: Source) -> Result<Self> {
        match source {
            Source::Data(table) => Ok(Self::Data(table.numeric_columns()?)),
            Source::Model(file) => file.decode(Model::from_bytes).map(Self::Model),
        }
    }

    /// The number of columns, and their names.
    pub fn columns(&self) -> (usize, Option<Vec<String>>) {
        match self {
            Self::Data(table) => (table.shape().1, table.names()),
            Self::Model(model) => {
                (model.rows().ncols(), model.column_names().map(<[String]>::to_vec))
            }
        }
    }

    pub fn into_model(
        self,
        steps: Option<u32>,
        fitting: &Fitting,
        backend: &Backend,
    ) -> Result<(Model, Choices)> {
        let table = match self {
            Self::Data(table) => table,
            Self::Model(model) => return Ok((model, Choices::default())),
        };
        if !fitting.reading.types.is_empty() {
            return Err(Failure::Usage(
                "--type is for whole tables: use `lsbs synth`, or --categorical".into(),
            ));
        }
        let labels = fitting
            .reading
            .categorical
            .iter()
            .map(|list| table.find(list))
            .collect::<lsbs::Result<Vec<_>>>()?;
        let mut builder = fitting.options(steps, backend)?.categorical(labels.concat());
        if let Some(names) = table.names() {
            builder = builder.column_names(names);
        }
        let model = builder.fit(&table.with_gaps_filled(&labels.concat(), backend)?.to_array()?)?;
        list("rules that drawn rows keep:", &model.rules());

        let (is_fixed, settings) =
            (matches!(fitting.epsilon, Some(Epsilon::Fixed(_))), model.settings());
        let is_learned =
            matches!(fitting.localization, None | Some(Sets::Named(Localization::Auto)));
        let mut flags = String::new();
        if settings.metric == Metric::Euclidean {
            flags.extend((!is_fixed).then(|| format!(" --epsilon {}", settings.epsilon)));
            flags.extend(is_learned.then(|| format!(" --localization {}", settings.localization)));
        }
        let chose_steps = !is_fixed && !flags.is_empty();
        Ok((model, Choices { flags, chose_steps }))
    }
}

pub fn fit_table(
    table: &Table,
    steps: Option<u32>,
    fitting: &Fitting,
    backend: &Backend,
) -> Result<TableModel> {
    let model = fitting.reading.typed().options(fitting.options(steps, backend)?).fit(table)?;
    announce(&model.columns(), &model.rules());
    Ok(model)
}

pub fn fit_series(
    record: &Table,
    series_args: &SeriesArgs,
    fitting: &Fitting,
    backend: &Backend,
) -> Result<SeriesModel> {
    let model = series_args
        .builder()
        .table(fitting.reading.typed().options(fitting.options(None, backend)?))
        .fit(record)?;
    announce(&model.columns(), &model.rules());
    log::info!("remembers {}", memory(&model));
    Ok(model)
}

pub fn memory(model: &SeriesModel) -> String {
    let listed = |what: &str, rows: Vec<String>| {
        (!rows.is_empty()).then(|| format!("; {what} {} rows", rows.join(", ")))
    };
    let dynamics = model.dynamics();
    let means = listed("means over", dynamics.spans().iter().map(usize::to_string).collect());
    let seasons = listed(
        "seasons of",
        dynamics.periods().iter().map(|&period| (period as f32).to_string()).collect(),
    );
    let lags = match dynamics.lags() {
        1 => "row".into(),
        lags => format!("{lags} rows"),
    };
    format!("the last {lags}{}{}", means.unwrap_or_default(), seasons.unwrap_or_default())
}

/// Says how a table was read.
pub fn announce(columns: &[String], rules: &[String]) {
    list("columns, as read; --type changes that:", columns);
    list("rules that drawn rows keep; --drop-rule lifts one:", rules);
}

fn list(title: &str, lines: &[String]) {
    let shown =
        if log::log_enabled!(log::Level::Debug) { lines.len() } else { lines.len().min(LISTED) };
    let more = (shown < lines.len())
        .then(|| format!("and {} more, which --verbose lists", lines.len() - shown));
    if !lines.is_empty() {
        log::info!(
            "{title}{}",
            lines[..shown]
                .iter()
                .chain(&more)
                .map(|line| format!("\n  {line}"))
                .collect::<String>()
        );
    }
}

impl Reading {
    pub fn reader(&self) -> TableReader {
        let reader =
            self.columns.iter().fold(TableReader::new(), |reader, list| reader.columns(list));
        let reader = self.drop.iter().fold(reader, |reader, list| reader.without_columns(list));
        if self.header == Header::Auto { reader } else { reader.header(self.header == Header::Yes) }
    }

    /// With the types that were declared.
    pub fn typed(&self) -> TableModelBuilder {
        let labels = self.categorical.iter().map(|list| (list, ColumnType::Category));
        let types = labels
            .chain(self.types.iter().flat_map(|types| &types.0).map(|(list, kind)| (list, *kind)));
        types.fold(TableModel::builder(), |builder, (list, kind)| builder.column_type(list, kind))
    }
}

impl SeriesArgs {
    pub fn builder(&self) -> SeriesModelBuilder {
        let builder =
            self.time.iter().fold(SeriesModel::builder(), |builder, column| builder.time(column));
        let builder = self.by.iter().fold(builder, |builder, column| builder.station(column));
        if self.period.is_empty() {
            builder
        } else {
            builder.periods(self.period.iter().flatten().copied())
        }
    }
}

impl Fitting {
    pub fn options(&self, steps: Option<u32>, backend: &Backend) -> Result<ModelBuilder> {
        let localization = match &self.localization {
            None => Localization::Auto,
            Some(Sets::Named(named)) => named.clone(),
            Some(Sets::File(path)) => read_sets(path)?,
        };
        let mut builder = Model::builder()
            .backend(backend)
            .monitor(&console::monitor())
            .localization(localization)
            .weights(self.weights.unwrap_or_default())
            .scale(self.scale.unwrap_or_default())
            .bandwidth_exponent(self.bandwidth_exponent.unwrap_or(0.0));
        if let Some(Epsilon::Fixed(epsilon)) = self.epsilon {
            builder = builder.epsilon(epsilon);
        }
        if let Some(metric) = self.metric {
            builder = builder.metric(metric);
        }
        if let Some(donors) = self.donors {
            builder = builder.donors(donors);
        }
        if let Some(steps) = steps {
            builder = builder.steps(steps as usize);
        }
        for rule in &self.rule {
            builder = builder.rule(rule);
        }
        for rule in &self.drop_rule {
            builder =
                if rule == "all" { builder.find_rules(false) } else { builder.without_rule(rule) };
        }
        Ok(builder)
    }
}

/// What a fit chose, as the flags that repeat it.
#[derive(Default)]
pub struct Choices {
    flags: String,
    pub chose_steps: bool,
}

impl Choices {
    /// `steps` are given if the command takes them and the user did not.
    pub fn announce(mut self, steps: Option<usize>) {
        self.flags.extend(steps.map(|steps| format!(" --steps {steps}")));
        if !self.flags.is_empty() {
            log::info!("chose{}", self.flags);
        }
    }
}

fn read_sets(path: &Path) -> Result<Localization> {
    // The file has nothing but ASCII, so this drops a byte-order mark and the zeros of UTF-16.
    let text: Vec<u8> =
        TableReader::contents(path)?.into_iter().filter(|&byte| (1..128).contains(&byte)).collect();
    let remedy = "it must hold one list of column indices per column, such as [[0, 1], [1]]";
    serde_json::from_slice(&text)
        .map(Localization::Sets)
        .map_err(|error| Failure::file(path, format!("{error}: {remedy}")))
}
