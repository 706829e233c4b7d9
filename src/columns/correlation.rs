//! How columns vary together.

use ndarray::Array2;

/// Pearson's, between the columns of a `table`. A constant one has none.
pub(crate) fn correlations(mut table: Array2<f64>) -> Array2<f64> {
    for mut column in table.columns_mut() {
        // About the first value, so that a constant column comes to exactly zero.
        let first = column.first().copied().unwrap_or(0.0);
        column -= first + column.iter().map(|own| own - first).sum::<f64>() / column.len() as f64;
        column /= column.dot(&column).sqrt().max(f64::MIN_POSITIVE);
    }
    table.t().dot(&table)
}
