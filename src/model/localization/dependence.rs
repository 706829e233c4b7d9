//! Linear conditional dependence between columns, from their correlations.

use ndarray::{Array1, Array2, ArrayView2};
use rayon::prelude::*;

use crate::Result;
use crate::base::check;
use crate::base::noise::{Purpose, Seed};

/// Added to the diagonal. Spectra correlate at 0.99998, so it must be this small.
const RIDGE: f64 = 1e-10;

/// The most columns that [`Residuals`] takes out, which bounds its cost by d².
const MAX_PIVOTS: usize = 128;

/// The correlation matrix of a table, with the regressions that follow from it.
#[derive(Debug)]
pub(crate) struct Dependence {
    /// A constant column has zeros throughout, its diagonal included.
    pub correlation: Array2<f64>,
    pub deviations: Array1<f64>,
    /// The rows that it rests on.
    pub rows: Vec<usize>,
}

/// A linear prediction of one centred column from others, in the table's units.
#[derive(Clone, Debug, Default)]
pub(crate) struct Regression {
    /// Most useful first.
    pub columns: Vec<usize>,
    pub slopes: Vec<f64>,
}

impl Regression {
    pub fn predict(&self, value: impl Fn(usize) -> f64) -> f64 {
        self.columns.iter().zip(&self.slopes).map(|(&column, slope)| slope * value(column)).sum()
    }
}

impl Dependence {
    /// Correlations from more rows than this would change no choice.
    pub const MAX_ROWS: usize = 20_000;

    /// `columns` is d × M.
    pub fn new(columns: ArrayView2<'_, f64>) -> Result<Self> {
        check::CORRELATED_COLUMNS.check_limit(columns.nrows())?;
        let mut used: Vec<usize> = match columns.ncols() {
            rows @ ..=Self::MAX_ROWS => (0..rows).collect(),
            rows => {
                Seed::FIXED.derive(Purpose::Subsample, 0, 0).stream().choose(Self::MAX_ROWS, rows)
            }
        };
        super::outliers::take_outliers(columns, &mut used);
        let rows = used.len();
        let mut z =
            Array2::from_shape_fn((columns.nrows(), rows), |(k, at)| columns[[k, used[at]]]);
        let standardise = |mut column: ndarray::ArrayViewMut1<'_, f64>| {
            // Through the first value, so that a constant column becomes exactly zero.
            column -= column[0];
            column -= column.sum() / rows as f64;
            // Relative to the largest, so that squares neither overflow nor vanish.
            let largest = column.fold(f64::MIN_POSITIVE, |most, value| most.max(value.abs()));
            column /= largest;
            let length = column.dot(&column).sqrt();
            column *= if length > 0.0 { length.recip() } else { 0.0 };
            largest * length / (rows as f64).sqrt()
        };
        let deviations = z.rows_mut().into_iter().map(standardise).collect();
        Ok(Self { correlation: z.dot(&z.t()), deviations, rows: used })
    }

    /// Each column with up to `most` others that predict it.
    pub fn neighbourhoods(&self, most: usize) -> Vec<Vec<usize>> {
        let all: Vec<usize> = (0..self.deviations.len()).collect();
        // The best of d unrelated columns reaches a χ² of about 2 ln d.
        let significance = 2.0 * (all.len() as f64).ln() + 2.0;
        let set = |&column: &usize| {
            let mut set = self.regress(column, &all, most, significance).columns;
            set.push(column);
            set
        };
        all.par_iter().map(set).collect()
    }

    /// Forward selection: adds the candidate that most reduces the residual of `target`, while
    /// its χ² exceeds `significance`. Each addition extends a Cholesky factor by one column.
    pub fn regress(
        &self,
        target: usize,
        candidates: &[usize],
        most: usize,
        significance: f64,
    ) -> Regression {
        let c = &self.correlation;
        let pool: Vec<usize> = candidates.iter().copied().filter(|&k| k != target).collect();
        let mut variance: Array1<f64> = pool.iter().map(|&k| c[[k, k]] + RIDGE).collect();
        let mut covariance: Array1<f64> = pool.iter().map(|&k| c[[target, k]]).collect();
        let mut residual = c[[target, target]] + RIDGE;
        let mut pivots: Vec<Pivot> = Vec::new();

        while pivots.len() < most.min(self.rows.len() / 4) && residual > 100.0 * RIDGE {
            let gain = |at: usize| covariance[at].powi(2) / variance[at];
            let usable = (0..pool.len()).filter(|&at| variance[at] > 10.0 * RIDGE);
            let Some(at) = usable.min_by(|&a, &b| gain(b).total_cmp(&gain(a))) else { break };
            if gain(at) * ((self.rows.len() - pivots.len()) as f64) < significance * residual {
                break;
            }
            let mut factor: Array1<f64> = pool.iter().map(|&k| c[[pool[at], k]]).collect();
            factor[at] += RIDGE;
            for earlier in &pivots {
                factor.scaled_add(-earlier.factor[at], &earlier.factor);
            }
            factor /= variance[at].sqrt();
            let loading = covariance[at] / variance[at].sqrt();
            covariance.scaled_add(-loading, &factor);
            variance -= &factor.pow2();
            residual -= loading * loading;
            pivots.push(Pivot { at, factor, loading });
        }

        let mut slopes = vec![0.0; pivots.len()];
        for (i, pivot) in pivots.iter().enumerate().rev() {
            let later = (i + 1..pivots.len()).map(|j| pivot.factor[pivots[j].at] * slopes[j]);
            slopes[i] = (pivot.loading - later.sum::<f64>()) / pivot.factor[pivot.at];
        }
        let columns: Vec<usize> = pivots.iter().map(|pivot| pool[pivot.at]).collect();
        for (slope, &column) in slopes.iter_mut().zip(&columns) {
            *slope *= self.deviations[target] / self.deviations[column];
        }
        Regression { columns, slopes }
    }

    /// With no column taken out yet.
    pub fn residuals(&self) -> Residuals {
        let mut residuals =
            Residuals { left: self.correlation.clone(), explained: Vec::new(), pivots: 0 };
        residuals.measure();
        residuals
    }
}

/// What is left of the correlations after the regression on some columns.
pub(crate) struct Residuals {
    left: Array2<f64>,
    /// How much of it each column would explain.
    pub explained: Vec<f64>,
    pivots: usize,
}

impl Residuals {
    /// As a share of the column's own.
    pub fn variance(&self, column: usize) -> f64 {
        self.left[[column, column]].abs() + RIDGE
    }

    pub fn take_out(&mut self, column: usize) {
        if self.pivots < MAX_PIVOTS {
            let (pivot, variance) = (self.left.row(column).to_owned(), self.variance(column));
            for (mut row, share) in self.left.rows_mut().into_iter().zip(&pivot) {
                row.scaled_add(-share / variance, &pivot);
            }
            self.pivots += 1;
            self.measure();
        }
    }

    fn measure(&mut self) {
        let explained = |k: usize| self.left.row(k).dot(&self.left.row(k)) / self.variance(k);
        self.explained = (0..self.left.nrows()).into_par_iter().map(explained).collect();
    }
}

struct Pivot {
    /// Position among the candidates.
    at: usize,
    factor: Array1<f64>,
    loading: f64,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn regression_recovers_an_exact_relation_in_the_tables_units() {
        let mut table = Array2::from_shape_fn((5, 200), |(k, j)| Seed::FIXED.normal(j as u32, k));
        table.row_mut(3).fill(0.1);
        let combined = &table.row(0) * 30.0 - &table.row(2) * 4.0;
        table.row_mut(4).assign(&combined);
        let fit = Dependence::new(table.view()).unwrap().regress(4, &[0, 1, 2, 3, 4], 4, 4.0);
        assert_eq!(fit.columns, [0, 2]);
        assert!((fit.slopes[0] - 30.0).abs() < 1e-6 && (fit.slopes[1] + 4.0).abs() < 1e-6);
    }
}
