//! One turn for a block of chains. They go leaf by leaf, so that donors stay cached.

use pulp::Simd;

use super::column::Column;
use super::head::{Frame, Head, Tilt};
use super::leaf::Weights;
use crate::backend::packed::numbers::PackedCell;
use crate::backend::simd::lanes::{Floats, parts};
use crate::backend::simd::{Strips, arch};
use crate::backend::sweep::{Condition, Conditions, Turn};
use crate::model::{Loading, Outcome, SHIFT};
use crate::noise::scramble;

/// The chains of a block, at one state each.
#[derive(Default)]
pub(super) struct Walkers {
    /// One row per slot.
    pub xi: Strips,
    pub paths: Vec<u32>,
    /// Chains × d.
    pub cells: Vec<PackedCell>,
    pub log_weights: Vec<f32>,
}

pub(super) struct Task<'a> {
    pub turn: &'a Turn,
    pub head: &'a Head,
    pub column: &'a Column,
    pub donors: f32,
    pub conditions: &'a Conditions,
    /// The position of the block's first chain among the conditions.
    pub first_chain: usize,
}

#[derive(Clone, Copy, Default)]
struct Query {
    chain: usize,
    leaf: usize,
    point: Loading,
    frame: Option<Frame>,
    outcome: u32,
    fraction: f32,
}

#[derive(Default)]
pub(super) struct Scratch {
    queries: Vec<Query>,
    /// Positions among the queries, by leaf.
    order: Vec<u32>,
    starts: Vec<u32>,
    /// Per chain: Φ(ξ), the coordinate drawn, and Φ of that.
    shares: Strips,
    weights: Weights,
}

#[pulp::with_simd(take = arch())]
#[inline(always)]
pub(super) fn take_with<S: Simd>(
    simd: S,
    task: &Task<'_>,
    walkers: &mut Walkers,
    scratch: &mut Scratch,
) {
    let Task { turn, head, column, .. } = *task;
    let (chains, width) = (walkers.paths.len(), walkers.cells.len() / walkers.paths.len());
    ask(simd, task, walkers, &mut scratch.queries);
    if scratch.queries.is_empty() {
        return;
    }
    scratch.sort_by_leaf(head.leaves.len());
    let Scratch { queries, order, shares, weights, .. } = scratch;
    shares.reshape(3, chains);
    for line in 0..shares.span {
        for part in parts::<S>() {
            Floats::load(simd, walkers.xi.line(turn.slot, line), part)
                .probability()
                .store(shares.line_mut(0, line), part);
        }
    }

    for &at in &*order {
        let query = &mut queries[at as usize];
        let (leaf, shift) = (&head.leaves[query.leaf], query.point[SHIFT]);
        let attention = weights.attend(simd, leaf, &query.point, task.donors);
        if let Some(frame) = query.frame {
            let row = &walkers.cells[query.chain * width..][..width];
            let log_chance =
                Tilt { head, column, leaf, row, shift, frame }.apply(simd, weights, attention);
            walkers.log_weights[query.chain] += if turn.weighs { log_chance } else { 0.0 };
        }
        let (chosen, fraction) = weights.pick(leaf, shares[0][query.chain]);
        let donor = head.model.donors[leaf.first_donor + chosen];
        (query.outcome, query.fraction, shares[1][query.chain]) =
            (donor.outcome, fraction, donor.residual + shift);
    }

    for line in 0..shares.span {
        for part in parts::<S>() {
            Floats::load(simd, shares.line(1, line), part)
                .probability()
                .store(shares.line_mut(2, line), part);
        }
    }
    for &Query { chain, frame, outcome, fraction, .. } in &*queries {
        let row = &mut walkers.cells[chain * width..][..width];
        let mut cell = match Outcome::of(outcome) {
            Outcome::Atom(entry) => column.offset_from(entry, 0.0),
            Outcome::Copy(source) => column.nearest(head.copy_of(source, row)),
            Outcome::Number if head.model.is_linear => column.nearest(shares[1][chain]),
            Outcome::Number => column.ranked(shares[2][chain], fraction - 0.5),
        };
        if let Some(frame) = frame
            && outcome == Outcome::NUMBER
            && frame.pull_in(cell.x) != cell.x
        {
            cell = column.nearest(frame.pull_in(cell.x));
        }
        row[head.model.column] = cell;
    }
}

/// The queries of the chains that take this turn.
#[inline(always)]
fn ask<S: Simd>(simd: S, task: &Task<'_>, walkers: &Walkers, queries: &mut Vec<Query>) {
    let Task { turn, head, column, conditions, first_chain, .. } = *task;
    let rows = walkers.cells.chunks_exact(walkers.cells.len() / walkers.paths.len());
    queries.clear();
    for (chain, (row, &path)) in rows.zip(&walkers.paths).enumerate() {
        let case = conditions.cases[first_chain + chain] as usize;
        let frame = match conditions.cells[case * row.len() + head.model.column] {
            _ if conditions.patterns[case] != turn.pattern => continue,
            Condition::Given(_) => continue,
            Condition::Free => None,
            Condition::Within(window) => {
                let known: f32 =
                    turn.mix.iter().map(|&(column, weight)| weight as f32 * row[column].x).sum();
                Some(head.frame(
                    simd,
                    column,
                    [window.low as f32 - known, window.high as f32 - known, window.softness as f32],
                ))
            }
        };
        let point = head.project(row);
        let leaf = head.model.tree.descend(&point, scramble(path, turn.slot as u32));
        queries.push(Query { chain, leaf, point, frame, ..Query::default() });
    }
}

impl Scratch {
    fn sort_by_leaf(&mut self, leaves: usize) {
        let Self { queries, order, starts, .. } = self;
        starts.clear();
        starts.resize(leaves + 1, 0);
        queries.iter().for_each(|query| starts[query.leaf + 1] += 1);
        (0..leaves).for_each(|leaf| starts[leaf + 1] += starts[leaf]);
        order.resize(queries.len(), 0);
        for (at, query) in queries.iter().enumerate() {
            order[starts[query.leaf] as usize] = at as u32;
            starts[query.leaf] += 1;
        }
    }
}
