//! Models of series, and their runs.

use lsbs::{Given, Horizon, Monitor};
use numpy::{IntoPyArray, PyArray2, PyArray3};
use pyo3::prelude::*;

use crate::call::{Call, CallbackError, Progress};
use crate::executor::{Executor, ProcessLocal};
use crate::frames::Table;
use crate::handle::{ModelHandle, model_methods};
use crate::numbers::{Rows, owned};
use crate::options::{self, Conditions, Options};
use crate::tables::Types;

#[pyclass(frozen, module = "lsbs._lsbs")]
pub struct SeriesModel(ModelHandle<lsbs::SeriesModel>);

/// A length, whether to continue the record, another history to continue, and the drivers.
#[derive(FromPyObject)]
struct HorizonArgs(Option<usize>, bool, Option<Py<Table>>, Option<Conditions>);

impl From<HorizonArgs> for Horizon {
    fn from(HorizonArgs(length, continues, history, given): HorizonArgs) -> Self {
        let given = given.map(Given::from).unwrap_or_default();
        let horizon = length
            .map_or_else(|| Self::following(&given), |length| Self::new(length).given(&given));
        history
            .iter()
            .fold(if continues { horizon.continued() } else { horizon }, |horizon, history| {
                horizon.after(&history.get().0)
            })
    }
}

model_methods!(SeriesModel, Self);

#[pymethods]
impl SeriesModel {
    /// `options` are those of the fit, and then those of the time.
    #[staticmethod]
    fn fit(
        py: Python<'_>,
        record: &Table,
        types: Types,
        options: [Options<'_>; 2],
        executor: &Executor,
        progress: Progress,
    ) -> PyResult<Self> {
        let (table, builder, options) =
            (options::typed(types)?, options::timing(&options[1])?, options::model(&options[0])?);
        ModelHandle::fit(py, options, executor, progress, |options| {
            builder.table(table.options(options)).fit(&record.0)
        })
        .map(Self)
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

    fn memory(&self) -> Memory {
        memory(self.0.model.dynamics())
    }

    fn simulate(
        &self,
        py: Python<'_>,
        runs: usize,
        options: &Options<'_>,
        horizon_args: HorizonArgs,
        progress: Progress,
    ) -> PyResult<Table> {
        let (request, horizon) =
            (options::request(runs, options, &CallbackError::default())?, horizon_args.into());
        self.0.call(progress).run(py, |monitor| {
            self.0.on_backend()?.simulate(&request.monitor(monitor), &horizon).map(Table)
        })
    }
}

/// Lags, spans and periods.
type Memory = (usize, Vec<usize>, Vec<f64>);

fn memory(dynamics: &lsbs::Dynamics) -> Memory {
    (dynamics.lags(), dynamics.spans().into(), dynamics.periods().into())
}

#[pyclass(frozen, module = "lsbs._lsbs")]
pub struct Dynamics(ModelHandle<lsbs::Dynamics>);

model_methods!(Dynamics, Self);

#[pymethods]
impl Dynamics {
    #[staticmethod]
    fn fit(
        py: Python<'_>,
        record: Rows<'_>,
        periods: Vec<f64>,
        drivers: Vec<usize>,
        options: &Options<'_>,
        executor: &Executor,
        progress: Progress,
    ) -> PyResult<Self> {
        let (record, options) = (owned(&record), options::model(options)?);
        let builder = periods
            .into_iter()
            .fold(lsbs::Dynamics::builder().drivers(drivers), lsbs::DynamicsBuilder::period);
        ModelHandle::fit(py, options, executor, progress, |options| {
            builder.options(options).fit(&record)
        })
        .map(Self)
    }

    fn memory(&self) -> Memory {
        memory(&self.0.model)
    }

    fn simulate<'py>(
        &self,
        py: Python<'py>,
        runs: usize,
        length: usize,
        options: &Options<'_>,
        progress: Progress,
    ) -> PyResult<Bound<'py, PyArray3<f64>>> {
        let request = options::request(runs, options, &CallbackError::default())?;
        Ok(self
            .0
            .call(progress)
            .run(py, |monitor| self.0.on_backend()?.simulate(&request.monitor(monitor), length))?
            .into_pyarray(py))
    }

    /// `after` is a history, and the time of the first new row.
    fn runs(
        &self,
        py: Python<'_>,
        runs: usize,
        options: &Options<'_>,
        after: Option<(Rows<'_>, f64)>,
    ) -> PyResult<Runs> {
        let (request, after) = (
            options::request(runs, options, &CallbackError::default())?,
            after.map(|(history, time)| (owned(&history), time)),
        );
        let start = |_: &Monitor| match &after {
            Some((history, time)) => self.0.on_backend()?.runs_after(&request, history, *time),
            None => self.0.on_backend()?.runs(&request),
        };
        Ok(Runs {
            runs: ProcessLocal::new(Some(self.0.call(None).run(py, start)?)),
            executor: self.0.executor.clone(),
        })
    }
}

#[pyclass(frozen, module = "lsbs._lsbs")]
pub struct Runs {
    runs: ProcessLocal<lsbs::Runs>,
    executor: Executor,
}

#[pymethods]
impl Runs {
    fn advance<'py>(
        &self,
        py: Python<'py>,
        steps: usize,
        given: Option<Rows<'_>>,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let given = given.as_ref().map(owned);
        let advance = |monitor: &Monitor| {
            self.runs.with(|runs| {
                given.iter().try_for_each(|given| runs.set_given(given))?;
                runs.set_monitor(monitor);
                runs.advance(steps)?;
                runs.read()
            })
        };
        Ok(Call::new(&self.executor, None).run(py, advance)?.into_pyarray(py))
    }
}
