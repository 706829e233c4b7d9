//! One localization set with the columns that it produces.

use std::collections::HashMap;

use ndarray::{Array1, Array2, ArrayView1, Axis};

use super::data::Data;

/// One distinct localization set (its *keys*) with the columns that it produces (its *outputs*).
#[derive(Clone, Debug, PartialEq)]
pub struct Head {
    pub(crate) keys: Vec<usize>,
    pub(crate) outputs: Vec<usize>,
    pub(crate) fit: Fit,
}

/// What a backend computes for a head.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Fit {
    /// log v per training row; zeros for KDE weights.
    pub log_scaling: Vec<f64>,
    pub convergence: Option<Convergence>,
    pub bandwidth: Option<Bandwidth>,
}

/// The variable bandwidth of one head.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Bandwidth {
    /// The mean of p over the training rows.
    pub mean_density: f64,
    /// ρ per training row.
    pub factors: Vec<f64>,
}

impl Bandwidth {
    /// From the kernel sums at the training rows.
    pub fn new(densities: &[f64], exponent: f64) -> Self {
        let floored = densities.iter().map(|density| density.max(1.0));
        let mean_density = floored.clone().sum::<f64>() / densities.len() as f64;
        Self { mean_density, factors: floored.map(|p| (p / mean_density).powf(exponent)).collect() }
    }
}

/// How Sinkhorn's iteration ended for one head.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Convergence {
    /// Products with the kernel matrix.
    pub iterations: usize,
    /// The largest distance of a row sum of P from 1.
    pub residual: f64,
    /// Whether `residual` met the fit tolerance. Only
    /// [`allow_unconverged`](crate::ModelBuilder::allow_unconverged) lets this be false.
    pub converged: bool,
}

impl Convergence {
    /// How a fit in several parts ends, given how those before did and how one `more` does.
    pub(crate) fn worse(before: Option<Self>, more: Self) -> Self {
        let before = before.unwrap_or(more);
        Self {
            iterations: before.iterations.max(more.iterations),
            residual: before.residual.max(more.residual),
            converged: before.converged && more.converged,
        }
    }
}

impl Head {
    /// The columns that the head reads, in ascending order.
    pub fn keys(&self) -> &[usize] {
        &self.keys
    }

    /// The columns that the head produces, in ascending order.
    pub fn outputs(&self) -> &[usize] {
        &self.outputs
    }

    /// log v, one entry per training row. All zero for KDE weights.
    pub fn log_scaling(&self) -> ArrayView1<'_, f64> {
        ArrayView1::from(&self.fit.log_scaling)
    }

    /// How the fit ended; `None` for KDE weights, which need none.
    pub fn convergence(&self) -> Option<Convergence> {
        self.fit.convergence
    }

    /// Unfitted heads, in the order of their first outputs.
    pub(crate) fn group(sets: Vec<Vec<usize>>) -> Vec<Self> {
        let mut outputs: HashMap<Vec<usize>, Vec<usize>> = HashMap::new();
        for (column, set) in sets.into_iter().enumerate() {
            outputs.entry(set).or_default().push(column);
        }
        let head = |(keys, outputs)| Self { keys, outputs, fit: Fit::default() };
        let mut heads: Vec<Self> = outputs.into_iter().map(head).collect();
        heads.sort_by_key(|head| head.outputs[0]);
        heads
    }

    /// The number of keys.
    pub(crate) fn width(&self) -> usize {
        self.keys.len()
    }

    /// The position of `column` among the keys.
    pub(crate) fn slot(&self, column: usize) -> usize {
        self.keys.partition_point(|&key| key < column)
    }

    /// The keys of a scaled state.
    pub(crate) fn project(&self, state: ArrayView1<'_, f64>) -> Array1<f64> {
        self.keys.iter().map(|&key| state[key]).collect()
    }

    /// The keys of the training rows: width × M.
    pub(crate) fn points(&self, data: &Data) -> Array2<f64> {
        data.scaled.select(Axis(0), &self.keys)
    }
}
