//! Conditions and noise levels that are typed on the command line.

use std::path::Path;

use lsbs::Request;
use lsbs::ndarray::Array2;

use crate::failure::{Failure, Result};

/// The number of columns, and their names.
type Columns<'a> = (usize, Option<&'a [String]>);

/// The text of an argument that states conditions, and is not the name of a file.
pub fn inline(argument: &Path) -> Option<&str> {
    argument.to_str().filter(|text| text.contains('=') && !argument.exists())
}

/// Adds conditions such as `age=30..40,sex=1` to a request.
pub fn apply(request: Request, text: &str, columns: Columns<'_>) -> Result<Request> {
    let [mut given, mut low, mut high] =
        [(); 3].map(|()| Array2::from_elem((1, columns.0), f64::NAN));
    for condition in text.split(',') {
        let malformed = || {
            Failure::Usage(format!(
                "--given has {condition:?}: write COLUMN=VALUE or COLUMN=LOW..HIGH, with commas between"
            ))
        };
        let number = |text: &str| {
            text.trim().parse().ok().filter(|value: &f64| value.is_finite()).ok_or_else(malformed)
        };
        let end = |text: &str| if text.trim().is_empty() { Ok(f64::NAN) } else { number(text) };
        let (name, value) = condition.rsplit_once('=').ok_or_else(malformed)?;
        let at = [0, position(name.trim(), columns)?];
        match value.split_once("..") {
            Some((from, to)) => (low[at], high[at]) = (end(from)?, end(to)?),
            None => given[at] = number(value)?,
        }
    }
    let has_bounds = low.iter().chain(&high).any(|bound| !bound.is_nan());
    Ok(if has_bounds { request.within(&low, &high) } else { request }.given(&given))
}

/// One standard deviation for each column, or NaN for one that is not `observed`.
pub fn noise_sds(
    listed: &[(Option<String>, f64)],
    observed: &Array2<f64>,
    columns: Columns<'_>,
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
            sds[position(name, columns)?] = *sd;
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

fn position(name: &str, (count, names): Columns<'_>) -> Result<usize> {
    let names = names.unwrap_or_default();
    let named = names
        .iter()
        .position(|own| own == name)
        .or_else(|| names.iter().position(|own| own.eq_ignore_ascii_case(name)));
    named.or(name.parse().ok().filter(|&index| index < count)).ok_or_else(|| {
        Failure::Usage(format!(
            "there is no column {name:?}: use a name from the header, or an index from 0 to {}",
            count - 1
        ))
    })
}
