//! Grows a head's [`Tree`].

use crate::model::{AXES, LEAF_ROWS, Split, Tree};
use crate::noise::scramble;

/// A split leaves at least this share of its rows on each side, which bounds the depth.
const LEAST_SHARE: f32 = 0.35;

/// Places that are tried for each split.
const PLACES: usize = 31;

/// The tree over `points`, and their numbers leaf by leaf. A `gate` is the first split: its
/// axis, and a threshold with points on both sides.
pub(super) fn partition(
    points: &[[f32; AXES]],
    width: usize,
    seed: u32,
    gate: Option<(usize, f32)>,
) -> (Tree, Vec<usize>) {
    let mut rows: Vec<(f32, usize)> = (0..points.len()).map(|row| (0.0, row)).collect();
    let mut grower =
        Grower { points, width, seed, tree: Tree { splits: Vec::new(), bounds: vec![0] } };
    match gate {
        Some((axis, threshold)) => {
            let is_below = |&(_, row): &(f32, usize)| points[row][axis] < threshold;
            rows.sort_by_key(|row| !is_below(row));
            let cut = rows.partition_point(is_below);
            grower.split(rows.split_at_mut(cut), axis, threshold, 0)
        }
        None => grower.grow(&mut rows, 0),
    };
    (grower.tree, rows.into_iter().map(|(_, row)| row).collect())
}

/// Each with its position along the latest axis.
type Rows = [(f32, usize)];

struct Grower<'a> {
    points: &'a [[f32; AXES]],
    width: usize,
    seed: u32,
    tree: Tree,
}

impl Grower<'_> {
    /// Returns the node that holds `rows`.
    fn grow(&mut self, rows: &mut Rows, depth: u32) -> u32 {
        if rows.len() <= LEAF_ROWS {
            let leaf = self.tree.bounds.len() - 1;
            self.tree.bounds.push(self.tree.bounds[leaf] + rows.len() as u32);
            return Tree::LEAF + leaf as u32;
        }
        let axis = self.widest_axis(rows);
        for (position, row) in &mut *rows {
            *position =
                self.points[*row][axis] + Tree::jitter(scramble(self.seed, *row as u32), depth);
        }
        rows.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let cut = sparsest_place(rows);
        let threshold = f32::midpoint(rows[cut - 1].0, rows[cut].0);
        self.split(rows.split_at_mut(cut), axis, threshold, depth)
    }

    fn split(
        &mut self,
        (below, above): (&mut Rows, &mut Rows),
        axis: usize,
        threshold: f32,
        depth: u32,
    ) -> u32 {
        let node = self.tree.splits.len();
        self.tree.splits.push(Split { axis: axis as u32, threshold, children: [0; 2] });
        self.tree.splits[node].children =
            [self.grow(below, depth + 1), self.grow(above, depth + 1)];
        node as u32
    }

    /// By the spread of the middle half, where the cut will be.
    fn widest_axis(&self, rows: &Rows) -> usize {
        let spread = |axis: usize| {
            let sample = rows.iter().step_by(rows.len() / 128);
            let mut values: Vec<f32> = sample.map(|&(_, row)| self.points[row][axis]).collect();
            values.sort_unstable_by(f32::total_cmp);
            (values[values.len() * 3 / 4] - values[values.len() / 4], axis)
        };
        (0..self.width).map(spread).max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |(_, axis)| axis)
    }
}

/// Where a cut parts the fewest neighbours.
fn sparsest_place(sorted: &Rows) -> usize {
    let (count, reach) = (sorted.len(), sorted.len() / 64);
    let first = (LEAST_SHARE * count as f32) as usize;
    // Two leaves are better than three.
    let first = if count <= 2 * LEAF_ROWS { first.max(count - LEAF_ROWS) } else { first };
    let gap = |at: usize, reach: usize| sorted[at + reach - 1].0 - sorted[at - reach].0;
    let widest = |places: &mut dyn Iterator<Item = usize>, reach: usize| {
        places.max_by(|&a, &b| gap(a, reach).total_cmp(&gap(b, reach))).unwrap_or(count / 2)
    };
    let near = widest(
        &mut (0..PLACES).map(|place| first + (count - 2 * first) * place / (PLACES - 1)),
        reach,
    );
    widest(&mut ((near - reach).max(first)..=(near + reach).min(count - first)), 1)
}
