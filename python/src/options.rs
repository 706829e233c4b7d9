//! Python's keywords as the library's builders. `None` leaves a choice to the library.

use std::str::FromStr;

use lsbs::ndarray::{Array2, ArrayView2};
use lsbs::{
    Given, Localization, Model, ModelBuilder, Request, SeriesModel, SeriesModelBuilder, Start,
    TableModel, TableModelBuilder,
};
use numpy::{PyArray2, PyReadonlyArray1, PyReadonlyArray2, ToPyArray};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::call::CallbackError;
use crate::errors::{InputError, to_py_err};
use crate::frames::Table;

pub type Options<'py> = Bound<'py, PyDict>;
type Value<'py> = Bound<'py, PyAny>;

/// Folds the options that are set into a `builder`. `apply` returns `None` for an unknown one.
fn fold<T>(
    options: &Options<'_>,
    builder: T,
    apply: impl Fn(T, &str, &Value<'_>) -> PyResult<Option<T>>,
) -> PyResult<T> {
    options.iter().filter(|(_, value)| !value.is_none()).try_fold(
        builder,
        |builder, (name, value)| {
            let (name, py): (String, _) = (name.extract()?, options.py());
            let named = |error: PyErr| match error.is_instance_of::<InputError>(py) {
                true => error,
                false => InputError::new_err(format!("{name} is {value:?}: {}", error.value(py))),
            };
            apply(builder, &name, &value)
                .map_err(named)?
                .ok_or_else(|| PyTypeError::new_err(format!("this call has no option {name:?}")))
        },
    )
}

fn parsed<T: FromStr<Err = lsbs::Error>>(value: &Value<'_>) -> PyResult<T> {
    value.extract::<String>()?.parse().map_err(to_py_err)
}

fn rows(value: &Value<'_>) -> PyResult<Array2<f64>> {
    Ok(value.extract::<PyReadonlyArray2<'_, f64>>()?.as_array().to_owned())
}

pub fn model(options: &Options<'_>) -> PyResult<ModelBuilder> {
    fold(options, Model::builder(), |builder, name, value| {
        let rules = || value.extract::<Vec<String>>();
        Ok(Some(match name {
            "epsilon" => builder.epsilon(value.extract()?),
            "localization" => builder
                .localization(value.extract().map(Localization::Sets).or_else(|_| parsed(value))?),
            "weights" => builder.weights(parsed(value)?),
            "scale" => builder.scale(parsed(value)?),
            "metric" => builder.metric(parsed(value)?),
            "bandwidth_exponent" => builder.bandwidth_exponent(value.extract()?),
            "steps" => builder.steps(value.extract()?),
            "donors" => builder.donors(value.extract()?),
            "fit_tolerance" => builder.fit_tolerance(value.extract()?),
            "max_iterations" => builder.max_iterations(value.extract()?),
            "allow_unconverged" => builder.allow_unconverged(value.extract()?),
            "categorical" => builder.categorical(value.extract::<Vec<usize>>()?),
            "find_rules" => builder.find_rules(value.extract()?),
            "rules" => rules()?.iter().fold(builder, |builder, rule| builder.rule(rule)),
            "drop_rules" => {
                rules()?.iter().fold(builder, |builder, rule| builder.without_rule(rule))
            }
            _ => return Ok(None),
        }))
    })
}

/// Pairs of a column and its type.
pub fn typed(types: Vec<(String, String)>) -> PyResult<TableModelBuilder> {
    types.into_iter().try_fold(TableModel::builder(), |builder, (column, kind)| {
        Ok(builder.column_type(&column, kind.parse().map_err(to_py_err)?))
    })
}

pub fn timing(options: &Options<'_>) -> PyResult<SeriesModelBuilder> {
    fold(options, SeriesModel::builder(), |builder, name, value| {
        Ok(Some(match name {
            "time" => builder.time(&value.extract::<String>()?),
            "station" => builder.station(&value.extract::<String>()?),
            "periods" => builder.periods(value.extract::<Vec<f64>>()?),
            _ => return Ok(None),
        }))
    })
}

/// Pairs of a column and its condition, and perhaps a table of conditions.
#[derive(FromPyObject)]
pub struct Conditions(Vec<(String, String)>, Option<Py<Table>>);

impl From<Conditions> for Given {
    fn from(Conditions(cells, rows): Conditions) -> Self {
        let given = cells
            .iter()
            .fold(Self::new(), |given, (column, condition)| given.cell(column, condition));
        rows.iter().fold(given, |given, rows| given.rows(&rows.get().0))
    }
}

/// A likelihood that raises leaves its exception with `callback_error`.
pub fn request(
    count: usize,
    options: &Options<'_>,
    callback_error: &CallbackError,
) -> PyResult<Request> {
    fold(options, Request::new(count), |request, name, value| {
        Ok(Some(match name {
            "seed" => request.seed(value.extract()?),
            "shard" => value.extract().map(|(index, parts)| request.shard(index, parts))?,
            "steps" => request.steps(value.extract()?),
            "forecast" => request.forecast(value.extract()?),
            "scheme" => request.scheme(parsed(value)?),
            "raw" => request.raw(value.extract()?),
            "noisy_given" => request.noisy_given(value.extract()?),
            "start" => match value.extract::<String>().ok().as_deref() {
                None => request.start_at(&rows(value)?),
                Some("fresh") => request.start(Start::Fresh),
                Some("rows") => request.start(Start::Rows),
                Some(other) => {
                    return Err(InputError::new_err(format!(
                        "start is {other:?}, but must be fresh, rows or a table"
                    )));
                }
            },
            "observed" => request.observed_by_column(
                &rows(&value.get_item(0)?)?,
                &value.get_item(1)?.extract::<Vec<f64>>()?,
            ),
            "observed_linear" => request.observed_linear(
                &rows(&value.get_item(0)?)?,
                &rows(&value.get_item(1)?)?,
                value.get_item(2)?.extract()?,
            ),
            "log_likelihood" if value.is_callable() => {
                let (callable, callback_error) = (value.clone().unbind(), callback_error.clone());
                request.log_likelihood(move |mut batch| {
                    let found = call(&callable, batch.states, &callback_error, |found| {
                        Ok(found.extract::<PyReadonlyArray1<'_, f64>>()?.as_array().to_owned())
                    });
                    match found.filter(|found| found.dim() == batch.out.dim()) {
                        Some(found) => batch.out.assign(&found),
                        None => batch.out.fill(f64::NAN),
                    }
                })
            }
            "gradient" if value.is_callable() => {
                let (callable, callback_error) = (value.clone().unbind(), callback_error.clone());
                request.likelihood(move |mut batch| {
                    match call(&callable, batch.states, &callback_error, rows) {
                        Some(found) if found.dim() == batch.out.dim() => batch.out.assign(&found),
                        _ => batch.out.fill(f64::NAN),
                    }
                })
            }
            "log_likelihood" => request.log_likelihood_wgsl(&value.extract::<String>()?),
            "gradient" => request.likelihood_wgsl(&value.extract::<String>()?),
            _ => return Ok(None),
        }))
    })
}

/// The NaN that stands in for a failed call stops the job.
fn call<T>(
    callable: &Py<PyAny>,
    states: ArrayView2<'_, f64>,
    callback_error: &CallbackError,
    read: impl FnOnce(&Value<'_>) -> PyResult<T>,
) -> Option<T> {
    Python::attach(|py| {
        let states: Bound<'_, PyArray2<f64>> = states.to_pyarray(py);
        callable
            .bind(py)
            .call1((states,))
            .and_then(|found| read(&found))
            .map_err(|error| callback_error.set(error))
            .ok()
    })
}
