//! Whether a column trends, and on which scale its changes are alike.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::path::Path;
use crate::model::columns::DecimalGrid;
use crate::model::columns::mean;

/// When a column has a trend.
struct TrendTest {
    /// A long path is judged by the means of so many blocks, and a short one not at all.
    blocks: usize,
    least_rows: usize,
    /// The earlier changes in Dickey and Fuller's regression, at most.
    lags: usize,
    /// Their statistic's mean and deviation in a random walk. A column that returns to its level lies
    /// this many deviations lower, and at least by this much, however many stations it has.
    random_walk: [f64; 2],
    deviations: f64,
    margin: f64,
    /// A wandering column has this share of its variance between the means of so many parts. A cycle,
    /// which can pass for a random walk above, has less.
    slow_share: f64,
    parts: usize,
    /// It also trends if a straight line explains this share of its variance.
    steady_share: f64,
    /// It keeps to that line if its changes over one of those parts have less than this many times the
    /// variance of those over an eighth of a part. A random walk has 8, and under 2 once in 300 paths.
    line_growth: f64,
    /// It moves in steps if it rests in the first share of the rows, or never falls in so many. Coarse
    /// rounding makes weather rest too, so one that keeps to a line, or mostly moves by the last digit,
    /// needs the second share.
    resting_shares: [f64; 2],
    rising_rows: usize,
}

const TREND_TEST: TrendTest = TrendTest {
    blocks: 200,
    least_rows: 6,
    lags: 4,
    random_walk: [-1.52, 0.86],
    deviations: 1.4,
    margin: 0.4,
    slow_share: 0.25,
    parts: 8,
    steady_share: 0.25,
    line_growth: 2.0,
    resting_shares: [0.25, 0.75],
    rising_rows: 100,
};

/// In a shorter record the heads would find more chance than order in what a trend leaves.
pub(super) const LONG_RECORD: usize = 500;

/// Levels stay within what a model may hold.
const LARGEST: f64 = 1e100;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum ChangeScale {
    Plain,
    /// Plain, for a column that is never negative: it is reflected at zero.
    Reflected,
    Logarithmic,
}

impl ChangeScale {
    /// Logarithmic if changes grow with the level more nearly in proportion than not at all.
    pub fn of(paths: &[Path]) -> Self {
        let mut steps: Vec<[f64; 2]> = paths
            .iter()
            .flat_map(|path| {
                path.values().zip(path.changes()).map(|(level, change)| [level, change.abs()])
            })
            .collect();
        steps.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let (lower, upper) = steps.split_at(steps.len() / 2);
        let [levels, changes] = [0, 1].map(|at| {
            mean(upper.iter().map(|step| step[at])) / mean(lower.iter().map(|step| step[at]))
        });
        match paths.iter().flat_map(Path::values).fold(f64::MAX, f64::min) {
            least if least < 0.0 => Self::Plain,
            least if least > 0.0 && changes * changes > levels => Self::Logarithmic,
            _ => Self::Reflected,
        }
    }

    pub fn admits(self, least: f64) -> bool {
        self == Self::Plain || least > 0.0 || least == 0.0 && self == Self::Reflected
    }

    pub fn apply(self, value: f64) -> f64 {
        if self == Self::Logarithmic {
            libm::log(value.max(f64::MIN_POSITIVE)) + 0.0 * value
        } else {
            value
        }
    }

    /// The reverse of [`apply`](Self::apply).
    pub fn undo(self, applied: f64) -> f64 {
        self.moved(f64::from(self == Self::Logarithmic), applied)
    }

    /// Differences are put back on the `grid`, which their subtraction has blurred.
    pub fn between(self, from: f64, to: f64, grid: Option<DecimalGrid>) -> f64 {
        let change = self.apply(to) - self.apply(from);
        grid.filter(|_| self != Self::Logarithmic)
            .map_or(change, |grid| (change * grid.power).round() / grid.power)
    }

    pub fn moved(self, from: f64, change: f64) -> f64 {
        match self {
            Self::Plain => from + change,
            Self::Reflected => (from + change).abs(),
            Self::Logarithmic => (from * libm::exp(change)).max(LARGEST.recip()),
        }
        .clamp(-LARGEST, LARGEST)
    }
}

/// Whether the `paths`, which have no season, wander or rise instead of keeping to a level.
pub(super) fn trends(paths: &[Path]) -> bool {
    let is_judged = |path: &&Path| path.len() >= TREND_TEST.least_rows && path.variance() > 0.0;
    let judged = Vec::from_iter(paths.iter().filter(is_judged));
    // Less what a line explains by chance.
    let steady = judged.iter().map(|path| {
        1.0 - path.detrended().variance() / path.variance() - (path.len() as f64 - 1.0).recip()
    });
    let [usual, deviation] = TREND_TEST.random_walk;
    let margin = TREND_TEST.deviations * deviation / (judged.len() as f64).sqrt();
    let wanders = mean(judged.iter().map(|path| slow_share(path))) > TREND_TEST.slow_share
        && mean(judged.iter().map(|path| dickey_fuller(path)))
            > usual - margin.max(TREND_TEST.margin);
    wanders || mean(steady) > TREND_TEST.steady_share
}

fn slow_share(path: &Path) -> f64 {
    let (centre, parts) = (path.mean(), path.0.chunks(path.len().div_ceil(TREND_TEST.parts)));
    let squares = parts.map(|part| {
        part.len() as f64 * mean(part.iter().map(|point| point.value - centre)).powi(2)
    });
    squares.sum::<f64>() / path.len() as f64 / path.variance()
}

/// Whether long `paths`, which have no season, always come back to their straight lines, as half a year
/// of weather does. The heads can draw all that lies about such a line. A level that followed their draws
/// would add up their smallest bias, and wander far beyond anything in the record.
pub(super) fn keeps_to_line(paths: &[Path]) -> bool {
    paths.iter().all(|path| {
        let (lag, about_line) = (path.len() / TREND_TEST.parts, path.detrended());
        path.len() >= LONG_RECORD
            && about_line.variogram(lag) < TREND_TEST.line_growth * about_line.variogram(lag / 8)
    })
}

/// Whether they mostly rest, as a tariff does. Smoothing would blur that. Rests at the lowest value,
/// such as days without sun, do not count.
pub(super) fn rests(paths: &[Path], grid: Option<DecimalGrid>, keep_to_line: bool) -> bool {
    let floor = paths.iter().flat_map(Path::values).fold(f64::MAX, f64::min);
    let steps = paths.iter().flat_map(|path| path.values().zip(path.changes()));
    let changes = steps.filter(|&step| step != (floor, 0.0)).map(|(_, change)| change.abs());
    let moves = changes.clone().filter(|&change| change > 0.0);
    let is_coarse = grid.is_some_and(|grid| {
        mean(moves.map(|change| f64::from(change < 1.5 * grid.spacing()))) > 0.5
    });
    mean(changes.map(|change| f64::from(change == 0.0)))
        > TREND_TEST.resting_shares[usize::from(keep_to_line || is_coarse)]
}

/// Whether they never fall, as a meter does. Smoothing would blur that too.
pub(super) fn only_rises(paths: &[Path]) -> bool {
    let changes = || paths.iter().flat_map(Path::changes);
    changes().count() >= TREND_TEST.rising_rows && changes().all(|change| change >= 0.0)
}

/// The t statistic of the pull toward a level, with as many earlier changes as Schwarz's criterion admits.
fn dickey_fuller(path: &Path) -> f64 {
    let (centre, unit) = (path.mean(), path.variance().sqrt());
    let blocks = path.0.chunks_exact(path.len().div_ceil(TREND_TEST.blocks));
    let means = Vec::from_iter(
        blocks.map(|block| (mean(block.iter().map(|point| point.value)) - centre) / unit),
    );
    let most = TREND_TEST.lags.min(means.len() / 12);
    let rows = means.len() - 1 - most;
    let change = |row: usize, lag: usize| means[most + row + 1 - lag] - means[most + row - lag];
    let targets = DVector::from_fn(rows, |row, _| change(row, 0));
    let regress = |lags: usize| {
        let terms = DMatrix::from_fn(rows, 2 + lags, |row, term| match term {
            0 => means[most + row],
            1 => 1.0,
            _ => change(row, term - 1),
        });
        let solve =
            |moments: DVector<f64>| crate::base::ridge::solve(terms.tr_mul(&terms), &moments, 1e-9);
        let slopes = solve(terms.tr_mul(&targets));
        let squares = (&targets - &terms * &slopes).norm_squared().max(1e-12);
        let variance = solve(DVector::from_fn(2 + lags, |term, _| f64::from(term == 0)))[0];
        let statistic = slopes[0] / (variance * squares / (rows - 2 - lags) as f64).sqrt();
        (rows as f64 * squares.ln() + lags as f64 * (rows as f64).ln(), statistic)
    };
    // One station's outlier must not decide for all.
    (0..=most)
        .map(regress)
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map_or(0.0, |best| best.1.clamp(-8.0, 4.0))
}
