//! A head's loadings and hidden units as whole registers.

use pulp::Simd;

use super::lanes::mul_add;
use crate::model::{LOG_SCALE, Loading, MAX_LOG_SCALE, UNITS};

#[derive(Clone, Copy, Debug)]
#[repr(C, align(64))]
pub(crate) struct Padded<const N: usize>(pub [f32; N]);

/// A loading, or a sum of them, padded with zeros. Its nine values would be added one by one.
pub(crate) type PaddedLoading = Padded<16>;

/// A value for each unit of a layer.
pub(crate) type Units = Padded<UNITS>;

impl<const N: usize> Default for Padded<N> {
    #[inline(always)]
    fn default() -> Self {
        Self([0.0; N])
    }
}

impl<const N: usize> Padded<N> {
    #[inline(always)]
    pub fn new<const LENGTH: usize>(values: &[f32; LENGTH]) -> Self {
        let mut padded = Self::default();
        padded.0[..LENGTH].copy_from_slice(values);
        padded
    }

    #[inline(always)]
    pub fn plus(mut self, other: &Self) -> Self {
        for at in 0..N {
            self.0[at] += other.0[at];
        }
        self
    }

    /// `self + factor × other`.
    #[inline(always)]
    pub fn plus_scaled<S: Simd>(mut self, factor: f32, other: &Self) -> Self {
        for at in 0..N {
            self.0[at] = mul_add::<S>(factor, other.0[at], self.0[at]);
        }
        self
    }
}

impl PaddedLoading {
    #[inline(always)]
    pub fn get(&self) -> Loading {
        std::array::from_fn(|at| self.0[at])
    }

    /// The scale of a projection.
    #[inline(always)]
    pub fn scale(&self) -> f32 {
        match self.0[LOG_SCALE] {
            0.0 => 1.0,
            log_scale => log_scale.clamp(-MAX_LOG_SCALE, MAX_LOG_SCALE).exp(),
        }
    }
}

impl Units {
    #[inline(always)]
    pub fn rectified(mut self) -> Self {
        for unit in &mut self.0 {
            *unit = if *unit > 0.0 { *unit } else { 0.0 };
        }
        self
    }

    /// The sum of each unit times its `outputs`.
    #[inline(always)]
    pub fn through<S: Simd>(&self, outputs: &[PaddedLoading; UNITS]) -> PaddedLoading {
        // Four sums, so that no addition waits for the one before it.
        let mut sums = [PaddedLoading::default(); 4];
        for (units, outputs) in self.0.as_chunks::<4>().0.iter().zip(outputs.as_chunks::<4>().0) {
            for at in 0..4 {
                sums[at] = sums[at].plus_scaled::<S>(units[at], &outputs[at]);
            }
        }
        sums[0].plus(&sums[1]).plus(&sums[2].plus(&sums[3]))
    }
}
