//! Folding given keys into the biases, for as long as their values last.

use pulp::Simd;

use super::cost::{self, Rates};
use super::probes::Probes;
use crate::backend::engine::Workload;
use crate::backend::packed::{Line, PackedHead, Shape, TILE, Tiles};
use crate::backend::simd::lanes::{Floats, Total, parts};
use crate::backend::simd::narrow::{self, CHANNELS, Query};
use crate::backend::simd::{arch, vectorized};

/// Shares of the weight to try dropping, in tolerances.
const SHARES: [f32; 5] = [2.0, 1.0, 0.5, 0.25, 0.06];

/// A query is answered only if its total is at least this part of what the given keys allow.
/// Below that it sits where the dropped rows might have mattered.
const LEAST_AGREEMENT: f32 = 1.0 / 256.0;

/// Halvings of the 32 powers of two within which the cut is sought.
const BISECTIONS: usize = 7;

/// How one head folds.
#[derive(Debug)]
pub(crate) struct Folding {
    given: Vec<usize>,
    /// The axes that stay: the free ones, and any whose moments are wanted.
    kept: Vec<usize>,
    shape: Shape,
    /// The share of the weight that is dropped.
    share: f32,
}

/// The rows that matter under one set of given values.
#[derive(Debug, Default)]
pub(crate) struct Folded {
    values: Vec<f32>,
    tiles: Tiles,
    least_total: f32,
}

/// Scratch for [`Folding::refresh`].
#[derive(Debug, Default)]
pub(crate) struct Sieve {
    biases: Vec<Line>,
    weights: Vec<Line>,
    rows: Vec<u32>,
}

impl Folding {
    /// The largest share that keeps the probes within the tolerance, and the cost of a query.
    pub(super) fn calibrate(
        head: &PackedHead,
        workload: &Workload,
        probes: &Probes,
    ) -> Option<(Self, f64)> {
        let is_given = |&axis: &usize| head.mix.is_none() && workload.given[head.columns[axis]];
        let given: Vec<usize> = (0..head.shape.width).filter(is_given).collect();
        let (rows, steps) = (head.tiles.rows, workload.steps as f64);
        let repays =
            Rates::CPU.sum(head.shape, rows) * steps > 4.0 * cost::folding(rows, rows as f64 / 4.0);
        if given.is_empty() || workload.noisy_given || !repays {
            return None;
        }
        let stays = |axis: &usize| *axis < head.shape.tracked || !given.contains(axis);
        let kept: Vec<usize> = (0..head.shape.width).filter(stays).collect();
        let shape = Shape { width: kept.len(), ..head.shape };
        let probes = probes.held(head, &given);
        let mut folding = Self { given, kept, shape, share: 0.0 };
        let (mut sieve, mut sums, mut channels) = (Sieve::default(), Vec::new(), [0.0; CHANNELS]);
        let count = probes.list.len() as f64;

        'shares: for share in SHARES {
            folding.share = (share * probes.tolerance as f32).min(0.1);
            let (mut folded, mut errors, mut cost) = (Folded::default(), 0.0, 0.0);
            for probe in &probes.list {
                let channels = &mut channels[..shape.channels()];
                folding.refresh(head, &probe.query, &mut sieve, &mut folded);
                let kept = folded.tiles.rows;
                cost += Rates::CPU.sum(shape, kept) + cost::folding(rows, kept as f64) / steps;
                match folding.sum(&folded, &probe.query, &mut sums, channels) {
                    true => errors += probes.squared_error(probe, &channels[1..]),
                    false => cost += Rates::CPU.sum(head.shape, rows),
                }
                if errors > 0.5 * count {
                    continue 'shares;
                }
            }
            return Some((folding, cost / count));
        }
        None
    }

    /// Folds the given coordinates of `query` into `folded`, unless they are there already.
    pub fn refresh(
        &self,
        head: &PackedHead,
        query: &Query,
        sieve: &mut Sieve,
        folded: &mut Folded,
    ) {
        let values = self.given.iter().map(|&axis| query[axis]);
        if folded.values.iter().copied().eq(values.clone()) {
            return;
        }
        folded.values.clear();
        folded.values.extend(values);

        let tiles = &head.tiles;
        sieve.biases.resize(tiles.count(), Line::default());
        sieve.weights.resize(tiles.count(), Line::default());
        let (total, largest) = weigh(self, tiles, query, sieve);
        let (mut cut, mut step) = (largest * 2f32.powi(-32), 2f32.powi(16));
        for _ in 0..BISECTIONS {
            if weight_below(&sieve.weights, cut * step) <= self.share * total {
                cut *= step;
            }
            step = step.sqrt();
        }
        folded.least_total = LEAST_AGREEMENT * total;

        sieve.rows.resize(tiles.rows, 0);
        let mut count = 0;
        for (row, &weight) in
            bytemuck::cast_slice::<_, f32>(&sieve.weights)[..tiles.rows].iter().enumerate()
        {
            sieve.rows[count] = row as u32;
            count += usize::from(weight > cut);
        }
        let Sieve { biases, rows, .. } = sieve;
        vectorized!({
            folded.tiles.refill(self.shape.width, self.shape.width + 1, count, |line, at| {
                let row = rows[at] as usize;
                match self.kept.get(line) {
                    Some(&axis) => tiles.get(axis, row),
                    None => biases[row / TILE][row % TILE],
                }
            });
        });
    }

    /// Writes the total and the moments at `query`, and returns whether they can be trusted.
    pub fn sum(
        &self,
        folded: &Folded,
        query: &Query,
        sums: &mut Vec<f32>,
        out: &mut [f32],
    ) -> bool {
        if folded.tiles.rows == 0 {
            return false;
        }
        let mut rest = Query::default();
        rest.iter_mut().zip(&self.kept).for_each(|(coordinate, &axis)| *coordinate = query[axis]);
        narrow::sum_all(false, self.shape, &folded.tiles, &[rest], sums);
        out.copy_from_slice(&sums[..out.len()]);
        narrow::normalise(self.shape, &rest, out) && out[0] >= folded.least_total
    }
}

/// Writes each row's bias after folding and its weight by the given keys alone. Returns the sum
/// and the largest of those weights.
#[pulp::with_simd(weigh = arch())]
#[inline(always)]
fn weigh_with<S: Simd>(
    simd: S,
    folding: &Folding,
    tiles: &Tiles,
    query: &Query,
    sieve: &mut Sieve,
) -> (f32, f32) {
    let (mut total, mut largest) = (Total::zero(simd), Floats::splat(simd, 0.0));
    let outputs = sieve.biases.iter_mut().zip(&mut sieve.weights);
    for (tile, (biases, weights)) in tiles.lines.chunks_exact(tiles.stride).zip(outputs) {
        for part in parts::<S>() {
            let mut exponent = Floats::load(simd, &tile[tiles.width], part);
            let mut bias = exponent;
            for &axis in &folding.given {
                let offset = Floats::load(simd, &tile[axis], part) - query[axis];
                exponent = exponent.less_product(offset, offset);
                if axis >= folding.shape.tracked {
                    bias = bias.less_product(offset, offset);
                }
            }
            let weight = exponent.exp2();
            bias.store(biases, part);
            weight.store(weights, part);
            total.add(weight);
            largest = largest.max(weight);
        }
    }
    (total.value(), largest.largest())
}

#[pulp::with_simd(weight_below = arch())]
#[inline(always)]
fn weight_below_with<S: Simd>(simd: S, weights: &[Line], cut: f32) -> f32 {
    let mut total = Total::zero(simd);
    for line in weights {
        let mut below = Floats::splat(simd, 0.0);
        for part in parts::<S>() {
            let weight = Floats::load(simd, line, part);
            below = below + weight.where_greater(Floats::splat(simd, cut), weight);
        }
        total.add(below);
    }
    total.value()
}
