//! Least squares from the normal equations.

use nalgebra::{DMatrix, DVector};

/// Solves (`gram` + `ridge` × I) x = `moments`. Gives zeros if rounding leaves that indefinite.
pub(crate) fn solve(mut gram: DMatrix<f64>, moments: &DVector<f64>, ridge: f64) -> DVector<f64> {
    (0..moments.len()).for_each(|at| gram[(at, at)] += ridge);
    gram.cholesky().map_or_else(|| DVector::zeros(moments.len()), |factor| factor.solve(moments))
}
