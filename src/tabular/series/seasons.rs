//! How a column's level and spread follow the calendar.

use serde::{Deserialize, Serialize};

use super::cycle::{Cycle, Moment};
use super::path::Path;
use super::shrinkage::{Estimate, PhaseMeans};
use crate::model::columns::mean;

/// When a column has a season.
struct SeasonTest {
    /// The turns of a cycle that a record has to span: to show a smooth season, to compare them, and
    /// to prove a season.
    turns: [f64; 3],
    /// A season is clear with this p-value, or the second in fewer turns than that, and this share of the variance.
    p_values: [f64; 2],
    share: f64,
    /// A record of about so many rows cannot prove a season, and forecasts better with a shrunk one.
    short_record: f64,
    /// How far a station's amplitude is expected to lie from the others', in its own deviations.
    amplitude_deviation: f64,
    /// The least spread of a phase, against the mean one. A smaller one would magnify its own error.
    least_spread: f64,
}

const SEASON_TEST: SeasonTest = SeasonTest {
    turns: [0.9, 1.9, 2.9],
    p_values: [3e-4, 0.02],
    share: 0.002,
    short_record: 30.0,
    amplitude_deviation: 0.5,
    least_spread: 0.25,
};

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Season {
    cycle: Cycle,
    /// Per phase.
    effects: Vec<f64>,
    is_clear: bool,
}

/// One for each cycle that shows.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Seasons(Vec<Season>);

impl Season {
    fn of(paths: &[Path], cycle: Cycle) -> Option<Self> {
        let points = |paths: &[Path]| Vec::from_iter(paths.iter().flat_map(|path| path.0.clone()));
        let all = points(paths);
        let ticks = || all.iter().map(|point| point.tick);
        let turns = (ticks().max()? - ticks().min()? + 1) as f64 / cycle.rows;
        let [one, two, three] = SEASON_TEST.turns;
        let means = |paths: &[Path]| {
            PhaseMeans::new(
                points(paths).into_iter().map(|point| (point.moment, point.value)),
                cycle,
            )
        };
        let variance = |paths: &[Path]| mean(points(paths).iter().map(|point| point.value.powi(2)));
        let season = |Estimate { effects, p_value }: &Estimate, most: f64, variance: f64| {
            let share = mean(effects.pow2()) / variance;
            let is_clear = *p_value < most && share > SEASON_TEST.share;
            Self { cycle, effects: effects.to_vec(), is_clear }
        };
        // A few turns cannot say well how much they disagree, but faster harmonics show the noise too.
        let smooth = || {
            (turns >= one && cycle.phases() >= PhaseMeans::PHASES_FOR_ONE_TURN).then_some(())?;
            let (estimate, total) = (means(paths).within_one_turn(), variance(paths));
            // A trend has harmonics too, and explains more than they do.
            let by_lines = total - variance(&Vec::from_iter(paths.iter().map(Path::detrended)));
            Some(season(&estimate, SEASON_TEST.p_values[usize::from(turns < three)], total))
                .filter(|season| season.is_clear && mean(estimate.effects.pow2()) > by_lines)
        };
        if turns >= two {
            let paths = Vec::from_iter(paths.iter().map(|path| path.high_passed(cycle.rows)));
            let estimate = means(&paths).across_turns();
            let season = season(&estimate, SEASON_TEST.p_values[0], variance(&paths));
            let doubt = (SEASON_TEST.short_record / all.len() as f64).powi(2);
            if season.is_clear || estimate.p_value < doubt.min(0.5) {
                return Some(Self { is_clear: season.is_clear || smooth().is_some(), ..season });
            }
        }
        smooth()
    }

    fn at(&self, moment: Moment) -> f64 {
        self.effects[self.cycle.place(moment).1]
    }

    fn factor(&self, moment: Moment) -> f64 {
        (1.0 + self.at(moment)).max(SEASON_TEST.least_spread)
    }
}

impl Seasons {
    /// The shape that the `paths` share, and each one's amplitude. The `cycles` go from short to long.
    pub fn of_level(paths: &[Path], cycles: &[Cycle]) -> (Self, Vec<f64>) {
        let units = Vec::from_iter(paths.iter().map(|path| path.detrended().variance().sqrt()));
        let standardised = |(path, &unit): (&Path, &f64)| {
            let centre = path.mean();
            path.map(|point| if unit > 0.0 { (point.value - centre) / unit } else { 0.0 })
        };
        let mut left = Vec::from_iter(paths.iter().zip(&units).map(standardised));
        let seasons = Self::take_out(&mut left, cycles.iter().copied());
        let amplitude = |(left, &unit): (&Path, &f64)| {
            if paths.len() == 1 {
                return unit;
            }
            let (left, shape) = (left.detrended(), |moment: Moment| seasons.level(moment));
            let prior = left.variance() / SEASON_TEST.amplitude_deviation.powi(2);
            let squares = left.0.iter().map(|point| shape(point.moment).powi(2)).sum::<f64>();
            let excess = left.0.iter().map(|point| shape(point.moment) * point.value).sum::<f64>();
            unit * (1.0 + excess / (squares + prior).max(f64::MIN_POSITIVE))
        };
        let amplitudes = left.iter().zip(&units).map(amplitude).collect();
        (seasons, amplitudes)
    }

    /// How one station's `path` departs from these shared seasons, at its `amplitude`.
    ///
    /// Stations differ. Even where they do not, the shared shape has the error of the noisy ones,
    /// which would show in one that has little noise.
    pub fn departure(&self, path: &Path, amplitude: f64) -> Self {
        let left = self.without(path, amplitude);
        let centre = left.mean();
        Self::take_out(&mut [left.map(|point| point.value - centre)], self.clear())
    }

    /// Finds the seasons of `paths` that have a mean of zero, and subtracts them.
    fn take_out(paths: &mut [Path], cycles: impl Iterator<Item = Cycle>) -> Self {
        let take_out = |cycle: Cycle| {
            let season = Season::of(paths, cycle)?;
            for path in paths.iter_mut() {
                *path = path.map(|point| point.value - season.at(point.moment));
            }
            Some(season)
        };
        Self(cycles.filter_map(take_out).collect())
    }

    /// Of `anomalies`, which have a mean of zero.
    pub fn of_spread(anomalies: &[Path], cycles: &[Cycle]) -> Self {
        let sizes = |path: &Path| {
            let usual = mean(path.values().map(f64::abs));
            path.map(|point| if usual > 0.0 { point.value.abs() / usual - 1.0 } else { 0.0 })
        };
        let (mut left, mut seasons) = (Vec::from_iter(anomalies.iter().map(sizes)), Vec::new());
        for &cycle in cycles {
            let Some(season) = Season::of(&left, cycle).filter(|season| season.is_clear) else {
                continue;
            };
            for path in &mut left {
                *path = path.map(|point| (1.0 + point.value) / season.factor(point.moment) - 1.0);
            }
            seasons.push(season);
        }
        Self(seasons)
    }

    /// The `paths` less their seasonal level.
    pub fn removed(paths: &[Path], cycles: &[Cycle]) -> Vec<Path> {
        let (seasons, amplitudes) = Self::of_level(paths, cycles);
        paths
            .iter()
            .zip(amplitudes)
            .map(|(path, amplitude)| seasons.without(path, amplitude))
            .collect()
    }

    pub fn without(&self, path: &Path, amplitude: f64) -> Path {
        path.map(|point| point.value - amplitude * self.level(point.moment))
    }

    pub fn level(&self, moment: Moment) -> f64 {
        self.0.iter().map(|season| season.at(moment)).sum()
    }

    pub fn spread(&self, moment: Moment) -> f64 {
        self.0.iter().map(|season| season.factor(moment)).product()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The cycles whose seasons are beyond doubt.
    pub fn clear(&self) -> impl Iterator<Item = Cycle> {
        self.0.iter().filter(|season| season.is_clear).map(|season| season.cycle)
    }

    pub fn is_valid(&self) -> bool {
        self.0
            .iter()
            .all(|season| season.cycle.is_valid() && season.effects.len() == season.cycle.phases())
    }
}
