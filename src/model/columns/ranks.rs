//! Values in order.

use std::borrow::Borrow;

/// The `values` other than NaN, in ascending order and with −0 as 0.
pub(crate) fn sorted(values: impl IntoIterator<Item = impl Borrow<f64>>) -> Vec<f64> {
    let mut sorted = Vec::from_iter(values.into_iter().map(|value| value.borrow() + 0.0));
    sorted.retain(|value| !value.is_nan());
    sorted.sort_unstable_by(f64::total_cmp);
    sorted
}

/// How many of the `sorted` values lie below a `value`, with those that equal it counted by half.
pub(crate) fn mid_rank(sorted: &[f64], value: f64) -> f64 {
    let below = sorted.partition_point(|&other| other < value);
    (below + sorted.partition_point(|&other| other <= value)) as f64 / 2.0
}

/// The upper median; `values` is not empty.
pub(crate) fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}
