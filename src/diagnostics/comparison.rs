//! Drawn rows beside real ones.

use ndarray::{Array2, AsArray, Ix2};
use rayon::prelude::*;

use super::novelty::Novelty;
use super::tables::checked_pair;
use super::tally::Tally;
use crate::Result;
use crate::model::localization::Dependence;

/// How closely drawn rows match real ones. Each error comes with its size by chance: what a
/// second real sample of the same length would show.
///
/// ```
/// use lsbs::{Comparison, ndarray::Array2};
///
/// let real = Array2::from_shape_fn((200, 2), |(j, k)| ((j * (k + 2)) as f64).sin());
/// let copied = Comparison::new(&real, &real)?;
/// assert_eq!((copied.marginal_error, copied.correlation_error), (0.0, 0.0));
/// assert!(copied.novelty.mostly_copies());
/// # Ok::<(), lsbs::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Comparison {
    /// Per column, the Kolmogorov–Smirnov distance: the largest gap between the two cumulative
    /// distributions, from 0 to 1.
    pub column_errors: Vec<f64>,
    /// The mean of `column_errors`.
    pub marginal_error: f64,
    /// The mean Kolmogorov–Smirnov distance between two samples of one continuous law.
    pub marginal_error_by_chance: f64,
    /// The root-mean-square difference between the correlations of distinct columns.
    pub correlation_error: f64,
    /// The same for two samples of one Gaussian law with the real rows' correlations.
    pub correlation_error_by_chance: f64,
    /// d × d, from up to 20,000 rows, without gross outliers. A constant column has zeros.
    pub real_correlations: Array2<f64>,
    /// The same for the drawn rows.
    pub drawn_correlations: Array2<f64>,
    /// Whether the drawn rows are new.
    pub novelty: Novelty,
}

impl Comparison {
    /// Compares `drawn` with the `real` rows that the model learned from.
    ///
    /// # Errors
    /// If the tables have too few rows or different columns, or a cell is not finite.
    pub fn new<'a, 'b, T: Copy + Into<f64> + 'a, U: Copy + Into<f64> + 'b>(
        real: impl AsArray<'a, T, Ix2>,
        drawn: impl AsArray<'b, U, Ix2>,
    ) -> Result<Self> {
        let [real, drawn] = checked_pair(real.into(), drawn.into())?;
        let real_correlations = Dependence::new(real.t())?.correlation;
        let drawn_correlations = Dependence::new(drawn.t())?.correlation;
        let columns = real.ncols();
        let gap = |column: usize| {
            Tally::of_numbers([real.column(column), drawn.column(column)]).largest_gaps()[1]
        };
        let column_errors: Vec<f64> = (0..columns).into_par_iter().map(gap).collect();

        let rms_over_pairs = |value: &dyn Fn([usize; 2]) -> f64| {
            let pairs = (0..columns).flat_map(|a| (0..a).map(move |b| [a, b]));
            (pairs.map(|pair| value(pair).powi(2)).sum::<f64>()
                / (columns * (columns - 1) / 2).max(1) as f64)
                .sqrt()
        };
        let chance = |most: usize| {
            [&real, &drawn]
                .map(|rows| 1.0 / rows.nrows().min(most) as f64)
                .iter()
                .sum::<f64>()
                .sqrt()
        };
        let kolmogorov_mean = std::f64::consts::FRAC_PI_2.sqrt() * std::f64::consts::LN_2;
        Ok(Self {
            marginal_error: column_errors.iter().sum::<f64>() / columns as f64,
            marginal_error_by_chance: kolmogorov_mean * chance(usize::MAX),
            column_errors,
            correlation_error: rms_over_pairs(&|pair| {
                real_correlations[pair] - drawn_correlations[pair]
            }),
            correlation_error_by_chance: chance(Dependence::MAX_ROWS)
                * rms_over_pairs(&|pair| 1.0 - real_correlations[pair].powi(2)),
            real_correlations,
            drawn_correlations,
            novelty: Novelty::of_checked(real.view(), drawn.view()),
        })
    }
}
