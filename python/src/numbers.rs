//! A model of numbers, and its chains.

use lsbs::ndarray::{Array2, ArrayD};
use lsbs::{Given, Monitor, Request};
use numpy::{IntoPyArray, PyArray2, PyArrayDyn, PyReadonlyArray2, ToPyArray};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::call::{Call, CallbackError, Progress};
use crate::executor::{Executor, ProcessLocal};
use crate::handle::{ModelHandle, model_methods};
use crate::options::{self, Conditions, Options};

pub type Rows<'py> = PyReadonlyArray2<'py, f64>;

/// A copy, since Python may change an array while the GIL is released.
pub fn owned(rows: &Rows<'_>) -> Array2<f64> {
    rows.as_array().to_owned()
}

#[pyclass(frozen, module = "lsbs._lsbs")]
pub struct Model(ModelHandle<lsbs::Model>);

impl Model {
    fn conditioned(
        &self,
        request: Request,
        given: Option<Given>,
        monitor: &Monitor,
    ) -> lsbs::Result<Request> {
        let request = request.monitor(monitor);
        given.map_or(Ok(request.clone()), |given| {
            given.apply(request, self.0.model.rows().ncols(), self.0.model.column_names())
        })
    }
}

model_methods!(Model, Self, lsbs::Sampler, lsbs::Sampler::new);

#[pymethods]
impl Model {
    #[staticmethod]
    fn fit(
        py: Python<'_>,
        rows: Rows<'_>,
        names: Option<Vec<String>>,
        options: &Options<'_>,
        executor: &Executor,
        progress: Progress,
    ) -> PyResult<Self> {
        let (rows, builder) = (
            owned(&rows),
            names
                .into_iter()
                .fold(options::model(options)?, |builder, names| builder.column_names(names)),
        );
        ModelHandle::fit(py, builder, executor, progress, |builder| builder.fit(&rows)).map(Self)
    }

    fn names(&self) -> Option<Vec<String>> {
        self.0.model.column_names().map(<[String]>::to_vec)
    }

    fn rules(&self) -> Vec<String> {
        self.0.model.rules()
    }

    fn shape(&self) -> (usize, usize) {
        self.0.model.rows().dim()
    }

    fn rows<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<f64>> {
        self.0.model.rows().to_pyarray(py)
    }

    /// Each head's keys and outputs.
    fn heads(&self) -> Vec<(Vec<usize>, Vec<usize>)> {
        self.0
            .model
            .heads()
            .iter()
            .map(|head| (head.keys().into(), head.outputs().into()))
            .collect()
    }

    fn settings<'py>(&self, py: Python<'py>) -> PyResult<Options<'py>> {
        let (fitted, settings) = (self.0.model.settings(), PyDict::new(py));
        settings.set_item("epsilon", fitted.epsilon)?;
        settings.set_item("localization", fitted.localization.to_string())?;
        settings.set_item("weights", fitted.weights.to_string())?;
        settings.set_item("scale", fitted.scale.to_string())?;
        settings.set_item("metric", fitted.metric.to_string())?;
        settings.set_item("bandwidth_exponent", fitted.bandwidth_exponent)?;
        settings.set_item("steps", fitted.steps)?;
        settings.set_item("donors", fitted.donors)?;
        Ok(settings)
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        count: usize,
        options: &Options<'_>,
        given: Option<Conditions>,
        progress: Progress,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let (callback_error, given) = (CallbackError::default(), given.map(Given::from));
        let request = options::request(count, options, &callback_error)?;
        let draw = |monitor: &Monitor| {
            self.0.on_backend()?.sample(&self.conditioned(request, given, monitor)?)
        };
        Ok(self.0.call(progress).watching(&callback_error).run(py, draw)?.into_pyarray(py))
    }

    fn chains(
        &self,
        py: Python<'_>,
        count: usize,
        options: &Options<'_>,
        given: Option<Conditions>,
    ) -> PyResult<Chains> {
        let (callback_error, given) = (CallbackError::default(), given.map(Given::from));
        let request = options::request(count, options, &callback_error)?;
        let chains = self.0.call(None).run(py, |monitor| {
            self.0.on_backend()?.chains(&self.conditioned(request, given, monitor)?)
        })?;
        Ok(Chains {
            chains: ProcessLocal::new(Some(chains)),
            executor: self.0.executor.clone(),
            callback_error,
        })
    }

    /// One of the building blocks, by its name.
    fn block<'py>(
        &self,
        py: Python<'py>,
        name: &str,
        head: usize,
        rows: Vec<Rows<'_>>,
    ) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
        let rows: Vec<Array2<f64>> = rows.iter().map(owned).collect();
        let compute = |_: &Monitor| -> lsbs::Result<ArrayD<f64>> {
            let sampler = self.0.on_backend()?;
            Ok(match (name, &rows[..]) {
                ("kernel_matrix", []) => sampler.kernel_matrix(head)?.into_dyn(),
                ("transition_matrix", []) => sampler.transition_matrix(head)?.into_dyn(),
                ("weights", [queries]) => sampler.weights(head, queries)?.into_dyn(),
                ("covariances", [queries]) => sampler.covariances(head, queries)?.into_dyn(),
                ("means", [queries]) => sampler.means(queries)?.into_dyn(),
                ("scores", [queries]) => sampler.scores(queries)?.into_dyn(),
                (scheme, [states, noise]) => {
                    sampler.step(scheme.parse()?, states, noise)?.into_dyn()
                }
                _ => {
                    return Err(lsbs::Error::Unsupported(format!(
                        "there is no building block {name:?} of so many tables"
                    )));
                }
            })
        };
        Ok(self.0.call(None).run(py, compute)?.into_pyarray(py))
    }
}

#[pyclass(frozen, module = "lsbs._lsbs")]
pub struct Chains {
    chains: ProcessLocal<lsbs::Chains>,
    executor: Executor,
    callback_error: CallbackError,
}

impl Chains {
    fn with<T: Send>(
        &self,
        py: Python<'_>,
        progress: Progress,
        work: impl FnOnce(&mut lsbs::Chains) -> lsbs::Result<T> + Send,
    ) -> PyResult<T> {
        Call::new(&self.executor, progress).watching(&self.callback_error).run(py, |monitor| {
            self.chains.with(|chains| {
                chains.set_monitor(monitor);
                work(chains)
            })
        })
    }
}

#[pymethods]
impl Chains {
    fn advance(&self, py: Python<'_>, steps: usize, progress: Progress) -> PyResult<()> {
        self.with(py, progress, |chains| chains.advance(steps))
    }

    fn set_given(&self, py: Python<'_>, rows: Rows<'_>) -> PyResult<()> {
        let rows = owned(&rows);
        self.with(py, None, |chains| chains.set_given(&rows))
    }

    fn read<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray2<f64>>> {
        Ok(self.with(py, None, lsbs::Chains::read)?.into_pyarray(py))
    }

    fn trace<'py>(
        &self,
        py: Python<'py>,
        draws: usize,
        thinning: usize,
    ) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
        Ok(self.with(py, None, |chains| chains.trace(draws, thinning))?.into_dyn().into_pyarray(py))
    }

    fn steps_taken(&self, py: Python<'_>) -> PyResult<u64> {
        self.with(py, None, |chains| Ok(chains.steps_taken()))
    }
}
