//! Models of series, and their runs.

use std::path::PathBuf;

use lsbs::{Backend, Given, Horizon, Monitor};
use numpy::{IntoPyArray, PyArray2, PyArray3};
use pyo3::prelude::*;

use crate::call::{Call, Failure};
use crate::frames::Table;
use crate::numbers::{Progress, Rows, owned};
use crate::options::{self, Conditions, Options};
use crate::place::{Local, Place};
use crate::tables::Types;

#[pyclass(frozen, module = "lsbs._lsbs")]
pub struct SeriesModel {
    /// It is never drawn from, and so holds no device.
    model: lsbs::SeriesModel,
    place: Place,
    placed: Local<lsbs::SeriesModel>,
}

impl SeriesModel {
    fn new(model: &lsbs::SeriesModel, place: &Place) -> Self {
        Self { model: model.on(&Backend::cpu()), place: place.clone(), placed: Local::new(None) }
    }
}

/// A length, whether to continue the record, another history to continue, and the drivers.
#[derive(FromPyObject)]
struct Stretch(Option<usize>, bool, Option<Py<Table>>, Option<Conditions>);

impl From<Stretch> for Horizon {
    fn from(Stretch(length, continues, history, given): Stretch) -> Self {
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

#[pymethods]
impl SeriesModel {
    /// `options` are those of the fit, and then those of the time.
    #[staticmethod]
    fn fit(
        py: Python<'_>,
        record: &Table,
        types: Types,
        options: [Options<'_>; 2],
        place: &Place,
        progress: Progress,
    ) -> PyResult<Self> {
        let (table, builder, options) =
            (options::typed(types)?, options::timing(&options[1])?, options::model(&options[0])?);
        Call::new(place, progress).run(py, |monitor| {
            Ok(Self::new(
                &builder
                    .table(table.options(options.backend(&place.backend()?).monitor(monitor)))
                    .fit(&record.0)?,
                place,
            ))
        })
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, bytes: &[u8], place: &Place) -> PyResult<Self> {
        Call::new(place, None)
            .run(py, |_| Ok(Self::new(&lsbs::SeriesModel::from_bytes(bytes)?, place)))
    }

    fn to_bytes(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        Call::new(&self.place, None).run(py, |_| self.model.to_bytes())
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        Call::new(&self.place, None).run(py, |_| self.model.save(path))
    }

    fn on(&self, place: &Place) -> Self {
        Self::new(&self.model, place)
    }

    fn names(&self) -> Option<Vec<String>> {
        self.model.names()
    }

    fn columns(&self) -> Vec<String> {
        self.model.columns()
    }

    fn rules(&self) -> Vec<String> {
        self.model.rules()
    }

    fn memory(&self) -> Memory {
        memory(self.model.dynamics())
    }

    fn simulate(
        &self,
        py: Python<'_>,
        runs: usize,
        options: &Options<'_>,
        stretch: Stretch,
        progress: Progress,
    ) -> PyResult<Table> {
        let (request, horizon) =
            (options::request(runs, options, &Failure::default())?, stretch.into());
        Call::new(&self.place, progress).run(py, |monitor| {
            self.placed
                .get(|| Ok(self.model.on(&self.place.backend()?)))?
                .simulate(&request.monitor(monitor), &horizon)
                .map(Table)
        })
    }
}

/// Lags, spans and periods.
type Memory = (usize, Vec<usize>, Vec<f64>);

fn memory(dynamics: &lsbs::Dynamics) -> Memory {
    (dynamics.lags(), dynamics.spans().into(), dynamics.periods().into())
}

#[pyclass(frozen, module = "lsbs._lsbs")]
pub struct Dynamics {
    model: lsbs::Dynamics,
    place: Place,
    placed: Local<lsbs::Dynamics>,
}

impl Dynamics {
    fn new(model: &lsbs::Dynamics, place: &Place) -> Self {
        Self { model: model.on(&Backend::cpu()), place: place.clone(), placed: Local::new(None) }
    }

    fn placed(&self) -> lsbs::Result<lsbs::Dynamics> {
        self.placed.get(|| Ok(self.model.on(&self.place.backend()?)))
    }
}

#[pymethods]
impl Dynamics {
    #[staticmethod]
    fn fit(
        py: Python<'_>,
        record: Rows<'_>,
        periods: Vec<f64>,
        drivers: Vec<usize>,
        options: &Options<'_>,
        place: &Place,
        progress: Progress,
    ) -> PyResult<Self> {
        let (record, options) = (owned(&record), options::model(options)?);
        let builder = periods
            .into_iter()
            .fold(lsbs::Dynamics::builder().drivers(drivers), lsbs::DynamicsBuilder::period);
        Call::new(place, progress).run(py, |monitor| {
            Ok(Self::new(
                &builder
                    .options(options.backend(&place.backend()?).monitor(monitor))
                    .fit(&record)?,
                place,
            ))
        })
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, bytes: &[u8], place: &Place) -> PyResult<Self> {
        Call::new(place, None)
            .run(py, |_| Ok(Self::new(&lsbs::Dynamics::from_bytes(bytes)?, place)))
    }

    fn to_bytes(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        Call::new(&self.place, None).run(py, |_| self.model.to_bytes())
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        Call::new(&self.place, None).run(py, |_| self.model.save(path))
    }

    fn on(&self, place: &Place) -> Self {
        Self::new(&self.model, place)
    }

    fn memory(&self) -> Memory {
        memory(&self.model)
    }

    fn simulate<'py>(
        &self,
        py: Python<'py>,
        runs: usize,
        length: usize,
        options: &Options<'_>,
        progress: Progress,
    ) -> PyResult<Bound<'py, PyArray3<f64>>> {
        let request = options::request(runs, options, &Failure::default())?;
        Ok(Call::new(&self.place, progress)
            .run(py, |monitor| self.placed()?.simulate(&request.monitor(monitor), length))?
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
            options::request(runs, options, &Failure::default())?,
            after.map(|(history, time)| (owned(&history), time)),
        );
        let start = |_: &Monitor| match &after {
            Some((history, time)) => self.placed()?.runs_after(&request, history, *time),
            None => self.placed()?.runs(&request),
        };
        Ok(Runs {
            runs: Local::new(Some(Call::new(&self.place, None).run(py, start)?)),
            place: self.place.clone(),
        })
    }
}

#[pyclass(frozen, module = "lsbs._lsbs")]
pub struct Runs {
    runs: Local<lsbs::Runs>,
    place: Place,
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
        Ok(Call::new(&self.place, None).run(py, advance)?.into_pyarray(py))
    }
}
