//! One head's draw for one chain.

use std::f32::consts::LOG2_E;
use std::sync::Arc;

use pulp::Simd;

use super::column::PackedColumn;
use super::leaf::{Exponents, Leaf, LeafWeights, MAX_TILES};
use crate::backend::packed::numbers::{PackedCell, conversion};
use crate::backend::packed::{Line, TILE};
use crate::backend::simd::PaddedLoading;
use crate::backend::simd::lanes::{Floats, parts};
use crate::backend::sweep::{MIN_SOFTNESS, WINDOW_REACH};
use crate::model::columns::FEATURE_CLIP;
use crate::model::{Columns, Donor, Loading, Outcome, SweepHead};

struct Term {
    source: usize,
    by_score: PaddedLoading,
    by_x: PaddedLoading,
    by_flag: Box<[PaddedLoading]>,
    conversion: [f32; 2],
}

pub(super) struct CpuHead {
    pub model: Arc<SweepHead>,
    pub leaves: Vec<Leaf>,
    terms: Vec<Term>,
}

/// A window about `middle`, which reaches `widening` times as far for numbers.
#[derive(Clone, Copy, Default)]
pub(super) struct WidenedWindow {
    pub low: f32,
    pub high: f32,
    pub softness: f32,
    pub widening: f32,
}

impl WidenedWindow {
    /// Takes a number from the widened window into the true one.
    #[inline(always)]
    pub fn pull_in(self, x: f32) -> f32 {
        let middle = self.low.midpoint(self.high);
        let x = if self.widening > 1.0 { middle + (x - middle) / self.widening } else { x };
        if self.softness > 0.0 { x } else { x.max(self.low).min(self.high) }
    }
}

impl CpuHead {
    pub fn new(columns: &Columns, head: &Arc<SweepHead>) -> Self {
        let points = head.points(columns);
        let leaf = |donors| Leaf::new(donors, &points, |donor| head.fit.log_scaling[donor]);
        let term = |(source, loadings): (usize, &[Loading])| Term {
            source,
            by_score: PaddedLoading::new(&loadings[0]),
            by_x: PaddedLoading::new(&loadings[1]),
            by_flag: loadings[2..].iter().map(PaddedLoading::new).collect(),
            conversion: conversion(&columns.profiles[source], &columns.profiles[head.column]),
        };
        Self {
            model: head.clone(),
            leaves: head.tree.leaves().map(leaf).collect(),
            terms: head.terms(columns).map(term).collect(),
        }
    }

    /// The axes and the linear prediction of a row with this `cell` in each source.
    #[inline(always)]
    pub fn project<S: Simd>(&self, cell: impl Fn(usize) -> PackedCell) -> PaddedLoading {
        const MAX_MAGNITUDE: f32 = FEATURE_CLIP as f32;
        let mut sum = PaddedLoading::default();
        for Term { source, by_score, by_x, by_flag, .. } in &self.terms {
            let PackedCell { entry, x, score, .. } = cell(*source);
            let term = by_flag[(entry as usize).min(by_flag.len() - 1)]
                .plus_scaled::<S>(x.clamp(-MAX_MAGNITUDE, MAX_MAGNITUDE), by_x)
                .plus_scaled::<S>(score, by_score);
            sum = sum.plus(&term);
        }
        sum
    }

    /// A standardised value of `source` in this head's units.
    #[inline(always)]
    pub fn copy_of(&self, source: usize, x: f32) -> f32 {
        let [factor, term] =
            self.terms[self.terms.partition_point(|term| term.source < source)].conversion;
        factor * x + term
    }

    /// How far a window must be widened for some donors to lie in it.
    #[inline(always)]
    pub fn widened<S: Simd>(
        &self,
        simd: S,
        column: &PackedColumn,
        [low, high, softness]: [f32; 3],
    ) -> WidenedWindow {
        let mut resolution = self.model.resolution;
        if column.atoms == column.entries.len() {
            resolution = 0.0;
        } else if !self.model.is_linear {
            let score = column.nearest(low.midpoint(high)).score;
            let below = Floats::splat(simd, score - resolution).probability().largest();
            let above = Floats::splat(simd, score + resolution).probability().largest();
            resolution = (column.entries[column.rank(above, 0.0).0].x
                - column.entries[column.rank(below, 0.0).0].x)
                / 2.0;
        }
        let size = WINDOW_REACH as f32 * (high - low) + softness.max(MIN_SOFTNESS as f32);
        WidenedWindow { low, high, softness, widening: (resolution / size).max(1.0) }
    }
}

/// One chain's query with a window.
pub(super) struct Tilt<'a> {
    pub head: &'a CpuHead,
    pub column: &'a PackedColumn,
    pub leaf: &'a Leaf,
    pub row: &'a [PackedCell],
    pub shift: f32,
    pub widened: WidenedWindow,
}

impl Tilt<'_> {
    /// Multiplies the `weights` that [`LeafWeights::attend`] left, with their `exponents`, by
    /// each donor's likelihood. Returns the logarithm of the window's probability.
    #[inline(always)]
    pub fn apply<S: Simd>(
        &self,
        simd: S,
        weights: &mut LeafWeights,
        exponents: &mut Exponents,
    ) -> f32 {
        let Self { head, column, leaf, row, shift, widened } = *self;
        let donors = &head.model.donors[leaf.first_donor..][..leaf.donors];
        let first_number = donors.partition_point(|donor| donor.outcome != Outcome::NUMBER);
        // In the order of the donors, and not of the tiles.
        let mut lines = [Line::default(); MAX_TILES];
        let values: &mut [f32] = bytemuck::cast_slice_mut(&mut lines);
        values.iter_mut().zip(donors).for_each(|(value, donor)| *value = donor.residual + shift);
        if !head.model.is_linear {
            for line in &mut lines[first_number / TILE..leaf.tiles] {
                for part in parts::<S>() {
                    Floats::load(simd, line, part).probability().store(line, part);
                }
            }
        }
        let (exact, numbers) = bytemuck::cast_slice_mut::<_, f32>(&mut lines)[..donors.len()]
            .split_at_mut(first_number);
        for (value, &Donor { outcome, .. }) in exact.iter_mut().zip(donors) {
            *value = match Outcome::of(outcome) {
                Outcome::Copy(source) => column.clipped(head.copy_of(source, row[source].x)),
                _ => column.entries[outcome as usize].x,
            };
        }
        for value in &mut *numbers {
            *value = if head.model.is_linear {
                column.clipped(*value)
            } else {
                column.entries[column.rank(*value, 0.0).0].x
            };
        }
        log_likelihoods(WidenedWindow { widening: 1.0, ..widened }, exact);
        log_likelihoods(widened, numbers);

        let log_likelihoods = &bytemuck::cast_slice::<_, f32>(&lines)[..donors.len()];
        weights.tilt(simd, leaf, log_likelihoods, exponents)
    }
}

/// Replaces each value by log₂ of its likelihood.
#[inline(always)]
fn log_likelihoods(
    WidenedWindow { low, high, softness, widening }: WidenedWindow,
    values: &mut [f32],
) {
    let margin = if widening > 1.0 { 0.5 * (widening - 1.0) * (high - low) } else { 0.0 };
    let (sharpness, dilution) =
        ((widening * softness.max(MIN_SOFTNESS as f32)).recip(), widening.log2());
    for value in values {
        let miss = (((low - margin) - *value).max(*value - (high + margin)).max(0.0) * sharpness)
            .min(1e15);
        *value = -0.5 * LOG2_E * miss * miss - dilution;
    }
}
