//! A model of a whole table, imputation, and the report.

use lsbs::{Given, Imputer, Monitor, Request};
use pyo3::prelude::*;

use crate::call::{Call, CallbackError, Progress};
use crate::executor::{Executor, ProcessLocal};
use crate::frames::Table;
use crate::handle::{ModelHandle, model_methods};
use crate::options::{self, Conditions, Options};

/// Pairs of a column and its type.
pub type Types = Vec<(String, String)>;

#[pyclass(frozen, module = "lsbs._lsbs")]
pub struct TableModel(ModelHandle<lsbs::TableModel>, ProcessLocal<Imputer>);

impl TableModel {
    fn new(handle: ModelHandle<lsbs::TableModel>) -> Self {
        Self(handle, ProcessLocal::new(None))
    }
}

model_methods!(TableModel, Self::new);

#[pymethods]
impl TableModel {
    #[staticmethod]
    fn fit(
        py: Python<'_>,
        table: &Table,
        types: Types,
        options: &Options<'_>,
        executor: &Executor,
        progress: Progress,
    ) -> PyResult<Self> {
        let (builder, options) = (options::typed(types)?, options::model(options)?);
        ModelHandle::fit(py, options, executor, progress, |options| {
            builder.options(options).fit(&table.0)
        })
        .map(Self::new)
    }

    fn names(&self) -> Option<Vec<String>> {
        self.0.model.names()
    }

    fn columns(&self) -> Vec<String> {
        self.0.model.columns()
    }

    fn rules(&self) -> Vec<String> {
        self.0.model.rules()
    }

    fn shape(&self) -> (usize, usize) {
        self.0.model.shape()
    }

    fn rows(&self, py: Python<'_>) -> PyResult<Table> {
        self.0.call(None).run(py, |_| Ok(Table(self.0.model.rows())))
    }

    fn sample(
        &self,
        py: Python<'_>,
        count: usize,
        options: &Options<'_>,
        given: Option<Conditions>,
        progress: Progress,
    ) -> PyResult<Table> {
        let (request, given) = (
            options::request(count, options, &CallbackError::default())?,
            given.map(Given::from).unwrap_or_default(),
        );
        self.0.call(progress).run(py, |monitor| {
            self.0.on_backend()?.sample(&request.monitor(monitor), &given).map(Table)
        })
    }

    fn impute(
        &self,
        py: Python<'_>,
        table: &Table,
        count: usize,
        options: &Options<'_>,
        progress: Progress,
    ) -> PyResult<Vec<Table>> {
        let request = options::request(count, options, &CallbackError::default())?;
        self.0.call(progress).run(py, |monitor| {
            complete(
                &self.1.get(|| self.0.on_backend()?.imputer(monitor))?,
                table,
                request,
                monitor,
            )
        })
    }
}

fn complete(
    imputer: &Imputer,
    table: &Table,
    request: Request,
    monitor: &Monitor,
) -> lsbs::Result<Vec<Table>> {
    imputer
        .completions(&table.0, &request.monitor(monitor))?
        .map(|table| table.map(Table))
        .collect()
}

/// Learns from the table itself. `options` are those of the fit, and then those of the request.
#[pyfunction]
pub fn impute(
    py: Python<'_>,
    table: &Table,
    count: usize,
    types: Types,
    options: [Options<'_>; 2],
    executor: &Executor,
    progress: Progress,
) -> PyResult<Vec<Table>> {
    let (builder, request) =
        (options::typed(types)?, options::request(count, &options[1], &CallbackError::default())?);
    let options = options::model(&options[0])?;
    Call::new(executor, progress).run(py, |monitor| {
        let imputer = builder
            .options(options.backend(&executor.backend()?).monitor(monitor))
            .imputer(&table.0)?;
        complete(&imputer, table, request, monitor)
    })
}

/// The figures as JSON, and the page. With `timing`, the tables are judged as a series.
#[pyfunction]
pub fn report(
    py: Python<'_>,
    real: &Table,
    drawn: &Table,
    types: Types,
    timing: Option<Options<'_>>,
    executor: &Executor,
) -> PyResult<(String, String)> {
    let (builder, series) =
        (options::typed(types)?, timing.as_ref().map(options::timing).transpose()?);
    Call::new(executor, None).run(py, |_| {
        let report = match series {
            Some(series) => series.table(builder).report(&real.0, &drawn.0)?,
            None => builder.report(&real.0, &drawn.0)?,
        };
        Ok((report.to_json(), report.to_html()))
    })
}
