//! The native part of the Python package. It converts arguments, and calls the library.

mod call;
mod errors;
mod executor;
mod fields;
mod frames;
mod handle;
mod notices;
mod numbers;
mod options;
mod series;
mod tables;

#[pyo3::pymodule]
mod _lsbs {
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::executor::Executor;
    #[pymodule_export]
    use super::fields::FieldModel;
    #[pymodule_export]
    use super::frames::{Frame, Table};
    #[pymodule_export]
    use super::numbers::{Chains, Model};
    #[pymodule_export]
    use super::series::{Dynamics, Runs, SeriesModel};
    #[pymodule_export]
    use super::tables::{TableModel, impute, report};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn kind_of(bytes: &[u8]) -> PyResult<String> {
        Ok(format!("{:?}", lsbs::ModelKind::of(bytes).map_err(super::errors::to_py_err)?))
    }

    #[pymodule_init]
    fn init(_module: &Bound<'_, PyModule>) -> PyResult<()> {
        super::notices::install();
        Ok(())
    }
}
