//! Models of lines, pictures and volumes.

use lsbs::ndarray::{ArrayD, Axis};
use lsbs::{Field, Region, Report};
use numpy::{IntoPyArray, PyArrayDyn, PyReadonlyArrayDyn};
use pyo3::prelude::*;

use crate::axes;
use crate::call::{CallbackError, Progress};
use crate::errors::{InputError, in_python};
use crate::executor::Executor;
use crate::handle::{ModelHandle, model_methods};
use crate::options::{self, Options};

type Array<'py> = PyReadonlyArrayDyn<'py, f64>;

#[pyclass(frozen, module = "lsbs._lsbs")]
pub struct FieldModel(ModelHandle<lsbs::FieldModel>);

model_methods!(FieldModel, Self);

fn refused(problem: String) -> PyErr {
    InputError::new_err(in_python(&format!("the array cannot be used: {problem}")))
}

/// `letters` receives the array's number of axes.
fn split(array: &Array<'_>, letters: impl Fn(usize) -> String) -> PyResult<Vec<Field>> {
    axes::split(&array.as_array(), &letters(array.as_array().ndim())).map_err(refused)
}

/// A size, known cells, a driver, and whether opposite edges join.
#[derive(FromPyObject)]
struct RegionArgs<'py>(Option<Vec<usize>>, Option<Array<'py>>, Option<Array<'py>>, bool);

impl RegionArgs<'_> {
    fn resolve(&self, model: &lsbs::FieldModel, letters: &str) -> PyResult<(Region, Vec<usize>)> {
        let Self(size, given, driver, is_periodic) = self;
        let only = |fields: Vec<Field>| match <[Field; 1]>::try_from(fields) {
            Ok([field]) => Ok(field),
            Err(fields) => Err(refused(format!("it holds {} fields: give one", fields.len()))),
        };
        let given = given
            .as_ref()
            .map(|own| only(split(own, |count| axes::like(letters, count))?))
            .transpose()?;
        let driver = driver
            .as_ref()
            .map(|own| only(split(own, |count| axes::of_drivers(letters, count, 1))?))
            .transpose()?;
        let usual = given
            .as_ref()
            .map(Field::size)
            .map_or_else(|| model.size_for(driver.as_ref()), Vec::from);
        let size = size.clone().unwrap_or(usual);
        let region = given.iter().fold(Region::new(&size).periodic(*is_periodic), Region::given);
        Ok((driver.iter().fold(region, Region::driver), size))
    }
}

#[pymethods]
impl FieldModel {
    /// The letters of an array's axes: those that are `named`, or else the one likely reading.
    #[staticmethod]
    fn axes(shape: Vec<usize>, named: Option<&str>) -> PyResult<String> {
        named.map_or_else(|| axes::guess(&shape).map(String::from), axes::parse).map_err(refused)
    }

    /// `arrays` are the examples, and then their drivers; `texts` their letters, and then the note.
    #[staticmethod]
    fn fit(
        py: Python<'_>,
        arrays: [Vec<Array<'_>>; 2],
        texts: [String; 2],
        options: &Options<'_>,
        executor: &Executor,
        progress: Progress,
    ) -> PyResult<Self> {
        let ([letters, note], mut examples, mut drivers) = (texts, Vec::new(), Vec::new());
        let own = letters.replace('n', "");
        for (number, array) in arrays[0].iter().enumerate() {
            let fields = split(array, |_| letters.clone())?;
            if let Some(driver) = arrays[1].get(number) {
                drivers.extend(split(driver, |count| axes::of_drivers(&own, count, fields.len()))?);
            }
            examples.extend(fields);
        }
        let builder = lsbs::FieldModel::builder().drivers(&drivers).note(&note);
        ModelHandle::fit(py, options::model(options)?, executor, progress, |options| {
            builder.options(options).fit(&examples)
        })
        .map(Self)
    }

    fn note(&self) -> &str {
        self.0.model.note()
    }

    /// The shape of the first example, with any axis of variables last; and its axes of space.
    fn shape(&self) -> (Vec<usize>, usize) {
        (self.0.model.examples()[0].view().shape().into(), self.0.model.size().len())
    }

    /// With a first axis for the fields, and the others in the order of the `letters`.
    fn sample<'py>(
        &self,
        py: Python<'py>,
        count: usize,
        options: &Options<'_>,
        region: (String, RegionArgs<'_>),
        progress: Progress,
    ) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
        let request = options::request(count, options, &CallbackError::default())?;
        let (letters, region_args) = region;
        let (region, size) = region_args.resolve(&self.0.model, &letters)?;
        let variables = letters.contains('c').then(|| self.0.model.variables());
        let stacked = self.0.call(progress).run(py, |monitor| {
            let fields = self.0.on_backend()?.sample(&request.monitor(monitor), &region)?;
            let shape = Vec::from_iter([fields.len()].into_iter().chain(size).chain(variables));
            let mut stacked = ArrayD::zeros(axes::arranged(&shape, &format!("n{letters}")));
            for (mut own, field) in stacked.axis_iter_mut(Axis(0)).zip(fields) {
                own.assign(&field.view().permuted_axes(axes::permutation(&letters)));
            }
            Ok(stacked)
        })?;
        Ok(stacked.into_pyarray(py))
    }

    /// The figures as JSON, and the page.
    fn report(
        &self,
        py: Python<'_>,
        drawn: Array<'_>,
        letters: &str,
    ) -> PyResult<(String, String)> {
        let drawn = split(&drawn, |count| axes::like(letters, count))?;
        self.0.call(None).run(py, |_| {
            let report = Report::of_fields(&self.0.model.examples(), &drawn)?;
            Ok((report.to_json(), report.to_html()))
        })
    }
}
