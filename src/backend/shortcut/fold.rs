//! Folding given keys into the biases, for as long as their values last.
//!
//! Rows that the given keys leave light are thinned: one that has a tenth of the least weight is
//! kept one time in ten, at that weight. Unlike dropping them all this has no bias, and so meets a
//! tolerance with fewer rows.

use std::sync::LazyLock;

use pulp::Simd;

use super::cost::{self, Rates};
use super::probes::Probes;
use crate::backend::engine::Workload;
use crate::backend::packed::{Line, PackedHead, Shape, TILE, Tiles};
use crate::backend::simd::lanes::{Floats, Total, parts};
use crate::backend::simd::narrow::{self, CHANNELS, Query};
use crate::backend::simd::{arch, vectorized};

/// The least weights to try, as shares of the total, in tolerances.
const SHARES: [f32; 6] = [0.03, 0.016, 0.011, 0.007, 0.003, 0.0005];

/// A query is answered only if its total is at least this part of what the given keys allow.
/// Below that it sits where the thinned rows might have mattered.
const LEAST_AGREEMENT: f32 = 1.0 / 256.0;

/// By how many powers of two each row in turn may be light and stay. The golden ratio spreads the
/// survivors evenly over the rows, which are in spatial order.
static LUCK: LazyLock<[Line; 32]> = LazyLock::new(|| {
    let golden = (5f64.sqrt() - 1.0) / 2.0;
    let luck = |row: usize| -((row + 1) as f64 * golden).fract().log2() as f32;
    std::array::from_fn(|tile| Line(std::array::from_fn(|lane| luck(tile * TILE + lane))))
});

/// How one head folds.
#[derive(Debug)]
pub(crate) struct Folding {
    given: Vec<usize>,
    /// The axes that stay: the free ones, and any whose moments are wanted.
    kept: Vec<usize>,
    shape: Shape,
    /// Rows with less than this share of the weight are thinned.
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
    /// log₂ of each row's weight by the given keys alone.
    exponents: Vec<Line>,
    rows: Vec<u32>,
}

impl Sieve {
    /// Lists the rows whose exponent, with their luck, exceeds `least`. Padding never does.
    fn select(&mut self, least: f32) {
        let Self { exponents, rows, .. } = self;
        let luck = LUCK.iter().cycle();
        rows.clear();
        rows.reserve(exponents.len() * TILE);
        vectorized!({
            for (tile, (exponents, luck)) in exponents.iter().zip(luck).enumerate() {
                let mut staying = 0u32;
                for lane in 0..TILE {
                    staying |= u32::from(exponents[lane] + luck[lane] > least) << lane;
                }
                while staying != 0 {
                    rows.push((tile * TILE) as u32 + staying.trailing_zeros());
                    staying &= staying - 1;
                }
            }
        });
    }
}

impl Folding {
    /// The largest share that keeps the probes within the tolerance, and the cost of a query.
    pub(super) fn calibrate(
        head: &PackedHead,
        workload: &Workload,
        probes: &Probes,
    ) -> Option<(Self, f64)> {
        let is_given = |&axis: &usize| workload.given[head.columns[axis]];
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
            folding.share = share * probes.tolerance as f32;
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
        sieve.exponents.resize(tiles.count(), Line::default());
        let total = weigh(self, tiles, query, sieve);
        folded.least_total = LEAST_AGREEMENT * total;
        // Where every weight underflows, no row stays.
        let least = if total > 0.0 { (self.share * total).log2() } else { f32::MAX };

        sieve.select(least);
        let Sieve { biases, exponents, rows } = sieve;
        let [biases, exponents] =
            [biases, exponents].map(|lines| bytemuck::cast_slice::<_, f32>(lines));
        folded.tiles.refill(self.shape.width, self.shape.width + 1, rows.len(), |line, at| {
            let row = rows[at] as usize;
            match self.kept.get(line) {
                Some(&axis) => tiles.get(axis, row),
                None => biases[row] + (least - exponents[row]).max(0.0),
            }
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

/// Fills in the sieve's biases and exponents, and returns the total weight.
#[pulp::with_simd(weigh = arch())]
#[inline(always)]
fn weigh_with<S: Simd>(
    simd: S,
    folding: &Folding,
    tiles: &Tiles,
    query: &Query,
    sieve: &mut Sieve,
) -> f32 {
    let mut total = Total::zero(simd);
    let outputs = sieve.biases.iter_mut().zip(&mut sieve.exponents);
    for (tile, (biases, exponents)) in tiles.lines.chunks_exact(tiles.stride).zip(outputs) {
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
            bias.store(biases, part);
            exponent.store(exponents, part);
            total.add(exponent.exp2());
        }
    }
    total.value()
}
