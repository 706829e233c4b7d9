//! Two signs of an ε that is too small: chains that remember their start, and heads that attend
//! to a single row.

use ndarray::{AsArray, Axis, Ix2};

use super::tables::checked_pair;
use crate::base::check;
use crate::{Result, Sampler};

/// Weights that are held at once.
const WEIGHTS_AT_ONCE: usize = 1 << 22;

/// The correlation between where chains began and where they are, averaged over the columns that
/// vary: 1 if they have not moved, and 0 once they have forgotten. Both tables are chains × d.
///
/// # Errors
/// If the tables differ in shape, or have a cell that is not finite.
pub fn start_memory<'a, 'b, T: Copy + Into<f64> + 'a, U: Copy + Into<f64> + 'b>(
    starts: impl AsArray<'a, T, Ix2>,
    states: impl AsArray<'b, U, Ix2>,
) -> Result<f64> {
    let [starts, states] = checked_pair(starts.into(), states.into())?;
    check::size("states, one per start", states.nrows(), starts.nrows())?;
    let [starts, states] = [starts, states].map(|rows| {
        let shifted = &rows - &rows.row(0);
        &shifted - shifted.sum_axis(Axis(0)) / rows.nrows() as f64
    });
    let correlation = |column: usize| {
        let (a, b) = (starts.column(column), states.column(column));
        Some(a.dot(&b) / a.dot(&a).sqrt() / b.dot(&b).sqrt()).filter(|value| value.is_finite())
    };
    let correlations: Vec<f64> = (0..starts.ncols()).filter_map(correlation).collect();
    Ok(correlations.iter().sum::<f64>() / correlations.len().max(1) as f64)
}

impl Sampler {
    /// Per head, the number of training rows that share the weight, 1 / Σ w², averaged over
    /// `queries`. Near 1, the head returns its nearest row.
    ///
    /// # Errors
    /// If the queries are not finite or have other columns than the model, the head does not exist,
    /// the result is over a limit, or the device fails.
    pub fn effective_rows<'a, T: Copy + Into<f64> + 'a>(
        &self,
        queries: impl AsArray<'a, T, Ix2>,
    ) -> Result<Vec<f64>> {
        let queries = queries.into();
        check::enough_rows("the table of queries", queries.nrows(), 1)?;
        let of_head = |head: usize| {
            let mut sum = 0.0;
            for some in queries
                .axis_chunks_iter(Axis(0), (WEIGHTS_AT_ONCE / self.model().data.len()).max(1))
            {
                sum += self
                    .weights(head, some)?
                    .rows()
                    .into_iter()
                    .map(|w| w.dot(&w).recip())
                    .sum::<f64>();
            }
            Ok(sum / queries.nrows() as f64)
        };
        (0..self.model().heads().len()).map(of_head).collect()
    }
}
