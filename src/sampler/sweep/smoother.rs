//! Means and scores for the default model, whose own law is made of exact values and has neither.
//!
//! The training rows are smoothed into a mixture of Gaussians that keeps their covariance (Liu and
//! West, 2001). Under Gaussian noise its posterior mean and its score have closed forms. The
//! mixture's bandwidth is chosen on held-out rows: at 1 it is the best linear filter, and below
//! that it follows curves and clusters.

use nalgebra::DMatrix;
use ndarray::{Array1, Array2, ArrayView2, Axis, s};
use rayon::prelude::*;

use crate::base::noise::{Purpose, Seed};
use crate::model::Data;

/// The mixture that gives means and scores.
struct Smoothing {
    /// Rows in the covariance, in the mixture, and held out.
    measured_rows: usize,
    mixed_rows: usize,
    held_rows: usize,
    /// Those that the held-out rows choose from, and the standard errors by which a narrower one must win.
    bandwidths: [f64; 9],
    errors: f64,
    /// The deviation of the prior on those octaves.
    octave_spread: f64,
    /// The prior weight of wider bandwidths than the best, which serve queries where rows are sparse.
    wider_share: f64,
}

const SMOOTHING: Smoothing = Smoothing {
    measured_rows: 20_000,
    mixed_rows: 2048,
    held_rows: 200,
    bandwidths: [1.0, 0.8, 0.6, 0.4, 0.25, 0.12, 0.05, 0.02, 0.008],
    errors: 3.0,
    octave_spread: 1.2,
    wider_share: 0.05,
};

/// The noise that a query may have, in powers of two times the expected deviation.
const OCTAVES: std::ops::RangeInclusive<i32> = -5..=3;

/// Queries that share a matrix product.
const BLOCK: usize = 64;

pub(super) struct Smoother {
    centre: Array1<f64>,
    /// The principal axes, r × d, and the variance along each.
    basis: Array2<f64>,
    variances: Array1<f64>,
    /// The components' rows on those axes.
    points: Array2<f64>,
    /// The columns that vary.
    dimensions: usize,
    /// From the least noise up, each with its best bandwidth first.
    levels: Vec<NoiseLevel>,
}

#[derive(Clone, Copy)]
struct NoiseLevel {
    noise: f64,
    bandwidth: f64,
    log_prior: f64,
}

impl Smoother {
    /// `noise` is the deviation to expect, in scaled units.
    pub fn new(data: &Data, noise: f64) -> Self {
        let mut random = Seed::FIXED.derive(Purpose::Subsample, 3, 0).stream();
        let most = if data.width() > SMOOTHING.mixed_rows {
            SMOOTHING.mixed_rows
        } else {
            SMOOTHING.measured_rows
        };
        let rows = data.scaled.select(Axis(1), &data.tame_rows(most, &mut random)).reversed_axes();
        let centre = rows.sum_axis(Axis(0)) / rows.nrows() as f64;
        let rows = rows - &centre;
        let (basis, variances) = principal_axes(&rows);
        let points = rows.slice(s![..rows.nrows().min(SMOOTHING.mixed_rows), ..]).dot(&basis.t());
        let dimensions = data.columns.iter().filter(|column| column.low < column.high).count();
        let mut smoother =
            Self { centre, basis, variances, points, dimensions, levels: Vec::new() };

        let held =
            smoother.points.slice(s![..smoother.points.nrows().min(SMOOTHING.held_rows), ..]);
        let jitter = Array2::from_shape_simple_fn(held.dim(), || random.normal());
        let level = |octave: i32| {
            let (noise, log_prior) = (
                noise * 2f64.powi(octave),
                -0.5 * (f64::from(octave) / SMOOTHING.octave_spread).powi(2),
            );
            let queries = &jitter * noise + held;
            let level = |bandwidth: f64| NoiseLevel { noise, bandwidth, log_prior };
            let fit = |bandwidth: f64| smoother.attend(queries.view(), level(bandwidth), true).0;
            let best = level(SMOOTHING.bandwidths[first_of_best(&SMOOTHING.bandwidths.map(fit))]);
            let wider = |bandwidth: f64| NoiseLevel {
                bandwidth,
                log_prior: log_prior + SMOOTHING.wider_share.ln(),
                ..best
            };
            let wider = [best.bandwidth.sqrt(), 1.0]
                .into_iter()
                .filter(move |&wider| wider > 1.5 * best.bandwidth)
                .map(wider);
            std::iter::once(best).chain(wider).collect::<Vec<_>>()
        };
        smoother.levels = OCTAVES.into_par_iter().flat_map_iter(level).collect();
        smoother
    }

    /// The mean of the row behind each scaled query, whose noise is judged from the query itself.
    pub fn means(&self, queries: ArrayView2<'_, f64>) -> Array2<f64> {
        self.by_blocks(queries, |centred, along| {
            let beyond = (&centred - &along.dot(&self.basis)).pow2().sum_axis(Axis(1));
            let spare = self.dimensions.saturating_sub(self.variances.len()) as f64;
            let answer = |&level: &NoiseLevel| {
                let (fits, centres) = self.attend(along.view(), level, false);
                let kept = self.variances.mapv(|variance| {
                    1.0 / (1.0 + (level.noise / level.bandwidth).powi(2) / variance)
                });
                let fits = fits - &beyond * (0.5 / level.noise.powi(2)) - spare * level.noise.ln()
                    + level.log_prior;
                (fits, (&along - &centres) * kept + centres)
            };
            let (fits, means): (Vec<Array1<f64>>, Vec<Array2<f64>>) =
                self.levels.iter().map(answer).unzip();
            let mut chances =
                Array2::from_shape_fn((along.nrows(), fits.len()), |(query, level)| {
                    fits[level][query]
                });
            normalise(&mut chances);
            let weigh = |sum: Array2<f64>, (level, means): (usize, Array2<f64>)| {
                sum + means * chances.slice(s![.., level..=level])
            };
            means.into_iter().enumerate().fold(Array2::zeros(along.dim()), weigh).dot(&self.basis)
                + &self.centre
        })
    }

    /// ∇ log p at each scaled query, under the least noise.
    pub fn scores(&self, queries: ArrayView2<'_, f64>) -> Array2<f64> {
        let level = self.levels[0];
        self.by_blocks(queries, |centred, along| {
            let inward = along.dot(&self.basis) - centred;
            ((self.attend(along.view(), level, false).1 - along) / self.spreads(level))
                .dot(&self.basis)
                + inward / level.noise.powi(2)
        })
    }

    /// `work` receives some centred queries, and the same on the principal axes.
    fn by_blocks(
        &self,
        queries: ArrayView2<'_, f64>,
        work: impl Fn(Array2<f64>, Array2<f64>) -> Array2<f64> + Sync,
    ) -> Array2<f64> {
        let mut results = Array2::zeros(queries.dim());
        let blocks: Vec<_> = results
            .axis_chunks_iter_mut(Axis(0), BLOCK)
            .zip(queries.axis_chunks_iter(Axis(0), BLOCK))
            .collect();
        blocks.into_par_iter().for_each(|(mut results, queries)| {
            let centred = &queries - &self.centre;
            let along = centred.dot(&self.basis.t());
            results.assign(&work(centred, along));
        });
        results
    }

    /// The variance of a component plus the noise, along each axis.
    fn spreads(&self, level: NoiseLevel) -> Array1<f64> {
        &self.variances * level.bandwidth.powi(2) + level.noise.powi(2)
    }

    /// Each query's log density up to a constant, and the mean centre of its components. If
    /// `are_held_out`, query i may not use component i.
    fn attend(
        &self,
        queries: ArrayView2<'_, f64>,
        level: NoiseLevel,
        are_held_out: bool,
    ) -> (Array1<f64>, Array2<f64>) {
        let spreads = self.spreads(level);
        let centres = &self.points * (1.0 - level.bandwidth.powi(2)).sqrt();
        let pulls = &centres / &spreads;
        let mut weights = queries.dot(&pulls.t()) - (&pulls * &centres).sum_axis(Axis(1)) * 0.5;
        if are_held_out {
            weights.diag_mut().fill(f64::NEG_INFINITY);
        }
        let distances = (queries.pow2() / &spreads).sum_axis(Axis(1)) + spreads.ln().sum();
        (normalise(&mut weights) - distances * 0.5, weights.dot(&centres))
    }
}

/// The first of several `fits`, with a value for each held-out row, that is not clearly below the best.
/// A narrow bandwidth that won by chance would cost the density little, and its gradient a lot.
fn first_of_best(fits: &[Array1<f64>]) -> usize {
    let best =
        fits.iter().fold(&fits[0], |best, fit| if fit.sum() > best.sum() { fit } else { best });
    let is_as_good = |fit: &Array1<f64>| {
        let gaps = best - fit;
        gaps.sum() <= SMOOTHING.errors * gaps.std(0.0) * (gaps.len() as f64).sqrt()
    };
    fits.iter().position(is_as_good).unwrap_or(0)
}

/// Turns each row of logarithms into weights that sum to 1, and returns the logarithms of the sums.
fn normalise(exponents: &mut Array2<f64>) -> Array1<f64> {
    let normalise = |mut row: ndarray::ArrayViewMut1<'_, f64>| {
        let largest = row.fold(f64::MIN, |a, &b| a.max(b));
        row.mapv_inplace(
            |exponent| if exponent - largest > -40.0 { (exponent - largest).exp() } else { 0.0 },
        );
        let total = row.sum();
        row /= total;
        largest + total.ln()
    };
    exponents.rows_mut().into_iter().map(normalise).collect()
}

/// Of centred `rows`, from whichever of their two Gram matrices is smaller.
fn principal_axes(rows: &Array2<f64>) -> (Array2<f64>, Array1<f64>) {
    let (count, is_wide) = (rows.nrows() as f64, rows.ncols() > rows.nrows());
    let gram = if is_wide { rows.dot(&rows.t()) } else { rows.t().dot(rows) } / count;
    let size = gram.diag().sum().max(f64::MIN_POSITIVE);
    let eigen =
        DMatrix::from_fn(gram.nrows(), gram.ncols(), |a, b| gram[[a, b]] / size).symmetric_eigen();
    let kept: Vec<usize> =
        (0..gram.nrows()).filter(|&axis| eigen.eigenvalues[axis] > 1e-13).collect();
    let variances: Array1<f64> = kept.iter().map(|&axis| eigen.eigenvalues[axis] * size).collect();
    let vectors = Array2::from_shape_fn((kept.len(), gram.nrows()), |(at, entry)| {
        eigen.eigenvectors[(entry, kept[at])]
    });
    let lengths = (&variances * count).sqrt().insert_axis(Axis(1));
    (if is_wide { vectors.dot(rows) / lengths } else { vectors }, variances)
}
