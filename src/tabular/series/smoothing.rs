//! Exponential smoothing of a column that trends.
//!
//! A value is a level, a season that adapts, a transient that decays, and an error. Each error moves
//! all of them, and a damped slope. A short record cannot say by how much, so its runs use many
//! smoothers, drawn from their posterior over a grid of gains. Nor can it say whether the level moves at
//! all, so some of those keep it fixed.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::cycle::Moment;
use super::path::Path;
use crate::base::noise::Stream;

/// The prior of a smoother. Its weights were chosen on half of the M3 and Tourism series.
struct Prior {
    level_gains: [f64; 11],
    /// As shares of the level's.
    slope_gains: [f64; 3],
    season_gains: [f64; 4],
    persistences: [f64; 4],
    /// Of having a transient, against none.
    transient_weight: f64,
    /// Finding no pull toward a level does not show that there is none. So a fixed level, with a
    /// transient of one of these persistences, is as likely as all other smoothers together.
    stationary_persistences: [f64; 6],
    /// It is less likely in fewer rows than these, which have to be steep to pass for a trend at all.
    stationary_rows: f64,
    /// A slope lasts for this share of the record, within these bounds on its damping.
    slope_life: f64,
    dampings: [f64; 2],
    /// Of no drift, of one that takes the whole record to show, and of an obvious one.
    drift_weights: [f64; 3],
    /// The variance of the second, in that of the mean error; and of the third, in that of one error.
    drift_variances: [f64; 2],
    /// The likelihood's exponent. Real series follow none of these models, so it claims too much.
    tempering: f64,
    /// The exponent of the evidence between those two kinds. A fixed level is far too sure of itself
    /// where the record speaks against it, so there it has to lose quickly.
    kind_sharpness: f64,
}

const PRIOR: Prior = Prior {
    level_gains: [0.0, 0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1.0, 1.2],
    slope_gains: [0.0, 0.1, 0.3],
    season_gains: [0.0, 0.1, 0.25, 0.45],
    persistences: [0.0, 0.5, 0.8, 0.92],
    transient_weight: 0.33,
    stationary_persistences: [0.35, 0.6, 0.75, 0.85, 0.9, 0.95],
    stationary_rows: 45.0,
    slope_life: 0.25,
    dampings: [0.85, 0.97],
    drift_weights: [0.5, 1.0, 0.05],
    drift_variances: [4.0, 100.0],
    tempering: 0.4,
    kind_sharpness: 2.0,
};

/// In a long path, errors one row ahead decide the likelihood, and slow weather then passes for a
/// random walk. So the likeliest smoother is checked against the changes over a part of the path.
struct LongRun {
    least_rows: usize,
    parts: usize,
    /// Chance makes their variance this many times too small in one path of a hundred.
    excess: f64,
}

const LONG_RUN: LongRun = LongRun { least_rows: 200, parts: 8, excess: 6.0 };

/// A gap is stepped through for at most so many rows.
const LONGEST_GAP: i64 = 1000;

/// The shares of an error that go to the level, the slope and the season, and the shares of the
/// transient and the slope that outlast a row. With all zero, nothing moves.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Gains {
    pub level: f64,
    slope: f64,
    season: f64,
    persistence: f64,
    damping: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct State {
    pub level: f64,
    slope: f64,
    pub drift: f64,
    pub transient: f64,
    /// Per phase; empty if it does not adapt.
    season: Vec<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Smoother {
    pub gains: Gains,
    pub state: State,
    /// The deviation of an error.
    pub noise: f64,
}

impl Smoother {
    fn phase(&self, moment: Moment) -> usize {
        (moment.time as i64).rem_euclid(self.state.season.len().max(1) as i64) as usize
    }

    /// Moves on by so many `rows`, with no errors.
    pub fn skip(&mut self, rows: i64) {
        let state = &mut self.state;
        for _ in 0..rows.min(LONGEST_GAP) {
            state.level += state.slope + state.drift;
            state.slope *= self.gains.damping;
            state.transient *= self.gains.persistence;
        }
    }

    pub fn prediction(&self, moment: Moment) -> f64 {
        let State { level, transient, ref season, .. } = self.state;
        level + transient + season.get(self.phase(moment)).unwrap_or(&0.0)
    }

    pub fn correct(&mut self, moment: Moment, error: f64) {
        let (phase, Self { gains, state, .. }) = (self.phase(moment), self);
        state.level += gains.level * error;
        state.slope += gains.slope * error;
        state.transient += (1.0 - gains.level - gains.season) * error;
        state.season.get_mut(phase).into_iter().for_each(|effect| *effect += gains.season * error);
    }

    /// Follows a `path` from the tick `before` it. The errors are scaled to those of one row ahead.
    pub fn errors<'a>(&'a mut self, path: &'a Path, mut before: i64) -> impl Iterator<Item = f64> {
        path.0.iter().map(move |point| {
            let rows = point.tick - std::mem::replace(&mut before, point.tick);
            self.skip(rows);
            let error = point.value - self.prediction(point.moment);
            self.correct(point.moment, error);
            if rows == 1 { error } else { error / self.gains.variance(rows).sqrt() }
        })
    }
}

impl Gains {
    /// Roughly that of an error so many `rows` ahead.
    fn variance(&self, rows: i64) -> f64 {
        1.0 + (rows - 1).max(0) as f64 * self.level.powi(2)
    }

    /// The variance that unit errors add to the level in so many `rows`.
    fn wandering(&self, rows: usize) -> f64 {
        let effects = std::iter::successors(Some([self.level, self.slope]), |[level, slope]| {
            Some([level + slope, slope * self.damping])
        });
        effects.take(rows).map(|[level, _]| level * level).sum()
    }

    fn grid(rows: usize, has_season: bool) -> Vec<Self> {
        let [least, most] = PRIOR.dampings;
        let damping = (1.0 - (PRIOR.slope_life * rows as f64).recip()).clamp(least, most);
        let seasons = &PRIOR.season_gains[..if has_season { 4 } else { 1 }];
        let shape = (PRIOR.level_gains.len(), 3, seasons.len(), PRIOR.persistences.len());
        let gains = |(level, slope, season, persistence): (usize, usize, usize, usize)| {
            let (level, season) = (PRIOR.level_gains[level], seasons[season]);
            let is_needless = level == 0.0 && slope > 0 || level == 1.0 && persistence > 0;
            (!is_needless && (season == 0.0 || level + season <= 1.1)).then_some(Self {
                level,
                slope: level * PRIOR.slope_gains[slope],
                season,
                persistence: PRIOR.persistences[persistence],
                damping,
            })
        };
        ndarray::indices(shape).into_iter().filter_map(gains).collect()
    }
}

/// Gains and a prior for the drift, with the first level and the drift regressed out.
struct Candidate {
    gains: Gains,
    log_prior: f64,
    log_likelihood: f64,
    /// Sums of products of the errors that the values, a unit level and a unit drift cause.
    products: [[f64; 3]; 3],
}

impl Candidate {
    fn log_weight(&self, exponent: f64) -> f64 {
        self.log_prior + exponent * self.log_likelihood
    }

    /// The drift, and the first level for a given one; each with its precision.
    fn drift(&self) -> [f64; 2] {
        let [[_, yl, yd], [_, ll, ld], [.., dd]] = self.products;
        let precision = dd - ld * ld / ll;
        [(yl * ld / ll - yd) / precision, precision]
    }

    fn level(&self, drift: f64) -> [f64; 2] {
        let [[_, yl, _], [_, ll, ld], _] = self.products;
        [-(yl + ld * drift) / ll, ll]
    }

    fn squares(&self) -> f64 {
        let ([yy, yl, yd], drift) = (self.products[0], self.drift()[0]);
        (yy + yl * self.level(drift)[0] + yd * drift).max(1e-12 * yy).max(1e-300)
    }
}

/// The logarithm of the sum of the candidates' weights, with the likelihood raised to an `exponent`.
fn log_weight(candidates: &[Candidate], exponent: f64) -> f64 {
    let logs = candidates.iter().map(|candidate| candidate.log_weight(exponent));
    let largest = logs.clone().fold(f64::MIN, f64::max);
    largest + libm::log(logs.map(|log| libm::exp(log - largest)).sum())
}

/// Candidates of another `kind`, which have these prior `odds` against the `others`.
fn weighed_against(others: &[Candidate], mut kind: Vec<Candidate>, odds: f64) -> Vec<Candidate> {
    let ratio = |exponent: f64| log_weight(&kind, exponent) - log_weight(others, exponent);
    let wanted = libm::log(odds) + PRIOR.kind_sharpness * (ratio(1.0) - ratio(0.0));
    let shift = wanted - ratio(PRIOR.tempering);
    kind.iter_mut().for_each(|candidate| candidate.log_prior += shift);
    kind
}

/// The smoothers that may have made one path.
pub(super) struct Posterior {
    candidates: Vec<Candidate>,
    origin: f64,
    phases: usize,
}

impl Posterior {
    /// The `path` begins after the tick `before`. A season of so many `phases` may adapt. If it
    /// `is_line`, errors move nothing. The column was found to trend at so many `stations`.
    pub fn new(path: &Path, before: i64, phases: usize, is_line: bool, stations: usize) -> Self {
        let (rows, origin) = (path.len().max(2) as f64, path.values().next().unwrap_or(0.0));
        let (path, zeros) = (path.map(|point| point.value - origin), path.map(|_| 0.0));
        let candidates = |gains: Gains| {
            let smoother = |level: f64, drift: f64| {
                let state = State { level, drift, season: vec![0.0; phases], ..State::default() };
                Smoother { gains, state, noise: 0.0 }
            };
            let [mut of_values, mut of_level, mut of_drift] =
                [smoother(0.0, 0.0), smoother(1.0, 0.0), smoother(0.0, 1.0)];
            let units = of_level.errors(&zeros, before).zip(of_drift.errors(&zeros, before));
            // The first error also holds whatever transient there was.
            let kept = gains.persistence.powi(2);
            let first = (1.0 + (1.0 - gains.level).powi(2) * kept / (1.0 - kept)).recip();
            let (mut products, mut weight) = ([[0.0; 3]; 3], first);
            for (value, (level, drift)) in of_values.errors(&path, before).zip(units) {
                let errors = [value, level, drift];
                (0..9).for_each(|at| {
                    products[at / 3][at % 3] += weight * errors[at / 3] * errors[at % 3]
                });
                weight = 1.0;
            }
            let gaps =
                path.0.windows(2).map(|pair| pair[1].tick - pair[0].tick).filter(|&gap| gap > 1);
            let scaling =
                libm::log(first) - gaps.map(|gap| libm::log(gains.variance(gap))).sum::<f64>();
            let [modest, obvious] = PRIOR.drift_variances;
            let precisions = [1e12, rows / modest, obvious.recip()];
            precisions.into_iter().zip(PRIOR.drift_weights).map(move |(precision, weight)| {
                let weight =
                    weight * if gains.persistence > 0.0 { PRIOR.transient_weight } else { 1.0 };
                let mut candidate = Candidate {
                    gains,
                    log_prior: libm::log(weight),
                    log_likelihood: 0.0,
                    products,
                };
                candidate.products[1][1] = products[1][1].max(1e-12);
                candidate.products[2][2] += precision;
                let volume = libm::log(candidate.drift()[1] * candidate.products[1][1] / precision);
                candidate.log_likelihood =
                    (scaling - volume - (rows - 1.0) * libm::log(candidate.squares())) / 2.0;
                candidate
            })
        };
        let grid =
            if is_line { vec![Gains::default()] } else { Gains::grid(path.len(), phases > 0) };
        let mut all: Vec<Candidate> = grid.into_par_iter().flat_map_iter(candidates).collect();
        if !is_line {
            let stationary = PRIOR.stationary_persistences.into_iter().filter_map(|persistence| {
                let without_drift = candidates(Gains { persistence, ..Gains::default() }).next()?;
                Some(Candidate { log_prior: 0.0, ..without_drift })
            });
            // Stations that agree on a trend leave little doubt of it.
            let odds = ((rows / PRIOR.stationary_rows).min(1.0) / stations as f64).powi(2);
            all.extend(weighed_against(&all, stationary.collect(), odds));
        }
        let mut posterior = Self { candidates: all, origin, phases };
        if path.len() >= LONG_RUN.least_rows {
            posterior.limit_wandering(&path);
        }
        posterior
    }

    /// If the likeliest smoother wanders far more than the `path`, keeps those that wander no more.
    fn limit_wandering(&mut self, path: &Path) {
        let lag = path.len() / LONG_RUN.parts;
        let real = path.detrended().variogram(lag);
        let wandering = |candidate: &Candidate| {
            candidate.gains.wandering(lag) * candidate.squares() / path.len() as f64
        };
        let best =
            self.candidates.iter().max_by(|a, b| a.log_likelihood.total_cmp(&b.log_likelihood));
        if best.is_some_and(|best| wandering(best) > LONG_RUN.excess * real) {
            self.candidates
                .retain(|candidate| candidate.gains.level == 0.0 || wandering(candidate) <= real);
        }
    }

    /// The logarithm of the marginal likelihood, up to a term that depends on the length alone.
    pub fn evidence(&self) -> f64 {
        log_weight(&self.candidates, 1.0)
    }

    /// The likeliest smoother, and then `count` more. The errors have so many degrees of `freedom`.
    pub fn smoothers(&self, count: usize, freedom: f64, random: &mut Stream) -> Vec<Smoother> {
        let unit = log_weight(&self.candidates, PRIOR.tempering);
        let weight =
            |candidate: &Candidate| libm::exp(candidate.log_weight(PRIOR.tempering) - unit);
        let weights = Vec::from_iter(self.candidates.iter().map(weight));
        let smoother = |candidate: &Candidate, [of_noise, of_drift, of_level]: [f64; 3]| {
            // A χ² draw, by Wilson and Hilferty's cube.
            let ninth = 2.0 / (9.0 * freedom);
            let chi = freedom * (1.0 - ninth + of_noise.clamp(-2.0, 2.0) * ninth.sqrt()).powi(3);
            let noise = (candidate.squares() / chi).sqrt();
            let drawn =
                |[mean, precision]: [f64; 2], normal: f64| mean + normal * noise / precision.sqrt();
            // The likelihood claims too much for the drift as well.
            let drift = drawn(candidate.drift(), of_drift / PRIOR.tempering.sqrt());
            let level = self.origin + drawn(candidate.level(drift), of_level);
            let season = vec![0.0; if candidate.gains.season > 0.0 { self.phases } else { 0 }];
            Smoother {
                gains: candidate.gains,
                state: State { level, drift, season, ..State::default() },
                noise,
            }
        };
        let best = (0..weights.len()).max_by(|&a, &b| weights[a].total_cmp(&weights[b]));
        let ends =
            Vec::from_iter(weights.iter().scan(0.0, |sum, weight| Some((*sum += weight, *sum).1)));
        // Evenly spaced quantiles follow the weights more closely than independent draws.
        let drawn = (0..count).map(|at| {
            let quantile = (at as f64 + 0.5) / count as f64 * ends[ends.len() - 1];
            let chosen = ends.partition_point(|&end| end < quantile).min(ends.len() - 1);
            smoother(&self.candidates[chosen], [(); 3].map(|()| random.normal()))
        });
        [smoother(&self.candidates[best.unwrap_or(0)], [0.0; 3])].into_iter().chain(drawn).collect()
    }
}
