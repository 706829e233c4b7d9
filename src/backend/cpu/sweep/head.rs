//! One head's draw for one chain.

use std::f32::consts::LOG2_E;
use std::ops::Range;
use std::sync::Arc;

use pulp::Simd;

use super::column::PackedColumn;
use super::leaf::{Exponents, Leaf, LeafWeights, MAX_TILES};
use crate::backend::packed::numbers::{PackedCell, conversion};
use crate::backend::packed::{Line, TILE};
use crate::backend::simd::lanes::{Floats, parts};
use crate::backend::simd::{Padded, PaddedLoading, Units};
use crate::backend::sweep::{MIN_SOFTNESS, WINDOW_REACH};
use crate::model::columns::FEATURE_CLIP;
use crate::model::{Columns, Donor, Layer, Outcome, SHIFT, SweepHead, UNITS};

/// What a source adds to a sum of N values.
struct Term<const N: usize> {
    source: usize,
    by_score: Padded<N>,
    by_x: Padded<N>,
    by_flag: Box<[Padded<N>]>,
}

impl<const N: usize> Term<N> {
    fn new<const LENGTH: usize>((source, loadings): (usize, &[[f32; LENGTH]])) -> Self {
        Self {
            source,
            by_score: Padded::new(&loadings[0]),
            by_x: Padded::new(&loadings[1]),
            by_flag: loadings[2..].iter().map(Padded::new).collect(),
        }
    }

    /// Adds the `terms` of a row with this `cell` in each source.
    #[inline(always)]
    fn add<S: Simd>(
        terms: &[Self],
        mut sum: Padded<N>,
        cell: &impl Fn(usize) -> PackedCell,
    ) -> Padded<N> {
        const MAX_MAGNITUDE: f32 = FEATURE_CLIP as f32;
        for Self { source, by_score, by_x, by_flag } in terms {
            let PackedCell { entry, x, score, .. } = cell(*source);
            let term = by_flag[(entry as usize).min(by_flag.len() - 1)]
                .plus_scaled::<S>(x.clamp(-MAX_MAGNITUDE, MAX_MAGNITUDE), by_x)
                .plus_scaled::<S>(score, by_score);
            sum = sum.plus(&term);
        }
        sum
    }
}

struct CpuLayer {
    terms: Vec<Term<UNITS>>,
    biases: Units,
    outputs: [PaddedLoading; UNITS],
}

pub(super) struct CpuHead {
    pub model: Arc<SweepHead>,
    pub leaves: Vec<Leaf>,
    terms: Vec<Term<16>>,
    layer: Option<Box<CpuLayer>>,
    /// Per donor, if the head has a bridge.
    log2_bridge: Vec<f32>,
    /// Per source.
    conversions: Vec<[f32; 2]>,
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
        let leaf = |donors: Range<usize>| {
            let mut leaf = Leaf::new(donors.clone(), &points, |donor| head.fit.log_scaling[donor]);
            if let Some(factors) = head.bridge.get(donors) {
                leaf.set_bridge(factors);
            }
            leaf
        };
        let layer = |layer: &Layer| CpuLayer {
            terms: layer.terms(columns).map(Term::new).collect(),
            biases: Padded(layer.biases),
            outputs: layer.outputs.each_ref().map(Padded::new),
        };
        let from =
            |&source: &usize| conversion(&columns.profiles[source], &columns.profiles[head.column]);
        Self {
            model: head.clone(),
            leaves: head.tree.leaves().map(leaf).collect(),
            terms: head.terms(columns).map(Term::new).collect(),
            layer: head.layer.as_deref().map(layer).map(Box::new),
            log2_bridge: head.bridge.iter().map(|factor| factor.log2()).collect(),
            conversions: head.sources.iter().map(from).collect(),
        }
    }

    /// The projection of a row with this `cell` in each source.
    #[inline(always)]
    pub fn project<S: Simd>(&self, cell: impl Fn(usize) -> PackedCell) -> PaddedLoading {
        let sum = Term::add::<S>(&self.terms, Padded::default(), &cell);
        let Some(layer) = &self.layer else { return sum };
        let units = Term::add::<S>(&layer.terms, layer.biases, &cell).rectified();
        sum.plus(&units.through::<S>(&layer.outputs))
    }

    /// A standardised value of `source` in this head's units.
    #[inline(always)]
    pub fn copy_of(&self, source: usize, x: f32) -> f32 {
        let [factor, term] =
            self.conversions[self.model.sources.partition_point(|&other| other < source)];
        factor * x + term
    }

    /// How far a window must be widened for some donors to lie in it, at a query of this `scale`.
    #[inline(always)]
    pub fn widened<S: Simd>(
        &self,
        simd: S,
        column: &PackedColumn,
        [low, high, softness]: [f32; 3],
        scale: f32,
    ) -> WidenedWindow {
        let mut resolution = scale * self.model.resolution;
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
    pub point: &'a PaddedLoading,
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
        let Self { head, column, leaf, row, point, widened } = *self;
        let (shift, scale) = (point.0[SHIFT], point.scale());
        let donors = &head.model.donors[leaf.first_donor..][..leaf.donors];
        let first_number = donors.partition_point(|donor| donor.outcome != Outcome::NUMBER);
        // In the order of the donors, and not of the tiles.
        let mut lines = [Line::default(); MAX_TILES];
        let values: &mut [f32] = bytemuck::cast_slice_mut(&mut lines);
        values
            .iter_mut()
            .zip(donors)
            .for_each(|(value, donor)| *value = scale * donor.residual + shift);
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

        let tilts = &mut bytemuck::cast_slice_mut::<_, f32>(&mut lines)[..donors.len()];
        tilts
            .iter_mut()
            .zip(head.log2_bridge.iter().skip(leaf.first_donor))
            .for_each(|(tilt, log)| *tilt += log);
        weights.tilt(simd, leaf, tilts, exponents)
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
