//! Means, slopes and correlations.

use ndarray::Array2;

/// Zero for no values. It sums about the first, since a large offset would swallow the rest.
pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values = values.into_iter();
    let first = values.next().unwrap_or(0.0);
    let (sum, count) =
        values.fold((0.0, 1usize), |(sum, count), value| (sum + (value - first), count + 1));
    first + sum / count as f64
}

pub(crate) fn variance(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let centre = mean(values.clone());
    mean(values.map(|value| (value - centre).powi(2)))
}

/// Of the straight line that fits some `points` best.
pub(crate) fn slope(points: impl Iterator<Item = [f64; 2]> + Clone) -> f64 {
    let [middle, centre] = [0, 1].map(|axis| mean(points.clone().map(|point| point[axis])));
    let spread = variance(points.clone().map(|[x, _]| x)).max(f64::MIN_POSITIVE);
    mean(points.map(|[x, y]| (x - middle) * (y - centre))) / spread
}

/// Pearson's, between the columns of a `table`. A constant one has none.
pub(crate) fn correlations(mut table: Array2<f64>) -> Array2<f64> {
    for mut column in table.columns_mut() {
        column -= mean(column.iter().copied());
        column /= column.dot(&column).sqrt().max(f64::MIN_POSITIVE);
    }
    table.t().dot(&table)
}
