//! Extremely randomized trees (Geurts, Ernst and Wehenkel, 2006) that group donors by what a
//! linear prediction misses.
//!
//! A node is split when a query first reaches it, so a few rows cost a few paths. Its split
//! follows from its key alone, whatever the order of the queries.

use std::sync::{Mutex, OnceLock};

use crate::monitor::lock;
use crate::noise::{Key, Purpose};

/// A node with fewer rows keeps its parent's slope.
const ROWS_FOR_A_SLOPE: usize = 40;

/// Local slopes are noisy, so they are kept near the global one, which is 1.
const SLOPES: [f64; 2] = [0.0, 1.5];

/// Splits are judged on at most this many of a node's rows.
const JUDGED_ROWS: usize = 1024;

/// Random cuts that a node tries beyond one per feature. They go to the first features.
const EXTRA_CUTS: usize = 8;

const DEEPEST: u32 = 48;

/// How much separating the values themselves counts, beside their residuals.
const VALUE_WEIGHT: f32 = 0.3;

/// If no cut of the root reaches this χ² (p is about 0.002), the linear prediction
/// misses nothing, and every row is a donor. Deeper nodes are too small for such a test.
const SIGNIFICANCE: f32 = 18.0;

/// The root is tested only if it has this many rows.
const ROWS_FOR_A_TEST: usize = 400;

/// One column's training problem; every slice has one entry per donor.
pub(super) struct Examples<'a> {
    pub values: &'a [f64],
    pub predictions: &'a [f64],
    pub features: &'a [&'a [f64]],
    /// Donors from this one on are gross outliers, each of which would decide a slope.
    pub first_outlier: u32,
    /// Rows in a leaf, at least.
    pub fewest: usize,
    /// Whether a root is split only on evidence.
    pub pooled: bool,
}

pub(super) struct Node {
    grown: OnceLock<Grown>,
    seed: Mutex<Option<Box<Seed>>>,
}

/// A node that no query has reached.
struct Seed {
    leaf: Leaf,
    key: Key,
    depth: u32,
}

enum Grown {
    Leaf(Leaf),
    Split { feature: usize, threshold: f64, children: Box<[Node; 2]> },
}

#[derive(Default)]
pub(super) struct Leaf {
    pub rows: Box<[u32]>,
    /// Of the value against the prediction.
    pub slope: f64,
}

impl Node {
    /// The donors must be in random order, but for the outliers, which come last.
    pub fn root(donors: usize, key: Key) -> Self {
        Self::new(Seed {
            leaf: Leaf { rows: (0..donors as u32).collect(), slope: 1.0 },
            key,
            depth: 0,
        })
    }

    fn new(seed: Seed) -> Self {
        Self { grown: OnceLock::new(), seed: Mutex::new(Some(Box::new(seed))) }
    }

    /// Moves each of `nodes` down to its leaf; `value(query, feature)` guides it. All take one
    /// step in turn, so that their waits for memory overlap.
    pub fn descend(
        nodes: &mut [&Self],
        examples: &Examples<'_>,
        value: impl Fn(usize, usize) -> f64,
    ) {
        let mut moving: Vec<usize> = (0..nodes.len()).collect();
        while !moving.is_empty() {
            moving.retain(|&query| {
                let Grown::Split { feature, threshold, children } = nodes[query].grown(examples)
                else {
                    return false;
                };
                nodes[query] = &children[usize::from(value(query, *feature) > *threshold)];
                true
            });
        }
    }

    /// `None` for a node that splits.
    pub fn leaf(&self) -> Option<&Leaf> {
        if let Some(Grown::Leaf(leaf)) = self.grown.get() { Some(leaf) } else { None }
    }

    #[inline]
    fn grown(&self, examples: &Examples<'_>) -> &Grown {
        self.grown.get_or_init(|| {
            let seed = lock(&self.seed).take();
            seed.map_or(Grown::Leaf(Leaf::default()), |seed| seed.grow(examples))
        })
    }
}

impl Seed {
    fn grow(mut self, examples: &Examples<'_>) -> Grown {
        let rows = &self.leaf.rows[..self.leaf.rows.len().min(JUDGED_ROWS)];
        let gather = |all: &[f64], rows: &[u32]| {
            centred(rows.iter().map(|&row| all[row as usize]).collect())
        };
        let ordinary = &rows[..rows.partition_point(|&row| row < examples.first_outlier)];
        if ordinary.len() >= ROWS_FOR_A_SLOPE && self.depth > 0 {
            let [y, p] = [examples.values, examples.predictions].map(|all| gather(all, ordinary));
            let spread = dot(&p, &p);
            if spread > 0.0 {
                self.leaf.slope = (dot(&y, &p) / spread).clamp(SLOPES[0], SLOPES[1]);
            }
        }
        let [values, predictions] =
            [examples.values, examples.predictions].map(|all| gather(all, rows));
        let residuals: Vec<f64> =
            values.iter().zip(&predictions).map(|(y, p)| y - self.leaf.slope * p).collect();
        let sizes = centred(residuals.iter().map(|residual| residual.abs()).collect());

        // Signs tell opposite skews apart, as around the two modes of a bimodal column.
        let signs = centred(residuals.iter().map(|&residual| f64::from(residual > 0.0)).collect());

        let Some((feature, threshold)) = self.best_cut(examples, [residuals, sizes, signs, values])
        else {
            return Grown::Leaf(self.leaf);
        };
        let Self { leaf: Leaf { rows, slope }, key, depth } = self;
        let child = |side: usize| {
            let belongs = |&row: &u32| {
                usize::from(examples.features[feature][row as usize] > threshold) == side
            };
            let leaf = Leaf { rows: rows.iter().copied().filter(belongs).collect(), slope };
            Node::new(Self { leaf, key: key.derive(Purpose::Trees, 0, side), depth: depth + 1 })
        };
        Grown::Split { feature, threshold, children: Box::new([child(0), child(1)]) }
    }

    /// The random cut that best separates the centred `targets`.
    fn best_cut(&self, examples: &Examples<'_>, targets: [Vec<f64>; 4]) -> Option<(usize, f64)> {
        let (count, all) = (targets[0].len(), self.leaf.rows.len());
        if all / 2 < examples.fewest || self.depth == DEEPEST {
            return None;
        }
        let fewest = (examples.fewest * count).div_ceil(all) as f32;
        let scales = targets.each_ref().map(|target| match dot(target, target) {
            0.0 => 0.0,
            squares => (count as f64 / squares).sqrt(),
        });
        let terms = |at: usize| std::array::from_fn(|k| (targets[k][at] * scales[k]) as f32);
        let terms: Vec<[[f32; 4]; 2]> = (0..count).map(|at| [[0.0; 4], terms(at)]).collect();

        let (mut random, features) = (self.key.stream(), examples.features.len());
        let (mut best, mut most, mut evidence) = (None, 0.0, 0.0f32);
        for feature in (0..features).cycle().take(features + EXTRA_CUTS) {
            let value = |row: &u32| examples.features[feature][*row as usize];
            let ends =
                random.bits().map(|bits| value(&self.leaf.rows[crate::noise::below(bits, count)]));
            let threshold = ends[0].midpoint(ends[1]);
            let (mut sums, mut above) = ([0.0f32; 4], 0);
            for (row, terms) in self.leaf.rows.iter().zip(&terms) {
                // An index, since a product with 0 or 1 compiles to a branch that often misses.
                let side = usize::from(value(row) > threshold);
                sums = std::array::from_fn(|k| sums[k] + terms[side][k]);
                above += side;
            }
            let ([residual, size, sign, level], above) = (sums, above as f32);
            let below = count as f32 - above;
            if above.min(below) < fewest {
                continue;
            }
            let chi_squared = |sum: f32| sum * sum * count as f32 / (above * below);
            let missed = chi_squared(residual) + chi_squared(size) + chi_squared(sign);
            evidence = evidence.max(missed);
            if missed + VALUE_WEIGHT * chi_squared(level) > most {
                (best, most) =
                    (Some((feature, threshold)), missed + VALUE_WEIGHT * chi_squared(level));
            }
        }
        let tested = examples.pooled && self.depth == 0 && count >= ROWS_FOR_A_TEST;
        best.filter(|_| !tested || evidence >= SIGNIFICANCE)
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Through the first value, so that equal values become exactly zero.
fn centred(mut values: Vec<f64>) -> Vec<f64> {
    let first = values[0];
    let mean = values.iter().map(|value| value - first).sum::<f64>() / values.len() as f64;
    values.iter_mut().for_each(|value| *value = *value - first - mean);
    values
}
