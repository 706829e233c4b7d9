//! A model of a whole table, imputation, and the report.

use lsbs::{Given, Imputer, Monitor, Request};
use pyo3::prelude::*;

use crate::call::{Call, Failure, Progress};
use crate::frames::Table;
use crate::held::{Held, model_methods};
use crate::options::{self, Conditions, Options};
use crate::place::{Local, Place};

/// Pairs of a column and its type.
pub type Types = Vec<(String, String)>;

#[pyclass(frozen, module = "lsbs._lsbs")]
pub struct TableModel(Held<lsbs::TableModel>, Local<Imputer>);

impl TableModel {
    fn new(held: Held<lsbs::TableModel>) -> Self {
        Self(held, Local::new(None))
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
        place: &Place,
        progress: Progress,
    ) -> PyResult<Self> {
        let (builder, options) = (options::typed(types)?, options::model(options)?);
        Held::fit(py, options, place, progress, |options| builder.options(options).fit(&table.0))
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
            options::request(count, options, &Failure::default())?,
            given.map(Given::from).unwrap_or_default(),
        );
        self.0.call(progress).run(py, |monitor| {
            self.0.placed()?.sample(&request.monitor(monitor), &given).map(Table)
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
        let request = options::request(count, options, &Failure::default())?;
        self.0.call(progress).run(py, |monitor| {
            complete(&self.1.get(|| self.0.placed()?.imputer(monitor))?, table, request, monitor)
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
    place: &Place,
    progress: Progress,
) -> PyResult<Vec<Table>> {
    let (builder, request) =
        (options::typed(types)?, options::request(count, &options[1], &Failure::default())?);
    let options = options::model(&options[0])?;
    Call::new(place, progress).run(py, |monitor| {
        let imputer = builder
            .options(options.backend(&place.backend()?).monitor(monitor))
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
    place: &Place,
) -> PyResult<(String, String)> {
    let (builder, series) =
        (options::typed(types)?, timing.as_ref().map(options::timing).transpose()?);
    Call::new(place, None).run(py, |_| {
        let report = match series {
            Some(series) => series.table(builder).report(&real.0, &drawn.0)?,
            None => builder.report(&real.0, &drawn.0)?,
        };
        Ok((report.to_json(), report.to_html()))
    })
}
