//! Simulated data for checks and timings, the same on every machine.

use ndarray::{Array2, Axis};

use crate::base::noise::Seed;

/// Independent standard normals. Each `seed` gives others.
pub fn normals(rows: usize, columns: usize, seed: u64) -> Array2<f64> {
    Array2::from_shape_fn((rows, columns), |(j, k)| Seed::chain(seed, j as u64).normal(0, k))
}

/// Standard normal columns, each correlated with the one before.
pub fn chain(rows: usize, columns: usize) -> Array2<f64> {
    let mut table = normals(rows, columns, 1);
    table.accumulate_axis_inplace(Axis(1), |before, cell| *cell = 0.6 * before + 0.8 * *cell);
    table
}

/// The same, made into counts, levels, amounts that are often zero, and plain numbers in turn.
pub fn mixed(rows: usize, columns: usize) -> Array2<f64> {
    let mut table = chain(rows, columns);
    for ((_, column), cell) in table.indexed_iter_mut() {
        *cell = [(3.0 + *cell).exp().round(), cell.round(), cell.max(0.0), *cell][column % 4];
    }
    table
}

/// A picture of skewed heights, each correlated with those above and beside it.
pub fn hills(side: usize) -> Array2<f64> {
    let mut picture = chain(side, side);
    picture.accumulate_axis_inplace(Axis(0), |above, cell| *cell = 0.6 * above + 0.8 * *cell);
    (picture * 0.5).exp()
}
