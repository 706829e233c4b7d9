//! Finds given rows whose cells are each usual, and never occur together.
//!
//! The heads would answer such a row from the nearest training rows, with no sign of doubt.

use std::collections::BTreeMap;
use std::sync::Arc;

use nalgebra::DMatrix;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};
use rayon::prelude::*;

use crate::base::lru_cache::LruCache;
use crate::base::noise::{Purpose, Seed};
use crate::model::Data;
use crate::model::columns::{median, mid_rank, sorted};
use crate::{Model, Result};

/// When a row lies apart. Distances are between ranks, with their correlations taken out.
struct Apart {
    /// The training rows that are compared, at most; and at least, for each given column.
    rows: usize,
    rows_per_column: usize,
    /// The given columns and their patterns that are judged, at most.
    columns: usize,
    patterns: usize,
    /// It is further from the nearest training row than this,
    distance: f64,
    /// and than that row is from so many others, times a factor. The factor is the first number
    /// plus the second over the columns, since a thin tail shows most in few.
    neighbours: usize,
    factor: [f64; 2],
    /// The variance that is granted to an exact relation.
    ridge: f64,
}

const APART: Apart = Apart {
    rows: 8192,
    rows_per_column: 20,
    columns: 128,
    patterns: 4,
    distance: 0.5,
    neighbours: 10,
    factor: [2.0, 6.0],
    ridge: 1e-3,
};

/// Training rows whose spacing stands for that of all.
const PROBES: usize = 16;

/// What a sampler knows of the training rows, by the columns that were given.
#[derive(Default)]
pub(super) struct Supports(LruCache<Vec<usize>, Option<Arc<Support>>>);

impl Supports {
    /// `given` has NaN for free cells.
    pub fn warning(&self, model: &Model, given: ArrayView2<'_, f64>) -> Result<Option<String>> {
        let mut patterns = BTreeMap::<Vec<usize>, Vec<usize>>::new();
        let mut columns = Vec::new();
        for (row, cells) in given.rows().into_iter().enumerate() {
            columns.clear();
            columns.extend((0..cells.len()).filter(|&column| !cells[column].is_nan()));
            let most = APART.columns.min(model.data.len() / APART.rows_per_column);
            if let Some(rows) = patterns.get_mut(&columns) {
                rows.push(row);
            } else if (2..=most).contains(&columns.len()) && patterns.len() < APART.patterns {
                patterns.insert(columns.clone(), vec![row]);
            }
        }
        for (columns, rows) in patterns {
            let make = || Ok(Support::new(&model.data, &columns).map(Arc::new));
            let Some(support) = self.0.get_or_try(&columns, make)? else { continue };
            let is_apart = |&row: &usize| support.excludes(&model.data, given.row(row));
            if let Some(row) = rows.into_par_iter().with_min_len(256).find_first(is_apart) {
                let cell = |&column: &usize| {
                    format!("{} at {}", model.label(column), given[[row, column]])
                };
                let cells = Vec::from_iter(columns.iter().take(6).map(cell)).join(", ");
                return Ok(Some(format!(
                    "no training row comes near the given cells together ({cells}{}), so the drawn rows \
                     are surer than the data allows: check them",
                    if columns.len() > 6 { ", and so on" } else { "" }
                )));
            }
        }
        Ok(None)
    }
}

/// The training rows in some columns.
struct Support {
    columns: Vec<usize>,
    /// Each column's values, in ascending order.
    values: Vec<Vec<f64>>,
    centre: Array1<f64>,
    whitening: Array2<f64>,
    /// The distinct rows, in random order.
    points: Array2<f64>,
    /// Squared distances: from any row, within which a point is among them; and from the centre,
    /// beyond which it is not.
    near: f64,
    far: f64,
}

/// A rank, with the variance 1. Unlike a normal score, it leaves no thin tails.
fn score(sorted: &[f64], value: f64) -> f64 {
    12f64.sqrt() * mid_rank(sorted, value) / sorted.len() as f64
}

fn squared_distance(a: ArrayView1<'_, f64>, b: ArrayView1<'_, f64>) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

impl Support {
    fn new(data: &Data, columns: &[usize]) -> Option<Self> {
        let mut random = Seed::FIXED.derive(Purpose::Subsample, 8, 0).stream();
        let (chosen, width) = (random.choose(APART.rows, data.len()), columns.len());
        let shape = (chosen.len(), width);
        let rows = Array2::from_shape_fn(shape, |(row, at)| data.rows[[chosen[row], columns[at]]]);
        let values = Vec::from_iter(rows.columns().into_iter().map(sorted));
        let scores = Array2::from_shape_fn(shape, |at| score(&values[at.1], rows[at]));
        let centre = scores.mean_axis(Axis(0))?;
        let scores = scores - &centre;
        let covariance =
            scores.t().dot(&scores) / shape.0 as f64 + Array2::<f64>::eye(width) * APART.ridge;
        let root = DMatrix::from_fn(width, width, |a, b| covariance[[a, b]]).cholesky()?.l();
        let inverse = root.try_inverse()?;
        let whitening = Array2::from_shape_fn((width, width), |(a, b)| inverse[(b, a)]);

        let mut seen = std::collections::HashSet::new();
        let is_new = |&row: &usize| seen.insert(rows.row(row).mapv(f64::to_bits).to_vec());
        let distinct = Vec::from_iter((0..shape.0).filter(is_new));
        let points = scores.select(Axis(0), &distinct).dot(&whitening);
        // The second is for few rows, whose largest says little.
        let largest =
            points.pow2().sum_axis(Axis(1)).fold(0.0, |most: f64, &square| most.max(square));
        let far = (2.0 * largest).max(width as f64 + 10.0 * (width as f64).sqrt() + 20.0);
        let mut support =
            Self { columns: columns.into(), values, centre, whitening, points, near: 0.0, far };
        let reaches = (0..PROBES.min(distinct.len())).map(|row| support.reach(row));
        support.near = (median(reaches.collect()) / 2.0).max(APART.distance.powi(2));
        Some(support)
    }

    /// The squared distance from one of the points, within which another could well lie.
    fn reach(&self, row: usize) -> f64 {
        let others = self.points.rows().into_iter();
        let mut squares =
            Vec::from_iter(others.map(|point| squared_distance(point, self.points.row(row))));
        let rank = APART.neighbours.min(squares.len() - 1);
        let factor = APART.factor[0] + APART.factor[1] / self.columns.len() as f64;
        factor * factor * *squares.select_nth_unstable_by(rank, f64::total_cmp).1
    }

    fn excludes(&self, data: &Data, row: ArrayView1<'_, f64>) -> bool {
        let cells = || self.columns.iter().map(|&column| (row[column], &data.columns[column]));
        // A cell beyond its column's range has a warning of its own, and no score.
        if cells().any(|(cell, column)| cell < column.low || cell > column.high) {
            return false;
        }
        let scores = cells().zip(&self.values).map(|((cell, _), values)| score(values, cell));
        let point = (Array1::from_iter(scores) - &self.centre).dot(&self.whitening);
        let mut nearest = (f64::INFINITY, 0);
        for (at, other) in self.points.rows().into_iter().enumerate() {
            let square = squared_distance(other, point.view());
            nearest = if square < nearest.0 { (square, at) } else { nearest };
            // Most rows are cleared by one of the first few.
            if square <= self.near {
                return point.dot(&point) > self.far;
            }
        }
        point.dot(&point) > self.far || nearest.0 > self.reach(nearest.1)
    }
}
