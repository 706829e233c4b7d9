//! One draw for a block of chains. They go leaf by leaf, so that donors stay cached.

use pulp::Simd;

use super::column::PackedColumn;
use super::head::{CpuHead, Tilt, WidenedWindow};
use super::leaf::{Exponents, LeafWeights, PICKS, pick};
use crate::backend::packed::TILE;
use crate::backend::packed::numbers::PackedCell;
use crate::backend::simd::lanes::{Floats, parts, prefetch};
use crate::backend::simd::{LaneMatrix, PaddedLoading, arch};
use crate::backend::sweep::{Condition, Conditions, Draw};
use crate::model::{AXES, Outcome, SHIFT, Tree};
use crate::noise::hash32;

/// The chains of a block, at one state each.
#[derive(Default)]
pub(super) struct ChainStates {
    /// One row per slot.
    pub xi: LaneMatrix,
    pub paths: Vec<u32>,
    /// Chains × d.
    pub cells: Vec<PackedCell>,
    pub log_weights: Vec<f32>,
}

pub(super) struct DrawTask<'a> {
    pub draw: &'a Draw,
    pub head: &'a CpuHead,
    pub column: &'a PackedColumn,
    pub donors: f32,
    pub conditions: &'a Conditions,
    /// The position of the block's first chain among the conditions.
    pub first_chain: usize,
}

#[derive(Clone, Copy, Default)]
struct DrawQuery {
    chain: u32,
    donor: u32,
    outcome: u32,
    fraction: f32,
}

#[derive(Default)]
pub(super) struct Scratch {
    queries: Vec<DrawQuery>,
    /// Per query: its point, its path, the node that it has reached, and its window if the draw has any.
    points: Vec<PaddedLoading>,
    paths: Vec<u32>,
    nodes: Vec<u32>,
    frames: Vec<Option<WidenedWindow>>,
    /// Positions among the queries, by leaf.
    order: Vec<u32>,
    starts: Vec<u32>,
    /// Per chain: Φ(ξ), the coordinate drawn, and Φ of that.
    shares: LaneMatrix,
    weights: [LeafWeights; PICKS],
    exponents: Exponents,
}

#[pulp::with_simd(take = arch())]
#[inline(always)]
pub(super) fn take_with<S: Simd>(
    simd: S,
    task: &DrawTask<'_>,
    chain_states: &mut ChainStates,
    scratch: &mut Scratch,
) {
    let DrawTask { draw, head, column, .. } = *task;
    let (chains, width) =
        (chain_states.paths.len(), chain_states.cells.len() / chain_states.paths.len());
    build_queries(simd, task, chain_states, scratch);
    if scratch.queries.is_empty() {
        return;
    }
    scratch.descend(&head.model.tree);
    scratch.sort_by_leaf(head.leaves.len());
    let Scratch { queries, points, nodes, frames, order, shares, weights, exponents, .. } = scratch;
    shares.reshape(3, chains);
    for line in 0..shares.span {
        for part in parts::<S>() {
            Floats::load(simd, chain_states.xi.line(draw.slot, line), part)
                .probability()
                .store(shares.line_mut(0, line), part);
        }
    }

    let frame_of = |at: usize| frames.get(at).copied().flatten();
    for group in order.chunks(PICKS) {
        let (mut tiles, mut own_shares) = ([1; PICKS], [0.5; PICKS]);
        for (own, &at) in group.iter().enumerate() {
            let (query, leaf) = (&queries[at as usize], &head.leaves[nodes[at as usize] as usize]);
            let (chain, weights) = (query.chain as usize, &mut weights[own]);
            (tiles[own], own_shares[own]) = (leaf.tiles, shares[0][chain]);
            weights.attend(simd, leaf, &points[at as usize].get(), task.donors, exponents);
            if let Some(widened) = frame_of(at as usize) {
                let (row, shift) =
                    (&chain_states.cells[chain * width..][..width], points[at as usize].0[SHIFT]);
                let log_chance = Tilt { head, column, leaf, row, shift, widened }
                    .apply(simd, weights, exponents);
                chain_states.log_weights[chain] += if draw.is_weighted { log_chance } else { 0.0 };
            }
        }
        for (&at, (chosen, fraction)) in group.iter().zip(pick(weights, tiles, own_shares)) {
            let (query, leaf) =
                (&mut queries[at as usize], &head.leaves[nodes[at as usize] as usize]);
            let donor = leaf.first_donor + chosen.min(leaf.donors - 1);
            (query.donor, query.fraction) = (donor as u32, fraction);
            prefetch(simd, &head.model.donors[donor]);
        }
    }

    for (query, point) in queries.iter_mut().zip(&*points) {
        let donor = head.model.donors[query.donor as usize];
        query.outcome = donor.outcome;
        shares[1][query.chain as usize] = donor.residual + point.0[SHIFT];
    }
    for line in 0..shares.span {
        for part in parts::<S>() {
            Floats::load(simd, shares.line(1, line), part)
                .probability()
                .store(shares.line_mut(2, line), part);
        }
    }
    if !head.model.is_linear && column.atoms < column.entries.len() {
        for query in &*queries {
            prefetch(simd, &column.entries[column.rank(shares[2][query.chain as usize], 0.0).0]);
        }
    }
    for (at, &DrawQuery { chain, outcome, fraction, .. }) in queries.iter().enumerate() {
        let (chain, widened) = (chain as usize, frame_of(at));
        let row = &mut chain_states.cells[chain * width..][..width];
        let mut cell = match Outcome::of(outcome) {
            Outcome::Atom(entry) => column.offset_from(entry, 0.0),
            Outcome::Copy(source) => column.nearest(head.copy_of(source, row)),
            Outcome::Number if head.model.is_linear => column.nearest(shares[1][chain]),
            Outcome::Number => column.ranked(shares[2][chain], fraction - 0.5),
        };
        if let Some(widened) = widened
            && outcome == Outcome::NUMBER
            && widened.pull_in(cell.x) != cell.x
        {
            cell = column.nearest(widened.pull_in(cell.x));
        }
        row[head.model.column] = cell;
    }
}

/// The queries of the chains that make this draw.
#[inline(always)]
fn build_queries<S: Simd>(
    simd: S,
    task: &DrawTask<'_>,
    chain_states: &ChainStates,
    scratch: &mut Scratch,
) {
    let Scratch { queries, points, paths, frames, .. } = scratch;
    let DrawTask { draw, head, column, conditions, first_chain, .. } = *task;
    let rows = chain_states.cells.chunks_exact(chain_states.cells.len() / chain_states.paths.len());
    queries.clear();
    points.clear();
    paths.clear();
    frames.clear();
    for (chain, (row, &path)) in rows.zip(&chain_states.paths).enumerate() {
        let case = conditions.cases[first_chain + chain] as usize;
        let widened = match conditions.cells[case * row.len() + head.model.column] {
            _ if conditions.patterns[case] != draw.pattern => continue,
            Condition::Given(_) => continue,
            Condition::Free => None,
            Condition::Within(window) => {
                let known: f32 =
                    draw.mix.iter().map(|&(column, weight)| weight as f32 * row[column].x).sum();
                Some(head.widened(
                    simd,
                    column,
                    [window.low as f32 - known, window.high as f32 - known, window.softness as f32],
                ))
            }
        };
        points.push(head.project::<S>(row));
        queries.push(DrawQuery { chain: chain as u32, ..DrawQuery::default() });
        paths.push(hash32(path, draw.slot as u32));
        frames.extend(draw.has_window.then_some(widened));
    }
}

impl Scratch {
    /// [`Tree::descend`] for all queries, a level at a time, so that none waits for its last split.
    #[inline(always)]
    fn descend(&mut self, tree: &Tree) {
        let Self { points, paths, nodes, .. } = self;
        nodes.clear();
        nodes.resize(points.len(), tree.root());
        let groups = nodes.chunks_mut(TILE).zip(points.chunks(TILE)).zip(paths.chunks(TILE));
        for ((nodes, points), paths) in groups {
            let (mut jitters, mut depth) = ([0.0; TILE], 0);
            while nodes.iter().fold(Tree::LEAF, |all, node| all & node) == 0 {
                for (jitter, &path) in jitters.iter_mut().zip(paths) {
                    *jitter = Tree::jitter(path, depth);
                }
                for ((node, point), jitter) in nodes.iter_mut().zip(points).zip(jitters) {
                    let split = &tree.splits[(*node as usize).min(tree.splits.len() - 1)];
                    let position = point.0[split.axis as usize % AXES] + jitter;
                    let child = split.children[usize::from(position >= split.threshold)];
                    *node = std::hint::select_unpredictable(*node < Tree::LEAF, child, *node);
                }
                depth += 1;
            }
            nodes.iter_mut().for_each(|node| *node -= Tree::LEAF);
        }
    }

    fn sort_by_leaf(&mut self, leaves: usize) {
        let Self { nodes, order, starts, .. } = self;
        starts.clear();
        starts.resize(leaves + 1, 0);
        nodes.iter().for_each(|&leaf| starts[leaf as usize + 1] += 1);
        (0..leaves).for_each(|leaf| starts[leaf + 1] += starts[leaf]);
        order.resize(nodes.len(), 0);
        for (at, &leaf) in (0..).zip(&*nodes) {
            order[starts[leaf as usize] as usize] = at;
            starts[leaf as usize] += 1;
        }
    }
}
