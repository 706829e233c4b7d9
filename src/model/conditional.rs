//! The heads of the conditional metric.
//!
//! Column α moves along its residual r = (x_α − p) / σ, where p is the linear prediction from its
//! neighbours. The neighbours are fixed within a head, so the score along r is the score along
//! x_α, whatever their dependence. The second axis is p, at a bandwidth that does not shrink
//! with ε: a small step then stays small instead of jumping to the nearest row.

use ndarray::{Array1, Array2, Axis, s};
use rayon::prelude::*;

use super::{Data, Fit, Head, NEEDS_NO_SETS, Settings, median};
use crate::Result;

/// The most neighbours in one prediction.
pub(crate) const MOST_NEIGHBOURS: usize = 16;

/// A neighbour within the set is used if its χ² is at least this.
const SIGNIFICANCE: f64 = 2.0;

/// A residual below this share of its column's deviation is lost in `f32`.
const SMALLEST_RESIDUAL: f64 = 1e-4;

/// A step pulls the residual by at most this many √(2ε). All columns move at once, and without
/// the cap strongly dependent ones overshoot each other far from the data.
pub(crate) const LONGEST_PULL: f64 = 2.0;

/// Residuals of at least this share of their column's deviation gain nothing from this metric.
const UNEXPLAINED: f64 = 0.8;

/// Whether the columns are few, continuous, light-tailed and nearly uncorrelated. Whatever binds
/// them is then not linear, and one Euclidean head keeps it better.
pub(crate) fn suits_one_euclidean_head(data: &Data) -> Result<bool> {
    if data.width() > NEEDS_NO_SETS || data.columns.iter().any(|column| column.is_lumpy()) {
        return Ok(false);
    }
    let (dependence, all) = (data.dependence()?, Vec::from_iter(0..data.width()));
    let is_unexplained = |&column: &usize| {
        let regression = dependence.regress(column, &all, MOST_NEIGHBOURS, SIGNIFICANCE);
        let residual = |row: usize| {
            data.scaled[[column, row]] - regression.predict(|other| data.scaled[[other, row]])
        };
        let deviation = data.scaled.row(column).std(0.0);
        typical_size((0..data.len()).map(residual).collect()) > UNEXPLAINED * deviation
    };
    Ok(all.iter().all(is_unexplained))
}

pub(super) fn heads(data: &Data, sets: &[Vec<usize>], settings: &Settings) -> Result<Vec<Head>> {
    let dependence = data.dependence()?;
    // Silverman's rule, in deviations of p, against the kernel's own deviation.
    let context_bandwidth = 1.06 * (data.len() as f64).powf(-0.2);
    let context_gain = (settings.kernel_width() / 2.0).sqrt() / context_bandwidth;

    let head = |(column, set): (usize, &Vec<usize>)| {
        let regression = dependence.regress(column, set, MOST_NEIGHBOURS, SIGNIFICANCE);
        let mut keys = [&regression.columns[..], &[column]].concat();
        keys.sort_unstable();
        let mut head = Head { keys, outputs: vec![column], axes: None, fit: Fit::default() };

        let values = |column: usize| data.scaled.row(column).select(Axis(0), &dependence.rows);
        let own = values(column);
        let mut prediction = Array1::<f64>::zeros(own.len());
        let mut axes = Array2::<f64>::zeros((2, head.keys.len()));
        for (&neighbour, &slope) in regression.columns.iter().zip(&regression.slopes) {
            prediction.scaled_add(slope, &values(neighbour));
            axes.column_mut(head.slot(neighbour)).assign(&ndarray::array![-slope, slope]);
        }
        let deviation = match own.std(0.0) {
            0.0 => 1.0,
            deviation => deviation,
        };
        let residual = typical_size(&own - &prediction).max(SMALLEST_RESIDUAL * deviation);
        if data.columns[column].is_lumpy() {
            axes.row_mut(0).fill(0.0);
        }
        axes[[0, head.slot(column)]] = 1.0;
        axes.row_mut(0).mapv_inplace(|weight| weight / residual);
        let spread = prediction.std(0.0);
        axes.row_mut(1).mapv_inplace(|weight| weight * context_gain / spread);
        head.axes = Some(if spread > 0.0 { axes } else { axes.slice(s![..1, ..]).to_owned() });
        head
    };
    Ok(sets.par_iter().enumerate().map(head).collect())
}

/// The standard deviation, or for heavy tails the smaller one that the median deviation implies.
/// Steps that suited the tails would blur the bulk.
fn typical_size(residuals: Array1<f64>) -> f64 {
    let (deviation, centre) = (residuals.std(0.0), median(residuals.to_vec()));
    let robust =
        1.4826 * median(residuals.iter().map(|residual| (residual - centre).abs()).collect());
    robust.clamp(0.1 * deviation, deviation)
}
