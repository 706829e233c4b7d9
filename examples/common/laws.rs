//! Simulated fields, and what is measured on them. The examples, tests and benchmarks share this.

#![allow(dead_code, reason = "each user needs a different part")]

use lsbs::ndarray::{Array1, ArrayD, ArrayViewD, Axis, Slice};

use super::simulate::normals;

/// White noise under a Gaussian of these `widths`, scaled to unit variance.
pub fn smooth(size: &[usize], widths: &[f64], seed: u64) -> ArrayD<f64> {
    let noise = normals(1, size.iter().product(), seed);
    let mut field = noise.into_shape_with_order(size).expect("it has that many cells");
    for (axis, &width) in widths.iter().enumerate() {
        let (length, reach) = (size[axis], (4.0 * width) as usize);
        let weight = |at: usize| (-0.5 * (at.abs_diff(reach) as f64 / width).powi(2)).exp();
        let kernel = Array1::from_shape_fn(2 * reach + 1, weight);
        for mut line in field.lanes_mut(Axis(axis)) {
            let wrapped = Array1::from_shape_fn(length + 2 * reach, |at| line[at % length]);
            line.assign(&Array1::from_iter(
                wrapped.windows(kernel.len()).into_iter().map(|window| window.dot(&kernel)),
            ));
        }
    }
    (&field - field.mean().unwrap_or(0.0)) / field.std(0.0)
}

/// Skewed heights, in ridges that run along the last axis.
pub fn hills(size: &[usize], seed: u64) -> ArrayD<f64> {
    let widths = &[1.5, 1.5, 3.0][3 - size.len()..];
    (smooth(size, widths, seed) * 0.6 + smooth(size, &[], seed + 100) * 0.03).exp()
}

/// Three labels, of which 10 always parts 0 from 20.
pub fn beds(size: &[usize], seed: u64) -> ArrayD<f64> {
    let label = |height: f64| 10.0 * (f64::from(height > -0.3) + f64::from(height > 0.9));
    smooth(size, &[2.0, 2.0, 4.0][3 - size.len()..], seed).mapv(label)
}

/// The absolute differences between neighbours along an `axis`.
pub fn jumps(field: &ArrayViewD<'_, f64>, axis: usize) -> ArrayD<f64> {
    let [before, after] =
        [Slice::from(..-1), Slice::from(1..)].map(|part| field.slice_axis(Axis(axis), part));
    (&after - &before).abs()
}
