//! Whether a column trends, and on which scale its changes are alike.

use serde::{Deserialize, Serialize};

use crate::columns::DecimalGrid;

/// When a column has a trend.
struct TrendTest {
    /// A path is judged by the means of so many blocks.
    blocks: usize,
    /// It wanders if the blocks hold this share of its variance, and the squared step between them is
    /// below this share of their variance. That is 2 without memory, and about 0.2 for a random walk.
    between_blocks: f64,
    step_between_blocks: f64,
    /// It then trends if it keeps this share of its changes for a block's length, where weather keeps a
    /// hundredth; or if its blocks correlate this much with time.
    kept_changes: f64,
    steady: f64,
}

const TREND_TEST: TrendTest = TrendTest {
    blocks: 32,
    between_blocks: 0.5,
    step_between_blocks: 0.6,
    kept_changes: 0.25,
    steady: 0.9,
};

/// Levels stay within what a model may hold.
const LARGEST: f64 = 1e100;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum ChangeScale {
    Plain,
    /// Plain, for a column that is never negative: it is reflected at zero.
    Reflected,
    Logarithmic,
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

impl ChangeScale {
    /// Logarithmic if changes grow with the level more nearly in proportion than not at all.
    pub fn of(paths: &[Vec<f64>]) -> Self {
        let mut steps: Vec<[f64; 2]> = paths
            .iter()
            .flat_map(|path| path.windows(2).map(|pair| [pair[0], (pair[1] - pair[0]).abs()]))
            .collect();
        steps.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let (lower, upper) = steps.split_at(steps.len() / 2);
        let [levels, changes] = [0, 1].map(|at| {
            mean(upper.iter().map(|step| step[at])) / mean(lower.iter().map(|step| step[at]))
        });
        match paths.iter().flatten().copied().fold(f64::MAX, f64::min) {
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

/// Whether the paths with most of the rows do.
pub(super) fn trends(paths: &[Vec<f64>]) -> bool {
    let rows = |is_counted: &dyn Fn(&[f64]) -> bool| {
        paths.iter().filter(|path| is_counted(path)).map(Vec::len).sum::<usize>()
    };
    2 * rows(&path_trends) > rows(&|_| true)
}

fn path_trends(path: &[f64]) -> bool {
    let length = (path.len() / TREND_TEST.blocks).max(1);
    let means: Vec<f64> =
        path.chunks_exact(length).map(|block| mean(block.iter().copied())).collect();
    let centre = mean(means.iter().copied());
    let variance = |values: &[f64]| mean(values.iter().map(|value| (value - centre).powi(2)));
    let squared_step = |values: &[f64], lag: usize| {
        mean(values.iter().zip(values.iter().skip(lag)).map(|(a, b)| (a - b).powi(2)))
    };
    let wanders = variance(&means) > TREND_TEST.between_blocks * variance(path)
        && squared_step(&means, 1) < TREND_TEST.step_between_blocks * variance(&means);

    let times = || (0..means.len()).map(|at| at as f64 - (means.len() as f64 - 1.0) / 2.0);
    let steadiness = mean(times().zip(&means).map(|(time, mean)| time * (mean - centre)))
        / (mean(times().map(|time| time * time)) * variance(&means)).sqrt();
    wanders
        && (squared_step(path, length)
            > TREND_TEST.kept_changes * length as f64 * squared_step(path, 1)
            || steadiness.abs() > TREND_TEST.steady)
}
