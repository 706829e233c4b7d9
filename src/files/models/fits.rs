//! The heads' scalings and bandwidths in a file.

use super::container::{TensorFile, Tensors};
use crate::model::{Bandwidth, Fit};
use crate::{Convergence, Result, Weights};

pub(super) fn encode<'a>(
    fits: impl Iterator<Item = &'a Fit>,
    weights: Weights,
    is_widened: bool,
    tensors: &mut Tensors,
) {
    let fits: Vec<&Fit> = fits.collect();
    let per_row = [fits.len(), fits[0].log_scaling.len()];
    tensors.floats("log_scaling", &per_row, fits.iter().flat_map(|fit| &fit.log_scaling).copied());
    if weights == Weights::Bridge {
        let ends = fits.iter().filter_map(|fit| fit.convergence);
        let ends =
            ends.flat_map(|end| [end.iterations as f64, end.residual, f64::from(end.converged)]);
        tensors.floats("convergence", &[fits.len(), 3], ends);
    }
    if is_widened {
        let bandwidths = fits.iter().filter_map(|fit| fit.bandwidth.as_ref());
        tensors.floats(
            "mean_density",
            &[fits.len()],
            bandwidths.clone().map(|bandwidth| bandwidth.mean_density),
        );
        tensors.floats(
            "bandwidth",
            &per_row,
            bandwidths.flat_map(|bandwidth| &bandwidth.factors).copied(),
        );
    }
}

pub(super) fn decode(
    file: &TensorFile<'_>,
    [heads, rows]: [usize; 2],
    weights: Weights,
    is_widened: bool,
) -> Result<Vec<Fit>> {
    // 1/M ≤ v ≤ 1 at the solution, and an unconverged fit strays little further.
    let log_scaling = file.floats("log_scaling", heads * rows, -32.0..=1.0)?;
    let unfitted = |values: &[f64]| Fit { log_scaling: values.to_vec(), ..Fit::default() };
    let mut fits: Vec<Fit> = log_scaling.chunks_exact(rows).map(unfitted).collect();
    if weights == Weights::Bridge {
        let ends = file.floats("convergence", 3 * heads, 0.0..=f64::MAX)?;
        for (fit, &[iterations, residual, converged]) in fits.iter_mut().zip(ends.as_chunks().0) {
            fit.convergence = Some(Convergence {
                iterations: iterations as usize,
                residual,
                converged: converged == 1.0,
            });
        }
    }
    if is_widened {
        let densities = file.floats("mean_density", heads, 1.0..=2.0 * rows as f64)?;
        let factors = file.floats("bandwidth", heads * rows, 1e-15..=1e15)?;
        for ((fit, mean_density), factors) in
            fits.iter_mut().zip(densities).zip(factors.chunks_exact(rows))
        {
            fit.bandwidth = Some(Bandwidth { mean_density, factors: factors.to_vec() });
        }
    }
    Ok(fits)
}
