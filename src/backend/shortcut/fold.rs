//! Folding given keys into the biases, for as long as their values last.
//!
//! Rows that the given keys leave light are thinned: one that has a tenth of the least weight is
//! kept one time in ten, at that weight. Unlike dropping them all this has no bias, and so meets a
//! tolerance with fewer rows.

use std::sync::LazyLock;

use pulp::Simd;

use super::cost::{self, CostModel};
use super::probes::Probes;
use crate::backend::engine::Workload;
use crate::backend::packed::{ABSENT, KernelShape, Line, PackedHead, Spread, TILE, Tiles};
use crate::backend::simd::lanes::{Floats, above, compress, parts};
use crate::backend::simd::narrow::{self, CHANNELS, Query};
use crate::backend::simd::{LaneMatrix, arch};

/// The least weights to try, as shares of the total, in tolerances.
const SHARES: [f32; 6] = [0.03, 0.016, 0.011, 0.007, 0.003, 0.0005];

/// A query is answered only if its total is at least this part of what the given keys allow.
/// Below that it sits where the thinned rows might have mattered.
const MIN_AGREEMENT: f32 = 1.0 / 256.0;

/// By how many powers of two each row in turn may be light and stay. The golden ratio spreads the
/// survivors evenly over the rows, which are in spatial order.
static THINNING_OFFSETS: LazyLock<[Line; 32]> = LazyLock::new(|| {
    let golden = (5f64.sqrt() - 1.0) / 2.0;
    let thinning_offset = |row: usize| -((row + 1) as f64 * golden).fract().log2() as f32;
    std::array::from_fn(|tile| {
        Line(std::array::from_fn(|lane| thinning_offset(tile * TILE + lane)))
    })
});

/// Rows from which the total weight is estimated. It only sets how far the others are thinned.
const SAMPLED_ROWS: usize = 2048;

/// How one head folds.
#[derive(Debug)]
pub(crate) struct Folding {
    given: Vec<usize>,
    /// The axes that stay: the free ones, and any whose moments are wanted.
    kept: Vec<usize>,
    shape: KernelShape,
    /// Rows with less than this share of the weight are thinned.
    share: f32,
    /// A few rows on the given axes, each weighted for all that it stands for.
    sample: Tiles,
}

/// The rows that matter under one set of given values.
#[derive(Debug, Default)]
pub(crate) struct Folded {
    values: Vec<f32>,
    tiles: Tiles,
    min_total: f32,
}

/// Scratch for [`Folding::refresh`].
#[derive(Debug, Default)]
pub(crate) struct FoldScratch {
    sums: Vec<f32>,
    /// The rows that stay: each kept axis, and then their biases.
    staying: LaneMatrix,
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
        let repays = CostModel::CPU.sum(head.shape, rows) * steps
            > 4.0 * cost::folding(rows, rows as f64 / 4.0);
        if given.is_empty() || workload.noisy_given || !repays {
            return None;
        }
        let stays = |axis: &usize| *axis < head.shape.tracked || !given.contains(axis);
        let kept: Vec<usize> = (0..head.shape.width).filter(stays).collect();
        let shape = KernelShape { width: kept.len(), ..head.shape };
        let probes = probes.held(head, &given);
        let (mut sample, stride) = (Tiles::default(), rows.div_ceil(SAMPLED_ROWS));
        sample.refill(given.len(), given.len() + 1, rows.div_ceil(stride), |line, at| match given
            .get(line)
        {
            Some(&axis) => head.tiles.get(axis, at * stride),
            None => head.tiles.get(head.shape.width, at * stride) + (stride as f32).log2(),
        });
        let mut folding = Self { given, kept, shape, share: 0.0, sample };
        let (mut fold_scratch, mut sums, mut channels) =
            (FoldScratch::default(), Vec::new(), [0.0; CHANNELS]);
        let count = probes.list.len() as f64;

        'shares: for share in SHARES {
            folding.share = share * probes.tolerance as f32;
            let (mut folded, mut errors, mut cost) = (Folded::default(), 0.0, 0.0);
            for probe in &probes.list {
                let channels = &mut channels[..shape.channels()];
                folding.refresh(head, &probe.query, &mut fold_scratch, &mut folded);
                let kept = folded.tiles.rows;
                cost += CostModel::CPU.sum(shape, kept) + cost::folding(rows, kept as f64) / steps;
                match folding.sum(&folded, &probe.query, &mut sums, channels) {
                    true => errors += probes.squared_error(probe, &channels[1..]),
                    false => cost += CostModel::CPU.sum(head.shape, rows),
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
        fold_scratch: &mut FoldScratch,
        folded: &mut Folded,
    ) {
        let values = self.given.iter().map(|&axis| query[axis]);
        if folded.values.iter().copied().eq(values.clone()) {
            return;
        }
        folded.values.clear();
        folded.values.extend(values);

        let (tiles, mut on_given) = (&head.tiles, Query::default());
        on_given[..self.given.len()].copy_from_slice(&folded.values);
        let shape = KernelShape { width: self.given.len(), tracked: 1, spread: Spread::None };
        narrow::sum_all(false, shape, &self.sample, &[on_given], &mut fold_scratch.sums);
        let total = fold_scratch.sums[0];
        folded.min_total = MIN_AGREEMENT * total;
        // Where every weight underflows, no row stays.
        let least = if total > 0.0 { (self.share * total).log2() } else { f32::MAX };

        let width = self.kept.len();
        fold_scratch.staying.reshape(width + 1, (tiles.count() + 1) * TILE);
        let rows = select(self, tiles, query, least, &mut fold_scratch.staying);
        let (staying, lines) = (&mut fold_scratch.staying, &mut folded.tiles.lines);
        (0..=width).for_each(|line| {
            staying[line][rows..][..TILE].fill(if line < width { 0.0 } else { ABSENT })
        });
        lines.clear();
        for tile in 0..rows.div_ceil(TILE) {
            lines.extend((0..=width).map(|line| *staying.line(line, tile)));
        }
        (folded.tiles.width, folded.tiles.stride, folded.tiles.rows) = (width, width + 1, rows);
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
        narrow::normalise(self.shape, &rest, out) && out[0] >= folded.min_total
    }
}

/// Keeps the rows whose exponent by the given keys, plus their thinning offset, exceeds `least`, and returns
/// their number. Padding never does.
#[pulp::with_simd(select = arch())]
#[inline(always)]
fn select_with<S: Simd>(
    simd: S,
    folding: &Folding,
    tiles: &Tiles,
    query: &Query,
    least: f32,
    staying: &mut LaneMatrix,
) -> usize {
    let (mut rows, [mut offset_exponents, mut biases]) = (0, [Line::default(); 2]);
    for (tile, thinning_offset) in
        tiles.lines.chunks_exact(tiles.stride).zip(THINNING_OFFSETS.iter().cycle())
    {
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
            (exponent + Floats::load(simd, thinning_offset, part))
                .store(&mut offset_exponents, part);
            let shortfall = (Floats::splat(simd, least) - exponent).max(Floats::splat(simd, 0.0));
            (bias + shortfall).store(&mut biases, part);
        }
        let mask = above(simd, &offset_exponents, least);
        for (line, &axis) in folding.kept.iter().enumerate() {
            compress(simd, &tile[axis], mask, &mut staying[line][rows..]);
        }
        compress(simd, &biases, mask, &mut staying[folding.kept.len()][rows..]);
        rows += mask.count_ones() as usize;
    }
    rows
}
