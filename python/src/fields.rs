//! Models of lines, pictures and volumes.

use std::path::PathBuf;

use lsbs::ndarray::{ArrayD, Axis};
use lsbs::raster::{Examples, Known, Raster, Sample, Style};
use lsbs::{Field, Region, Report, Result, TableReader};
use numpy::{IntoPyArray, PyArrayDyn, PyReadonlyArrayDyn};
use pyo3::prelude::*;

use crate::call::{CallbackError, Progress};
use crate::executor::Executor;
use crate::handle::{ModelHandle, model_methods};
use crate::options::{self, Options};

#[pyclass(frozen, module = "lsbs._lsbs")]
pub struct FieldModel(ModelHandle<lsbs::FieldModel>);

model_methods!(FieldModel, Self);

#[derive(FromPyObject)]
enum Source {
    File(PathBuf),
    /// With NumPy's kind of the type that it had, and that type's bytes.
    Array(#[pyo3(from_py_with = owned)] ArrayD<f64>, char, usize),
}

fn owned(array: &Bound<'_, PyAny>) -> PyResult<ArrayD<f64>> {
    Ok(array.extract::<PyReadonlyArrayDyn<'_, f64>>()?.as_array().to_owned())
}

impl Source {
    fn raster(self) -> Result<Raster> {
        match self {
            Self::File(path) => Raster::read(path),
            Self::Array(values, kind, bytes) => {
                Ok(Raster::from_array(values, Sample::from_numpy(kind, bytes)))
            }
        }
    }

    fn known(self, style: &Style) -> Result<Known> {
        match self {
            Self::File(path) => Known::parse(&path, &TableReader::contents(&path)?, style, None),
            array => Known::from_raster(array.raster()?, style),
        }
    }
}

/// Examples, their drivers, the letters of their axes, and the value that marks a gap.
#[derive(FromPyObject)]
struct ExampleArgs(Vec<Source>, Vec<Source>, Option<String>, Option<f64>);

impl ExampleArgs {
    fn resolve(self) -> Result<Examples> {
        let Self(examples, drivers, letters, no_data) = self;
        let read = |source: Source| {
            let raster = no_data.into_iter().fold(source.raster()?, Raster::no_data);
            letters.iter().try_fold(raster, |raster, letters| raster.axes(letters))
        };
        let all = |sources: Vec<Source>| sources.into_iter().map(read).collect::<Result<_>>();
        Examples::new(all(examples)?)?.drivers(all(drivers)?)
    }
}

/// A size, known cells, a driver, and whether opposite edges join.
#[derive(FromPyObject)]
struct RegionArgs(Option<Vec<usize>>, Option<Source>, Option<Source>, bool);

impl RegionArgs {
    fn resolve(self, model: &lsbs::FieldModel, style: &Style) -> Result<(Region, Vec<usize>)> {
        let Self(size, given, driver, is_periodic) = self;
        let known = given.map(|source| source.known(style)).transpose()?;
        let driver = driver.map(|source| style.driver(source.raster()?)).transpose()?;
        let size = size
            .or_else(|| known.as_ref()?.size().map(Vec::from))
            .unwrap_or_else(|| model.size_for(driver.as_ref()));
        let given = known.map(|known| known.into_field(&size)).transpose()?;
        let region = given.iter().fold(Region::new(&size).periodic(is_periodic), Region::given);
        Ok((driver.iter().fold(region, Region::driver), size))
    }
}

/// With a first axis for the `fields`, which have this `size`.
fn stacked(style: &Style, size: &[usize], fields: Vec<Field>) -> ArrayD<f64> {
    let mut all = ArrayD::zeros([vec![fields.len()], style.shape(size)].concat());
    for (mut cells, field) in all.axis_iter_mut(Axis(0)).zip(fields) {
        cells.assign(&style.to_array(&field));
    }
    all
}

#[pymethods]
impl FieldModel {
    #[staticmethod]
    fn fit(
        py: Python<'_>,
        examples: ExampleArgs,
        options: &Options<'_>,
        executor: &Executor,
        progress: Progress,
    ) -> PyResult<Self> {
        let fit = |options| examples.resolve()?.fit(options);
        ModelHandle::fit(py, options::model(options)?, executor, progress, fit).map(Self)
    }

    /// The letters of a field's axes, and NumPy's name for its type.
    fn style(&self) -> (String, String) {
        let style = Style::of(&self.0.model);
        (style.axes(), style.sample().to_numpy())
    }

    fn sample<'py>(
        &self,
        py: Python<'py>,
        count: usize,
        options: &Options<'_>,
        region: RegionArgs,
        progress: Progress,
    ) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
        let request = options::request(count, options, &CallbackError::default())?;
        let drawn = self.0.call(progress).run(py, |monitor| {
            let style = Style::of(&self.0.model);
            let (region, size) = region.resolve(&self.0.model, &style)?;
            let fields = self.0.on_backend()?.sample(&request.monitor(monitor), &region)?;
            Ok(stacked(&style, &size, fields))
        })?;
        Ok(drawn.into_pyarray(py))
    }

    fn read<'py>(&self, py: Python<'py>, source: Source) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
        let read = self.0.call(None).run(py, |_| {
            let style = Style::of(&self.0.model);
            let fields = style.fields(source.raster()?)?;
            Ok(stacked(&style, &Vec::from(fields[0].size()), fields))
        })?;
        Ok(read.into_pyarray(py))
    }

    fn write(&self, py: Python<'_>, field: Source, path: PathBuf) -> PyResult<()> {
        self.0.call(None).run(py, |_| {
            let style = Style::of(&self.0.model);
            style.write(&style.field(field.raster()?)?, path)
        })
    }

    /// The figures as JSON, and the page.
    fn report(&self, py: Python<'_>, drawn: Vec<Source>) -> PyResult<(String, String)> {
        self.0.call(None).run(py, |_| {
            let style = Style::of(&self.0.model);
            let drawn = drawn.into_iter().map(|source| style.fields(source.raster()?));
            let drawn = drawn.collect::<Result<Vec<_>>>()?.concat();
            let report = Report::of_fields(&self.0.model.examples(), &drawn)?;
            Ok((report.to_json(), report.to_html()))
        })
    }
}
