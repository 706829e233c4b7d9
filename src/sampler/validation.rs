//! The checks that a request passes, whatever the kind of model.

use ndarray::{ArrayView2, Axis};

use super::request::{Evidence, Request};
use crate::base::check;
use crate::model::columns::Summary;
use crate::{Error, Model, Result};

pub(super) fn validate(model: &Model, request: &Request) -> Result<()> {
    request.check_shard()?;
    if request.mixes_evidence {
        return Err(Error::unsupported(
            "a request takes given cells, observed cells or a linear observation: choose one",
        ));
    }
    if request.batch == Some(0) {
        return Err(Error::setting("the batch size", 0, "at least 1"));
    }
    check::STEPS.check_limit(request.steps.unwrap_or(0))?;
    if let Some(rows) = &request.start_at {
        check::size("columns per starting row", rows.ncols(), model.data.width())?;
        check::enough_rows("the table of starting rows", rows.nrows(), 1)?;
        check::finite("the starting rows", rows.view())?;
    }
    #[cfg(feature = "gpu")]
    match request.wgsl() {
        Some(crate::backend::sweep::Wgsl::Value(_)) if model.sweep.is_none() => {
            check::DIFFERENCED_COLUMNS.check_limit(model.data.width())?
        }
        Some(_) => check::WGSL_COLUMNS.check_limit(model.data.width())?,
        None => {}
    }
    validate_observed(model, &request.observed)?;
    validate_bounds(model, request)?;
    request.monitor.check()
}

fn validate_observed(model: &Model, observed: &Evidence) -> Result<()> {
    const NOISE: &str = "the noise's standard deviation";
    let columns = model.data.width();
    match observed {
        Evidence::Nothing => Ok(()),
        Evidence::Given(values) => validate_given(model, values.view()),
        Evidence::Cells { values, noise } => {
            validate_cells(model, "the observed rows", values.view())?;
            check::size(
                "standard deviations of the noise, one per column",
                noise.len().unwrap_or(columns),
                columns,
            )?;
            let is_seen = |&column: &usize| {
                noise.len().is_none() || values.column(column).iter().any(|value| !value.is_nan())
            };
            (0..columns)
                .filter(is_seen)
                .try_for_each(|column| check::positive(NOISE, noise.of(column)))
        }
        Evidence::Linear { map, values, noise_sd } => {
            check::positive(NOISE, *noise_sd)?;
            check::size("columns of the observation map", map.ncols(), columns)?;
            check::size(
                "observed values per row, one per row of the map",
                values.ncols(),
                map.nrows(),
            )?;
            check::enough_rows("the observation map", map.nrows(), 1)?;
            check::CORRELATED_COLUMNS.check_limit(columns)?;
            check::finite("the observation map", map.view())?;
            check::finite("the observed values", values.view())
        }
    }
}

pub(super) fn validate_given(model: &Model, cells: ArrayView2<'_, f64>) -> Result<()> {
    validate_cells(model, "the given rows", cells)?;
    for &column in &model.data.categorical {
        let is_unknown =
            |&&value: &&f64| !value.is_nan() && model.data.columns[column].snap(value) != value;
        if let Some(value) = cells.column(column).iter().find(is_unknown) {
            let expected =
                format!("a level that column {} has in the training rows", model.label(column));
            return Err(Error::setting("a given category", value, expected));
        }
    }
    Ok(())
}

fn validate_cells(model: &Model, what: &'static str, cells: ArrayView2<'_, f64>) -> Result<()> {
    check::size("columns per observed or given row", cells.ncols(), model.data.width())?;
    check::finite_or_blank(what, cells)
}

fn validate_bounds(model: &Model, request: &Request) -> Result<()> {
    let Some([low, high]) = &request.bounds else { return Ok(()) };
    for bounds in [low, high] {
        check::size("columns per row of bounds", bounds.ncols(), model.data.width())?;
    }
    check::size("rows of upper bounds, as many as of lower ones", high.nrows(), low.nrows())?;
    for rows in [Some(low.nrows()), request.observed.cases()]
        .into_iter()
        .flatten()
        .filter(|&rows| rows != 1)
    {
        check::size("rows of conditions, unless one serves all", rows, request.cases())?;
    }
    let is_empty = |&(at, &low): &((usize, usize), &f64)| {
        low > high[at] || low == f64::INFINITY || high[at] == f64::NEG_INFINITY
    };
    match low.indexed_iter().find(is_empty) {
        Some((at, low)) => {
            let interval = format!("{low}..{} for column {}", high[at], model.label(at.1));
            Err(Error::setting("an interval", interval, "in ascending order, with a number in it"))
        }
        None => Ok(()),
    }
}

/// A warning for each column with a value more than a standard deviation outside its training
/// range, unless it is marked in `warned` already.
pub(super) fn far_values(
    model: &Model,
    cells: ArrayView2<'_, f64>,
    warned: &mut [bool],
) -> Vec<String> {
    let warning = |(index, values): (usize, ndarray::ArrayView1<'_, f64>)| {
        let Summary { low, high, deviation, .. } = model.data.columns[index];
        let far =
            values.iter().find(|&&value| value < low - deviation || value > high + deviation)?;
        (!std::mem::replace(&mut warned[index], true)).then(|| {
            format!(
                "{far} is far outside the training range of column {} ({low} to {high}); \
                 the other columns follow the nearest training rows",
                model.label(index)
            )
        })
    };
    cells.axis_iter(Axis(1)).enumerate().filter_map(warning).collect()
}
