//! Distances to the nearest training row.

use ndarray::{Array1, Array2, ArrayView2, AsArray, Axis, Ix2};
use rayon::prelude::*;

use super::tables::{checked_pair, subsample, subsample_rows};
use crate::Result;
use crate::model::columns::median;

/// How many rows are measured, and when they count as copies.
struct Measure {
    /// Rows of each table that are measured, at most, and at least if the tables have them.
    measured_rows: [usize; 2],
    /// The multiplications that a measure aims to stay within.
    work_budget: usize,
    /// Drawn rows this much nearer than real ones are copies.
    copy_ratio: f64,
    /// A single row this much nearer is a near-copy.
    near_copy: f64,
}

const MEASURE: Measure =
    Measure { measured_rows: [1000, 100], work_budget: 1 << 30, copy_ratio: 0.6, near_copy: 0.25 };

/// How far drawn rows lie from the training rows, in standard deviations of each column.
///
/// **This is no privacy guarantee.** A row can be far from every training row and still give
/// away some of their cells.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Novelty {
    /// From drawn rows, up to 1,000 of them, to the nearest training row.
    pub drawn: Vec<f64>,
    /// From training rows, each held out in turn, to the nearest of the others.
    pub held_out: Vec<f64>,
    /// The median of `drawn` over that of `held_out`: 0 is copying, and 1 is as new as real rows.
    /// `None` if most training rows have an exact twin, so that a repeat proves nothing.
    pub ratio: Option<f64>,
    /// The share of near-copies among the drawn rows, beyond that among the real ones. It shows
    /// a minority of copies, which the median does not.
    pub copied_share: f64,
}

impl Novelty {
    /// Measures `drawn` against the `real` rows that the model learned from.
    ///
    /// # Errors
    /// If the tables have too few rows or different columns, or a cell is not finite.
    pub fn new<'a, 'b, T: Copy + Into<f64> + 'a, U: Copy + Into<f64> + 'b>(
        real: impl AsArray<'a, T, Ix2>,
        drawn: impl AsArray<'b, U, Ix2>,
    ) -> Result<Self> {
        let [real, drawn] = checked_pair(real.into(), drawn.into())?;
        Ok(Self::of_checked(real.view(), drawn.view()))
    }

    pub(super) fn of_checked(real: ArrayView2<'_, f64>, drawn: ArrayView2<'_, f64>) -> Self {
        let neighbours = Neighbours::new(real);
        let most = (MEASURE.work_budget / real.len())
            .clamp(MEASURE.measured_rows[1], MEASURE.measured_rows[0]);
        let places = subsample(most, real.nrows());
        let held_out = neighbours.distances(real.select(Axis(0), &places).view(), &places);
        let drawn = neighbours.distances(subsample_rows(drawn, most).view(), &[]);
        let usual = median(held_out.clone());
        let ratio = (usual > 0.0).then(|| median(drawn.clone()) / usual);
        let near = |distances: &[f64]| {
            let copies = distances.iter().filter(|&&distance| distance < MEASURE.near_copy * usual);
            copies.count() as f64 / distances.len() as f64
        };
        Self { copied_share: (near(&drawn) - near(&held_out)).max(0.0), drawn, held_out, ratio }
    }

    /// The factor by which chance may move the `ratio` either way: three standard errors of the medians.
    pub(crate) fn chance_factor(&self) -> f64 {
        let sorted = crate::model::columns::sorted(&self.held_out);
        let middle = &sorted[sorted.len() / 2..];
        // From the upper quartile, since twins may take the lower one to zero.
        let deviation = (middle[middle.len() / 2] / middle[0]).ln() / 0.6745;
        // Rows are often each other's nearest, so the held-out ones count half.
        let variance = 2.0 / sorted.len() as f64 + (self.drawn.len() as f64).recip();
        (3.0 * 1.253 * deviation * variance.sqrt()).exp()
    }

    /// Whether most drawn rows lie less than 0.6 times as far from a training row as real rows do.
    pub fn mostly_copies(&self) -> bool {
        self.ratio.is_some_and(|ratio| ratio < MEASURE.copy_ratio)
    }
}

/// Nearest-row search by brute force, which no index beats beyond a few columns.
struct Neighbours {
    means: Array1<f64>,
    gains: Array1<f64>,
    /// M × d, standardised.
    rows: Array2<f64>,
    half_squares: Array1<f64>,
}

impl Neighbours {
    /// Queries that share one matrix product.
    const BLOCK: usize = 32;

    pub fn new(rows: ArrayView2<'_, f64>) -> Self {
        // Through the first row, so that a constant column becomes exactly zero.
        let shifted = &rows - &rows.row(0);
        let means = &rows.row(0) + shifted.sum_axis(Axis(0)) / rows.nrows() as f64;
        // Relative to the largest value, so that squares do not vanish.
        let largest = shifted.fold_axis(Axis(0), 1e-290, |most: &f64, value| most.max(value.abs()));
        let deviations = (shifted / &largest).std_axis(Axis(0), 0.0) * largest;
        let gains = deviations.mapv(|sd| if sd > 1e-300 { sd.recip() } else { 0.0 });
        let rows = (&rows - &means) * &gains;
        let half_squares = rows.rows().into_iter().map(|row| 0.5 * row.dot(&row)).collect();
        Self { means, gains, rows, half_squares }
    }

    /// Query i may not pick row `own[i]`.
    pub fn distances(&self, queries: ArrayView2<'_, f64>, skipped_rows: &[usize]) -> Vec<f64> {
        let queries = ((&queries - &self.means) * &self.gains).clamp(-1e100, 1e100);
        let blocks: Vec<_> = queries.axis_chunks_iter(Axis(0), Self::BLOCK).collect();
        let search = |(index, block): (usize, ArrayView2<'_, f64>)| {
            let closeness = block.dot(&self.rows.t()) - &self.half_squares;
            let distance = |at: usize| {
                let skipped = skipped_rows.get(index * Self::BLOCK + at);
                let others = closeness
                    .row(at)
                    .into_iter()
                    .enumerate()
                    .filter(|(row, _)| Some(row) != skipped);
                let nearest = others.max_by(|a, b| a.1.total_cmp(b.1)).map_or(0, |(row, _)| row);
                // Directly, since the product cancels for a copy.
                (&block.row(at) - &self.rows.row(nearest)).pow2().sum().sqrt()
            };
            (0..block.nrows()).map(distance).collect::<Vec<f64>>()
        };
        blocks.into_par_iter().enumerate().flat_map_iter(search).collect()
    }
}
