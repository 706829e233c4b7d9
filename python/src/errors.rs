//! The library's errors as Python's exceptions.

use lsbs::Error as E;
use pyo3::{PyErr, import_exception};

import_exception!(lsbs._errors, Error);
import_exception!(lsbs._errors, InputError);
import_exception!(lsbs._errors, DeviceError);

pub fn raise(error: E) -> PyErr {
    let message = error.to_string();
    match error {
        E::Io { source, .. } => std::io::Error::new(source.kind(), message).into(),
        E::NoAdapter | E::Device(_) => DeviceError::new_err(message),
        E::Cancelled | E::NotConverged { .. } => Error::new_err(message),
        _ => InputError::new_err(message),
    }
}
