//! Lets held-out rows choose how much a head learns: no axes, linear ones, or a hidden layer.

use std::ops::Range;

use super::optimizer::{Optimizer, Pace, falling};
use crate::base::noise::Stream;
use crate::{Monitor, Result};

struct Choice {
    /// With fewer examples, no choice is made. Otherwise a fifth is held out, up to the second, and
    /// predicted from so many donors.
    rows: [usize; 2],
    donors: usize,
    /// A layer's batches: their rows, those of them that are predicted, and the first rate.
    batch: usize,
    queries: usize,
    rate: f32,
    /// Steps in the first round. Each further round has twice as many.
    steps: usize,
    /// Up to so many heads in a row get the most rounds. Twice as many heads get one round less.
    few_heads: usize,
    rounds: u32,
    /// The standard errors by which the first round must gain, and a later one.
    errors: [f32; 2],
    /// A round must also raise the mean log-likelihood by this times the square of the number of heads,
    /// which is how the cost of a row's layers grows.
    price: f32,
    /// Among more heads, hardly any layer is worth that.
    most_heads: usize,
}

const CHOICE: Choice = Choice {
    rows: [1000, 1024],
    donors: 1024,
    batch: 256,
    queries: 64,
    rate: 0.01,
    steps: 200,
    few_heads: 5,
    rounds: 5,
    errors: [1.0, 0.4],
    price: 2e-4,
    most_heads: 48,
};

/// How many of so many `examples` judge a head. It is one `among` so many that draw a row, and its
/// prediction may be dense.
pub(super) fn held_rows(examples: usize, (among, is_dense): (usize, bool)) -> usize {
    let has_choice = examples >= CHOICE.rows[0] && (is_dense || among <= CHOICE.most_heads);
    if has_choice { CHOICE.rows[1].min(examples / 5) } else { 0 }
}

/// For a `linear` head that has learned from these `examples`, and is judged on those before them.
pub(super) fn choose<'a>(
    linear: Optimizer<'a>,
    examples: Range<usize>,
    (among, is_dense): (usize, bool),
    random: &mut Stream,
    monitor: &Monitor,
) -> Result<Optimizer<'a>> {
    let held = examples.start;
    let donors = held..examples.end.min(held + CHOICE.donors);
    let judged = |mut head: Optimizer<'a>| (head.log_likelihoods(0..held, donors.clone()), head);
    let mut layered = linear.with_layer(random);
    // Along many heads, relations that are too faint to show here add up, as heavy tails do.
    let blind = (is_dense || among <= CHOICE.few_heads).then(|| judged(linear.blind()));
    let linear = judged(linear);
    let (mut scores, mut best) =
        blind.filter(|blind| blind.0.sum() > linear.0.sum()).unwrap_or(linear);

    if among > CHOICE.most_heads {
        return Ok(best);
    }
    let halvings = among.div_ceil(CHOICE.few_heads).next_power_of_two().ilog2();
    let mut rows = Vec::from_iter(examples);
    for round in 0..CHOICE.rounds.saturating_sub(halvings).max(1) {
        let steps = CHOICE.steps << round;
        for step in 0..steps {
            monitor.check()?;
            random.shuffle_front(&mut rows, CHOICE.batch);
            let rate = falling(CHOICE.rate, step, steps);
            let pace = Pace { rate, layer_rate: rate, plain_weight: 1.0 };
            layered.step(&rows[..CHOICE.batch], CHOICE.queries, pace);
        }
        let (reached, trained) = judged(layered.clone());
        let gains = &reached - &scores;
        let error = CHOICE.errors[usize::from(round > 0)] * gains.std(1.0) / (held as f32).sqrt();
        let has_gained =
            gains.sum() / held as f32 > error.max(CHOICE.price * (among * among) as f32);
        if !has_gained {
            break;
        }
        (scores, best) = (reached, trained);
    }
    Ok(best)
}
