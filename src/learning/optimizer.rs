//! Adam's steps on a head's loadings and resolution.

use ndarray::Array1;

use super::examples::{Examples, backpropagate, project};
use super::likelihood::{BatchScore, LooLikelihood};
use super::target::{Target, level_means};
use crate::backend::simd::PaddedLoading;
use crate::base::noise::{Stream, hash32};
use crate::model::{AXES, Loading, Outcome, SHIFT};

/// Where the optimizer starts, and how it moves.
struct Adam {
    /// How much of Adam's two running means is kept at each step.
    adam_betas: [f32; 2],
    /// The first axis starts as this multiple of the linear prediction, with no loading beyond that.
    first_axis: f64,
    first_loading: f64,
    /// The others start at random, with about this spread: at zero the gradient vanishes.
    seed_spread: f32,
    /// A flag is rare if it is on in fewer than one of so many rows.
    rare_flags: f32,
    /// Among more levels than the first, one with fewer rows than the second is frozen on the axes of a
    /// number, at a multiple of its prediction. It would otherwise move off alone, and draw on its own rows.
    rare_levels: [usize; 2],
    frozen_axis: f64,
    /// In units of the typical residual.
    first_resolution: f32,
    finest_resolution: f32,
    /// A source's score is tried at these loadings, and has to raise the mean log-likelihood by this much.
    trial_loadings: [f32; 2],
    least_gain: f32,
}

const ADAM: Adam = Adam {
    adam_betas: [0.8, 0.98],
    first_axis: 7.0,
    first_loading: 3.0,
    seed_spread: 0.15,
    rare_flags: 4.0,
    rare_levels: [12, 32],
    frozen_axis: 4.0,
    first_resolution: 0.3,
    finest_resolution: 1e-3,
    trial_loadings: [4.0, 12.0],
    least_gain: 0.15,
};

/// The parameters, where a slope is the change from least squares in units of the `slope_rate`.
pub(super) struct Optimizer<'a> {
    examples: &'a Examples,
    /// The loadings, and then one whose first entry is the logarithm of the resolution.
    values: Vec<PaddedLoading>,
    means: Vec<[Loading; 2]>,
    gradients: Vec<PaddedLoading>,
    /// Per row of a batch: its position, and then the gradient by that.
    batch: Vec<Loading>,
    /// The weight of each loading's length, which drives idle ones to zero.
    penalties: Vec<f32>,
    /// The loadings that do not move.
    frozen: Vec<usize>,
    slope_rate: f32,
    steps: i32,
    likelihood: LooLikelihood,
}

impl<'a> Optimizer<'a> {
    pub fn new(
        examples: &'a Examples,
        target: &Target,
        penalty: f32,
        slope_rate: f32,
        random: &mut Stream,
    ) -> Self {
        let spread = ADAM.seed_spread / (2.0 * examples.firsts.len() as f32).sqrt();
        let first = |slope: &f64| {
            let mut loading: Loading = std::array::from_fn(|_| spread * random.normal() as f32);
            (loading[0], loading[SHIFT]) = (
                (ADAM.first_axis * slope).clamp(-ADAM.first_loading, ADAM.first_loading) as f32,
                0.0,
            );
            loading
        };
        let mut values: Vec<Loading> = target.slopes.iter().map(first).collect();
        separate_levels(examples, &mut values);
        // A flag pays by its spread, or hundreds of rare levels could not afford to differ.
        let mut counts = vec![0.0; values.len()];
        examples.features.iter().for_each(|features| counts[features.flag as usize] += 1.0);
        examples.firsts.iter().for_each(|&first| counts[first..first + 2].fill(f32::MAX));
        let numbers =
            examples.outcomes.iter().filter(|&&outcome| outcome == Outcome::NUMBER).count();
        let ends = examples.firsts.iter().skip(1).copied().chain([values.len()]);
        let levels = examples.firsts.iter().zip(ends).map(|(&first, end)| first + 2..end);
        let many = levels.filter(|counts| {
            counts.len() > ADAM.rare_levels[0] + 1 && 2 * numbers > examples.len()
        });
        let frozen =
            Vec::from_iter(many.flatten().filter(|&at| counts[at] < ADAM.rare_levels[1] as f32));
        for &at in &frozen {
            values[at] = Loading::default();
            values[at][0] = (ADAM.frozen_axis * target.slopes[at]) as f32;
        }
        let penalties = counts.iter().map(|count| {
            penalty * (ADAM.rare_flags * count / examples.len() as f32).clamp(1e-3, 1.0).sqrt()
        });
        let penalties = penalties.chain([0.0]).collect();
        values.push([ADAM.first_resolution.ln(); AXES + 1]);
        let values = Vec::from_iter(values.iter().map(PaddedLoading::new));
        let (means, gradients) = (vec![Default::default(); values.len()], values.clone());
        Self {
            examples,
            values,
            means,
            gradients,
            batch: Vec::new(),
            penalties,
            frozen,
            slope_rate,
            steps: 0,
            likelihood: LooLikelihood::default(),
        }
    }

    /// In units of the typical residual.
    pub fn resolution(&self) -> f32 {
        self.values[self.values.len() - 1].0[0].exp() + ADAM.finest_resolution
    }

    /// Each example on the axes.
    pub fn points(&self) -> Vec<[f32; AXES]> {
        self.positions().iter().map(|position| std::array::from_fn(|axis| position[axis])).collect()
    }

    /// How far the predictions have moved from least squares, in units of the typical residual.
    pub fn shift(&self) -> f32 {
        let shifts = Array1::from_iter(self.positions().iter().map(|position| position[SHIFT]));
        self.slope_rate * shifts.std(0.0)
    }

    fn positions(&self) -> Vec<Loading> {
        let (rows, mut positions) = (Vec::from_iter(0..self.examples.len()), Vec::new());
        project(self.examples, &self.values, &rows, &mut positions);
        positions
    }

    /// The loadings in the target's own units.
    pub fn finish(&self, target: &Target) -> Vec<Loading> {
        let finish = |(mut loading, slope): (Loading, &f64)| {
            loading[SHIFT] =
                (slope + target.unit * f64::from(self.slope_rate * loading[SHIFT])) as f32;
            loading
        };
        self.values.iter().map(PaddedLoading::get).zip(&target.slopes).map(finish).collect()
    }

    /// Moves each parameter by about `rate`, so that `rows` predict their first `queries` better.
    pub fn step(&mut self, rows: &[usize], queries: usize, rate: f32) {
        self.differentiate(rows, queries);
        let kept = Vec::from_iter(self.frozen.iter().map(|&at| self.values[at]));
        self.adam_step(rate);
        self.frozen.iter().zip(kept).for_each(|(&at, loading)| self.values[at] = loading);
    }

    /// Gives one source a large loading, if `rows` then predict their first `queries` much better.
    /// A relation that oscillates averages out under small loadings, so no gradient leads to it.
    pub fn escape_plateau(&mut self, rows: &[usize], queries: usize) -> bool {
        let least = self.score(rows, queries).log_likelihood + ADAM.least_gain * queries as f32;
        let (mut best, mut found) = (least, None);
        for &at in &self.examples.ordered {
            let kept = self.values[at];
            for loading in ADAM.trial_loadings {
                self.values[at].0[AXES - 1] = kept.0[AXES - 1] + loading;
                let likelihood = self.score(rows, queries).log_likelihood;
                if likelihood > best {
                    (best, found) = (likelihood, Some((at, self.values[at])));
                }
            }
            self.values[at] = kept;
        }
        found.map(|(at, loading)| self.values[at] = loading).is_some()
    }

    /// Leaves each row's gradient in the likelihood.
    fn score(&mut self, rows: &[usize], queries: usize) -> BatchScore {
        let (resolution, slope_rate) = (self.resolution(), self.slope_rate);
        let Self { examples, values, batch, likelihood, .. } = self;
        project(examples, values, rows, batch);
        likelihood.clear(rows.len());
        for (at, (position, &row)) in batch.iter_mut().zip(rows).enumerate() {
            position[SHIFT] = examples.residuals[row] - slope_rate * position[SHIFT];
            likelihood.set(at, position, examples.outcomes[row]);
        }
        likelihood.differentiate(queries, resolution)
    }

    fn differentiate(&mut self, rows: &[usize], queries: usize) {
        let (score, share) = (self.score(rows, queries), (queries as f32).recip());
        let Self { examples, values, gradients, batch, likelihood, slope_rate, .. } = self;
        for (at, gradient) in batch.iter_mut().enumerate() {
            *gradient = likelihood.gradient(at);
            gradient.iter_mut().for_each(|sum| *sum *= share);
            gradient[SHIFT] *= -*slope_rate;
        }
        gradients.fill(PaddedLoading::default());
        gradients[values.len() - 1].0[0] = score.by_log_resolution * share;
        backpropagate(examples, batch, rows, gradients);
    }

    fn adam_step(&mut self, rate: f32) {
        self.steps += 1;
        let [first_weight, second_weight] =
            ADAM.adam_betas.map(|memory| 1.0 - memory.powi(self.steps));
        let parameters = self.values.iter_mut().zip(&self.gradients).zip(&mut self.means);
        for (((PaddedLoading(values), PaddedLoading(gradients)), [firsts, seconds]), penalty) in
            parameters.zip(&self.penalties)
        {
            let length =
                (values[..AXES].iter().map(|value| value * value).sum::<f32>() + 1e-6).sqrt();
            let shrinkage = penalty / length;
            for axis in 0..=AXES {
                let gradient =
                    gradients[axis] - if axis < AXES { shrinkage * values[axis] } else { 0.0 };
                // Flushed, since a loading that no batch touches would decay into denormals.
                let flush = |mean: f32| if mean.abs() < 1e-20 { 0.0 } else { mean };
                firsts[axis] = flush(
                    ADAM.adam_betas[0] * firsts[axis] + (1.0 - ADAM.adam_betas[0]) * gradient,
                );
                seconds[axis] = flush(
                    ADAM.adam_betas[1] * seconds[axis]
                        + (1.0 - ADAM.adam_betas[1]) * gradient * gradient,
                );
                values[axis] += rate * firsts[axis]
                    / first_weight
                    / ((seconds[axis] / second_weight).sqrt() + 1e-4);
            }
        }
    }
}

/// Gives each outcome a random corner of a cube, and starts each level of a source at the mean
/// corner of its rows. A rare level is in too few batches to find its place by steps alone.
fn separate_levels(examples: &Examples, loadings: &mut [Loading]) {
    let corner = |&outcome: &u32| -> [f64; AXES - 1] {
        std::array::from_fn(|at| {
            f64::from(hash32(outcome, at as u32 + 1) >> 8) / f64::from(1 << 23)
        })
    };
    let corners = Vec::from_iter(examples.outcomes.iter().map(corner));
    let ends = examples.firsts.iter().skip(1).copied().chain([loadings.len()]);
    for (source, (&first, end)) in
        examples.firsts.iter().zip(ends).enumerate().filter(|(_, (first, end))| end - *first > 3)
    {
        let level = |row: usize| {
            examples.features[row * examples.firsts.len() + source].flag as usize - first - 2
        };
        let levels: Vec<usize> = (0..examples.len()).map(level).collect();
        for (axis, (means, _)) in (1..).zip(level_means(&levels, &corners, end - first - 2)) {
            for (loading, mean) in loadings[first + 2..end].iter_mut().zip(means) {
                loading[axis] += mean as f32;
            }
        }
    }
}
