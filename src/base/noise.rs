//! The counter-based random stream that every backend shares.
//!
//! The generator is Threefry-2x32-20 (Salmon, Moraes, Dror and Shaw, 2011). The request's seed and
//! a chain's number give the chain's own [`Seed`], which is the cipher's key. The counter is `(step, column / 2)` for Ξ; the top of the
//! second word is reserved for the other [`Purpose`]s.

use std::f64::consts::TAU;
use std::ops::Range;

use rayon::prelude::*;

/// Left rotations of the eight rounds that repeat.
pub(crate) const ROTATIONS: [[u32; 4]; 2] = [[13, 15, 26, 6], [17, 29, 16, 24]];

/// The key schedule's parity constant.
pub(crate) const PARITY: u32 = 0x1BD1_1BDA;

/// What a derived seed is for. Each has room for 2²⁸ indices.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    /// One normal per training row, indexed by head.
    RowNoise = 1,
    Start = 2,
    Learning = 3,
    Probes = 4,
    Subsample = 5,
    /// The choices in a step of the sweep.
    Proposal = 6,
    /// What several chains share, indexed by column.
    Shared = 7,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Seed(pub [u32; 2]);

impl Seed {
    /// For choices that belong to a model and not to a request.
    pub const FIXED: Self = Self([0, 0]);

    pub fn chain(seed: u64, chain: u64) -> Self {
        let words = |value: u64| [value as u32, (value >> 32) as u32];
        Self(Self(words(seed)).bits(words(chain)))
    }

    pub fn chains(seed: u64, chains: Range<u64>) -> Vec<Self> {
        let count = (chains.end - chains.start) as usize;
        let chain = |at: usize| Self::chain(seed, chains.start + at as u64);
        (0..count).into_par_iter().with_min_len(1 << 12).map(chain).collect()
    }

    pub fn derive(self, purpose: Purpose, step: u32, index: usize) -> Self {
        Self(self.bits([step, (purpose as u32) << 28 | index as u32]))
    }

    #[inline(always)]
    pub fn bits(self, counter: [u32; 2]) -> [u32; 2] {
        let schedule = [self.0[0], self.0[1], self.0[0] ^ self.0[1] ^ PARITY];
        let mut a = counter[0].wrapping_add(schedule[0]);
        let mut b = counter[1].wrapping_add(schedule[1]);
        for group in 1..=5 {
            for rotation in ROTATIONS[(group - 1) % 2] {
                a = a.wrapping_add(b);
                b = b.rotate_left(rotation) ^ a;
            }
            a = a.wrapping_add(schedule[group % 3]);
            b = b.wrapping_add(schedule[(group + 1) % 3]).wrapping_add(group as u32);
        }
        [a, b]
    }

    /// Standard normal number `index` of `step`, by Box–Muller.
    pub fn normal(self, step: u32, index: usize) -> f64 {
        let [a, b] = self.bits([step, (index / 2) as u32]).map(uniform);
        let angle = TAU * (b - 0.5);
        (-2.0 * a.ln()).sqrt() * if index.is_multiple_of(2) { angle.cos() } else { angle.sin() }
    }

    pub fn stream(self) -> Stream {
        Stream { key: self, position: 0 }
    }
}

/// In (0, 1), from 23 bits so that `f32` holds it exactly.
#[inline(always)]
pub(crate) fn uniform(bits: u32) -> f64 {
    (f64::from(bits >> 9) + 0.5) / f64::from(1 << 23)
}

/// A quick hash of two words, for choices that need no more than to look unrelated. The
/// multipliers are Chris Wellons's `lowbias32`.
#[inline(always)]
pub(crate) fn hash32(word: u32, index: u32) -> u32 {
    let mut bits = word.wrapping_add(index.wrapping_add(1).wrapping_mul(0x9E37_79B9));
    bits = (bits ^ (bits >> 16)).wrapping_mul(0x7FEB_352D);
    bits = (bits ^ (bits >> 15)).wrapping_mul(0x846C_A68B);
    bits ^ (bits >> 16)
}

/// Maps random bits onto `0..count`.
pub(crate) fn below(bits: u32, count: usize) -> usize {
    ((u64::from(bits) * count as u64) >> 32) as usize
}

/// Consecutive draws from one seed.
pub(crate) struct Stream {
    key: Seed,
    position: u32,
}

impl Stream {
    fn step(&mut self) -> u32 {
        self.position = self.position.wrapping_add(1);
        self.position
    }

    pub fn bits(&mut self) -> [u32; 2] {
        self.key.bits([self.step(), 0])
    }

    pub fn below(&mut self, count: usize) -> usize {
        below(self.bits()[0], count)
    }

    /// In (0, 1).
    pub fn uniform(&mut self) -> f64 {
        (f64::from(self.bits()[0]) + 0.5) / (1u64 << 32) as f64
    }

    pub fn normal(&mut self) -> f64 {
        self.key.normal(self.step(), 0)
    }

    /// Moves a random choice of `count` items to the front.
    pub fn shuffle_front<T>(&mut self, items: &mut [T], count: usize) {
        let word = self.bits()[0];
        for at in 0..count.min(items.len()) {
            items.swap(at, at + below(hash32(word, at as u32), items.len() - at));
        }
    }

    /// Up to `wanted` distinct numbers below `count`, in random order.
    pub fn choose(&mut self, wanted: usize, count: usize) -> Vec<usize> {
        let mut all: Vec<usize> = (0..count).collect();
        for at in 0..wanted.min(count) {
            all.swap(at, at + self.below(count - at));
        }
        all.truncate(wanted);
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn threefry_gives_the_published_answers() {
        assert_eq!(Seed([0, 0]).bits([0, 0]), [0x6b20_0159, 0x99ba_4efe]);
        assert_eq!(Seed([!0, !0]).bits([!0, !0]), [0x1cb9_96fc, 0xbb00_2be7]);
        let digits_of_pi = Seed([0x1319_8a2e, 0x0370_7344]).bits([0x243f_6a88, 0x85a3_08d3]);
        assert_eq!(digits_of_pi, [0xc492_3a9c, 0x483d_f7a0]);
    }

    #[test]
    fn normals_are_standard_and_uncorrelated() {
        let n = 40_000;
        let mean = |f: &dyn Fn(Seed) -> f64| {
            (0..n).map(|chain| f(Seed::chain(1, chain))).sum::<f64>() / n as f64
        };
        let four_errors = |variance: f64| 4.0 * (variance / n as f64).sqrt();
        assert!(mean(&|k| k.normal(0, 0)).abs() < four_errors(1.0));
        assert!((mean(&|k| k.normal(0, 1).powi(2)) - 1.0).abs() < four_errors(2.0));
        assert!((mean(&|k| k.normal(3, 2).powi(4)) - 3.0).abs() < four_errors(96.0));
        assert!(mean(&|k| k.normal(0, 0) * k.normal(0, 1)).abs() < four_errors(1.0));
        assert!(mean(&|k| k.normal(0, 0) * k.normal(1, 0)).abs() < four_errors(1.0));
    }
}
