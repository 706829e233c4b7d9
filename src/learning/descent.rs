//! The steps that learn a head: on random batches, with a hidden layer if that pays, and within leaves.

use std::ops::Range;

use super::choice;
use super::examples::Examples;
use super::optimizer::{Optimizer, Pace, falling};
use super::partition::partition;
use super::target::Target;
use super::tuning::HeadTuning;
use crate::base::noise::{Purpose, Seed, Stream};
use crate::model::{AXES, LEAF_ROWS};
use crate::{Monitor, Result};

struct Descent {
    /// Rows in a batch, and those of them that are predicted.
    batch: usize,
    queries: usize,
    /// Steps on random batches with their first rate. A short table gets fewer, down to the first.
    steps: [usize; 2],
    rate: f32,
    /// How often those are repeated after an escape from a plateau, at most.
    restarts: usize,
    /// Steps within leaves, without a layer and with one; their first rate, and a layer's share of
    /// that; and how many of them one tree serves.
    leaf_steps: [usize; 2],
    leaf_rate: f32,
    layer_share: f32,
    steps_per_tree: usize,
    /// How often either kind of step predicts each row, at most.
    epochs: usize,
    /// The weight of the loadings' lengths, over the root of the number of rows.
    penalty: f32,
    /// Slopes are freed if they [`shift`](Optimizer::shift) by the first of these, and stay free if they then
    /// shift by the second. Smaller gains do not repay their noise, which shows in long runs.
    shifts: [f32; 2],
}

const DESCENT: Descent = Descent {
    batch: 1024,
    queries: 128,
    steps: [40, 150],
    rate: 0.05,
    restarts: 3,
    leaf_steps: [500, 300],
    leaf_rate: 0.02,
    layer_share: 0.15,
    steps_per_tree: 100,
    epochs: 30,
    penalty: 0.03,
    shifts: [0.15, 1.0],
};

/// For the head of a `column`. If it may have a layer, it is one `among` so many that draw a row.
pub(super) fn descend<'a>(
    examples: &'a Examples,
    target: &Target,
    (column, among): (usize, Option<usize>),
    tuning: &HeadTuning,
    random: &mut Stream,
    monitor: &Monitor,
) -> Result<Optimizer<'a>> {
    let (count, penalty) = (examples.len(), DESCENT.penalty / (examples.len() as f32).sqrt());
    let mut optimizer = Optimizer::new(examples, target, penalty, tuning.slope_rate, random);
    let role = among.map(|among| (among, !target.dense.columns.is_empty()));
    let held = role.map_or(0, |role| choice::held_rows(count, role));
    find_axes(&mut optimizer, held..count, random, monitor)?;
    if tuning.may_free_slopes && optimizer.shift() > DESCENT.shifts[0] {
        let mut random = Seed::FIXED.derive(Purpose::Learning, 7, column).stream();
        let mut free = Optimizer::new(examples, target, penalty, 1.0, &mut random);
        find_axes(&mut free, held..count, &mut random, monitor)?;
        if free.shift() > DESCENT.shifts[1] {
            optimizer = free;
        }
    }
    if let Some(role) = role.filter(|_| held > 0) {
        let mut random = Seed::FIXED.derive(Purpose::Learning, 8, column).stream();
        optimizer = choice::choose(optimizer, held..count, role, &mut random, monitor)?;
    }
    if !optimizer.is_blind() {
        refine_axes(&mut optimizer, count, random, monitor)?;
    }
    Ok(optimizer)
}

/// Steps on random batches of some `examples`.
fn find_axes(
    optimizer: &mut Optimizer<'_>,
    examples: Range<usize>,
    random: &mut Stream,
    monitor: &Monitor,
) -> Result<()> {
    let count = examples.len();
    let (batch, queries) = (DESCENT.batch.min(count), DESCENT.queries.min(count));
    let (steps, mut rows) = (
        (DESCENT.epochs * count / queries).clamp(DESCENT.steps[0], DESCENT.steps[1]),
        Vec::from_iter(examples),
    );
    for restart in 0..=DESCENT.restarts {
        if restart > 0 && !optimizer.escape_plateau(&rows[..batch], queries) {
            break;
        }
        for step in 0..steps {
            monitor.check()?;
            random.shuffle_front(&mut rows, batch);
            let pace = Pace { rate: falling(DESCENT.rate, step, steps), ..Pace::default() };
            optimizer.step(&rows[..batch], queries, pace);
        }
    }
    Ok(())
}

/// Steps within leaves, since random batches are sparser than a long table.
fn refine_axes(
    optimizer: &mut Optimizer<'_>,
    count: usize,
    random: &mut Stream,
    monitor: &Monitor,
) -> Result<()> {
    if count <= DESCENT.batch {
        return Ok(());
    }
    let queries = DESCENT.queries;
    let steps = DESCENT.leaf_steps[usize::from(optimizer.has_layer())]
        .min(DESCENT.epochs * count / queries);
    for first in (0..steps).step_by(DESCENT.steps_per_tree) {
        monitor.check()?;
        let (tree, mut rows) =
            partition(&optimizer.points(), [AXES, LEAF_ROWS], first as u32, None);
        for step in first..steps.min(first + DESCENT.steps_per_tree) {
            let row = random.below(count) as u32;
            let leaf =
                &mut rows[tree.donors(tree.bounds.partition_point(|&start| start <= row) - 1)];
            random.shuffle_front(leaf, queries);
            let rate = falling(DESCENT.leaf_rate, step, steps);
            optimizer.step(
                leaf,
                queries,
                Pace { rate, layer_rate: DESCENT.layer_share * rate, plain_weight: 0.0 },
            );
        }
    }
    Ok(())
}
