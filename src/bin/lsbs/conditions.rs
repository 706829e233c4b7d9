//! Conditions and noise levels that are typed on the command line.

use std::path::Path;

use lsbs::internal::column_position;
use lsbs::ndarray::Array2;
use lsbs::{Given, Request, TableReader};

use crate::failure::{Failure, Result};

/// The number of columns, and their names.
pub type ColumnNames<'a> = (usize, Option<&'a [String]>);

/// The text of an argument that states conditions, and is not the name of a file.
fn inline(argument: &Path) -> Option<&str> {
    argument.to_str().filter(|text| text.contains('=') && !argument.exists())
}

/// What is wrong with typed conditions is wrong with the call.
pub fn as_usage_error(argument: Option<&Path>) -> impl Fn(lsbs::Error) -> Failure {
    let is_typed = argument.and_then(inline).is_some();
    move |error| match error {
        lsbs::Error::InvalidTable { .. } if is_typed => Failure::Usage(error.to_string()),
        error => error.into(),
    }
}

/// A reader for a file that goes with a model of these `names`.
pub fn reader(names: Option<&[String]>, keeps_blank_rows: bool) -> TableReader {
    TableReader::new().expecting(names.unwrap_or_default()).blank_rows(keeps_blank_rows)
}

pub fn given(argument: &Path, names: Option<&[String]>) -> Result<Given> {
    match inline(argument) {
        Some(text) => text.parse().map_err(|error: lsbs::Error| Failure::Usage(error.to_string())),
        None => Ok(Given::new().rows(&reader(names, true).read(argument)?)),
    }
}

/// Adds the conditions of `--given` to a request for rows of numbers.
pub fn apply(
    request: Request,
    argument: &Path,
    (width, names): ColumnNames<'_>,
) -> Result<Request> {
    given(argument, names)?.apply(request, width, names).map_err(as_usage_error(Some(argument)))
}

/// One standard deviation for each column, or NaN for one that is not `observed`.
pub fn noise_sds(
    listed: &[(Option<String>, f64)],
    observed: &Array2<f64>,
    columns: ColumnNames<'_>,
) -> Result<Vec<f64>> {
    let unnamed: Vec<f64> =
        listed.iter().filter(|(name, _)| name.is_none()).map(|&(_, sd)| sd).collect();
    let mut sds = match unnamed[..] {
        [] => vec![f64::NAN; columns.0],
        [sd] => vec![sd; columns.0],
        _ if unnamed.len() == columns.0 => unnamed,
        _ => {
            return Err(Failure::Usage(format!(
                "--noise-sd has {} values for {} columns: give one, one for each, or names",
                unnamed.len(),
                columns.0
            )));
        }
    };
    for (name, sd) in listed {
        if let Some(name) = name {
            sds[column_position(name, columns.1, columns.0).map_err(Failure::usage)?] = *sd;
        }
    }
    match (0..columns.0).find(|&column| {
        sds[column].is_nan() && observed.column(column).iter().any(|cell| !cell.is_nan())
    }) {
        Some(column) => {
            let name = columns.1.map_or(column.to_string(), |names| names[column].clone());
            Err(Failure::Usage(format!("--noise-sd leaves out an observed column: add {name}=X")))
        }
        None => Ok(sds),
    }
}
