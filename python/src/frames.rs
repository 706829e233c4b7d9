//! Tables across the border, through Arrow's C stream interface.

use std::ffi::CStr;
use std::path::PathBuf;

use lsbs::arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use lsbs::arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::call::Call;
use crate::errors::InputError;
use crate::executor::Executor;

const STREAM: &CStr = c"arrow_array_stream";

/// A table as the library holds it.
#[pyclass(frozen, module = "lsbs._lsbs")]
pub struct Table(pub lsbs::Table);

#[pymethods]
impl Table {
    #[staticmethod]
    fn from_arrow(
        py: Python<'_>,
        source: &Bound<'_, PyAny>,
        executor: &Executor,
    ) -> PyResult<Self> {
        let capsule = source.call_method0("__arrow_c_stream__")?.cast_into::<PyCapsule>()?;
        let stream = capsule.pointer_checked(Some(STREAM))?.cast::<FFI_ArrowArrayStream>();
        // SAFETY: by Arrow's PyCapsule protocol, a capsule of this name holds a valid stream that the
        // consumer may move out. The capsule outlives the call, and is left with a released stream.
        let reader = unsafe { RecordBatchStreamReader::from_raw(stream.as_ptr()) };
        let unreadable = |error| {
            InputError::new_err(format!(
                "the table cannot be read as Arrow ({error}): convert its columns"
            ))
        };
        let reader = reader.map_err(unreadable)?;
        let schema = reader.schema();
        let batches = py.detach(|| reader.collect::<Result<Vec<_>, _>>()).map_err(unreadable)?;
        Call::new(executor, None).run(py, |_| lsbs::Table::from_arrow(&schema, &batches).map(Self))
    }

    #[staticmethod]
    fn from_array(rows: PyReadonlyArray2<'_, f64>, names: Option<Vec<String>>) -> PyResult<Self> {
        lsbs::Table::from_array(rows.as_array(), names.as_deref())
            .map(Self)
            .map_err(crate::errors::to_py_err)
    }

    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf, executor: &Executor) -> PyResult<Self> {
        Call::new(executor, None).run(py, |_| lsbs::Table::read(path).map(Self))
    }

    fn names(&self) -> Option<Vec<String>> {
        self.0.names()
    }

    fn to_arrow(&self, py: Python<'_>, executor: &Executor) -> PyResult<Frame> {
        Call::new(executor, None).run(py, |_| self.0.to_arrow().map(Frame))
    }

    fn to_array<'py>(
        &self,
        py: Python<'py>,
        executor: &Executor,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        Ok(Call::new(executor, None).run(py, |_| self.0.to_array())?.into_pyarray(py))
    }

    /// The numbers in a model's columns, with NaN for gaps and absent columns.
    fn to_array_for<'py>(
        &self,
        py: Python<'py>,
        width: usize,
        names: Option<Vec<String>>,
        executor: &Executor,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        Ok(Call::new(executor, None)
            .run(py, |_| self.0.to_array_for(width, names.as_deref(), true))?
            .into_pyarray(py))
    }
}

/// Typed columns, for any library that speaks Arrow.
#[pyclass(frozen, module = "lsbs._lsbs")]
pub struct Frame(RecordBatch);

#[pymethods]
impl Frame {
    /// The protocol lets a producer ignore a requested schema.
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        drop(requested_schema);
        let reader = RecordBatchIterator::new([Ok(self.0.clone())], self.0.schema());
        PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(reader)), STREAM)
    }
}
