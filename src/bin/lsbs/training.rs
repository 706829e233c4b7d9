//! From a file and the fitting flags to a model.

use std::path::Path;

use lsbs::{Backend, Localization, Metric, Model, ModelBuilder};

use crate::arguments::{Epsilon, Fitting, Sets};
use crate::console;
use crate::failure::{Failure, Result};
use crate::table::{self, Blanks, Table};

/// What `DATA|MODEL` turned out to be.
pub enum Source {
    Data(Table),
    Model(Model),
}

impl Source {
    pub fn read(path: &Path, fitting: &Fitting) -> Result<Self> {
        let bytes = table::read_bytes(path)?;
        if !is_model(path, &bytes) {
            let sheet = table::parse(path, &bytes, fitting.reading.header, Blanks::Skip)?;
            return Ok(Self::Data(sheet.for_training(&fitting.reading)?));
        }
        if *fitting != Fitting::default() {
            return Err(Failure::Usage(format!(
                "{} is a fitted model: leave out the fitting flags",
                path.display()
            )));
        }
        decode(path, &bytes).map(Self::Model)
    }

    /// The number of columns, and their names.
    pub fn columns(&self) -> (usize, Option<&[String]>) {
        match self {
            Self::Data(table) => (table.rows.ncols(), table.names.as_deref()),
            Self::Model(model) => (model.rows().ncols(), model.column_names()),
        }
    }

    pub fn into_model(
        self,
        builder: ModelBuilder,
        fitting: &Fitting,
        backend: &Backend,
    ) -> Result<(Model, Choices)> {
        let Table { names, categorical, rows } = match self {
            Self::Data(table) => table,
            Self::Model(model) => return Ok((model, Choices::default())),
        };
        let epsilon = fitting.epsilon.and_then(|epsilon| {
            if let Epsilon::Fixed(value) = epsilon { Some(value) } else { None }
        });
        let localization = match &fitting.localization {
            None => Localization::Auto,
            Some(Sets::Named(named)) => named.clone(),
            Some(Sets::File(path)) => read_sets(path)?,
        };
        let learned = localization == Localization::Auto;
        let mut builder = builder
            .backend(backend)
            .monitor(&console::monitor())
            .categorical(categorical)
            .localization(localization)
            .weights(fitting.weights.unwrap_or_default())
            .scale(fitting.scale.unwrap_or_default())
            .bandwidth_exponent(fitting.bandwidth_exponent.unwrap_or(0.0));
        if let Some(epsilon) = epsilon {
            builder = builder.epsilon(epsilon);
        }
        if let Some(metric) = fitting.metric {
            builder = builder.metric(metric);
        }
        if let Some(donors) = fitting.donors {
            builder = builder.donors(donors);
        }
        if let Some(names) = names {
            builder = builder.column_names(names);
        }

        let model = builder.fit(&rows)?;
        let mut flags = String::new();
        if model.settings().metric == Metric::Euclidean {
            flags.extend(
                epsilon.is_none().then(|| format!(" --epsilon {}", model.settings().epsilon)),
            );
            flags.extend(
                learned.then(|| format!(" --localization {}", model.settings().localization)),
            );
        }
        let chose_steps = epsilon.is_none() && !flags.is_empty();
        Ok((model, Choices { flags, chose_steps }))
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

/// A safetensors header begins with a length, whose high bytes are zero, and then a brace.
pub fn is_model(path: &Path, bytes: &[u8]) -> bool {
    table::extension(path) == "lsbs" || bytes.get(4..9) == Some(b"\0\0\0\0{")
}

pub fn decode(path: &Path, bytes: &[u8]) -> Result<Model> {
    Model::from_bytes(bytes).map_err(|error| Failure::file(path, error))
}

fn read_sets(path: &Path) -> Result<Localization> {
    let bytes = table::read_bytes(path)?;
    let text = table::decode(&bytes).map_err(|problem| Failure::file(path, problem))?;
    let remedy = "it must hold one list of column indices per column, such as [[0, 1], [1]]";
    serde_json::from_str(&text)
        .map(Localization::Sets)
        .map_err(|error| Failure::file(path, format!("{error}: {remedy}")))
}
