//! When Sinkhorn's iteration stops, and how the fast backends accelerate it.

use std::f64::consts::SQRT_2;

use crate::Convergence;

#[derive(Clone, Copy, Debug)]
pub(crate) struct StoppingRule {
    pub tolerance: f64,
    pub max_iterations: usize,
}

impl StoppingRule {
    pub const DEFAULT: Self = Self { tolerance: 1e-5, max_iterations: 100 };

    /// Iterations that a GPU takes before the host looks. About 10 are needed.
    #[cfg(feature = "gpu")]
    pub const ROUND: usize = 14;

    /// `Some` once the iteration is over.
    pub fn check_convergence(self, iterations: usize, residual: f64) -> Option<Convergence> {
        let converged = residual <= self.tolerance;
        let over = converged || iterations >= self.max_iterations;
        over.then_some(Convergence { iterations, residual, converged })
    }
}

/// The update log v ← log v − `step` × log(row sum) + `momentum` × (the last change).
///
/// Near the solution the Jacobian is I + P, whose spectrum lies in [1, 2] whatever ε. The plain
/// step of ½ halves the error; Polyak's constants for that interval cut it to 0.17.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Update {
    pub step: f64,
    pub momentum: f64,
}

impl Update {
    pub fn after(iterations: usize) -> Self {
        match iterations {
            // The first change is far from linear, and no direction to keep going in.
            1 => Self { step: 0.5, momentum: 0.0 },
            2 => Self { step: 2.0 / 3.0, momentum: 0.0 },
            _ => Self {
                step: 4.0 / (SQRT_2 + 1.0).powi(2),
                momentum: ((SQRT_2 - 1.0) / (SQRT_2 + 1.0)).powi(2),
            },
        }
    }
}
