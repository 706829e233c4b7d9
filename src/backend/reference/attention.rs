//! The kernel, the weights and their moments, for one head.

use nalgebra::DMatrix;
use ndarray::{Array1, Array2, ArrayView1};

use crate::{Head, Model};

pub(super) struct Attention {
    pub head: Head,
    /// yⱼ, M × width.
    y: Array2<f64>,
    epsilon: f64,
    /// 4ε for bridge weights, 2ε for KDE weights.
    width: f64,
    exponent: f64,
}

fn squared_distance(a: ArrayView1<'_, f64>, b: ArrayView1<'_, f64>) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum()
}

impl Attention {
    pub fn new(model: &Model, head: &Head) -> Self {
        Self {
            head: head.clone(),
            y: head.points(&model.data).t().as_standard_layout().into_owned(),
            epsilon: model.settings.epsilon,
            width: model.settings.kernel_width(),
            exponent: model.settings.bandwidth_exponent,
        }
    }

    pub fn points(&self) -> impl Iterator<Item = ArrayView1<'_, f64>> {
        self.y.rows().into_iter()
    }

    pub fn density(&self, q: ArrayView1<'_, f64>) -> f64 {
        self.points().map(|y| (-squared_distance(q, y) / (4.0 * self.epsilon)).exp()).sum()
    }

    /// ρ(q).
    pub fn factor(&self, q: ArrayView1<'_, f64>) -> f64 {
        let Some(bandwidth) = &self.head.fit.bandwidth else { return 1.0 };
        (self.density(q).max(1.0) / bandwidth.mean_density).powf(self.exponent)
    }

    /// ρ(yⱼ).
    fn row_factor(&self, j: usize) -> f64 {
        self.head.fit.bandwidth.as_ref().map_or(1.0, |bandwidth| bandwidth.factors[j])
    }

    /// Tⱼₖ.
    pub fn kernel(&self, j: usize, k: usize) -> f64 {
        let width = self.width * (self.row_factor(j) + self.row_factor(k)) / 2.0;
        (-squared_distance(self.y.row(j), self.y.row(k)) / width).exp()
    }

    pub fn weights(&self, q: ArrayView1<'_, f64>) -> Array1<f64> {
        let rho = self.factor(q);
        let sharpness = |j: usize| 2.0 / (self.width * (rho + self.row_factor(j)));
        let flattest = (0..self.y.nrows()).map(sharpness).fold(f64::INFINITY, f64::min);
        // |q − y|² = |q|² + y·(y − 2q). The part of |q|² that all rows share is left out, or it
        // would swamp their differences when q is far away.
        let log_weight = |(j, y): (usize, ArrayView1<'_, f64>)| {
            let cross: f64 = y.iter().zip(q).map(|(y, q)| y * (y - 2.0 * q)).sum();
            let unshared = (sharpness(j) - flattest) * q.dot(&q);
            self.head.fit.log_scaling[j] - sharpness(j) * cross - unshared
        };
        let log_weights: Array1<f64> = self.points().enumerate().map(log_weight).collect();
        let largest = log_weights.fold(f64::NEG_INFINITY, |a, &b| a.max(b));
        let weights = (log_weights - largest).exp();
        &weights / weights.sum()
    }

    /// ȳ.
    pub fn mean(&self, weights: &Array1<f64>) -> Array1<f64> {
        self.y.columns().into_iter().map(|axis| axis.dot(weights)).collect()
    }

    /// The rows √wⱼ (yⱼ − ȳ), whose Gram matrix is S.
    pub fn deviations(&self, weights: &Array1<f64>) -> Array2<f64> {
        (&self.y - &self.mean(weights)) * weights.sqrt().insert_axis(ndarray::Axis(1))
    }

    /// S.
    pub fn covariance(&self, weights: &Array1<f64>) -> DMatrix<f64> {
        let deviations = self.deviations(weights);
        let width = self.y.ncols();
        DMatrix::from_fn(width, width, |a, b| deviations.column(a).dot(&deviations.column(b)))
    }
}

/// The symmetric square root; rounding can leave eigenvalues just below zero.
pub(super) fn root(matrix: DMatrix<f64>) -> DMatrix<f64> {
    let size = matrix.trace();
    if size == 0.0 {
        return matrix;
    }
    // Entries that underflow would stall the eigensolver, and are far below rounding anyway.
    let relative = matrix.map(|entry| if entry.abs() > 1e-30 * size { entry / size } else { 0.0 });
    let mut eigen = relative.symmetric_eigen();
    eigen.eigenvalues.apply(|value| *value = (value.max(0.0) * size).sqrt());
    eigen.recompose()
}
