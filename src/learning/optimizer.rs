//! A head's parameters, and their gradients on a batch of rows.

use std::ops::Range;

use ndarray::Array1;

use super::adam::Adam;
use super::examples::{Examples, backpropagate, project};
use super::layer::HiddenLayer;
use super::likelihood::{BatchScore, LooLikelihood};
use super::target::{Target, level_means};
use crate::backend::simd::{Padded, PaddedLoading};
use crate::base::noise::{Stream, hash32};
use crate::model::columns::median;
use crate::model::{AXES, LOG_SCALE, Layer, Loading, MAX_LOG_SCALE, Outcome, SHIFT};

/// Where the optimizer starts.
struct Start {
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
    /// The weight of the length of a feature's inputs to a layer, over that of its loading.
    layer_penalty: f32,
}

const START: Start = Start {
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
    layer_penalty: 1.5,
};

/// How far a step moves each parameter, roughly.
#[derive(Clone, Copy, Default)]
pub(super) struct Pace {
    pub rate: f32,
    pub layer_rate: f32,
    /// The weight of a plain Student likelihood of the residuals, which a layer learns far sooner from.
    pub plain_weight: f32,
}

/// The rate at a `step` among so many.
pub(super) fn falling(first: f32, step: usize, steps: usize) -> f32 {
    first * (1.05 - step as f32 / steps as f32)
}

/// The parameters, where a slope is the change from least squares in units of the `slope_rate`.
#[derive(Clone)]
pub(super) struct Optimizer<'a> {
    examples: &'a Examples,
    /// The loadings, and then one whose first entry is the logarithm of the resolution.
    linear: Adam<16>,
    layer: Option<HiddenLayer>,
    /// Per loading: the examples that have its feature, and the weight of its length.
    counts: Vec<f32>,
    penalties: Vec<f32>,
    /// Per row of a batch: its projection with its residual for the shift, and then the gradient by that projection.
    batch: Vec<PaddedLoading>,
    slope_rate: f32,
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
        let spread = START.seed_spread / (2.0 * examples.firsts.len() as f32).sqrt();
        let first = |slope: &f64| {
            let mut loading: Loading = std::array::from_fn(|_| spread * random.normal() as f32);
            (loading[0], loading[SHIFT]) = (
                (START.first_axis * slope).clamp(-START.first_loading, START.first_loading) as f32,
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
            counts.len() > START.rare_levels[0] + 1 && 2 * numbers > examples.len()
        });
        let frozen =
            Vec::from_iter(many.flatten().filter(|&at| counts[at] < START.rare_levels[1] as f32));
        for &at in &frozen {
            values[at] = Loading::default();
            values[at][0] = (START.frozen_axis * target.slopes[at]) as f32;
        }
        let penalties = counts.iter().map(|count| {
            penalty * (START.rare_flags * count / examples.len() as f32).clamp(1e-3, 1.0).sqrt()
        });
        let penalties = Vec::from_iter(penalties);
        let mut moving = Vec::from_iter(penalties.iter().copied().chain([0.0]).map(Some));
        frozen.into_iter().for_each(|at| moving[at] = None);
        values.push([START.first_resolution.ln(); AXES + 1]);
        Self {
            examples,
            linear: Adam::new(values.iter().map(Padded::new).collect(), moving),
            layer: None,
            counts,
            penalties,
            batch: Vec::new(),
            slope_rate,
            likelihood: LooLikelihood::default(),
        }
    }

    /// The same, with a layer that has yet to learn.
    pub fn with_layer(&self, random: &mut Stream) -> Self {
        let Self { examples, counts, .. } = self;
        // A rare flag would let the layer learn its rows by heart, and one that is always on is a bias.
        let is_telling =
            |count: f32| count >= START.rare_levels[1] as f32 && count != examples.len() as f32;
        let mut penalties =
            Vec::from_iter(counts.iter().zip(&self.penalties).map(|(&count, &penalty)| {
                is_telling(count).then_some(START.layer_penalty * penalty)
            }));
        for &first in examples.firsts.iter().filter(|first| !examples.ordered.contains(first)) {
            penalties[first..first + 2].fill(None);
        }
        let rows = examples.residuals.iter().zip(&examples.outcomes);
        let numbers = rows.filter(|row| *row.1 == Outcome::NUMBER).map(|row| f64::from(*row.0));
        let middle = median(numbers.chain([0.0]).collect()) as f32;
        let layer = HiddenLayer::new(examples, penalties, middle, random);
        Self { layer: Some(layer), ..self.clone() }
    }

    /// The same without axes, so that all donors are alike to it.
    pub fn blind(&self) -> Self {
        let mut blind = self.clone();
        blind.linear.values[..self.counts.len()].fill(Padded::default());
        blind
    }

    pub fn is_blind(&self) -> bool {
        self.linear.values[..self.counts.len()].iter().all(|loading| loading.0 == [0.0; _])
    }

    pub fn has_layer(&self) -> bool {
        self.layer.is_some()
    }

    /// In units of the typical residual.
    pub fn resolution(&self) -> f32 {
        self.linear.values[self.counts.len()].0[0].exp() + START.finest_resolution
    }

    /// Each example on the axes.
    pub fn points(&mut self) -> Vec<[f32; AXES]> {
        let mut points = Vec::with_capacity(self.examples.len());
        for rows in Vec::from_iter(0..self.examples.len()).chunks(256) {
            self.project(rows);
            points.extend(self.batch.iter().map(|point| std::array::from_fn(|axis| point.0[axis])));
        }
        points
    }

    /// How far the predictions have moved from least squares, in units of the typical residual.
    pub fn shift(&mut self) -> f32 {
        self.project(&Vec::from_iter(0..self.examples.len()));
        Array1::from_iter(self.batch.iter().map(|point| point.0[SHIFT])).std(0.0)
    }

    /// The loadings and any layer on these `sources`, in the target's own units.
    pub fn finish(&self, sources: &[usize], target: &Target) -> (Vec<Loading>, Option<Box<Layer>>) {
        let finish = |(mut loading, slope): (Loading, &f64)| {
            loading[SHIFT] =
                (slope + target.unit * f64::from(self.slope_rate * loading[SHIFT])) as f32;
            loading
        };
        let loadings = self.linear.values.iter().map(Padded::get).zip(&target.slopes).map(finish);
        let layer = self.layer.as_ref().map(|layer| layer.finish(sources, target.unit as f32));
        (loadings.collect(), layer.map(Box::new))
    }

    /// Moves the parameters, so that `rows` predict their first `queries` better.
    pub fn step(&mut self, rows: &[usize], queries: usize, pace: Pace) {
        let (score, share) = (self.score(rows, queries), (queries as f32).recip());
        let Self { examples, linear, layer, batch, likelihood, slope_rate, .. } = self;
        let plain_share = pace.plain_weight / rows.len() as f32;
        for (at, (point, &row)) in batch.iter_mut().zip(rows).enumerate() {
            let mut gradient = PaddedLoading::new(&likelihood.gradient(at).map(|sum| sum * share));
            let (residual, mut by_residual) = (point.0[SHIFT], gradient.0[SHIFT]);
            if layer.is_some() && examples.outcomes[row] == Outcome::NUMBER {
                by_residual -= plain_share * 4.0 * residual / (3.0 + residual * residual);
                // Each likelihood of a number is a density, which a wider scale thins out.
                let thinning = plain_share + if at < queries { share } else { 0.0 };
                let (log_scale, by_log_scale) =
                    (point.0[LOG_SCALE], -by_residual * residual - thinning);
                if log_scale.abs() < MAX_LOG_SCALE || log_scale * by_log_scale < 0.0 {
                    gradient.0[LOG_SCALE] = by_log_scale;
                }
                by_residual /= point.scale();
            }
            gradient.0[SHIFT] = -by_residual;
            *point = gradient;
        }
        if let Some(layer) = layer {
            layer.step(examples, rows, batch, pace.layer_rate);
        }
        batch.iter_mut().for_each(|gradient| gradient.0[SHIFT] *= *slope_rate);
        linear.gradients[self.counts.len()].0[0] = score.by_log_resolution * share;
        backpropagate(examples, batch, rows, &mut linear.gradients);
        linear.step::<AXES>(pace.rate);
    }

    /// Gives one source a large loading, if `rows` then predict their first `queries` much better.
    /// A relation that oscillates averages out under small loadings, so no gradient leads to it.
    pub fn escape_plateau(&mut self, rows: &[usize], queries: usize) -> bool {
        let least = self.score(rows, queries).log_likelihood + START.least_gain * queries as f32;
        let (mut best, mut found) = (least, None);
        for &at in &self.examples.ordered {
            let kept = self.linear.values[at];
            for loading in START.trial_loadings {
                self.linear.values[at].0[AXES - 1] = kept.0[AXES - 1] + loading;
                let likelihood = self.score(rows, queries).log_likelihood;
                if likelihood > best {
                    (best, found) = (likelihood, Some((at, self.linear.values[at])));
                }
            }
            self.linear.values[at] = kept;
        }
        found.map(|(at, loading)| self.linear.values[at] = loading).is_some()
    }

    /// How well the `donors` predict each of the `queries`.
    pub fn log_likelihoods(&mut self, queries: Range<usize>, donors: Range<usize>) -> Array1<f32> {
        let mut found = Vec::new();
        for queries in Vec::from_iter(queries).chunks(128) {
            self.score(
                &Vec::from_iter(queries.iter().copied().chain(donors.clone())),
                queries.len(),
            );
            let scores = self.likelihood.log_likelihoods.iter().zip(&self.batch).zip(queries);
            found.extend(scores.map(|((score, point), &row)| match self.examples.outcomes[row] {
                Outcome::NUMBER => score - point.scale().ln(),
                _ => *score,
            }));
        }
        found.into()
    }

    fn project(&mut self, rows: &[usize]) {
        project(self.examples, &self.linear.values, rows, &mut self.batch);
        self.batch.iter_mut().for_each(|point| point.0[SHIFT] *= self.slope_rate);
        if let Some(layer) = &mut self.layer {
            layer.forward(self.examples, rows, &mut self.batch);
        }
    }

    /// Leaves each row's gradient in the likelihood. The score takes no account of the scales.
    fn score(&mut self, rows: &[usize], queries: usize) -> BatchScore {
        self.project(rows);
        let resolution = self.resolution();
        let Self { examples, batch, likelihood, .. } = self;
        likelihood.clear(rows.len());
        for (at, (point, &row)) in batch.iter_mut().zip(rows).enumerate() {
            point.0[SHIFT] = (examples.residuals[row] - point.0[SHIFT]) / point.scale();
            likelihood.set(at, &point.get(), examples.outcomes[row]);
        }
        likelihood.differentiate(queries, resolution)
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
