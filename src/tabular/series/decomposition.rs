//! One column, split into what the calendar and its trend predict and what the heads have to draw.

use serde::{Deserialize, Serialize};

use super::cycle::{Cycle, Moment};
use super::path::{Path, Point};
use super::seasons::Seasons;
use super::smoothing::{Posterior, Smoother, State};
use super::tether::Tether;
use super::trend::ChangeScale;
use crate::base::noise::{Purpose, Seed};
use crate::model::columns::mean;
use crate::model::columns::{DecimalGrid, median, sorted};

/// How many predictors a trending column has, and on which scales.
struct Predicting {
    /// Of one station, at least and at most; and of all together.
    members: [usize; 2],
    all_members: usize,
    /// A positive column has members on both scales, since their errors partly cancel. The evidence
    /// between them counts as much as this many rows, or at least by this share.
    evident_rows: f64,
    evident_share: f64,
    /// A season adapts if it has at most so many rows.
    adaptive_rows: f64,
    /// A station with fewer rows takes the others' noise.
    rows_for_noise: usize,
    /// The median of a newer record's last rows lies within so many deviations of its line.
    last_rows: usize,
    line_deviations: f64,
}

const PREDICTING: Predicting = Predicting {
    members: [4, 100],
    all_members: 2000,
    evident_rows: 3.0,
    evident_share: 0.02,
    adaptive_rows: 24.0,
    rows_for_noise: 5,
    last_rows: 5,
    line_deviations: 2.0,
};

/// A column keeps to its own values if they recur so often on average.
const RECURRENCES: usize = 10;

/// What the heads get in place of a column.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Remainder {
    /// The errors of its smoother.
    Innovations,
    /// Its distance from its seasonal level, in units of its seasonal spread.
    Anomalies,
    /// The column as it is, with its seasonal level beside it. Labels and point masses need that.
    Values,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Decomposition {
    /// Among the learned ones.
    pub column: usize,
    pub remainder: Remainder,
    /// Of the values, and then perhaps of their logarithms.
    levels: Vec<Seasons>,
    spread: Seasons,
    range: [f64; 2],
    grid: Option<DecimalGrid>,
    /// Values that recur, as converted readings do, each with the bound up to which it is taken.
    readings: Vec<[f64; 2]>,
    /// Of a season that may adapt, or zero.
    phases: usize,
    /// Whether a trend that is taken out is a straight line.
    #[serde(default)]
    is_line: bool,
}

/// Predicts one column of one station.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Predictor {
    is_logarithmic: bool,
    amplitude: f64,
    /// What the station adds to the shared seasons. A trend's smoother learns that by itself.
    #[serde(default, skip_serializing_if = "Seasons::is_empty")]
    departure: Seasons,
    smoother: Smoother,
    /// Of the station's values, if the column trends. Format 3 has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    range: Option<[f64; 2]>,
    /// For values that rest on a floor and keep to a line above it: the share by which their height
    /// grows in a row, and the time at which it is the season's own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    growth: Option<[f64; 2]>,
    /// In a run, while the column is drawn and not given.
    #[serde(skip)]
    tether: Option<Tether>,
}

/// A station's predictors before its first row. The first is the likeliest, and gives the remainder.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Predictors(pub Vec<Predictor>);

impl Predictor {
    fn scale(&self) -> ChangeScale {
        if self.is_logarithmic { ChangeScale::Logarithmic } else { ChangeScale::Plain }
    }

    /// Moves a run on to a row that is so many rows `beyond` the record's end. There, a drift fades
    /// within about as many rows again as the record has, and growth turns linear.
    pub fn advance(&mut self, beyond: i64, record_rows: i64) {
        let (State { level, drift, .. }, rows) = (&mut self.smoother.state, record_rows as f64);
        if beyond >= 0 {
            let growth = if self.is_logarithmic { 1.0 + drift.max(0.0) } else { 1.0 };
            *drift *= (1.0 - rows.recip()) / growth;
        }
        self.tether.get_or_insert_default().advance(beyond as f64 / rows, *level, *drift);
        self.smoother.skip(1);
    }

    /// Lets it follow a given value anywhere.
    pub fn release(&mut self) {
        self.tether = None;
    }
}

impl Decomposition {
    /// Each of the `paths` comes with the tick before its station's first.
    pub fn new(
        column: usize,
        (remainder, is_line): (Remainder, bool),
        (paths, befores): (&[Path], &[i64]),
        cycles: &[Cycle],
    ) -> (Self, Vec<Predictors>) {
        let values = sorted(paths.iter().flat_map(Path::values));
        let range = [values.first(), values.last()].map(|end| end.copied().unwrap_or(0.0));
        let mut fits = vec![Seasons::of_level(paths, cycles)];
        if remainder == Remainder::Innovations && range[0] > 0.0 {
            let logarithms = paths.iter().map(|path| path.map(|point| libm::log(point.value)));
            fits.push(Seasons::of_level(&Vec::from_iter(logarithms), cycles));
        }
        let adapts =
            |cycle: &&Cycle| cycle.rows.fract() == 0.0 && cycle.rows <= PREDICTING.adaptive_rows;
        let (levels, amplitudes): (Vec<Seasons>, Vec<Vec<f64>>) = fits.into_iter().unzip();
        let mut decomposition = Self {
            column,
            remainder,
            levels,
            spread: Seasons::default(),
            range,
            grid: DecimalGrid::of(&values),
            readings: Vec::new(),
            is_line,
            phases: cycles.iter().find(adapts).map_or(0, Cycle::phases),
        };
        let departure = |(path, &amplitude): (&Path, &f64)| match paths.len() {
            1 => Seasons::default(),
            _ => decomposition.departure(path, amplitude),
        };
        let departures = Vec::from_iter(paths.iter().zip(&amplitudes[0]).map(departure));
        if remainder == Remainder::Anomalies {
            let anomalies = (0..paths.len()).map(|at| {
                let path = decomposition.levels[0].without(&paths[at], amplitudes[0][at]);
                let path = departures[at].without(&path, 1.0);
                let centre = path.mean();
                path.map(|point| point.value - centre)
            });
            decomposition.spread = Seasons::of_spread(&Vec::from_iter(anomalies), cycles);
            decomposition.readings = readings(&values);
        }
        let of_station = |at: usize| {
            let amplitudes = Vec::from_iter(amplitudes.iter().map(|stations| stations[at]));
            decomposition.fit(&paths[at], befores[at], (&amplitudes, &departures[at]), paths.len())
        };
        let mut stations = Vec::from_iter((0..paths.len()).map(of_station));
        lend_to_short_stations(&mut stations, paths);
        (decomposition, stations)
    }

    /// For a station that the record did not have.
    pub fn fit_another(&self, path: &Path, before: i64) -> Predictors {
        let unit = |path: Path| path.detrended().variance().sqrt();
        let logarithms = path.map(|point| ChangeScale::Logarithmic.apply(point.value));
        let amplitudes = [unit(path.clone()), unit(logarithms)];
        let departure = self.departure(path, amplitudes[0]);
        self.fit(path, before, (&amplitudes, &departure), 1)
    }

    fn departure(&self, path: &Path, amplitude: f64) -> Seasons {
        match self.remainder {
            Remainder::Innovations => Seasons::default(),
            _ => self.levels[0].departure(path, amplitude),
        }
    }

    /// With these `amplitudes` on each scale, for one of so many `stations`.
    fn fit(
        &self,
        path: &Path,
        before: i64,
        (amplitudes, departure): (&[f64], &Seasons),
        stations: usize,
    ) -> Predictors {
        let range = path.range().filter(|_| self.remainder == Remainder::Innovations);
        let predictor = |scale: usize, smoother: Smoother| Predictor {
            is_logarithmic: scale == 1,
            amplitude: amplitudes[scale],
            departure: departure.clone(),
            smoother,
            range,
            growth: None,
            tether: None,
        };
        let adjusted = |scale: usize| self.adjusted(&predictor(scale, Smoother::default()), path);
        if self.remainder != Remainder::Innovations {
            let (adjusted, mut smoother) = (adjusted(0), Smoother::default());
            smoother.state.level = adjusted.mean();
            let anomalies = adjusted.map(|point| {
                (point.value - smoother.state.level) / self.spread.spread(point.moment)
            });
            smoother.noise = anomalies.variance().sqrt();
            let mut predictor = predictor(0, smoother);
            predictor.growth = self.is_line.then(|| self.growth(&predictor, path));
            return Predictors(vec![predictor]);
        }
        let scales = if path.values().all(|value| value > 0.0) { self.levels.len() } else { 1 };
        let posterior = |scale: usize| {
            Posterior::new(&adjusted(scale), before, self.phases, self.is_line, stations)
        };
        let posteriors = Vec::from_iter((0..scales).map(posterior));
        let count =
            (PREDICTING.all_members / stations).clamp(PREDICTING.members[0], PREDICTING.members[1]);
        let rows = path.len().max(1) as f64;
        let logarithmic = posteriors.get(1).map_or(0.0, |posterior| {
            let jacobian: f64 = path.values().skip(1).map(libm::log).sum();
            let weight = (PREDICTING.evident_rows / rows).clamp(PREDICTING.evident_share, 1.0);
            (1.0 + libm::exp(weight * (posteriors[0].evidence() - posterior.evidence() + jacobian)))
                .recip()
        });
        let of_logarithms = (logarithmic * count as f64).round() as usize;
        let mut random = Seed::FIXED.derive(Purpose::Learning, 4, self.column).stream();
        let (mut best, mut members) = (Vec::new(), Vec::new());
        for (scale, posterior) in posteriors.iter().enumerate() {
            // A season uses up about half as many degrees of freedom as it has phases.
            let used = if self.levels[scale].is_empty() { 0 } else { self.phases / 2 };
            let (count, freedom) =
                ([count - of_logarithms, of_logarithms][scale], rows - 1.0 - used as f64);
            let smoothers = posterior.smoothers(count, freedom.max(3.0), &mut random);
            let mut predictors = smoothers.into_iter().map(|smoother| predictor(scale, smoother));
            best.extend(predictors.next().filter(|_| (scale == 1) == (logarithmic > 0.5)));
            members.extend(predictors);
        }
        random.shuffle_front(&mut members, count);
        Predictors([best, members].concat())
    }

    /// By least squares.
    fn growth(&self, predictor: &Predictor, path: &Path) -> [f64; 2] {
        let sum = |of: &dyn Fn(f64, &Point) -> f64| {
            path.map(|point| of(self.expected(predictor, point.moment) - self.range[0], point))
                .mean()
        };
        let weight = sum(&|height, _| height * height).max(f64::MIN_POSITIVE);
        let middle = sum(&|height, point| height * height * point.moment.time) / weight;
        let lever = |height: f64, point: &Point| height * (point.moment.time - middle);
        let spread = sum(&|height, point| lever(height, point).powi(2)).max(f64::MIN_POSITIVE);
        [
            sum(&|height, point| lever(height, point) * (point.value - self.range[0])) / spread,
            middle,
        ]
    }

    /// What a head reads beside a column that keeps its values, as of a `time` within the record.
    /// Without the growth it would lean on the last rows for that, and stay dark after one dark dawn.
    pub fn seasonal_level(&self, predictor: &Predictor, moment: Moment, time: f64) -> f64 {
        let level = self.expected(predictor, moment);
        let gain = |[growth, middle]: [f64; 2]| (growth * (time - middle)).max(-1.0);
        level + predictor.growth.map_or(0.0, |growth| gain(growth) * (level - self.range[0]))
    }

    /// A `path` on a predictor's scale, without its season.
    fn adjusted(&self, predictor: &Predictor, path: &Path) -> Path {
        path.map(|point| {
            predictor.scale().apply(point.value) - self.season(predictor, point.moment)
        })
    }

    fn season(&self, predictor: &Predictor, moment: Moment) -> f64 {
        let shared = self.levels[usize::from(predictor.is_logarithmic)].level(moment);
        predictor.amplitude * shared + predictor.departure.level(moment)
    }

    /// The remainder of a `path`, by a predictor that stands at the tick `before` it.
    pub fn remainders(&self, predictor: &Predictor, path: &Path, before: i64) -> Vec<f64> {
        if self.remainder != Remainder::Innovations {
            return path
                .0
                .iter()
                .map(|point| self.remainder_of(predictor, point.moment, point.value))
                .collect();
        }
        let (path, mut smoother) = (self.adjusted(predictor, path), predictor.smoother.clone());
        let errors = Vec::from_iter(smoother.errors(&path, before));
        // Other predictors share them, each with its own drift and noise.
        let centre = mean(errors.iter().copied());
        let unit = mean(errors.iter().map(|error| (error - centre).powi(2))).sqrt();
        errors.iter().map(|error| if unit > 0.0 { (error - centre) / unit } else { 0.0 }).collect()
    }

    /// Takes `predictors` from the tick `before` a `path` to the `last` tick.
    pub fn follow(
        &self,
        predictors: &Predictors,
        path: &Path,
        [before, last]: [i64; 2],
    ) -> Predictors {
        let seen = path.range();
        let follow = |predictor: &Predictor| {
            let (path, mut moved) = (self.adjusted(predictor, path), predictor.clone());
            if let (Some([least, most]), Some([low, high])) = (&mut moved.range, seen) {
                (*least, *most) = (least.min(low), most.max(high));
            }
            moved.smoother.errors(&path, before).for_each(drop);
            moved.smoother.skip(last - path.0.last().map_or(before, |point| point.tick));
            moved
        };
        Predictors(predictors.0.iter().map(follow).collect())
    }

    /// Puts trending `predictors` at the level with which another `path` begins.
    pub fn restarted(&self, predictors: &Predictors, path: &Path) -> Predictors {
        let mut restarted = predictors.clone();
        for predictor in &mut restarted.0 {
            if self.remainder == Remainder::Innovations && path.len() > 0 {
                let (path, Smoother { gains, state, .. }) =
                    (self.adjusted(predictor, path), &mut predictor.smoother);
                let first = path.0.iter().take(gains.level.recip().ceil() as usize);
                let levels = first.map(|point| {
                    point.value - state.drift * (point.tick - path.0[0].tick + 1) as f64
                });
                (state.level, state.transient) = (mean(levels), 0.0);
            }
        }
        restarted
    }

    pub fn is_line(&self) -> bool {
        self.is_line && self.remainder == Remainder::Innovations
    }

    /// Moves lines through the last so many `rows` of another `path`, which begins after the tick `before`.
    /// They go further if its very last rows would still lie far off.
    pub fn anchored(
        &self,
        lines: &Predictors,
        path: &Path,
        before: i64,
        rows: usize,
    ) -> Predictors {
        let mut anchored = lines.clone();
        for predictor in anchored.0.iter_mut().filter(|_| path.len() > 0) {
            let (path, Smoother { state, noise, .. }) =
                (self.adjusted(predictor, path), &mut predictor.smoother);
            let levels = path
                .0
                .iter()
                .rev()
                .map(|point| point.value - state.drift * (point.tick - before) as f64);
            let latest = median(levels.clone().take(PREDICTING.last_rows).collect());
            let reach = PREDICTING.line_deviations * *noise;
            state.level = mean(levels.take(rows.max(1))).max(latest - reach).min(latest + reach);
        }
        anchored
    }

    /// On the predictor's scale.
    fn expected(&self, predictor: &Predictor, moment: Moment) -> f64 {
        predictor.smoother.prediction(moment) + self.season(predictor, moment)
    }

    fn unit(&self, predictor: &Predictor, moment: Moment) -> f64 {
        predictor.smoother.noise * self.spread.spread(moment)
    }

    pub fn remainder_of(&self, predictor: &Predictor, moment: Moment, value: f64) -> f64 {
        if self.remainder == Remainder::Values {
            return value;
        }
        let error = predictor.scale().apply(value) - self.expected(predictor, moment);
        let unit = self.unit(predictor, moment);
        if unit > 0.0 { (error / unit).clamp(-1e6, 1e6) } else { 0.0 * error }
    }

    /// The value with this `remainder`, from which the predictor learns.
    pub fn restore(&self, predictor: &mut Predictor, moment: Moment, remainder: f64) -> f64 {
        if self.remainder == Remainder::Values {
            return remainder;
        }
        let (expected, error) =
            (self.expected(predictor, moment), remainder * self.unit(predictor, moment));
        let [least, most] = self.range;
        let value = match self.remainder {
            Remainder::Innovations => {
                let (scale, free) = (predictor.scale(), expected + error);
                let held = |(tether, range): (Tether, _)| tether.hold(free, scale, range);
                let held = predictor.tether.zip(predictor.range).map_or(free, held);
                let value = match scale.undo(held) {
                    value if least > 0.0 => value.abs(),
                    value if least == 0.0 => value.max(0.0),
                    value => value,
                };
                // It learns from the value, as it did in the record, and so cannot sink below a floor.
                predictor.smoother.correct(moment, scale.apply(value) - expected);
                value
            }
            _ => (expected + error).max(least).min(most),
        };
        match self.readings.get(self.readings.partition_point(|&[_, bound]| bound < value)) {
            Some(&[reading, _]) if value >= self.readings[0][0] => reading,
            _ => self.grid.map_or(value, |grid| grid.round(value)),
        }
    }

    /// The cycles that its level clearly follows, and those of its spread.
    pub fn cycles(&self) -> [Vec<Cycle>; 2] {
        let level =
            self.levels.iter().map(|seasons| Vec::from_iter(seasons.clear())).max_by_key(Vec::len);
        [level.unwrap_or_default(), self.spread.clear().collect()]
    }

    pub fn has_season(&self) -> bool {
        !(self.levels[0].is_empty() && self.spread.is_empty())
    }

    pub fn is_valid(&self, Predictors(predictors): &Predictors) -> bool {
        self.levels.iter().chain([&self.spread]).all(Seasons::is_valid)
            && self.phases as f64 <= PREDICTING.adaptive_rows
            && (1..=2).contains(&self.levels.len())
            && !predictors.is_empty()
            && predictors.iter().all(|predictor| {
                usize::from(predictor.is_logarithmic) < self.levels.len()
                    && predictor.departure.is_valid()
            })
    }
}

/// Of sorted `values`. Two neighbours share the space between them by their counts. The tails are
/// too sparse to show which readings there are.
fn readings(values: &[f64]) -> Vec<[f64; 2]> {
    let mut runs = Vec::from_iter(values.chunk_by(|a, b| a == b));
    let recurs = |run: &&[f64]| run.len() >= RECURRENCES;
    let end = runs.iter().rposition(recurs).filter(|_| RECURRENCES * runs.len() <= values.len());
    runs.truncate(end.map_or(0, |last| last + 1));
    runs.drain(..runs.iter().position(recurs).unwrap_or(0));
    let reading = |at: usize| {
        let (run, next) = (runs[at], runs.get(at + 1).unwrap_or(&runs[at]));
        [run[0], run[0] + (next[0] - run[0]) * run.len() as f64 / (run.len() + next.len()) as f64]
    };
    (0..runs.len()).map(reading).collect()
}

/// A station with no rows takes the predictors of the nearest in size that has enough, and one with
/// a few takes that one's noise.
fn lend_to_short_stations(stations: &mut [Predictors], paths: &[Path]) {
    let (mut long, short): (Vec<usize>, Vec<usize>) =
        (0..paths.len()).partition(|&at| paths[at].len() >= PREDICTING.rows_for_noise);
    let means = Vec::from_iter(paths.iter().map(Path::mean));
    long.sort_by(|&a, &b| means[a].total_cmp(&means[b]));
    for at in short.into_iter().filter(|_| !long.is_empty()) {
        let place = match paths[at].len() {
            0 => long.len() / 2,
            _ => long.partition_point(|&other| means[other] < means[at]).min(long.len() - 1),
        };
        stations[at] = stations[long[place]].clone();
        stations[at].0.iter_mut().for_each(|predictor| predictor.departure = Seasons::default());
        let measured = Some(&paths[at]).filter(|path| path.len() > 0);
        for (predictor, path) in
            stations[at].0.iter_mut().filter_map(|predictor| Some((predictor, measured?)))
        {
            let scale = predictor.scale();
            let level = mean(path.values().map(|value| scale.apply(value)));
            let shift = level - scale.apply(means[long[place]]);
            predictor.smoother.state.level = level;
            predictor.range = predictor.range.zip(path.range()).map(|([least, most], seen)| {
                let [least, most] = [least, most].map(|end| scale.undo(scale.apply(end) + shift));
                [least.min(seen[0]), most.max(seen[1])]
            });
        }
    }
}
