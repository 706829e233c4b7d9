//! Corrects the heads' bias, so that long runs keep the record's mean and variance.
//!
//! Heads are fitted one step ahead, and a slow process adds up their smallest bias for a thousand
//! steps. So runs are started all over the record, and if their mean or their variance then moves,
//! each head's prediction gets a push and a pull on its own column's past that stop this. Newton's
//! method finds them, with the response of a linear model in place of the heads' own.

use nalgebra::{DMatrix, DVector};
use ndarray::Array2;

use super::memory::Memory;
use super::model::Dynamics;
use super::pilot_runs::PilotRuns;
use crate::base::ridge;
use crate::model::columns::{Cell, normal};
use crate::model::{Columns, Outcome, SHIFT, SweepHead};
use crate::{Monitor, Result};

/// How drift is measured, and when it counts.
struct Correction {
    /// Runs at most, and their steps, of which the second half is measured.
    runs: usize,
    steps: usize,
    /// Rounds at most. In each, the runs together are about this many times as long as the record.
    rounds: usize,
    lengths: usize,
    /// A drift counts beyond so many standard errors, and this many standard deviations.
    significance: f64,
    negligible: f64,
    /// A head can be pushed if at least this share of its donors give a number.
    min_numbers: f64,
    /// Windows in the linear model, at most.
    regressed_rows: usize,
}

const CORRECTION: Correction = Correction {
    runs: 1024,
    steps: 256,
    rounds: 4,
    lengths: 8,
    significance: 3.0,
    negligible: 0.02,
    min_numbers: 0.2,
    regressed_rows: 16_384,
};

/// The model under which runs drift least, unless that is the given one.
pub(super) fn correct_bias(dynamics: &Dynamics, monitor: &Monitor) -> Result<Option<Dynamics>> {
    let (memory, windows) = (&*dynamics.memory, dynamics.heads.columns());
    let mut heads: Vec<SweepHead> =
        dynamics.heads.heads().iter().map(|head| SweepHead::clone(head)).collect();
    let is_pushed = |at: &usize| {
        number_share(&heads[*at]) >= CORRECTION.min_numbers
            && !dynamics.drivers.contains(&heads[*at].column)
    };
    let pushed: Vec<usize> = (0..heads.len()).filter(is_pushed).collect();
    let columns: Vec<usize> = pushed.iter().map(|&at| heads[at].column).collect();
    if pushed.is_empty() {
        return Ok(None);
    }
    let mut best = (f64::INFINITY, None);
    let mut response = None;
    for round in 0..CORRECTION.rounds {
        let candidate = dynamics.with_heads(heads.clone());
        let drifts = drifts(&candidate, &columns, round, monitor)?;
        let excess = |&[drift, error]: &[f64; 2]| {
            drift.abs() / (CORRECTION.significance * error).max(CORRECTION.negligible)
        };
        let worst = drifts.iter().flatten().map(excess).fold(0.0, f64::max);
        let is_better = worst < best.0;
        if is_better {
            best = (worst, (round > 0).then_some(candidate));
        }
        if worst <= 1.0 || round + 1 == CORRECTION.rounds {
            break;
        }
        let of_means =
            response.get_or_insert_with(|| linear_response(windows, memory, &heads, &pushed));
        let past = |at: usize| slowest(memory, columns[at]);
        let of_variances = DMatrix::from_fn(pushed.len(), pushed.len(), |k, j| {
            2.0 * of_means[(k, j)] * covariance(windows, columns[k], past(j))
        });
        // A step that did not help was too long.
        let step_size = if is_better { 1.0 } else { 0.5 };
        let [pushes, pulls] = [(0, &*of_means), (1, &of_variances)].map(|(moment, response)| {
            solve(
                response,
                DVector::from_iterator(
                    pushed.len(),
                    drifts[moment].iter().map(|drift| -step_size * drift[0]),
                ),
            )
        });
        pushed.iter().enumerate().for_each(|(at, &head)| {
            push(&mut heads[head], windows, past(at), [pushes[at], pulls[at]])
        });
    }
    Ok(best.1)
}

fn number_share(head: &SweepHead) -> f64 {
    head.donors.iter().filter(|donor| donor.outcome == Outcome::NUMBER).count() as f64
        / head.donors.len() as f64
}

/// The column of memory that follows a `column` most slowly.
fn slowest(memory: &Memory, column: usize) -> usize {
    let place = memory
        .averaged
        .iter()
        .position(|&averaged| averaged == column)
        .filter(|_| !memory.spans.is_empty());
    place.map_or(memory.width + column, |at| memory.means().end - memory.averaged.len() + at)
}

fn covariance(windows: &Columns, a: usize, b: usize) -> f64 {
    let mean = |of: &dyn Fn(f64, f64) -> f64| {
        windows.features[a]
            .iter()
            .zip(&windows.features[b])
            .map(|(a, b)| of(a.score.into(), b.score.into()))
            .sum::<f64>()
            / windows.data.len() as f64
    };
    mean(&|a, b| a * b) - mean(&|a, _| a) * mean(&|_, b| b)
}

/// Least squares, with a ridge that leaves alone what no push would move.
fn solve(response: &DMatrix<f64>, wanted: DVector<f64>) -> DVector<f64> {
    ridge::solve(response.tr_mul(response), &response.tr_mul(&wanted), 1.0)
}

/// Adds `push` plus `pull` times the score of a `source` to a head's prediction, and not to its donors'.
fn push(head: &mut SweepHead, windows: &Columns, source: usize, [push, pull]: [f64; 2]) {
    let loadings = head.loadings_for(windows, source);
    loadings[0][SHIFT] += pull as f32;
    loadings[2..].iter_mut().for_each(|flag| flag[SHIFT] += push as f32);
}

/// For the mean and for the variance of each column's score: how far it moves, with its standard error.
fn drifts(
    dynamics: &Dynamics,
    columns: &[usize],
    round: usize,
    monitor: &Monitor,
) -> Result<[Vec<[f64; 2]>; 2]> {
    let windows = dynamics.heads.columns();
    let count = (CORRECTION.lengths * windows.data.len() / CORRECTION.steps)
        .clamp(CORRECTION.runs / 32, CORRECTION.runs);
    let mut pilot_runs = PilotRuns::new(dynamics, dynamics.record.rows.view(), [count, 0], round)?;

    // Among all values, since a point mass's score among the numbers alone is far out.
    let sorted = |&column: &usize| crate::model::columns::sorted(windows.data.rows.column(column));
    let sorted: Vec<Vec<f64>> = columns.iter().map(sorted).collect();
    let mut sums = Array2::from_elem((count, columns.len()), [0.0; 2]);
    for step in 0..CORRECTION.steps {
        monitor.check()?;
        pilot_runs.step()?;
        if step >= CORRECTION.steps / 2 && step % 4 == 0 {
            let rows = pilot_runs.rows()?;
            for ((run, at), sum) in sums.indexed_iter_mut() {
                let score = normal::score_among(&sorted[at], rows[[run, columns[at]]]);
                *sum = [sum[0] + score, sum[1] + score * score];
            }
        }
    }

    let drift = |moment: usize, at: usize| {
        let power = |run: &[f64]| {
            run.len() as f64 * normal::score_among(&sorted[at], run[0]).powi(1 + moment as i32)
        };
        let usual =
            sorted[at].chunk_by(|a, b| a == b).map(power).sum::<f64>() / windows.data.len() as f64;
        let reached: Vec<f64> =
            sums.column(at).iter().map(|sum| sum[moment] / (CORRECTION.steps / 8) as f64).collect();
        // Neighbouring runs begin alike, so their difference shows the noise alone.
        let noise = reached.windows(2).map(|pair| (pair[0] - pair[1]).powi(2)).sum::<f64>()
            / (2 * count) as f64;
        [reached.iter().sum::<f64>() / count as f64 - usual, (noise / count as f64).sqrt()]
    };
    Ok([0, 1].map(|moment| (0..columns.len()).map(|at| drift(moment, at)).collect()))
}

/// How far each of the `pushed` heads' scores moves when one of them is pushed by 1 at every step.
fn linear_response(
    windows: &Columns,
    memory: &Memory,
    heads: &[SweepHead],
    pushed: &[usize],
) -> DMatrix<f64> {
    let (count, width) = windows.data.rows.dim();
    let stride = count.div_ceil(CORRECTION.regressed_rows);
    let score = |(at, column): (usize, usize)| {
        windows.features.get(column).map_or(1.0, |features| features[at * stride].score.into())
    };
    let scores = Array2::from_shape_fn((count.div_ceil(stride), width + 1), score);
    let products = scores.t().dot(&scores);
    let regress = |head: &SweepHead| {
        let mut terms = [&head.sources[..], &[slowest(memory, head.column), width]].concat();
        terms.sort_unstable();
        terms.dedup();
        let gram =
            DMatrix::from_fn(terms.len(), terms.len(), |a, b| products[[terms[a], terms[b]]]);
        let moments = DVector::from_fn(terms.len(), |a, _| products[[terms[a], head.column]]);
        let slopes = ridge::solve(gram, &moments, 1e-7 * scores.nrows() as f64);
        terms
            .iter()
            .copied()
            .zip(slopes.iter().copied())
            .filter(|term| term.0 < width)
            .collect::<Vec<_>>()
    };
    let (slopes, memory_updates): (Vec<_>, _) =
        (heads.iter().map(regress).collect(), memory.memory_updates());

    let mut response = DMatrix::zeros(pushed.len(), pushed.len());
    for (cause, &pushed_head) in pushed.iter().enumerate() {
        let (mut cells, share) = (vec![Cell::default(); width], number_share(&heads[pushed_head]));
        for step in 0..CORRECTION.steps {
            for &at in pushed {
                let push = if at == pushed_head { share } else { 0.0 };
                cells[heads[at].column].score = push
                    + slopes[at]
                        .iter()
                        .map(|&(source, slope)| slope * cells[source].score)
                        .sum::<f64>();
            }
            memory_updates.iter().for_each(|memory_update| memory_update.apply(&mut cells));
            for (effect, &at) in pushed.iter().enumerate().filter(|_| step >= CORRECTION.steps / 2)
            {
                response[(effect, cause)] +=
                    cells[heads[at].column].score.clamp(-1e9, 1e9) / (CORRECTION.steps / 2) as f64;
            }
        }
    }
    response
}
