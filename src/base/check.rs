//! The limits on a job's size, and the checks that all input passes on its way in.

use ndarray::{Array2, ArrayView2};

use crate::{Error, Result};

/// A documented ceiling, with the words for an error.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    /// The largest count that passes.
    pub most: u64,
    pub(crate) what: &'static str,
    pub(crate) remedy: &'static str,
}

impl Limit {
    pub(crate) fn check_limit(self, found: usize) -> Result<()> {
        let Self { most: limit, what, remedy } = self;
        let found = found as u64;
        if found > limit { Err(Error::TooLarge { what, found, limit, remedy }) } else { Ok(()) }
    }
}

pub(crate) const ROWS: Limit =
    Limit { most: 1 << 22, what: "training rows", remedy: "train on a subsample" };

pub(crate) const COLUMNS: Limit =
    Limit { most: 1 << 16, what: "columns", remedy: "drop some, or transpose the table" };

pub(crate) const CELLS: Limit =
    Limit { most: 1 << 28, what: "training cells", remedy: "train on a subsample" };

pub(crate) const KEYS: Limit =
    Limit { most: 1 << 13, what: "keys in one head", remedy: "use a narrower localization" };

pub(crate) const ALL_KEYS: Limit =
    Limit { most: 1 << 27, what: "keys in all sets", remedy: "use a narrower localization" };

pub(crate) const PACKED_CELLS: Limit = Limit {
    most: 1 << 31,
    what: "cells in all heads",
    remedy: "use a narrower localization or fewer rows",
};

pub(crate) const COVARIANCE_KEYS: Limit = Limit {
    most: 256,
    what: "keys in a head whose covariance is needed",
    remedy: "use a narrower localization or the split-step scheme",
};

/// The most columns whose correlations a fit finds.
pub const CORRELATED_COLUMNS: Limit = Limit {
    most: 1 << 13,
    what: "columns to correlate",
    remedy: "give epsilon and a localization, and start from training rows",
};

#[cfg(feature = "gpu")]
pub(crate) const WGSL_COLUMNS: Limit =
    Limit { most: 1 << 12, what: "columns under a WGSL likelihood", remedy: "use a closure" };

/// Differences cost the square of this in one invocation.
#[cfg(feature = "gpu")]
pub(crate) const DIFFERENCED_COLUMNS: Limit = Limit {
    most: 64,
    what: "columns under a WGSL likelihood by value in the paper's model",
    remedy: "give its gradient",
};

pub(crate) const RESULT_CELLS: Limit =
    Limit { most: 1 << 30, what: "cells in one array", remedy: "ask for less at a time" };

pub(crate) const FILE_BYTES: Limit =
    Limit { most: 1 << 34, what: "bytes in a file", remedy: "check that it is the right one" };

pub(crate) const CHAINS: Limit =
    Limit { most: 1 << 48, what: "rows in one request", remedy: "ask for fewer" };

pub(crate) const STEPS: Limit =
    Limit { most: u32::MAX as u64, what: "steps in one call", remedy: "take fewer" };

/// Squares of larger values overflow `f64`.
const MAX_VALUE: f64 = 1e150;

/// Copies a caller's table into row-major `f64`.
pub(crate) fn to_f64<T: Copy + Into<f64>>(table: ArrayView2<'_, T>) -> Array2<f64> {
    Array2::from_shape_fn(table.dim(), |at| table[at].into())
}

/// The cells of a table that this crate has made, and so has laid out in row order.
pub(crate) fn cells<T>(table: &mut Array2<T>) -> &mut [T] {
    table.as_slice_mut().expect("the crate's own tables are in row order")
}

pub(crate) fn finite(table: &'static str, cells: ArrayView2<'_, f64>) -> Result<()> {
    all_cells(table, cells, |value| value.abs() < MAX_VALUE)
}

/// Like [`finite`], for tables in which NaN marks a blank.
pub(crate) fn finite_or_blank(table: &'static str, cells: ArrayView2<'_, f64>) -> Result<()> {
    all_cells(table, cells, |value| !is_too_large(value))
}

pub(crate) fn is_too_large(value: f64) -> bool {
    value.abs() >= MAX_VALUE
}

fn all_cells(
    table: &'static str,
    cells: ArrayView2<'_, f64>,
    valid: impl Fn(f64) -> bool,
) -> Result<()> {
    match cells.indexed_iter().find(|&(_, &value)| !valid(value)) {
        Some(((row, column), &value)) => Err(Error::NotFinite { table, row, column, value }),
        None => Ok(()),
    }
}

pub(crate) fn size(what: &'static str, found: usize, expected: usize) -> Result<()> {
    if found == expected { Ok(()) } else { Err(Error::Shape { what, expected, found }) }
}

pub(crate) fn enough_rows(table: &'static str, rows: usize, needed: usize) -> Result<()> {
    if rows >= needed { Ok(()) } else { Err(Error::TooFewRows { table, rows, needed }) }
}

pub(crate) fn positive(name: &'static str, value: f64) -> Result<()> {
    if value > 0.0 && value.is_finite() {
        Ok(())
    } else {
        Err(Error::setting(name, value, "positive and finite"))
    }
}
