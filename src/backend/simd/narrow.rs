//! The sum over rows for heads of up to eight keys, with every accumulator in a register.
//!
//! Biases are at most zero, so weights cannot overflow and no running maximum is kept. A sum that
//! underflows is left to the general kernel.

use pulp::Simd;

use super::lanes::{Floats, Total, parts};
use super::{TILES_PER_GROUP, arch, for_chunks};
use crate::backend::engine::NARROW;
use crate::backend::packed::{KernelShape, Line, Spread, Tiles, triangle};

pub(crate) type Query = [f32; NARROW];

/// The most channels of a narrow shape.
pub(crate) const CHANNELS: usize = 1 + NARROW + triangle(NARROW, 0);

/// The tiles of a whole segment.
const EVERY_TILE: [u32; TILES_PER_GROUP] = {
    let (mut tiles, mut tile) = ([0; TILES_PER_GROUP], 0);
    while tile < TILES_PER_GROUP {
        tiles[tile] = tile as u32;
        tile += 1;
    }
    tiles
};

/// Like [`sum`] over every tile, and on several threads if `parallel`. `out` is resized; what
/// lies past the last query's channels is scratch.
pub(crate) fn sum_all(
    parallel: bool,
    shape: KernelShape,
    tiles: &Tiles,
    queries: &[Query],
    out: &mut Vec<f32>,
) {
    let length = queries.len() * shape.channels();
    out.resize(tiles.count().div_ceil(TILES_PER_GROUP) * length, 0.0);
    for_chunks(parallel, out, length, |tile_group, out| {
        let chosen =
            &EVERY_TILE[..TILES_PER_GROUP.min(tiles.count() - tile_group * TILES_PER_GROUP)];
        sum(
            shape,
            &tiles.lines[tile_group * TILES_PER_GROUP * tiles.stride..],
            chosen,
            queries,
            out,
        );
    });
    let (totals, rest) = out.split_at_mut(length);
    for part in rest.chunks_exact(length) {
        totals.iter_mut().zip(part).for_each(|(total, part)| *total += part);
    }
}

/// Writes each query's channels, summed over the `chosen` tiles, one query after another.
pub(crate) fn sum(
    shape: KernelShape,
    lines: &[Line],
    chosen: &[u32],
    queries: &[Query],
    out: &mut [f32],
) {
    macro_rules! by_width {
        ($($width:literal)+) => {
            match (shape.width, shape.tracked, shape.spread) {
                $(
                    ($width, 1, Spread::None) => sum_as(Sizes::<$width, 1, false>, lines, chosen, queries, out),
                    ($width, 1, _) => sum_as(Sizes::<$width, 1, true>, lines, chosen, queries, out),
                    ($width, _, Spread::None) => sum_as(Sizes::<$width, $width, false>, lines, chosen, queries, out),
                    ($width, _, _) => sum_as(Sizes::<$width, $width, true>, lines, chosen, queries, out),
                )+
                _ => unreachable!("wide heads go to the general kernel"),
            }
        };
    }
    by_width!(1 2 3 4 5 6 7 8);
}

/// A [`KernelShape`] that the compiler knows.
struct Sizes<const WIDTH: usize, const TRACKED: usize, const SECOND: bool>;

/// With `SECOND`, moments are taken about the query, where they do not cancel.
#[pulp::with_simd(sum_as = arch())]
#[inline(always)]
fn sum_with<S: Simd, const WIDTH: usize, const TRACKED: usize, const SECOND: bool>(
    simd: S,
    _sizes: Sizes<WIDTH, TRACKED, SECOND>,
    lines: &[Line],
    chosen: &[u32],
    queries: &[Query],
    out: &mut [f32],
) {
    let channels = 1 + TRACKED + if SECOND { triangle(TRACKED, 0) } else { 0 };
    for (query, out) in queries.iter().zip(out.chunks_exact_mut(channels)) {
        let mut total = Total::zero(simd);
        let mut first = [total; TRACKED];
        let mut second = [first; TRACKED];
        for &tile in chosen {
            let tile = &lines[tile as usize * (WIDTH + 1)..][..WIDTH + 1];
            for part in parts::<S>() {
                let mut exponent = Floats::load(simd, &tile[WIDTH], part);
                let mut offsets = [exponent; WIDTH];
                for axis in 0..WIDTH {
                    offsets[axis] = Floats::load(simd, &tile[axis], part) - query[axis];
                    exponent = exponent.less_product(offsets[axis], offsets[axis]);
                }
                let weight = exponent.exp2();
                total.add(weight);
                for a in 0..TRACKED {
                    if SECOND {
                        let weighted = weight * offsets[a];
                        first[a].add(weighted);
                        for b in 0..TRACKED {
                            if b <= a {
                                second[a][b].add_product(weighted, offsets[b]);
                            }
                        }
                    } else {
                        first[a].add_product(weight, Floats::load(simd, &tile[a], part));
                    }
                }
            }
        }
        out[0] = total.value();
        for a in 0..TRACKED {
            out[1 + a] = first[a].value();
            for b in 0..TRACKED {
                if SECOND && b <= a {
                    out[1 + TRACKED + triangle(a, b)] = second[a][b].value();
                }
            }
        }
    }
}

/// Turns the channels of [`sum`] into the total, the means and the covariance, in place.
/// Returns whether they can be trusted.
#[inline]
pub(crate) fn normalise(shape: KernelShape, query: &Query, channels: &mut [f32]) -> bool {
    let scale = channels[0].recip();
    let (means, spread) = channels[1..].split_at_mut(shape.tracked);
    means.iter_mut().for_each(|mean| *mean *= scale);
    if shape.spread == Spread::Covariance {
        for a in 0..shape.tracked {
            for b in 0..=a {
                spread[triangle(a, b)] = spread[triangle(a, b)] * scale - means[a] * means[b];
            }
        }
        means.iter_mut().zip(query).for_each(|(mean, origin)| *mean += origin);
    }
    channels[0] >= shape.min_total()
}
