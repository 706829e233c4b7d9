//! The sum over rows for any head and any query: wide heads, variable bandwidth, and queries so
//! far away that the plain sum underflows. It holds one query's weights at a time.

use pulp::Simd;

use super::lanes::{Bits, Floats, Total, parts, squared_distance};
use super::{TILES_PER_GROUP, arch, for_chunks, noise, vectorized};
use crate::backend::packed::{
    ABSENT, Line, PackedHead, Spread, TILE, Tiles, VariableBandwidth, triangle,
};
use crate::base::noise::Seed;

#[derive(Debug, Default)]
pub(crate) struct GeneralKernel {
    /// Whether to spread the rows over threads. Results are the same either way.
    pub parallel: bool,
    /// One line per tile: exponents, then weights.
    weights: Vec<Line>,
    /// Per segment, one line of lane sums for each channel.
    sums: Vec<Line>,
    /// The point of the rows' bounding box that is nearest to the query.
    anchor: Vec<f32>,
}

impl GeneralKernel {
    /// ρ at `query`.
    pub fn factor(&mut self, head: &PackedHead, query: &[f32]) -> f32 {
        let Some(variable_bandwidth) = head.variable_bandwidth else { return 1.0 };
        let tiles = &head.tiles;
        let mut density = [0.0];
        self.reduce(tiles, &mut density, |lines, _, _, sums| {
            add_density(lines, tiles, query, variable_bandwidth.sharpness, &mut sums[0]);
        });
        (density[0].max(1.0) / variable_bandwidth.mean_density).powf(variable_bandwidth.exponent)
    }

    /// The weights of `query`, of which the largest is 1.
    pub fn weights(&mut self, head: &PackedHead, query: &[f32]) -> &[f32] {
        let (tiles, factor) = (&head.tiles, self.factor(head, query));
        self.weights.resize(tiles.count(), Line::default());
        self.anchor.clear();
        self.anchor
            .extend(query.iter().zip(&head.extent).map(|(q, [low, high])| q.clamp(*low, *high)));
        for_chunks(self.parallel, &mut self.weights, TILES_PER_GROUP, |tile_group, out| {
            exponents(tile_group_of(tiles, tile_group), head, query, factor, &self.anchor, out);
        });
        let largest = largest_of(&self.weights);
        for_chunks(self.parallel, &mut self.weights, TILES_PER_GROUP, |_, out| {
            exponentiate(out, largest)
        });
        &bytemuck::cast_slice(&self.weights)[..tiles.rows]
    }

    /// Writes the total, the means and the spread. `key` seeds the row noise.
    pub fn channels(&mut self, head: &PackedHead, query: &[f32], key: Seed, out: &mut [f32]) {
        let (tiles, shape) = (&head.tiles, head.shape);
        self.weights(head, query);
        let (first, spread) = out.split_at_mut(1 + shape.tracked);
        self.reduce(tiles, first, |lines, weights, _, sums| add_first(lines, tiles, weights, sums));
        let total = first[0];
        let means = &mut first[1..];
        means.iter_mut().for_each(|mean| *mean /= total);
        let divisor = match shape.spread {
            Spread::None => return,
            Spread::Covariance => total,
            Spread::RowNoise => total.sqrt(),
        };
        self.reduce(tiles, spread, |lines, weights, first_tile, sums| match shape.spread {
            Spread::RowNoise => add_row_noise(lines, tiles, weights, means, key, first_tile, sums),
            _ => add_second(lines, tiles, weights, means, sums),
        });
        spread.iter_mut().for_each(|entry| *entry /= divisor);
    }

    /// Sums `add(lines, weights, first tile, sums)` over the segments.
    fn reduce(
        &mut self,
        tiles: &Tiles,
        out: &mut [f32],
        add: impl Fn(&[Line], &[Line], usize, &mut [Line]) + Sync,
    ) {
        self.sums.clear();
        self.sums.resize(tiles.count().div_ceil(TILES_PER_GROUP) * out.len(), Line::default());
        for_chunks(self.parallel, &mut self.sums, out.len(), |tile_group, sums| {
            let weights = self.weights.get(tile_group * TILES_PER_GROUP..).unwrap_or_default();
            add(tile_group_of(tiles, tile_group), weights, tile_group * TILES_PER_GROUP, sums);
        });
        add_up(&self.sums, out);
    }
}

fn tile_group_of(tiles: &Tiles, tile_group: usize) -> &[Line] {
    tiles.lines.chunks(TILES_PER_GROUP * tiles.stride).nth(tile_group).unwrap_or_default()
}

#[pulp::with_simd(add_density = arch())]
#[inline(always)]
fn add_density_with<S: Simd>(
    simd: S,
    lines: &[Line],
    tiles: &Tiles,
    query: &[f32],
    sharpness: f32,
    sum: &mut Line,
) {
    for tile in lines.chunks_exact(tiles.stride) {
        for part in parts::<S>() {
            let term = (squared_distance(simd, tile, part, query) * -sharpness).exp2();
            let bias = Floats::load(simd, &tile[tiles.width], part);
            let term = term.where_greater(bias, Floats::splat(simd, ABSENT));
            (Floats::load(simd, sum, part) + term).store(sum, part);
        }
    }
}

/// Leaves out the distance to the anchor a, which all rows share and which would swamp their
/// differences: |q − y|² − |q − a|² = (y − a)·(y − a + 2(a − q)), where no term is negative.
#[pulp::with_simd(exponents = arch())]
#[inline(always)]
fn exponents_with<S: Simd>(
    simd: S,
    lines: &[Line],
    head: &PackedHead,
    query: &[f32],
    factor: f32,
    anchor: &[f32],
    out: &mut [Line],
) {
    let Tiles { width, stride, .. } = head.tiles;
    let gap: f32 = anchor.iter().zip(query).map(|(a, q)| (a - q).powi(2)).sum();
    for (tile, out) in lines.chunks_exact(stride).zip(out) {
        for part in parts::<S>() {
            let mut excess = Floats::splat(simd, 0.0);
            for ((line, &a), &q) in tile.iter().zip(anchor).zip(query) {
                let offset = Floats::load(simd, line, part) - a;
                excess = offset.mul_add(offset + 2.0 * (a - q), excess);
            }
            if let Some(VariableBandwidth { widest, .. }) = head.variable_bandwidth {
                let bandwidths = Floats::load(simd, &tile[width + 1], part);
                let unshared =
                    (Floats::splat(simd, widest) - bandwidths) * (gap / (widest + factor));
                excess = (excess + unshared) * 2.0 / (bandwidths + factor);
            }
            // The cap keeps real rows above padding, however far the query.
            let excess = excess.min(Floats::splat(simd, -ABSENT / 2.0));
            (Floats::load(simd, &tile[width], part) - excess).store(out, part);
        }
    }
}

#[pulp::with_simd(largest_of = arch())]
#[inline(always)]
fn largest_of_with<S: Simd>(simd: S, lines: &[Line]) -> f32 {
    let mut largest = Floats::splat(simd, f32::MIN);
    for line in lines {
        for part in parts::<S>() {
            largest = largest.max(Floats::load(simd, line, part));
        }
    }
    largest.largest()
}

#[pulp::with_simd(exponentiate = arch())]
#[inline(always)]
fn exponentiate_with<S: Simd>(simd: S, lines: &mut [Line], shift: f32) {
    for line in lines {
        for part in parts::<S>() {
            (Floats::load(simd, line, part) - shift).exp2().store(line, part);
        }
    }
}

#[inline(always)]
fn is_weightless(weights: &Line) -> bool {
    weights.iter().fold(0, |bits, weight| bits | weight.to_bits()) == 0
}

fn add_first(lines: &[Line], tiles: &Tiles, weights: &[Line], sums: &mut [Line]) {
    vectorized!({
        for (tile, &weights) in lines.chunks_exact(tiles.stride).zip(weights) {
            if is_weightless(&weights) {
                continue;
            }
            sums[0] = Line(std::array::from_fn(|lane| sums[0][lane] + weights[lane]));
            for (sum, line) in sums[1..].iter_mut().zip(tile) {
                *sum = Line(std::array::from_fn(|lane| sum[lane] + weights[lane] * line[lane]));
            }
        }
    });
}

#[pulp::with_simd(add_second = arch())]
#[inline(always)]
fn add_second_with<S: Simd>(
    simd: S,
    lines: &[Line],
    tiles: &Tiles,
    weights: &[Line],
    means: &[f32],
    sums: &mut [Line],
) {
    for (tile, weights) in lines.chunks_exact(tiles.stride).zip(weights) {
        if is_weightless(weights) {
            continue;
        }
        for part in parts::<S>() {
            let weight = Floats::load(simd, weights, part);
            for (a, &mean) in means.iter().enumerate() {
                let weighted = (Floats::load(simd, &tile[a], part) - mean) * weight;
                let row = &mut sums[triangle(a, 0)..=triangle(a, a)];
                for ((sum, line), &mean) in row.iter_mut().zip(tile).zip(means) {
                    let offset = Floats::load(simd, line, part) - mean;
                    weighted.mul_add(offset, Floats::load(simd, sum, part)).store(sum, part);
                }
            }
        }
    }
}

#[pulp::with_simd(add_row_noise = arch())]
#[inline(always)]
#[allow(clippy::too_many_arguments, reason = "the first is the instruction set")]
fn add_row_noise_with<S: Simd>(
    simd: S,
    lines: &[Line],
    tiles: &Tiles,
    weights: &[Line],
    means: &[f32],
    key: Seed,
    first_tile: usize,
    sums: &mut [Line],
) {
    let lanes = Line(std::array::from_fn(|lane| f32::from_bits(lane as u32)));
    let key = [Bits::splat(simd, key.0[0]), Bits::splat(simd, key.0[1])];
    for (index, (tile, weights)) in lines.chunks_exact(tiles.stride).zip(weights).enumerate() {
        if is_weightless(weights) {
            continue;
        }
        for part in parts::<S>() {
            let first_row = ((first_tile + index) * TILE) as u32;
            let rows = Floats::load(simd, &lanes, part).to_bits() + first_row;
            let [normal, _] = noise::normals(simd, key, [rows, Bits::splat(simd, 0)]);
            let share = Floats::load(simd, weights, part).sqrt() * normal;
            for ((sum, line), &mean) in sums.iter_mut().zip(tile).zip(means) {
                let offset = Floats::load(simd, line, part) - mean;
                share.mul_add(offset, Floats::load(simd, sum, part)).store(sum, part);
            }
        }
    }
}

#[pulp::with_simd(add_up = arch())]
#[inline(always)]
fn add_up_with<S: Simd>(simd: S, sums: &[Line], out: &mut [f32]) {
    let channels = out.len();
    for (channel, out) in out.iter_mut().enumerate() {
        let mut total = Total::zero(simd);
        for tile_group in sums.chunks_exact(channels) {
            for part in parts::<S>() {
                total.add(Floats::load(simd, &tile_group[channel], part));
            }
        }
        *out = total.value();
    }
}
