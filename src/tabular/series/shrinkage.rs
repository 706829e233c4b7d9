//! The effect of each phase of a cycle, shrunk toward a smooth curve.
//!
//! The phases' means are split into bands of harmonics. Each band keeps the share of its power that is
//! not noise, and noise is how much the turns of the cycle disagree. A sharp season thus passes whole,
//! and a noisy one keeps its first harmonics.

use std::f64::consts::TAU;
use std::ops::RangeInclusive;

use ndarray::{Array1, Array2, Axis};

use super::cycle::{Cycle, Moment};

struct Shrinkage {
    /// Turns are dealt into at most so many folds.
    folds: i64,
    /// What these leave of the means is a last band.
    bands: [RangeInclusive<usize>; 4],
    /// A single phase passes whole at so many standard errors beyond the largest that chance gives.
    spike: f64,
    /// With one turn, these harmonics show the noise, and how it grows toward slow ones.
    slow_noise: RangeInclusive<usize>,
    fast_noise: RangeInclusive<usize>,
}

const SHRINKAGE: Shrinkage = Shrinkage {
    folds: 16,
    bands: [1..=1, 2..=2, 3..=6, 7..=16],
    spike: 1.5,
    slow_noise: 3..=8,
    fast_noise: 12..=24,
};

/// Effects that sum to zero.
pub(super) struct Estimate {
    pub effects: Array1<f64>,
    /// That noise alone would show as much.
    pub p_value: f64,
}

pub(super) struct PhaseMeans {
    /// About their own mean, and zero for a phase without rows.
    means: Array1<f64>,
    /// 1 for a phase with rows.
    present: Array1<f64>,
    /// Folds × phases: each fold's share in the error of a mean.
    errors: Array2<f64>,
    /// That a phase has rows in, on average.
    folds: f64,
    /// The share of the means' variance that those errors show. A phase that has rows in one fold is
    /// the noisiest, and shows none.
    shown: f64,
}

/// Some harmonics of the means.
struct Band {
    curve: Array1<f64>,
    dimensions: usize,
    /// The power that the errors of the means account for.
    noise: f64,
}

impl Band {
    fn power(&self) -> f64 {
        self.curve.dot(&self.curve)
    }

    fn mean_power(&self) -> f64 {
        self.power() / self.dimensions.max(1) as f64
    }

    fn shrunk(&self, noise: f64) -> Array1<f64> {
        &self.curve * (1.0 - noise / self.power()).max(0.0)
    }
}

impl PhaseMeans {
    /// The fewest phases in which a single turn can show a season.
    pub const PHASES_FOR_ONE_TURN: usize = 2 * *SHRINKAGE.fast_noise.end();

    pub fn new(points: impl Iterator<Item = (Moment, f64)>, cycle: Cycle) -> Self {
        let mut sums = Array2::<f64>::zeros((SHRINKAGE.folds as usize, cycle.phases()));
        let mut counts = sums.clone();
        for (moment, value) in points {
            let (turn, phase) = cycle.place(moment);
            let at = [turn.rem_euclid(SHRINKAGE.folds) as usize, phase];
            sums[at] += value;
            counts[at] += 1.0;
        }
        let present = counts.sum_axis(Axis(0)).mapv(|count| count.min(1.0));
        let totals = counts.sum_axis(Axis(0)).mapv(|count| count.max(1.0));
        let (means, phases) = (sums.sum_axis(Axis(0)) / &totals, present.sum().max(1.0));
        let variances = &present / &totals;
        let hidden = (&counts / &totals).pow2().sum_axis(Axis(0)).dot(&variances);
        Self {
            shown: 1.0 - hidden / variances.sum(),
            errors: (sums - &counts * &means) / totals,
            folds: counts.mapv(|count| count.min(1.0)).sum() / phases,
            means: (&means - means.sum() / phases) * &present,
            present,
        }
    }

    /// Takes these `harmonics` out of what is `left` of the means.
    fn band(&self, left: &mut Array1<f64>, harmonics: RangeInclusive<usize>) -> Band {
        let phases = left.len();
        let mut band = Band { curve: Array1::zeros(phases), dimensions: 0, noise: 0.0 };
        for harmonic in harmonics.filter(|harmonic| 2 * harmonic <= phases) {
            for wave in [libm::cos, libm::sin] {
                let angle = TAU * harmonic as f64 / phases as f64;
                let wave = Array1::from_shape_fn(phases, |phase| wave(angle * phase as f64));
                let seen = &wave * &self.present;
                let norm = seen.dot(&seen);
                // A wave that the rows hardly show would be extrapolated wildly.
                if norm > 0.1 * self.present.sum() {
                    let weight = seen.dot(left) / norm;
                    left.scaled_add(-weight, &seen);
                    band.curve.scaled_add(weight, &wave);
                    band.noise += self.unbiased(self.errors.dot(&seen).pow2().sum()) / norm;
                    band.dimensions += 1;
                }
            }
        }
        band
    }

    /// A sum of squared errors about an estimated mean.
    fn unbiased(&self, squares: f64) -> f64 {
        squares / self.shown.max(0.1)
    }

    /// From about two turns on.
    pub fn across_turns(&self) -> Estimate {
        let mut left = self.means.clone();
        let mut bands = Vec::from(SHRINKAGE.bands.map(|band| self.band(&mut left, band)));
        let variances = self.errors.pow2().sum_axis(Axis(0)).mapv(|squares| self.unbiased(squares));
        let phases = self.present.sum().max(1.0);
        let (usual, used) = (variances.sum() / phases, bands.iter().map(|band| band.dimensions));
        let dimensions = (phases as usize).saturating_sub(1 + used.sum::<usize>());
        bands.push(Band { curve: left, dimensions, noise: usual * dimensions as f64 });
        bands.retain(|band| band.dimensions > 0 && band.power() > 0.0);

        let mut estimate = Estimate { effects: Array1::zeros(self.means.len()), p_value: 1.0 };
        for band in bands {
            let freedom = band.dimensions as f64 * (self.folds - 1.0).max(0.1);
            let p_value = f_tail(band.power() / band.noise, band.dimensions, freedom);
            estimate.effects += &band.shrunk(band.noise);
            estimate.p_value = estimate.p_value.min(p_value);
        }
        let errors = (2.0 * phases.ln()).sqrt() + SHRINKAGE.spike;
        for (phase, effect) in estimate.effects.iter_mut().enumerate() {
            let miss = self.present[phase] * (self.means[phase] - *effect);
            if miss * miss > errors * errors * usual.max(variances[phase]) {
                *effect += miss;
            }
        }
        estimate
    }

    /// With a single turn, the first harmonic has to stand out from the wandering that faster ones
    /// show. In a random walk it is just what they predict.
    pub fn within_one_turn(&self) -> Estimate {
        let mut left = self.means.clone();
        let [first, second, slow, fast] =
            [1..=1, 2..=2, SHRINKAGE.slow_noise, SHRINKAGE.fast_noise]
                .map(|harmonics| self.band(&mut left, harmonics));
        // In a random walk the slow band has 13 times the fast one's power, and the first harmonic
        // 22 times the slow band's.
        let noise = slow.mean_power() * (slow.mean_power() / fast.mean_power()).max(1.0).powf(1.2);
        Estimate {
            effects: first.shrunk(2.0 * slow.mean_power()) + second.shrunk(2.0 * slow.mean_power()),
            p_value: f_tail(first.mean_power() / noise, 2, slow.dimensions as f64),
        }
    }
}

/// The chance that Fisher's F exceeds a `ratio`. The first degrees of freedom are rounded up to an
/// even number, for which it has a closed form.
fn f_tail(ratio: f64, above: usize, below: f64) -> f64 {
    let terms = above.div_ceil(2);
    let share = below / (below + 2.0 * terms as f64 * ratio);
    let (mut log_term, mut sum) = (below / 2.0 * libm::log(share), 0.0);
    for at in 0..terms {
        sum += libm::exp(log_term);
        log_term += libm::log((below / 2.0 + at as f64) / (at + 1) as f64 * (1.0 - share));
    }
    if sum.is_nan() { 1.0 } else { sum }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tail_of_f_is_that_of_the_tables() {
        for (ratio, above, below) in [(19.0, 2, 2.0), (3.478, 4, 10.0), (1.659, 20, 120.0)] {
            assert!((f_tail(ratio, above, below) - 0.05).abs() < 1e-3);
        }
    }
}
