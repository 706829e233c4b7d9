//! The vector twin of [`crate::base::noise`].

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, PI};

use pulp::Simd;

use super::lanes::{Bits, Floats, parts};
use super::{LaneMatrix, arch};
use crate::base::noise::{PARITY, ROTATIONS};

/// Fills `out` with Ξ for `step`, rounded up to an even number of rows. The two rows of `seeds`
/// hold the bits of each chain's seed.
#[pulp::with_simd(fill = arch())]
#[inline(always)]
pub(crate) fn fill_with<S: Simd>(
    simd: S,
    seeds: &LaneMatrix,
    step: u32,
    columns: usize,
    out: &mut LaneMatrix,
) {
    for pair in 0..columns.div_ceil(2) {
        let counter = [Bits::splat(simd, step), Bits::splat(simd, pair as u32)];
        for line in 0..seeds.span {
            for part in parts::<S>() {
                let low = Floats::load(simd, seeds.line(0, line), part).to_bits();
                let high = Floats::load(simd, seeds.line(1, line), part).to_bits();
                let [even, odd] = normals(simd, [low, high], counter);
                even.store(out.line_mut(2 * pair, line), part);
                odd.store(out.line_mut(2 * pair + 1, line), part);
            }
        }
    }
}

#[inline(always)]
pub(super) fn normals<S: Simd>(
    simd: S,
    seed: [Bits<S>; 2],
    counter: [Bits<S>; 2],
) -> [Floats<S>; 2] {
    let [a, b] = threefry(seed, counter);
    let radius = (ln(uniform(a)) * -2.0).sqrt();
    // Half the angle lies within ±π/2, where short Taylor series reach the precision of f32.
    let half = (uniform(b) - 0.5) * PI;
    let square = half * half;
    let sine = half * square.polynomial(SINE);
    let (twice_sine, cosine) = (sine + sine, square.polynomial(COSINE));
    [radius * Floats::splat(simd, 1.0).less_product(twice_sine, sine), radius * twice_sine * cosine]
}

const SINE: [f32; 6] =
    [-1.0 / 39_916_800.0, 1.0 / 362_880.0, -1.0 / 5040.0, 1.0 / 120.0, -1.0 / 6.0, 1.0];
const COSINE: [f32; 6] = [-1.0 / 3_628_800.0, 1.0 / 40_320.0, -1.0 / 720.0, 1.0 / 24.0, -0.5, 1.0];

#[inline(always)]
fn threefry<S: Simd>(seed: [Bits<S>; 2], counter: [Bits<S>; 2]) -> [Bits<S>; 2] {
    let schedule = [seed[0], seed[1], seed[0] ^ seed[1] ^ PARITY];
    let mut words = [counter[0] + seed[0], counter[1] + seed[1]];
    words = four_rounds::<S, 1>(words, schedule);
    words = four_rounds::<S, 2>(words, schedule);
    words = four_rounds::<S, 3>(words, schedule);
    words = four_rounds::<S, 4>(words, schedule);
    four_rounds::<S, 5>(words, schedule)
}

#[inline(always)]
fn four_rounds<S: Simd, const GROUP: usize>(
    [mut a, mut b]: [Bits<S>; 2],
    schedule: [Bits<S>; 3],
) -> [Bits<S>; 2] {
    for rotation in ROTATIONS[(GROUP - 1) % 2] {
        a = a + b;
        b = ((b << rotation) | (b >> (32 - rotation))) ^ a;
    }
    [a + schedule[GROUP % 3], b + (schedule[(GROUP + 1) % 3] + GROUP as u32)]
}

#[inline(always)]
fn uniform<S: Simd>(bits: Bits<S>) -> Floats<S> {
    ((bits >> 9) | 1f32.to_bits()).to_floats() - (1.0 - f32::EPSILON / 2.0)
}

/// Splits off a power of two to leave m within √2 of 1, where ln m = 2 atanh((m − 1) / (m + 1)).
#[inline(always)]
fn ln<S: Simd>(x: Floats<S>) -> Floats<S> {
    const TWO_TO_23: f32 = 8_388_608.0;
    let shifted = x.to_bits() + (1f32.to_bits() - FRAC_1_SQRT_2.to_bits());
    let power = ((shifted >> 23) | TWO_TO_23.to_bits()).to_floats() - (TWO_TO_23 + 127.0);
    let m = ((shifted & 0x007F_FFFF) + FRAC_1_SQRT_2.to_bits()).to_floats();
    let s = (m - 1.0) / (m + 1.0);
    s.mul_add((s * s).polynomial([2.0 / 7.0, 2.0 / 5.0, 2.0 / 3.0, 2.0]), power * LN_2)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::noise::Seed;

    #[test]
    fn matches_the_scalar_stream() {
        let (chains, columns) = (1000, 7);
        let seed = |chain: usize| Seed::chain(9, chain as u64);
        let mut seeds = LaneMatrix::default();
        seeds.fill(2, chains, |chain, word| f32::from_bits(seed(chain).0[word]));
        let mut out = LaneMatrix::zeros(columns + 1, chains);
        fill(&seeds, 5, columns, &mut out);
        for (chain, column) in (0..chains).flat_map(|c| (0..columns).map(move |k| (c, k))) {
            // The cosine series is off by 5e-7, and doubled, times a radius of up to 5.
            assert!((f64::from(out[column][chain]) - seed(chain).normal(5, column)).abs() < 6e-6);
        }
    }
}
