//! A linear prediction from more columns than a head's axes can read.

use nalgebra::{DMatrix, DVector};

use crate::model::localization::{Dependence, Regression};

/// The most columns in one, which bounds its cost. It also needs two rows for each.
const MAX_COLUMNS: usize = 512;

/// On new rows, it must leave at most this share of what the head's own sources would.
const MAX_SHARE: f64 = 0.97;

/// A column is a total if all others leave at most this share of what a head's sources would.
const TOTAL_SHARE: f64 = 0.25;

/// Added to the diagonal, so that exact relations can be solved.
const JITTER: f64 = 1e-9;

pub(super) struct Dense {
    pub regression: Regression,
    /// How much larger its errors are on new rows than on those that it was fitted to.
    pub inflation: f64,
}

/// Ridge regression of `target` on the `sources` and the `others`, unless the others add too little.
pub(super) fn regress(
    dependence: &Dependence,
    target: usize,
    sources: &[usize],
    others: &[usize],
) -> Option<Dense> {
    let (c, rows) = (&dependence.correlation, dependence.rows.len() as f64);
    let block = |down: &[usize], across: &[usize]| {
        DMatrix::from_fn(down.len(), across.len(), |a, b| c[[down[a], across[b]]])
    };
    let factor = |columns: &[usize], ridge: f64| {
        let mut gram = block(columns, columns);
        gram.set_diagonal(&gram.diagonal().add_scalar(ridge));
        gram.cholesky()
    };
    let inflation = |columns: &[usize]| (1.0 - columns.len() as f64 / rows).recip();

    // What each other column would add alone is cheap to know, and rules out most tables.
    let lower = factor(sources, JITTER)?.unpack();
    let [of_target, of_others] = [&[target][..], others]
        .map(|columns| lower.solve_lower_triangular(&block(sources, columns)));
    let (of_target, of_others) = (of_target?, of_others?);
    let left = 1.0 - of_target.norm_squared();
    let chi_squared = |(at, &other): (usize, &usize)| {
        let explained = of_others.column(at);
        let covariance = c[[target, other]] - explained.dot(&of_target.column(0));
        let variance = c[[other, other]] - explained.norm_squared();
        (rows * covariance.powi(2) / ((variance + JITTER) * (left + JITTER)), other)
    };
    let mut ranked = Vec::from_iter(others.iter().enumerate().map(chi_squared));
    let freedom = others.len() as f64;
    if ranked.iter().map(|other| other.0).sum::<f64>() <= freedom + 3.0 * (2.0 * freedom).sqrt() {
        return None;
    }

    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    let all = sources.iter().copied().chain(ranked.into_iter().map(|other| other.1));
    let columns = Vec::from_iter(all.take(MAX_COLUMNS.min(rows as usize / 2)));
    let covariances =
        DVector::from_iterator(columns.len(), columns.iter().map(|&k| c[[target, k]]));
    let slopes = factor(&columns, JITTER)?.solve(&covariances);
    let variance = (1.0 - slopes.dot(&covariances)).max(0.0) * inflation(&columns);
    if variance * inflation(&columns) >= MAX_SHARE * left * inflation(sources).powi(2) {
        return None;
    }
    // Hoerl, Kennard and Baldwin's ridge: the noise over the mean square of the slopes.
    let ridge = columns.len() as f64 * variance / (rows * slopes.norm_squared());
    let slopes = factor(&columns, JITTER + ridge)?.solve(&covariances);
    let deviations = &dependence.deviations;
    let in_units = |(slope, &column): (&f64, &usize)| match deviations[column] {
        0.0 => 0.0,
        deviation => slope * deviations[target] / deviation,
    };
    let slopes = slopes.iter().zip(&columns).map(in_units).collect();
    Some(Dense { inflation: inflation(&columns), regression: Regression { columns, slopes } })
}

/// The columns that many others predict far better than so many `sources` do, in an order of drawing.
/// Drawn early, such a total would leave each of its parts a relation too faint to learn.
pub(super) fn totals(dependence: &Dependence, sources: usize) -> Vec<usize> {
    let (c, rows) = (&dependence.correlation, dependence.rows.len());
    let (width, mut totals) = (c.nrows(), Vec::new());
    if !(sources + 2..=MAX_COLUMNS.min(rows / 2)).contains(&width) {
        return totals;
    }
    let entry = |a: usize, b: usize| if a == b { 1.0 + JITTER } else { c[[a, b]] };
    let Some(factor) = DMatrix::from_fn(width, width, entry).cholesky() else { return totals };
    let (mut precision, mut earlier) = (factor.inverse(), Vec::from_iter(0..width));
    earlier.sort_by(|&a, &b| precision[(b, b)].total_cmp(&precision[(a, a)]));
    let inflation = (1.0 - width as f64 / rows as f64).powi(-2);
    for column in earlier.clone() {
        let Regression { columns, slopes } = dependence.regress(column, &earlier, sources, 0.0);
        let share = |(&other, slope): (&usize, f64)| {
            slope * c[[column, other]] * dependence.deviations[other]
                / dependence.deviations[column]
        };
        let left = 1.0 - columns.iter().zip(slopes).map(share).sum::<f64>();
        // An exact relation among a few leaves both with the jitter alone.
        if inflation / precision[(column, column)] + 1e3 * JITTER < TOTAL_SHARE * left {
            let pivot = precision.column(column).into_owned();
            precision.ger(-pivot[column].recip(), &pivot, &pivot, 1.0);
            earlier.retain(|&other| other != column);
            totals.insert(0, column);
        }
    }
    totals
}
