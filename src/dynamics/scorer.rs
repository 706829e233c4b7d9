//! How far runs differ from their record, in how much each column changes over short and long times.

use ndarray::{Array3, ArrayView1, ArrayView2, s};

use super::design::Design;
use super::model::Dynamics;
use super::pilot_runs::PilotRuns;
use super::record::{Record, rows_aged};
use crate::{Monitor, Result};

/// How trial runs are compared with the record.
struct Scoring {
    /// Changes are measured over 1, 2, 4 and so on, up to this many rows.
    max_lag: usize,
    /// A record shows the change over a lag if it has this many pairs for each row of the lag.
    pairs_per_row: usize,
    /// The runs together are this many times as long as the record, so that the trial costs less than
    /// the fit. Each has between so many steps.
    lengths: usize,
    runs: usize,
    steps: [usize; 2],
    /// Further runs begin with a stall, as at the end of a column's range, and only have to recover.
    stalled_runs: usize,
    /// A run has diverged if its changes end up this many times larger or smaller than in any stretch of the
    /// record.
    divergence_factor: f64,
    /// A column that rests for so many rows of the record may rest in a run for any time.
    calm_rows: usize,
    /// So many of the record's standard errors are put down to chance.
    errors: f64,
}

const SCORING: Scoring = Scoring {
    max_lag: 256,
    pairs_per_row: 16,
    lengths: 2,
    runs: 12,
    steps: [512, 4096],
    stalled_runs: 4,
    divergence_factor: 8.0,
    calm_rows: 128,
    errors: 2.0,
};

/// A change counts by its share of the variance, as in an autocorrelation, and at least by this.
pub(super) const MIN_WEIGHT: f64 = 0.25;

/// Weighted logarithms of ratios between runs and the record, beyond chance.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Misfit {
    /// The largest, which is at least 1 if a run has diverged, and its column.
    pub size: f64,
    pub column: usize,
    /// The largest of a mean, in deviations, or of a spread.
    pub drift: f64,
}

pub(super) struct Scorer<'a> {
    columns: Vec<Variogram>,
    steps: usize,
    /// The rows from which the drivers take their values.
    driver_rows: ArrayView2<'a, f64>,
}

/// Root mean squares, in the record.
struct Variogram {
    column: usize,
    mean: f64,
    /// In deviations.
    error_of_mean: f64,
    /// About the mean.
    spread: RmsEstimate,
    by_lag: Vec<(usize, RmsEstimate)>,
    /// Over one row, in the calmest and in the wildest stretch.
    extremes: [f64; 2],
}

struct RmsEstimate {
    value: f64,
    /// About the standard error of its logarithm.
    error: f64,
}

impl<'a> Scorer<'a> {
    pub fn new(record: &Record, design: &Design, driver_rows: ArrayView2<'a, f64>) -> Self {
        let ages = record.ages();
        let [least, most] = SCORING.steps;
        let steps = (SCORING.lengths * ages.len() / SCORING.runs).clamp(least, most);
        let can_drift =
            |column: &usize| design.remembers(*column) && !design.drivers.contains(column);
        let columns = record
            .unlabelled()
            .filter(can_drift)
            .filter_map(|column| Variogram::of(record.learned(), &ages, column, steps));
        Self { columns: columns.collect(), steps, driver_rows }
    }

    pub fn misfit(&self, dynamics: &Dynamics, monitor: &Monitor) -> Result<Misfit> {
        let (count, mut worst) = (SCORING.runs, Misfit::default());
        if self.columns.is_empty() {
            return Ok(worst);
        }
        let mut pilot_runs =
            PilotRuns::new(dynamics, self.driver_rows, [count, SCORING.stalled_runs], 0)?;
        let mut paths =
            Array3::zeros((self.columns.len(), count + SCORING.stalled_runs, self.steps));
        for step in 0..self.steps {
            monitor.check()?;
            pilot_runs.step()?;
            let rows = pilot_runs.rows()?;
            for (at, changes) in self.columns.iter().enumerate() {
                paths.slice_mut(s![at, .., step]).assign(&rows.column(changes.column));
            }
        }
        for (paths, real) in paths.outer_iter().zip(&self.columns) {
            // One diverged run hardly moves a mean, and yet every long run would end so.
            let any_diverged = paths.outer_iter().any(|path| real.has_diverged(path));
            let typical = paths.slice(s![..count, ..]);
            let drift = real.drift(typical);
            let size = real.misfit_of_changes(typical).max(drift).max(any_diverged.into());
            if size > worst.size {
                (worst.size, worst.column) = (size, real.column);
            }
            worst.drift = worst.drift.max(drift);
        }
        Ok(worst)
    }
}

impl Variogram {
    /// `None` for a column that never changes.
    fn of(
        rows: ArrayView2<'_, f64>,
        ages: &[Option<usize>],
        column: usize,
        length: usize,
    ) -> Option<Self> {
        let values = rows.column(column);
        let aged = |least: usize| rows_aged(ages, least);
        let changes =
            |lag: usize| Vec::from_iter(aged(lag).map(|row| values[row] - values[row - lag]));
        let (mut by_lag, mut largest) = (Vec::new(), 0.0);
        for lag in (0..=SCORING.max_lag.min(length / 4).ilog2()).map(|power| 1 << power) {
            let changes = changes(lag);
            let size = RmsEstimate::of(&changes, lag);
            // Over a whole cycle a column may hardly change, which no run could match.
            if changes.len() >= SCORING.pairs_per_row * lag && size.value > largest / 2.0 {
                largest = size.value.max(largest);
                by_lag.push((lag, size));
            }
        }
        // The longer a column remembers, the less sure is its spread.
        let memory = by_lag.iter().find(|(_, size)| size.value > 0.8 * largest)?.0;
        let (mean, steps) =
            (aged(0).map(|row| values[row]).sum::<f64>() / aged(0).count() as f64, changes(1));
        let stretches =
            |rows: usize| steps.chunks(rows).map(|steps| root_mean_square(steps.iter().copied()));
        Some(Self {
            column,
            mean,
            error_of_mean: (2.0 * memory as f64 / aged(0).count() as f64).sqrt(),
            spread: RmsEstimate::of(&Vec::from_iter(aged(0).map(|row| values[row] - mean)), memory),
            by_lag,
            extremes: [
                stretches(SCORING.calm_rows.min(length / 4)).fold(f64::MAX, f64::min),
                stretches(length / 2).fold(0.0, f64::max),
            ],
        })
    }

    fn drift(&self, paths: ArrayView2<'_, f64>) -> f64 {
        let shift = (paths.mean().unwrap_or(0.0) - self.mean).abs() / self.spread.value;
        let spread =
            self.spread.misfit(root_mean_square(paths.iter().map(|value| value - self.mean)));
        spread.max(shift - SCORING.errors * self.error_of_mean)
    }

    fn misfit_of_changes(&self, paths: ArrayView2<'_, f64>) -> f64 {
        let by_lag = self.by_lag.iter().map(|(lag, size)| {
            let weight = ((size.value / self.spread.value).powi(2) / 2.0).clamp(MIN_WEIGHT, 1.0);
            weight
                * size.misfit(root_mean_square(paths.outer_iter().map(|path| change(path, *lag))))
        });
        by_lag.fold(0.0, f64::max)
    }

    fn has_diverged(&self, path: ArrayView1<'_, f64>) -> bool {
        let [calmest, wildest] = self.extremes;
        !(calmest / SCORING.divergence_factor..=wildest * SCORING.divergence_factor)
            .contains(&change(path.slice(s![path.len() / 2..]), 1))
    }
}

impl RmsEstimate {
    /// So many neighbouring `values` are `alike`.
    fn of(values: &[f64], alike: usize) -> Self {
        let value = root_mean_square(values.iter().copied());
        let kurtosis = root_mean_square(values.iter().map(|term| (term / value).powi(2))).powi(2);
        Self {
            value,
            error: 0.5 * ((kurtosis - 1.0).max(0.0) * alike as f64 / values.len() as f64).sqrt(),
        }
    }

    fn misfit(&self, found: f64) -> f64 {
        (found / self.value).clamp(1e-9, 1e9).ln().abs() - SCORING.errors * self.error
    }
}

fn change(path: ArrayView1<'_, f64>, lag: usize) -> f64 {
    root_mean_square(path.iter().zip(path.iter().skip(lag)).map(|(a, b)| a - b))
}

/// Zero for no values.
fn root_mean_square(values: impl Iterator<Item = f64>) -> f64 {
    let (count, sum) =
        values.fold((0usize, 0.0), |(count, sum), value| (count + 1, sum + value * value));
    (sum / count.max(1) as f64).sqrt()
}
