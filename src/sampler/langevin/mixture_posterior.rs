//! Starts at training rows that resemble what was observed.
//!
//! In the observed coordinates the training rows are smoothed into a mixture of Gaussians, shrunk
//! so that the mixture keeps their covariance (Liu and West, 2001). Its posterior is again a
//! mixture. A chain picks a component, and so a row; under noisy observations it then draws from
//! that component, and the row follows along its linear regression.

use nalgebra::{DMatrix, DVector};
use ndarray::{Array2, Axis};

use super::evidence::ScaledEvidence;
use crate::base::check;
use crate::base::noise::{Purpose, Seed};
use crate::{Error, Model, Result};

/// More rows than this would add nothing to a start.
const MAX_ROWS: usize = 1 << 16;

/// Added to variances, as a share of each, so that dependent coordinates stay invertible.
const RIDGE: f64 = 1e-9;

/// Noise beyond this many deviations of a coordinate says nothing, and would overflow.
const MAX_NOISE: f64 = 1e8;

pub(super) struct MixturePosterior {
    model: Model,
    /// Every `stride`-th training row is a candidate.
    stride: usize,
    /// The candidates' observed coordinates, one column each.
    points: DMatrix<f64>,
    /// The same, shrunk, where a component plus the noise is standard normal.
    whitened: DMatrix<f64>,
    whitener: DMatrix<f64>,
    bandwidth: f64,
    /// Absent for given cells, which the backend sets.
    update: Option<KalmanUpdate>,
}

struct KalmanUpdate {
    noise_sd: DVector<f64>,
    kalman_gain: DMatrix<f64>,
    /// The change in each column that comes with a change in the observed coordinates.
    slopes: DMatrix<f64>,
}

impl MixturePosterior {
    pub fn new(model: &Model, evidence: &ScaledEvidence, coordinates: &[usize]) -> Result<Self> {
        check::CORRELATED_COLUMNS.check_limit(coordinates.len())?;
        let stride = model.data.len().div_ceil(MAX_ROWS);
        let rows = model.data.scaled.slice(ndarray::s![.., ..;stride]);
        let points: Array2<f64> = match &evidence.directions {
            Some(directions) => directions.select(Axis(0), coordinates).dot(&rows),
            None => rows.select(Axis(0), coordinates),
        };
        let (size, count) = points.dim();
        let noise_sd = DVector::from_fn(size, |at, _| {
            let sd = (model.settings.epsilon / evidence.rates[coordinates[at]]).sqrt();
            sd.min(MAX_NOISE * (points.row(at).std(0.0) + 1.0))
        });
        let matrix = |array: &Array2<f64>| {
            DMatrix::from_fn(array.nrows(), array.ncols(), |a, b| array[[a, b]])
        };
        let mut covariance = matrix(&points.dot(&points.t())) / count as f64;
        covariance.set_diagonal(
            &covariance.diagonal().map(|v| if v > 0.0 { v * (1.0 + RIDGE) } else { 1.0 }),
        );

        // Silverman's rule.
        let bandwidth = (4.0 / ((size + 2) * count) as f64).powf(1.0 / (size + 4) as f64).min(1.0);
        let component = &covariance * bandwidth.powi(2);
        let singular = || {
            Error::unsupported("the observed coordinates have no usable covariance: rescale them")
        };
        let factor = (&component + DMatrix::from_diagonal(&noise_sd.map(|sd| sd * sd)))
            .cholesky()
            .ok_or_else(singular)?;
        let whitener = factor
            .l()
            .solve_lower_triangular(&DMatrix::identity(size, size))
            .ok_or_else(singular)?;
        let update = (!evidence.are_given()).then(|| {
            let cross = matrix(&points.dot(&rows.t())) / count as f64;
            let slopes = covariance.cholesky().ok_or_else(singular)?.solve(&cross).transpose();
            Ok(KalmanUpdate { noise_sd, kalman_gain: factor.solve(&component).transpose(), slopes })
        });
        let points = matrix(&points);
        Ok(Self {
            model: model.clone(),
            stride,
            whitened: &whitener * &points * (1.0 - bandwidth.powi(2)).sqrt(),
            points,
            whitener,
            bandwidth,
            update: update.transpose()?,
        })
    }

    /// Writes a start for each chain that observed `targets`.
    pub fn draw<'a>(&self, targets: &[f64], chains: impl Iterator<Item = (&'a mut [f64], Seed)>) {
        let targets = DVector::from_column_slice(targets);
        let whitened = &self.whitener * &targets;
        // Without |target|², which all rows share.
        let exponents = self
            .whitened
            .column_iter()
            .map(|point| point.dot(&whitened) - 0.5 * point.norm_squared());
        let mut cumulative: Vec<f64> = exponents.collect();
        let (largest, mut total) = (cumulative.iter().copied().fold(f64::MIN, f64::max), 0.0);
        for entry in &mut cumulative {
            total += (*entry - largest).exp();
            *entry = total;
        }

        for (state, seed) in chains {
            let mut random = seed.derive(Purpose::Start, 1, 0).stream();
            let mark = random.uniform() * total;
            let chosen = cumulative.partition_point(|&sum| sum < mark).min(cumulative.len() - 1);
            state
                .iter_mut()
                .zip(self.model.data.scaled.column(chosen * self.stride))
                .for_each(|(cell, &value)| *cell = value);

            let Some(KalmanUpdate { noise_sd, kalman_gain, slopes }) = &self.update else {
                continue;
            };
            // Any other row has the covariance that a draw from the component needs.
            let (covariance, other) =
                (self.points.column(chosen), self.points.column(random.below(cumulative.len())));
            let prior = covariance * (1.0 - self.bandwidth.powi(2)).sqrt() + other * self.bandwidth;
            let innovation = &targets + noise_sd.map(|sd| sd * random.normal()) - &prior;
            let change = slopes * (prior + kalman_gain * innovation - covariance);
            state.iter_mut().zip(&change).for_each(|(cell, change)| *cell += change);
        }
    }
}
