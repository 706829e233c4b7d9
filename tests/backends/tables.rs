//! Simulated tables for the default model, and the answers that their own rows give.

use std::sync::LazyLock;

use lsbs::Model;
use lsbs::ndarray::{Array1, Array2, ArrayView1, Axis};

use crate::simulate;
use crate::support::rms;

/// Two factors behind six columns: one plain, one nearly equal to it, one skewed, one curved, one
/// mostly zero, and one of four levels.
pub fn mixed(rows: usize, seed: u64) -> Array2<f64> {
    let z = simulate::normals(rows, 7, seed);
    Array2::from_shape_fn((rows, 6), |(j, k)| {
        let (a, b, noise) = (z[[j, 0]], z[[j, 6]], z[[j, k]]);
        match k {
            0 => 10.0 + 2.0 * a,
            1 => 2.0 * a + 0.05 * noise,
            2 => (3.0 + 0.5 * a + 0.3 * b + 0.2 * noise).exp().round(),
            3 => a * a + 0.3 * noise,
            4 => (a + b + 0.3 * noise).max(0.0),
            _ => (1.5 + a - 0.5 * b).clamp(0.0, 3.0).round(),
        }
    })
}

pub const MIXED_ROWS: usize = 2000;

pub static MIXED: LazyLock<Model> = LazyLock::new(|| Model::fit(&mixed(MIXED_ROWS, 1)).unwrap());

/// The columns err in about three independent ways, and √(χ²/3) is below this 999 times in 1,000.
pub const POSTERIOR_ERROR: f64 = 2.33;

/// How far the means of `drawn` are from those of the training rows under a `likelihood`, in
/// standard errors. Those come from the chains, and from the training rows that carry weight.
pub fn posterior_error(
    model: &Model,
    drawn: &Array2<f64>,
    likelihood: impl Fn(ArrayView1<'_, f64>) -> f64,
) -> f64 {
    let rows = model.rows();
    let weights: Array1<f64> = rows.rows().into_iter().map(likelihood).collect();
    let expected = weights.dot(&rows) / weights.sum();
    let weighted_rows = weights.sum().powi(2) / weights.dot(&weights);
    let chance = (1.0 / drawn.nrows() as f64 + 1.0 / weighted_rows).sqrt();
    let error =
        |means: Array1<f64>| rms(&((means - &expected) / rows.std_axis(Axis(0), 0.0))) / chance;
    let ignored = error(rows.mean_axis(Axis(0)).unwrap());
    assert!(ignored > 1.5 * POSTERIOR_ERROR, "ignoring the evidence must fail: {ignored}");
    error(drawn.mean_axis(Axis(0)).unwrap())
}

pub fn gaussian(miss: f64, sd: f64) -> f64 {
    (-0.5 * (miss / sd).powi(2)).exp()
}

/// A row of blanks but for some cells.
pub fn only(cells: &[(usize, f64)]) -> Array2<f64> {
    let mut row = Array2::from_elem((1, 6), f64::NAN);
    cells.iter().for_each(|&(column, value)| row[[0, column]] = value);
    row
}

/// The share of the rows in which every cell is within `tolerance` deviations of its twin.
pub fn agreement(model: &Model, a: &Array2<f64>, b: &Array2<f64>, tolerance: f64) -> f64 {
    let gaps = (a - b) / model.rows().std_axis(Axis(0), 0.0);
    let same = gaps.rows().into_iter().filter(|row| row.iter().all(|gap| gap.abs() <= tolerance));
    same.count() as f64 / a.nrows() as f64
}
