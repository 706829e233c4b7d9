//! Chooses the memory that predicts held-out stretches best. Straight lines stand in for the heads,
//! which would cost a fit for each candidate.

use nalgebra::{DMatrix, DVector};
use ndarray::{Array2, Axis};
use rayon::prelude::*;

use super::design::Design;
use super::memory::Memory;
use super::record::{MIN_WINDOWS, Record};
use crate::Result;
use crate::model::Columns;

/// The candidate memories, and the budget for judging them.
struct Selection {
    /// One lag would do for some processes, but straight lines cannot tell that a curve needs two.
    lags: [usize; 5],
    spans: [usize; 4],
    /// A record is cut into so many stretches, which are held out in two alternating halves.
    cv_blocks: usize,
    /// Rows and columns that are predicted, and the other columns whose last rows help, at most.
    rows: usize,
    columns: usize,
    /// Cells in the windows of the longest memory, and columns in them, at most.
    cells: usize,
    width: usize,
    /// A further lag has to lower the logarithm of the squared error by this much.
    lag_penalty: f64,
}

const SELECTION: Selection = Selection {
    lags: [2, 3, 4, 6, 8],
    spans: [8, 32, 128, 512],
    cv_blocks: 16,
    rows: 16_384,
    columns: 12,
    cells: 1 << 26,
    width: 1 << 10,
    lag_penalty: 1e-3,
};

pub(super) fn select_memory(record: &Record, design: &Design) -> Result<Memory> {
    let width = record.rows.ncols();
    let remembering = Vec::from_iter((0..width).filter(|&column| design.remembers(column)));
    // Half the rows have at least this many before them.
    let mut ages: Vec<usize> = record.ages().into_iter().flatten().collect();
    ages.sort_unstable();
    let (reach, room) = (
        ages.get(ages.len() / 2).copied().unwrap_or(0),
        (SELECTION.cells / ages.len().max(1)).min(SELECTION.width) / width,
    );
    let is_allowed = |&span: &usize| span <= reach.min(ages.len() / SELECTION.cv_blocks);
    let spans = Vec::from_iter(SELECTION.spans.into_iter().filter(is_allowed).take(room / 2));
    let lags: Vec<usize> = SELECTION
        .lags
        .into_iter()
        .filter(|&lags| 2 * lags <= reach && lags + spans.len() < room)
        .filter(|&lags| !remembering.is_empty() && ages.len() >= 2 * MIN_WINDOWS + lags)
        .collect();
    let averaged = record.unlabelled().filter(|column| remembering.contains(column)).collect();
    let longest = Memory {
        width,
        averaged,
        lags: lags.last().copied().unwrap_or(1),
        spans,
        periods: design.periods.clone(),
    };
    if lags.is_empty() {
        return Ok(Memory { spans: Vec::new(), ..longest });
    }

    let windows = record.windows(&longest, None)?;
    let judged: Vec<usize> = remembering
        .iter()
        .copied()
        .step_by(remembering.len().div_ceil(SELECTION.columns))
        .collect();
    let regressions: Vec<LagRegression> = judged
        .par_iter()
        .map(|&column| LagRegression::new(&windows, &longest, column, &judged))
        .collect();
    let candidates =
        lags.iter().flat_map(|&lags| (0..=longest.spans.len()).map(move |spans| (lags, spans)));
    let loss = |&(lags, spans): &(usize, usize)| {
        regressions.iter().map(|regression| regression.loss(lags, spans)).sum::<f64>()
            / regressions.len() as f64
            + SELECTION.lag_penalty * lags as f64
    };
    let best = candidates
        .map(|candidate| (loss(&candidate), candidate))
        .min_by(|a, b| a.0.total_cmp(&b.0));
    let (lags, spans) = best.map_or((1, 0), |(_, candidate)| candidate);
    Ok(Memory { lags, spans: longest.spans[..spans].into(), ..longest })
}

/// The regressions of one column.
struct LagRegression {
    /// Per half of the stretches, the products of the terms and, last, the column's score.
    products: [Array2<f64>; 2],
    /// Per term, the fewest lags and spans that have it.
    needs: Vec<[usize; 2]>,
}

impl LagRegression {
    fn new(windows: &Columns, memory: &Memory, column: usize, others: &[usize]) -> Self {
        let (features, count) = (&windows.features, windows.data.len());
        let own_lags = (1..=memory.lags).map(|lag| (lag * memory.width + column, [lag, 0]));
        let their_lags = others
            .iter()
            .filter(|&&other| other != column)
            .flat_map(|other| [1, 2].map(|lag| (lag * memory.width + other, [lag, 0])));
        let place = memory.averaged.iter().position(|&averaged| averaged == column);
        let means = (0..memory.spans.len()).filter_map(|span| {
            Some((memory.means().start + span * memory.averaged.len() + place?, [0, span + 1]))
        });
        let sources: Vec<(usize, [usize; 2])> = own_lags
            .chain(their_lags)
            .chain(means)
            .chain(memory.fourier_terms().map(|fourier_term| (fourier_term, [0, 0])))
            .collect();

        let rows: Vec<usize> = (0..count).step_by(count.div_ceil(SELECTION.rows)).collect();
        let term = |(at, term): (usize, usize)| match sources.get(term / 2) {
            Some(&(source, _)) => f64::from(
                [features[source][rows[at]].score, features[source][rows[at]].x][term % 2],
            ),
            None => [1.0, features[column][rows[at]].score.into()][term % 2],
        };
        let terms = Array2::from_shape_fn((rows.len(), 2 * sources.len() + 2), term);
        let products = [0, 1].map(|half| {
            let chosen = terms.select(
                Axis(0),
                &Vec::from_iter(
                    (0..rows.len()).filter(|at| at * SELECTION.cv_blocks / rows.len() % 2 == half),
                ),
            );
            chosen.t().dot(&chosen)
        });
        Self {
            products,
            needs: sources.iter().flat_map(|&(_, needs)| [needs; 2]).chain([[0, 0]]).collect(),
        }
    }

    /// The logarithm of the squared error on each half, when the other is learned from.
    fn loss(&self, lags: usize, spans: usize) -> f64 {
        let last = self.needs.len();
        let terms: Vec<usize> = (0..last)
            .filter(|&term| self.needs[term][0] <= lags && self.needs[term][1] <= spans)
            .collect();
        let normal_equations = |products: &Array2<f64>| {
            let gram =
                DMatrix::from_fn(terms.len(), terms.len(), |a, b| products[[terms[a], terms[b]]]);
            (gram, DVector::from_fn(terms.len(), |a, _| products[[terms[a], last]]))
        };
        let error = |half: usize| {
            let [learned, held] = [half, 1 - half].map(|half| &self.products[half]);
            let (gram, moments) = normal_equations(learned);
            let slopes =
                crate::base::ridge::solve(gram, &moments, 1e-7 * learned[[last - 1, last - 1]]);
            let (gram, moments) = normal_equations(held);
            held[[last, last]] + slopes.dot(&(gram * &slopes - moments * 2.0))
        };
        (error(0) + error(1)).max(1e-6).ln()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::noise::Seed;
    use crate::dynamics::record::tests::record;

    #[test]
    fn the_memory_reaches_the_lag_that_matters_and_no_further() {
        let lags_for = |lag: usize| {
            let mut rows =
                Array2::from_shape_fn((3000, 1), |(t, _)| Seed::FIXED.normal(t as u32, 0));
            (lag..3000).for_each(|t| rows[[t, 0]] += 0.8 * rows[[t - lag, 0]]);
            select_memory(&record(rows), &Design::plain(1)).unwrap().lags
        };
        assert_eq!([1, 4].map(lags_for), [SELECTION.lags[0], 4]);
    }
}
