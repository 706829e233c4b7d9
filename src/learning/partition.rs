//! Grows a head's [`Tree`].

use crate::base::noise::hash32;
use crate::model::{AXES, Split, Tree};

/// A split leaves at least this share of its rows on each side, which bounds the depth.
const MIN_SHARE: f32 = 0.35;

/// Places that are tried for each split.
const PLACES: usize = 31;

/// The tree over `points` with so many axes and rows in a leaf, and their numbers leaf by leaf. A `gate` is the first split: its
/// axis, and a threshold with points on both sides.
pub(super) fn partition(
    points: &[[f32; AXES]],
    [width, leaf_rows]: [usize; 2],
    seed: u32,
    gate: Option<(usize, f32)>,
) -> (Tree, Vec<usize>) {
    let mut rows: Vec<Key> = (0..points.len()).map(|row| Key::new(0.0, row)).collect();
    let mut builder = TreeBuilder {
        points,
        width,
        leaf_rows,
        seed,
        tree: Tree { splits: Vec::new(), bounds: vec![0] },
    };
    match gate {
        Some((axis, threshold)) => {
            let is_below = |key: &Key| points[key.row()][axis] < threshold;
            rows.sort_by_key(|row| !is_below(row));
            let cut = rows.partition_point(is_below);
            builder.split(rows.split_at_mut(cut), axis, threshold, 0)
        }
        None => builder.grow(&mut rows, 0),
    };
    (builder.tree, rows.into_iter().map(Key::row).collect())
}

/// A row with its position along the latest axis, as one integer that sorts by both.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key(i64);

impl Key {
    fn new(position: f32, row: usize) -> Self {
        Self(i64::from(Self::flip(position.to_bits().cast_signed())) << 32 | row as i64)
    }

    /// Between a float's bits and an integer of the same order, either way.
    fn flip(bits: i32) -> i32 {
        bits ^ (bits >> 31 & i32::MAX)
    }

    fn position(self) -> f32 {
        f32::from_bits(Self::flip((self.0 >> 32) as i32).cast_unsigned())
    }

    fn row(self) -> usize {
        self.0 as u32 as usize
    }
}

type Rows = [Key];

struct TreeBuilder<'a> {
    points: &'a [[f32; AXES]],
    width: usize,
    leaf_rows: usize,
    seed: u32,
    tree: Tree,
}

impl TreeBuilder<'_> {
    /// Returns the node that holds `rows`.
    fn grow(&mut self, rows: &mut Rows, depth: u32) -> u32 {
        if rows.len() <= self.leaf_rows {
            let leaf = self.tree.bounds.len() - 1;
            self.tree.bounds.push(self.tree.bounds[leaf] + rows.len() as u32);
            return Tree::LEAF + leaf as u32;
        }
        let axis = self.widest_axis(rows);
        for key in &mut *rows {
            let jitter = Tree::jitter(hash32(self.seed, key.row() as u32), depth);
            *key = Key::new(self.points[key.row()][axis] + jitter, key.row());
        }
        let cut = sparsest_place(rows, self.leaf_rows);
        let threshold = f32::midpoint(rows[cut - 1].position(), rows[cut].position());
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
            let sample = rows.iter().step_by((rows.len() / 128).max(1));
            let mut keys =
                Vec::from_iter(sample.map(|key| Key::new(self.points[key.row()][axis], 0)));
            let [upper, lower] = [keys.len() * 3 / 4, keys.len() / 4];
            let (below, upper, _) = keys.select_nth_unstable(upper);
            (upper.position() - below.select_nth_unstable(lower).1.position(), axis)
        };
        (0..self.width).map(spread).max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |(_, axis)| axis)
    }
}

/// Where a cut parts the fewest neighbours. It sorts the rows as far as a cut may reach.
fn sparsest_place(rows: &mut Rows, leaf_rows: usize) -> usize {
    let (count, reach) = (rows.len(), rows.len() / 64);
    let first = (MIN_SHARE * count as f32) as usize;
    // Two leaves are better than three.
    let first = if count <= 2 * leaf_rows { first.max(count - leaf_rows) } else { first };
    let (lower, ..) = rows.select_nth_unstable(count - first + reach);
    lower.select_nth_unstable(first - reach).2.sort_unstable();
    let gap =
        |at: usize, reach: usize| rows[at + reach - 1].position() - rows[at - reach].position();
    let widest = |places: &mut dyn Iterator<Item = usize>, reach: usize| {
        places.max_by(|&a, &b| gap(a, reach).total_cmp(&gap(b, reach))).unwrap_or(count / 2)
    };
    let near = widest(
        &mut (0..PLACES).map(|place| first + (count - 2 * first) * place / (PLACES - 1)),
        reach,
    );
    widest(&mut ((near - reach).max(first)..=(near + reach).min(count - first)), 1)
}
