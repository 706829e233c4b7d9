//! √S Ξ with the symmetric root, by cyclic Jacobi rotations with chains in the lanes.
//!
//! With S = V Λ Vᵀ, output α needs only VᵀΞ and row α of V. Both ride along as extra rows under
//! the rotations, so V is never formed.

use pulp::Simd;

use super::lanes::{Floats, parts};
use super::{LaneMatrix, arch};
use crate::backend::packed::{Line, triangle};

/// Entries below this share of the trace are rounding error.
const NEGLIGIBLE: f32 = 3e-8;

/// Convergence is quadratic; this many sweeps reach `f32` precision.
pub(crate) fn sweeps(width: usize) -> usize {
    match width {
        0..=2 => 1,
        _ => 3 + width.ilog2() as usize,
    }
}

/// The operands of [`apply`].
pub(crate) struct Root<'a> {
    pub width: usize,
    /// The packed triangle starts at row `width`.
    pub moments: &'a LaneMatrix,
    pub noise: &'a LaneMatrix,
    /// The row of `noise` for each axis.
    pub columns: &'a [usize],
}

/// Writes the leading entries of √S Ξ to `kicks`, one row each.
#[pulp::with_simd(apply = arch())]
#[inline(always)]
pub(crate) fn apply_with<S: Simd>(
    simd: S,
    root: Root<'_>,
    work: &mut Vec<Line>,
    kicks: &mut [Line],
) {
    let Root { width, moments, noise, columns } = root;
    let (span, entries) = (moments.span, triangle(width, 0));
    let outputs = kicks.len() / span;
    work.resize(entries + (1 + outputs) * width, Line::default());
    let (matrix, extra_rows) = work.split_at_mut(entries);
    let zero = Floats::splat(simd, 0.0);

    for line in 0..span {
        for part in parts::<S>() {
            let mut trace = Floats::splat(simd, 1e-30);
            for a in 0..width {
                trace = trace
                    + Floats::load(simd, moments.line(width + triangle(a, a), line), part).abs();
                Floats::load(simd, noise.line(columns[a], line), part)
                    .store(&mut extra_rows[a], part);
                for output in 0..outputs {
                    let unit = Floats::splat(simd, f32::from(a == output));
                    unit.store(&mut extra_rows[(1 + output) * width + a], part);
                }
            }
            let scale = Floats::splat(simd, 1.0) / trace;
            for (at, entry) in matrix.iter_mut().enumerate() {
                (Floats::load(simd, moments.line(width + at, line), part) * scale)
                    .store(entry, part);
            }

            for _ in 0..sweeps(width) {
                for q in 1..width {
                    for p in 0..q {
                        rotate(simd, part, [p, q], width, matrix, extra_rows);
                    }
                }
            }

            for a in 0..width {
                let variance = Floats::load(simd, &matrix[triangle(a, a)], part).max(zero) * trace;
                (variance.sqrt() * Floats::load(simd, &extra_rows[a], part))
                    .store(&mut extra_rows[a], part);
            }
            for output in 0..outputs {
                let mut kick = zero;
                for (scaled, row) in
                    extra_rows[..width].iter().zip(&extra_rows[(1 + output) * width..])
                {
                    kick = Floats::load(simd, scaled, part)
                        .mul_add(Floats::load(simd, row, part), kick);
                }
                kick.store(&mut kicks[output * span + line], part);
            }
        }
    }
}

/// Zeroes entry (p, q). Where it is negligible the rotation is exactly the identity, so skipping
/// it for all lanes at once leaves each chain independent of its neighbours.
#[inline(always)]
fn rotate<S: Simd>(
    simd: S,
    part: usize,
    [p, q]: [usize; 2],
    width: usize,
    matrix: &mut [Line],
    extra_rows: &mut [Line],
) {
    let [pp, pq, qq] = [triangle(p, p), triangle(p, q), triangle(q, q)];
    let entry = Floats::load(simd, &matrix[pq], part);
    if entry.abs().largest() <= NEGLIGIBLE {
        return;
    }
    let one = Floats::splat(simd, 1.0);
    let removed = entry.where_greater(entry.abs(), Floats::splat(simd, NEGLIGIBLE));
    let (low, high) =
        (Floats::load(simd, &matrix[pp], part), Floats::load(simd, &matrix[qq], part));
    let gap = (high - low) * 0.5;
    let length = gap.mul_add(gap, removed.mul_add(removed, Floats::splat(simd, 1e-30))).sqrt();
    let signed_length = (length.to_bits() | (gap.to_bits() & (1 << 31))).to_floats();
    let tangent = removed / (gap + signed_length);
    let cosine = one / tangent.mul_add(tangent, one).sqrt();
    let sine = tangent * cosine;

    low.less_product(tangent, removed).store(&mut matrix[pp], part);
    tangent.mul_add(removed, high).store(&mut matrix[qq], part);
    (entry - removed).store(&mut matrix[pq], part);
    for other in 0..width {
        if other != p && other != q {
            rotate_pair(simd, part, matrix, [triangle(other, p), triangle(other, q)], cosine, sine);
        }
    }
    for extra_row in extra_rows.chunks_exact_mut(width) {
        rotate_pair(simd, part, extra_row, [p, q], cosine, sine);
    }
}

#[inline(always)]
fn rotate_pair<S: Simd>(
    simd: S,
    part: usize,
    lines: &mut [Line],
    [p, q]: [usize; 2],
    cosine: Floats<S>,
    sine: Floats<S>,
) {
    let (x, y) = (Floats::load(simd, &lines[p], part), Floats::load(simd, &lines[q], part));
    (cosine * x).less_product(sine, y).store(&mut lines[p], part);
    sine.mul_add(x, cosine * y).store(&mut lines[q], part);
}
