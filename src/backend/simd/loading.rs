//! A [`Loading`] as whole registers.

use pulp::Simd;

use super::lanes::mul_add;
use crate::model::Loading;

/// A loading, or a sum of them, padded with zeros. Its nine values would be added one by one.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(64))]
pub(crate) struct PaddedLoading(pub [f32; 16]);

impl PaddedLoading {
    #[inline(always)]
    pub fn new(loading: &Loading) -> Self {
        let mut padded = Self::default();
        padded.0[..loading.len()].copy_from_slice(loading);
        padded
    }

    #[inline(always)]
    pub fn get(&self) -> Loading {
        std::array::from_fn(|at| self.0[at])
    }

    #[inline(always)]
    pub fn plus(mut self, other: &Self) -> Self {
        for at in 0..16 {
            self.0[at] += other.0[at];
        }
        self
    }

    /// `self + factor × other`.
    #[inline(always)]
    pub fn plus_scaled<S: Simd>(mut self, factor: f32, other: &Self) -> Self {
        for at in 0..16 {
            self.0[at] = mul_add::<S>(factor, other.0[at], self.0[at]);
        }
        self
    }
}
