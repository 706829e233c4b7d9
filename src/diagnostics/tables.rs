//! The checks and subsamples that all measures begin with.

use ndarray::{Array2, ArrayView2, Axis};

use crate::Result;
use crate::base::check;
use crate::base::noise::{Purpose, Seed};

/// Checks two tables that are to be compared, and widens them.
pub(super) fn checked_pair<T: Copy + Into<f64>, U: Copy + Into<f64>>(
    real: ArrayView2<'_, T>,
    drawn: ArrayView2<'_, U>,
) -> Result<[Array2<f64>; 2]> {
    crate::model::Data::check_limit(real.dim())?;
    check::enough_rows("the table of drawn rows", drawn.nrows(), 1)?;
    check::size("columns per drawn row", drawn.ncols(), real.ncols())?;
    check::RESULT_CELLS.check_limit(drawn.len())?;
    let tables = [check::to_f64(real), check::to_f64(drawn)];
    check::finite("the real rows", tables[0].view())?;
    check::finite("the drawn rows", tables[1].view())?;
    Ok(tables)
}

/// Up to `most` positions below `count`: always the same ones.
pub(super) fn subsample(most: usize, count: usize) -> Vec<usize> {
    Seed::FIXED.derive(Purpose::Subsample, 2, 0).stream().choose(most, count)
}

pub(super) fn subsample_rows(rows: ArrayView2<'_, f64>, most: usize) -> Array2<f64> {
    rows.select(Axis(0), &subsample(most, rows.nrows()))
}
