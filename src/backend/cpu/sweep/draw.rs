//! One head's draw for many queries, from any source. They go leaf by leaf, so that donors stay cached.

use pulp::Simd;

use super::column::{PackedColumn, Search};
use super::head::CpuHead;
use super::leaf::{Exponents, Leaf, LeafWeights, PICKS, pick};
use crate::backend::packed::TILE;
use crate::backend::packed::numbers::PackedCell;
use crate::backend::simd::lanes::{Floats, parts, prefetch};
use crate::backend::simd::{LaneMatrix, PaddedLoading};
use crate::model::{AXES, Outcome, SHIFT, Tree};

/// Draws that repay waking another thread.
pub(super) const MIN_WORK_PER_THREAD: usize = 128;

/// The queries that are taken together, so that each leaf of a head's `donors` serves several while it is cached.
pub(super) fn block_size(donors: usize) -> usize {
    (donors / 12).max(256)
}

/// Where queries come from, and their cells go: the rows of chains, or the cells of a grid.
pub(super) trait QuerySource {
    /// Multiplies the weights of a `leaf` by whatever evidence a query has.
    fn tilt<S: Simd>(
        &mut self,
        simd: S,
        query: usize,
        point: &PaddedLoading,
        leaf: &Leaf,
        weights: (&mut LeafWeights, &mut Exponents),
    );

    /// The standardised value in one of the head's sources.
    fn value(&self, query: usize, source: usize) -> f32;

    /// `outcome` is the code of what the donor gave.
    fn store(&mut self, query: usize, outcome: u32, cell: PackedCell);
}

#[derive(Clone, Copy, Default)]
struct Choice {
    donor: u32,
    outcome: u32,
    /// How far into the donor's weight the noise fell.
    fraction: f32,
}

/// The caller fills in the points, the paths and the first row of the shares.
#[derive(Default)]
pub(super) struct Queries {
    pub points: Vec<PaddedLoading>,
    pub paths: Vec<u32>,
    /// Three rows: the share of the weights at which the donor lies, the coordinate drawn, and Φ of that.
    pub shares: LaneMatrix,
    /// The node that each has reached.
    nodes: Vec<u32>,
    choices: Vec<Choice>,
    searches: Vec<Search>,
    /// Positions among the queries, by leaf.
    order: Vec<u32>,
    starts: Vec<u32>,
    weights: [LeafWeights; PICKS],
    exponents: Exponents,
}

impl Queries {
    /// Sets a row of the shares to Φ of row 1.
    #[inline(always)]
    pub fn set_probabilities<S: Simd>(&mut self, simd: S, row: usize) {
        for line in 0..self.shares.span {
            for part in parts::<S>() {
                Floats::load(simd, self.shares.line(1, line), part)
                    .probability()
                    .store(self.shares.line_mut(row, line), part);
            }
        }
    }

    /// `donors` is the least effective number.
    #[inline(always)]
    pub fn draw<S: Simd>(
        &mut self,
        simd: S,
        (head, column): (&CpuHead, &PackedColumn),
        donors: f32,
        source: &mut impl QuerySource,
    ) {
        self.descend(&head.model.tree);
        self.sort_by_leaf(head.leaves.len());
        let Self { points, shares, nodes, choices, order, weights, exponents, .. } = self;
        choices.resize(points.len(), Choice::default());
        for group in order.chunks(PICKS) {
            let (mut tiles, mut own_shares) = ([1; PICKS], [0.5; PICKS]);
            for (member, &at) in group.iter().enumerate() {
                let (at, weights) = (at as usize, &mut weights[member]);
                let leaf = &head.leaves[nodes[at] as usize];
                (tiles[member], own_shares[member]) = (leaf.tiles, shares[0][at]);
                weights.attend(simd, leaf, &points[at].get(), donors, exponents);
                source.tilt(simd, at, &points[at], leaf, (weights, exponents));
            }
            for (&at, (chosen, fraction)) in group.iter().zip(pick(weights, tiles, own_shares)) {
                let leaf = &head.leaves[nodes[at as usize] as usize];
                let donor = leaf.first_donor + chosen.min(leaf.donors - 1);
                choices[at as usize] = Choice { donor: donor as u32, outcome: 0, fraction };
                prefetch(simd, &head.model.donors[donor]);
            }
        }

        for ((choice, point), coordinate) in choices.iter_mut().zip(&*points).zip(&mut shares[1]) {
            let donor = head.model.donors[choice.donor as usize];
            (choice.outcome, *coordinate) =
                (donor.outcome, point.scale() * donor.residual + point.0[SHIFT]);
        }
        if !head.model.is_linear && column.atoms < column.entries.len() {
            self.set_probabilities(simd, 2);
            for &share in &self.shares[2][..self.choices.len()] {
                prefetch(simd, &column.entries[column.rank(share, 0.0).0]);
            }
        }
        let Self { shares, choices, searches, .. } = self;
        searches.clear();
        for (at, &Choice { outcome, fraction, .. }) in choices.iter().enumerate() {
            let mut search = |x: f32| searches.push(Search { query: at as u32, x, above: 0 });
            match Outcome::of(outcome) {
                Outcome::Atom(entry) => source.store(at, outcome, column.offset_from(entry, 0.0)),
                Outcome::Copy(from) => search(head.copy_of(from, source.value(at, from))),
                Outcome::Number if head.model.is_linear => search(shares[1][at]),
                Outcome::Number => {
                    source.store(at, outcome, column.ranked(shares[2][at], fraction - 0.5))
                }
            }
        }
        column.search(searches);
        for &search in &*searches {
            let at = search.query as usize;
            source.store(at, choices[at].outcome, column.found(search));
        }
    }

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
