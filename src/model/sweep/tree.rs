//! Divides a head's donors into leaves, so that a draw costs the same however many there are.
//!
//! Training rows and queries descend by the same rule, with a little jitter at each split. The
//! borders are therefore soft, equal points spread over their leaves in the same proportions as
//! their queries, and a head that hardly looks at anything deals its rows out at random.

use std::ops::Range;

use crate::base::noise::hash32;

/// The most donors in a leaf.
pub(crate) const LEAF_ROWS: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Split {
    pub axis: u32,
    pub threshold: f32,
    /// Below the threshold, and from it on: a later split, or else [`Tree::LEAF`] plus a leaf.
    pub children: [u32; 2],
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Tree {
    /// The first is the root. A tree of one leaf has none.
    pub splits: Vec<Split>,
    /// Each leaf's first donor, and then the number of donors.
    pub bounds: Vec<u32>,
}

impl Tree {
    pub const LEAF: u32 = 1 << 31;

    /// Splits above any leaf, at most.
    #[cfg(any(feature = "persist", feature = "gpu"))]
    pub const MAX_DEPTH: u32 = 32;

    /// The largest jitter, in the units of the axes.
    pub const JITTER: f32 = 0.25;

    pub fn root(&self) -> u32 {
        if self.splits.is_empty() { Self::LEAF } else { 0 }
    }

    pub fn leaves(&self) -> impl ExactSizeIterator<Item = Range<usize>> + Clone {
        self.bounds.windows(2).map(|pair| pair[0] as usize..pair[1] as usize)
    }

    pub fn donors(&self, leaf: usize) -> Range<usize> {
        self.bounds[leaf] as usize..self.bounds[leaf + 1] as usize
    }

    /// Uniform within ±[`JITTER`](Self::JITTER), and exact in `f32`.
    #[inline(always)]
    pub fn jitter(path: u32, depth: u32) -> f32 {
        ((hash32(path, depth) >> 8) as f32 / 8_388_608.0 - 1.0) * Self::JITTER
    }

    /// The leaf of a `point`, when its jitter comes from the random word `path`.
    #[inline(always)]
    pub fn descend(&self, point: &[f32], path: u32) -> usize {
        let (mut node, mut depth) = (self.root(), 0);
        while let Some(split) = self.splits.get(node as usize) {
            let position = point[split.axis as usize] + Self::jitter(path, depth);
            (node, depth) = (split.children[usize::from(position >= split.threshold)], depth + 1);
        }
        (node - Self::LEAF) as usize
    }

    /// The leaves that a `point` can reach, with their probabilities.
    pub fn leaf_probabilities(&self, point: &[f64]) -> Vec<(usize, f64)> {
        let (mut open, mut reached) = (vec![(self.root(), 1.0)], Vec::new());
        while let Some((node, chance)) = open.pop() {
            let Some(split) = self.splits.get(node as usize) else {
                reached.push(((node - Self::LEAF) as usize, chance));
                continue;
            };
            let room = f64::from(split.threshold) - point[split.axis as usize];
            let below = (0.5 + 0.5 * room / f64::from(Self::JITTER)).clamp(0.0, 1.0);
            let children = split.children.into_iter().zip([chance * below, chance * (1.0 - below)]);
            open.extend(children.filter(|&(_, chance)| chance > 0.0));
        }
        reached
    }
}
