//! Brings a drawn field onto its known numbers, by Barnes's successive corrections.
//!
//! The draw lands near each known number, and what is left is spread smoothly over the cells around
//! it, at ever finer scales. That happens in normal scores, so skewed values and point masses keep
//! their shape.

use ndarray::{Array3, ArrayView3, ArrayViewMut3, Axis, Zip};
use rayon::prelude::*;

use crate::model::columns::{Profile, normal};
use crate::model::{Index, TrainingImage};

/// Values from which the scores are interpolated, at most.
const KNOTS: usize = 1 << 12;

/// Corrections at each scale.
const PASSES: usize = 2;

/// A smaller change in a score leaves the cell as it is.
const NEGLIGIBLE: f32 = 1e-4;

/// A variable's quantiles, point masses included, with their normal scores.
pub(super) struct Quantiles {
    values: Vec<f64>,
    scores: Vec<f64>,
}

impl Quantiles {
    pub fn new(image: &TrainingImage, variable: usize) -> Self {
        let (all, profile) = (
            &image.flat()[variable * image.places()..][..image.places()],
            &image.profiles[variable],
        );
        let sorted = crate::model::columns::sorted(all.iter().filter(|value| !value.is_nan()));
        let last = sorted.len().min(KNOTS) - 1;
        let mut values = Vec::from_iter((0..=last).map(|at| {
            sorted[(at as u64 * (sorted.len() as u64 - 1) / last.max(1) as u64) as usize]
        }));
        let mut scores = Vec::from_iter(
            (0..=last).map(|at| normal::score((at as f64 + 0.5) / (last + 1) as f64)),
        );
        // Known numbers may lie beyond the example's.
        const FAR: f64 = 100.0;
        values.insert(0, values[0] - FAR * profile.spec.scale);
        scores.insert(0, scores[0] - FAR);
        values.push(values[last + 1] + FAR * profile.spec.scale);
        scores.push(scores[last + 1] + FAR);
        Self { values, scores }
    }

    fn score(&self, value: f64) -> f64 {
        let [first, end] = [
            self.values.partition_point(|&known| known < value),
            self.values.partition_point(|&known| known <= value),
        ];
        if first < end {
            self.scores[(first + end) / 2]
        } else {
            interpolate(&self.values, &self.scores, value)
        }
    }
}

fn interpolate(from: &[f64], to: &[f64], at: f64) -> f64 {
    let above = from.partition_point(|&node| node < at).clamp(1, from.len() - 1);
    let share = ((at - from[above - 1]) / (from[above] - from[above - 1])).clamp(0.0, 1.0);
    to[above - 1] + share * (to[above] - to[above - 1])
}

/// `known` is NaN where it is not. `spacing` is that of the coarsest stage.
pub(super) fn blend(
    mut drawn: ArrayViewMut3<'_, f64>,
    known: ArrayView3<'_, f64>,
    (profile, quantiles): (&Profile, &Quantiles),
    spacing: Index,
    is_periodic: bool,
) {
    let miss = |&drawn: &f64, &known: &f64| {
        if known.is_nan() { 0.0 } else { (quantiles.score(known) - quantiles.score(drawn)) as f32 }
    };
    let mut misses = Zip::from(&drawn).and(known).map_collect(miss);
    let mask = known.mapv(|value| f32::from(!value.is_nan()));
    let mut correction = Array3::<f32>::zeros(drawn.dim());
    let mut radii = spacing;
    loop {
        let ((weights, peak), is_last) =
            (blurred(mask.clone(), radii, is_periodic), radii == [1; 3]);
        for _ in 0..PASSES {
            let sums = blurred(misses.clone(), radii, is_periodic).0;
            Zip::from(&mut correction)
                .and(&mut misses)
                .and(&mask)
                .and(&sums)
                .and(&weights)
                .for_each(|correction, miss, mask, sum, weight| {
                    let change = sum / weight.max(peak);
                    (*correction, *miss) = (*correction + change, *miss - mask * change);
                });
        }
        if is_last {
            break;
        }
        radii = radii.map(|radius| radius.div_ceil(2));
    }

    let [low, high] =
        known.fold(profile.range(), |[low, high], &value| [low.min(value), high.max(value)]);
    let corrected = |value: f64, change: f32| {
        let moved = interpolate(
            &quantiles.scores,
            &quantiles.values,
            quantiles.score(value) + f64::from(change),
        );
        let grid = profile.spec.grid.filter(|_| !profile.spec.is_atom(moved));
        grid.map_or(moved, |grid| grid.round(moved)).clamp(low, high) + 0.0
    };
    let mut cells = Vec::from_iter(
        drawn.iter_mut().zip(correction).filter(|(_, change)| change.abs() > NEGLIGIBLE),
    );
    cells.par_iter_mut().for_each(|(value, change)| **value = corrected(**value, *change));
}

/// Three moving means along each axis, which is nearly a Gaussian; and that kernel's peak.
fn blurred(mut values: Array3<f32>, radii: Index, is_periodic: bool) -> (Array3<f32>, f32) {
    let mut peak = 1.0;
    for (axis, radius) in radii
        .into_iter()
        .enumerate()
        .filter(|&(axis, _)| values.shape()[axis] > 1)
        .collect::<Vec<_>>()
    {
        let (length, width) = (values.shape()[axis] as isize, 2 * radius + 1);
        peak *= (3 * radius * (radius + 1) + 1) as f32 / width.pow(3) as f32;
        let mut lines = Vec::from_iter(values.lanes_mut(Axis(axis)));
        lines.par_iter_mut().for_each_init(Vec::new, |padded: &mut Vec<f64>, line| {
            let value = |at: isize| match at {
                _ if (0..length).contains(&at) => line[at as usize].into(),
                _ if is_periodic => line[at.rem_euclid(length) as usize].into(),
                _ => 0.0,
            };
            padded.clear();
            padded.extend((-3 * radius as isize..length + 3 * radius as isize).map(value));
            for _ in 0..3 {
                let mut sum: f64 = padded[..width - 1].iter().sum();
                for at in 0..=padded.len() - width {
                    let first = padded[at];
                    sum += padded[at + width - 1];
                    padded[at] = sum / width as f64;
                    sum -= first;
                }
                padded.truncate(padded.len() + 1 - width);
            }
            line.iter_mut().zip(&*padded).for_each(|(cell, &mean)| *cell = mean as f32);
        });
    }
    (values, peak)
}
