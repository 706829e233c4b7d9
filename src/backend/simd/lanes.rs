//! Arithmetic operators over `pulp`'s registers.
//!
//! A value is two registers, so that each operation has an independent twin to overlap with.
//! Closures are avoided throughout: one that is not inlined loses the instruction set.

use std::f32::consts::{FRAC_1_SQRT_2, LOG2_E};
use std::ops::{Add, BitAnd, BitOr, BitXor, Div, Mul, Shl, Shr, Sub};

use pulp::Simd;

use crate::backend::packed::{Line, TILE};

/// Adding 1.5 × 2²³ rounds to an integer and leaves it in the low bits.
pub(crate) const ROUND: f32 = 12_582_912.0;

#[derive(Clone, Copy)]
pub(crate) struct Floats<S: Simd>(S, [S::f32s; 2]);

#[derive(Clone, Copy)]
pub(crate) struct Bits<S: Simd>(S, [S::u32s; 2]);

/// A running sum in a single register.
#[derive(Clone, Copy)]
pub(crate) struct Total<S: Simd>(S, S::f32s);

/// Applies a `pulp` method to both registers of its arguments.
macro_rules! both {
    ($kind:ident, $method:ident, $first:expr $(, $rest:expr)*) => {{
        let simd = $first.0;
        let low = simd.$method($first.1[0] $(, $rest.1[0])*);
        $kind(simd, [low, simd.$method($first.1[1] $(, $rest.1[1])*)])
    }};
}

/// Implements operators between two vectors, and between a vector and a scalar.
macro_rules! operators {
    ($kind:ident, $scalar:ty: $($trait:ident $name:ident $method:ident),+) => {$(
        impl<S: Simd> $trait for $kind<S> {
            type Output = Self;

            #[inline(always)]
            fn $name(self, other: Self) -> Self {
                both!($kind, $method, self, other)
            }
        }

        impl<S: Simd> $trait<$scalar> for $kind<S> {
            type Output = Self;

            #[inline(always)]
            fn $name(self, other: $scalar) -> Self {
                self.$name(Self::splat(self.0, other))
            }
        }
    )+};
}

operators!(Floats, f32: Add add add_f32s, Sub sub sub_f32s, Mul mul mul_f32s, Div div div_f32s);
operators!(Bits, u32: Add add add_u32s, BitXor bitxor xor_u32s, BitOr bitor or_u32s);
operators!(Bits, u32: BitAnd bitand and_u32s, Sub sub sub_u32s, Mul mul mul_u32s);
operators!(Bits, u32: Shl shl wrapping_dyn_shl_u32s, Shr shr wrapping_dyn_shr_u32s);

/// The values into which a [`Line`] is cut.
#[inline(always)]
pub(crate) fn parts<S: Simd>() -> std::ops::Range<usize> {
    0..TILE / (2 * S::F32_LANES)
}

/// `a × b + c` for loops that the optimiser vectorises. Only the scalar fallback may lack the
/// fused instruction.
#[inline(always)]
pub(crate) fn mul_add<S: Simd>(a: f32, b: f32, c: f32) -> f32 {
    if S::F32_LANES > 1 && cfg!(not(target_family = "wasm")) { a.mul_add(b, c) } else { a * b + c }
}

/// A bit for each lane that exceeds `least`.
#[inline(always)]
pub(crate) fn above<S: Simd>(_simd: S, line: &Line, least: f32) -> u32 {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = (&_simd as &dyn std::any::Any).downcast_ref::<pulp::x86::V4>() {
        use std::arch::x86_64::{__m512, _CMP_GT_OQ};
        let (avx, [low, high]): (_, [__m512; 2]) = (simd.avx512f, bytemuck::cast(*line));
        let least = avx._mm512_set1_ps(least);
        return u32::from(avx._mm512_cmp_ps_mask::<_CMP_GT_OQ>(low, least))
            | u32::from(avx._mm512_cmp_ps_mask::<_CMP_GT_OQ>(high, least)) << 16;
    }
    let mut mask = 0;
    for (lane, &value) in line.iter().enumerate() {
        mask |= u32::from(value > least) << lane;
    }
    mask
}

/// Copies the lanes whose bit is set to the front of `out`, and may leave scratch behind them.
#[inline(always)]
pub(crate) fn compress<S: Simd>(_simd: S, line: &Line, mut mask: u32, out: &mut [f32]) {
    let out = &mut out[..TILE];
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = (&_simd as &dyn std::any::Any).downcast_ref::<pulp::x86::V4>() {
        let halves: [std::arch::x86_64::__m512; 2] = bytemuck::cast(*line);
        let low = simd.avx512f._mm512_maskz_compress_ps(mask as u16, halves[0]);
        let high = simd.avx512f._mm512_maskz_compress_ps((mask >> 16) as u16, halves[1]);
        out[..16].copy_from_slice(bytemuck::cast_slice(&[low]));
        out[(mask as u16).count_ones() as usize..][..16]
            .copy_from_slice(bytemuck::cast_slice(&[high]));
        return;
    }
    for out in &mut out[..mask.count_ones() as usize] {
        *out = line[mask.trailing_zeros() as usize % TILE];
        mask &= mask - 1;
    }
}

/// Starts to bring a `value` into the cache, where the instruction set can.
#[inline(always)]
pub(crate) fn prefetch<S: Simd, T>(_simd: S, _value: &T) {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::_MM_HINT_T1;
        let any = &_simd as &dyn std::any::Any;
        let v3 = any.downcast_ref::<pulp::x86::V3>().map(|simd| simd.sse);
        if let Some(sse) = v3.or(any.downcast_ref::<pulp::x86::V4>().map(|simd| simd.sse)) {
            sse._mm_prefetch::<_MM_HINT_T1>(std::ptr::from_ref(_value).cast());
        }
    }
}

/// From `point` to each row in one part of a tile.
#[inline(always)]
pub(crate) fn squared_distance<S: Simd>(
    simd: S,
    tile: &[Line],
    part: usize,
    point: &[f32],
) -> Floats<S> {
    let mut sum = Floats::splat(simd, 0.0);
    for (line, &coordinate) in tile.iter().zip(point) {
        let offset = Floats::load(simd, line, part) - coordinate;
        sum = offset.mul_add(offset, sum);
    }
    sum
}

impl<S: Simd> Floats<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: f32) -> Self {
        Self(simd, [simd.splat_f32s(value); 2])
    }

    #[inline(always)]
    pub fn load(simd: S, line: &Line, part: usize) -> Self {
        Self(simd, bytemuck::cast_slice(std::slice::from_ref(line))[part])
    }

    #[inline(always)]
    pub fn store(self, line: &mut Line, part: usize) {
        bytemuck::cast_slice_mut(std::slice::from_mut(line))[part] = self.1;
    }

    /// `self × factor + addend`.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, addend: Self) -> Self {
        both!(Self, mul_add_e_f32s, self, factor, addend)
    }

    /// `self − a × b`.
    #[inline(always)]
    pub fn less_product(self, a: Self, b: Self) -> Self {
        both!(Self, negate_mul_add_e_f32s, a, b, self)
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        both!(Self, max_f32s, self, other)
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        both!(Self, min_f32s, self, other)
    }

    /// Within ±`limit`.
    #[inline(always)]
    pub fn clamp(self, limit: f32) -> Self {
        self.max(Self::splat(self.0, -limit)).min(Self::splat(self.0, limit))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        both!(Self, abs_f32s, self)
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        both!(Self, sqrt_f32s, self)
    }

    /// `self` where `a > b`, and zero elsewhere.
    #[inline(always)]
    pub fn where_greater(self, a: Self, b: Self) -> Self {
        let (simd, zero) = (self.0, self.0.splat_f32s(0.0));
        let low = simd.select_f32s(simd.greater_than_f32s(a.1[0], b.1[0]), self.1[0], zero);
        Self(simd, [low, simd.select_f32s(simd.greater_than_f32s(a.1[1], b.1[1]), self.1[1], zero)])
    }

    #[inline(always)]
    pub fn largest(self) -> f32 {
        self.0.reduce_max_f32s(self.0.max_f32s(self.1[0], self.1[1]))
    }

    #[inline(always)]
    pub fn to_bits(self) -> Bits<S> {
        both!(Bits, transmute_u32s_f32s, self)
    }

    /// Horner's rule; the highest power comes first.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, coefficients: [f32; N]) -> Self {
        let mut value = Self::splat(self.0, coefficients[0]);
        for &coefficient in &coefficients[1..] {
            value = value.mul_add(self, Self::splat(self.0, coefficient));
        }
        value
    }

    /// Φ, within 4e-6 of the nearer tail. This is the Chebyshev fit to erfc of Press and others,
    /// Numerical Recipes.
    #[inline(always)]
    pub fn probability(self) -> Self {
        const FIT: [f32; 10] = [
            0.17087277,
            -0.82215223,
            1.4885159,
            -1.135204,
            0.27886807,
            -0.18628806,
            0.09678418,
            0.37409196,
            1.0000237,
            -1.2655122,
        ];
        let (z, one) =
            (self.abs().min(Self::splat(self.0, 20.0)) * FRAC_1_SQRT_2, Self::splat(self.0, 1.0));
        let t = one / (z * 0.5 + 1.0);
        let tail = t * 0.5 * (t.polynomial(FIT).less_product(z, z) * LOG2_E).exp2();
        tail + (one - tail - tail).where_greater(self, Self::splat(self.0, 0.0))
    }

    /// 2^self within 3e-6, for self < 127. Zero below −100, so that no denormal follows.
    #[inline(always)]
    pub fn exp2(self) -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(&simd) = (&self.0 as &dyn std::any::Any).downcast_ref() {
            return Self(self.0, avx512_exp2(simd, self.1));
        }
        self.exp2_in_range().where_greater(self, Self::splat(self.0, MIN_EXPONENT))
    }

    /// The same, and quicker, where up to 2⁻¹⁰⁰ may stand for zero.
    #[inline(always)]
    pub fn exp2_or_tiny(self) -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(&simd) = (&self.0 as &dyn std::any::Any).downcast_ref() {
            return Self(self.0, avx512_exp2(simd, self.1));
        }
        self.max(Self::splat(self.0, MIN_EXPONENT)).exp2_in_range()
    }

    #[inline(always)]
    fn exp2_in_range(self) -> Self {
        let rounded = self + ROUND;
        let mantissa = (self - (rounded - ROUND)).polynomial(EXP2);
        (mantissa.to_bits() + (rounded.to_bits() << 23)).to_floats()
    }
}

/// [`Floats::exp2`] in 7 instructions instead of 11. `V` is two 512-bit registers.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn avx512_exp2<V: bytemuck::Pod>(simd: pulp::x86::V4, x: V) -> V {
    use std::arch::x86_64::{__m512, _CMP_GT_OQ, _MM_FROUND_FLOOR};
    /// The minimax fit on [0, 1] that is exact at 0, since `scalef` rounds its power down.
    const EXP2: [f32; 5] = [0.013426684, 0.052242476, 0.2412802, 0.69304484, 1.0];
    let (avx, x): (_, [__m512; 2]) = (simd.avx512f, bytemuck::cast(x));
    let (mut fractions, mut powers) = (x, [avx._mm512_set1_ps(EXP2[0]); 2]);
    for fraction in &mut fractions {
        *fraction = simd.avx512dq._mm512_reduce_ps::<_MM_FROUND_FLOOR>(*fraction);
    }
    for &coefficient in &EXP2[1..] {
        for (power, &fraction) in powers.iter_mut().zip(&fractions) {
            *power = avx._mm512_fmadd_ps(*power, fraction, avx._mm512_set1_ps(coefficient));
        }
    }
    for (power, &x) in powers.iter_mut().zip(&x) {
        let kept = avx._mm512_cmp_ps_mask::<_CMP_GT_OQ>(x, avx._mm512_set1_ps(MIN_EXPONENT));
        *power = avx._mm512_maskz_scalef_ps(kept, *power, x);
    }
    bytemuck::cast(powers)
}

const MIN_EXPONENT: f32 = -100.0;

/// The minimax fit of 2^x on [−½, ½] that is exact at 0.
const EXP2: [f32; 5] = [0.009582855, 0.055906426, 0.24024099, 0.6931242, 1.0];

impl<S: Simd> Bits<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: u32) -> Self {
        Self(simd, [simd.splat_u32s(value); 2])
    }

    #[inline(always)]
    pub fn to_floats(self) -> Floats<S> {
        both!(Floats, transmute_f32s_u32s, self)
    }
}

impl<S: Simd> Total<S> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self(simd, simd.splat_f32s(0.0))
    }

    #[inline(always)]
    pub fn add(&mut self, terms: Floats<S>) {
        self.1 = self.0.add_f32s(self.1, self.0.add_f32s(terms.1[0], terms.1[1]));
    }

    #[inline(always)]
    pub fn add_product(&mut self, a: Floats<S>, b: Floats<S>) {
        let low = self.0.mul_add_e_f32s(a.1[0], b.1[0], self.1);
        self.1 = self.0.mul_add_e_f32s(a.1[1], b.1[1], low);
    }

    #[inline(always)]
    pub fn value(self) -> f32 {
        self.0.reduce_sum_f32s(self.1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[pulp::with_simd(exp2 = crate::backend::simd::arch())]
    #[inline(always)]
    fn exp2_with<S: Simd>(simd: S, x: f32) -> f32 {
        Floats::splat(simd, x).exp2().largest()
    }

    #[test]
    fn exp2_meets_its_bound() {
        let portable: fn(f32) -> f32 = |x| exp2_with(pulp::Scalar::new(), x);
        for exp2 in [exp2, portable] {
            for x in (-9_999..3_000).map(|step| step as f32 * 0.01) {
                assert!((f64::from(exp2(x)) / f64::from(x).exp2() - 1.0).abs() < 3e-6, "at {x}");
            }
            assert_eq!([0.0, -100.5, -1e9, -1e37].map(exp2), [1.0, 0.0, 0.0, 0.0]);
        }
    }
}
