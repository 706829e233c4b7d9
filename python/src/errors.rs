//! The library's errors as Python's exceptions.

use lsbs::Error as E;
use pyo3::{PyErr, import_exception};

import_exception!(lsbs._errors, Error);
import_exception!(lsbs._errors, InputError);
import_exception!(lsbs._errors, DeviceError);

/// Python's spelling of the remedies that the library names.
const REMEDIES: &[(&str, &str)] = &[
    ("Model", "lsbs.Model"),
    ("TableModel", "lsbs.TableModel"),
    ("Imputer", "lsbs.impute"),
    ("SeriesModel", "lsbs.SeriesModel"),
    ("Dynamics", "lsbs.Dynamics"),
    ("FieldModel", "lsbs.FieldModel"),
    ("FieldModelBuilder::drivers", "drivers="),
    ("Region::driver", "driver="),
    ("SeriesModelBuilder::time", "time="),
    ("SeriesModelBuilder::station", "station="),
    ("TableModelBuilder::column_type", "types="),
    ("column_type", "types={\"{0}\": \"{1}\"}"),
    ("TableReader::columns", "its header"),
    ("TableReader::without_columns", "its columns"),
    ("without_columns", "\"{0}\""),
    ("axes", "axes= with"),
    ("Raster::no_data", "no_data="),
    ("header", "a frame in place of the file"),
];

pub fn in_python(message: &str) -> String {
    lsbs::internal::respell(message, REMEDIES)
}

pub fn to_py_err(error: E) -> PyErr {
    let message = in_python(&error.to_string());
    match error {
        E::Io { source, .. } => std::io::Error::new(source.kind(), message).into(),
        E::NoAdapter | E::Device(_) => DeviceError::new_err(message),
        E::Cancelled | E::NotConverged { .. } => Error::new_err(message),
        _ => InputError::new_err(message),
    }
}
