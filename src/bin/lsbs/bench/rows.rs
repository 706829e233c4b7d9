//! Simulated tables, the same on every machine.

use lsbs::ndarray::{Array2, Axis};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

/// Nearly normal columns, each correlated with the one before.
pub fn chain(rows: usize, columns: usize) -> Array2<f64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut table = Array2::from_shape_simple_fn((rows, columns), || {
        (0..3).map(|_| random.random_range(-1.0..1.0)).sum()
    });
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
