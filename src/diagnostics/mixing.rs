//! Split R-hat and effective sample size (Gelman and others, Bayesian Data Analysis, 2013).

use ndarray::{Array2, ArrayView2, AsArray, Axis, Ix3, s};
use rayon::prelude::*;

use crate::Result;
use crate::base::check;

/// How well long chains have mixed, per column. A constant column counts as perfectly mixed.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Mixing {
    /// The spread of all draws over the spread within half a chain. Above about 1.01 the chains
    /// disagree. It is infinite if they differ and none moves.
    pub r_hat: Vec<f64>,
    /// The number of independent draws that would estimate the mean as well.
    pub effective_samples: Vec<f64>,
}

impl Mixing {
    /// From a trace of draws × chains × d, as [`Chains::trace`](crate::Chains::trace) returns.
    ///
    /// # Errors
    /// If there are too few draws or chains, or a value is not finite.
    pub fn new<'a, T: Copy + Into<f64> + 'a>(trace: impl AsArray<'a, T, Ix3>) -> Result<Self> {
        let trace = trace.into().mapv(Into::<f64>::into);
        check::enough_rows("each chain's trace", trace.dim().0, 4)?;
        check::enough_rows("each draw of the trace", trace.dim().1, 1)?;
        trace.outer_iter().try_for_each(|draw| check::finite("a draw of the trace", draw))?;
        let of = |column: usize| of_column(trace.index_axis(Axis(2), column));
        let (r_hat, effective_samples) = (0..trace.dim().2).into_par_iter().map(of).unzip();
        Ok(Self { r_hat, effective_samples })
    }
}

/// `draws` is draws × chains.
fn of_column(draws: ArrayView2<'_, f64>) -> (f64, f64) {
    let (length, halves) = (draws.nrows() / 2, 2 * draws.ncols());
    let cell =
        |(half, at): (usize, usize)| draws[[half % 2 * length + at, half / 2]] - draws[[0, 0]];
    let mut centred = Array2::from_shape_fn((halves, length), cell);
    let means = centred.sum_axis(Axis(1)) / length as f64;
    centred -= &means.view().insert_axis(Axis(1));

    let (n, total) = (length as f64, centred.len() as f64);
    let autocovariance = |lag: usize| {
        let lagged = |half: ndarray::ArrayView1<'_, f64>| {
            half.slice(s![lag..]).dot(&half.slice(s![..length - lag]))
        };
        centred.rows().into_iter().map(lagged).sum::<f64>() / total
    };
    let within = autocovariance(0) * n / (n - 1.0);
    let overall = autocovariance(0) + means.var(1.0);
    if overall == 0.0 {
        return (1.0, total);
    }
    // Geyer's initial monotone sequence: sums of adjacent lags are positive and falling.
    let correlation =
        |lag: usize| if lag == 0 { 1.0 } else { 1.0 - (within - autocovariance(lag)) / overall };
    let (mut time, mut last) = (-1.0, f64::INFINITY);
    for pair in (0..length / 2)
        .map(|k| correlation(2 * k) + correlation(2 * k + 1))
        .take_while(|&pair| pair > 0.0)
    {
        last = last.min(pair);
        time += 2.0 * last;
    }
    ((overall / within).sqrt(), total / time.max(total.log10().recip()))
}
