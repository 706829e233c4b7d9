//! The `f32` form of a model, which the cpu and gpu backends share.
//!
//! Everything is in *kernel units*, where row j weighs 2^(biasⱼ − |q − yⱼ|²).

mod evidence;
pub(crate) mod numbers;
mod tiles;
mod units;

use std::f64::consts::LOG2_E;

use ndarray::{Array2, Axis};

pub(crate) use self::evidence::{Blend, Coefficients, PackedEvidence};
pub(crate) use self::tiles::{ABSENT, Line, TILE, Tiles, compact_order};
pub(crate) use self::units::{Units, density_sharpness, to_f32_clamped};
use super::engine::{NARROW, Workload};
use crate::base::check;
use crate::{Head, Model, Result, Scheme};

/// What a head accumulates besides the mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Spread {
    None,
    /// The lower triangle, row by row.
    Covariance,
    /// Data-aware noise from one normal per row.
    RowNoise,
}

/// The size of a head's reduction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct KernelShape {
    /// Axes in the distance.
    pub width: usize,
    /// The leading axes, whose moments are wanted.
    pub tracked: usize,
    pub spread: Spread,
}

impl KernelShape {
    pub fn of(head: &Head, workload: &Workload) -> Self {
        let width = head.width();
        let spread = match workload.scheme {
            Scheme::DataAware if workload.draws_row_noise(head) => Spread::RowNoise,
            Scheme::DataAware => Spread::Covariance,
            _ => Spread::None,
        };
        let tracked = match free_outputs(head, &workload.given).count() {
            _ if spread != Spread::None => width,
            // Narrow kernels track one axis or all.
            outputs if outputs > 1 && width <= NARROW => width,
            outputs => outputs,
        };
        Self { width, tracked, spread }
    }

    /// Every moment of `head`, for callers who ask for its covariance.
    pub fn whole(head: &Head) -> Self {
        Self { width: head.width(), tracked: head.width(), spread: Spread::Covariance }
    }

    /// The means, then the spread.
    pub fn moments(self) -> usize {
        self.tracked
            + match self.spread {
                Spread::None => 0,
                Spread::Covariance => triangle(self.tracked, 0),
                Spread::RowNoise => self.tracked,
            }
    }

    /// The total weight, then the moments.
    pub fn channels(self) -> usize {
        1 + self.moments()
    }

    /// A plain sum below this has lost its precision: to underflow, or for a covariance to
    /// cancellation about a distant query.
    pub fn min_total(self) -> f32 {
        2f32.powi(if self.spread == Spread::None { -60 } else { -24 })
    }
}

/// `given` may be empty.
fn free_outputs<'a>(head: &'a Head, given: &'a [bool]) -> impl Iterator<Item = usize> + 'a {
    head.outputs.iter().copied().filter(|&column| given.get(column) != Some(&true))
}

/// The position of entry (`row`, `column`) of a symmetric matrix in its packed lower triangle.
pub(crate) const fn triangle(row: usize, column: usize) -> usize {
    let (high, low) = if row > column { (row, column) } else { (column, row) };
    high * (high + 1) / 2 + low
}

/// How ρ follows from the kernel sum.
#[derive(Clone, Copy, Debug)]
pub(crate) struct VariableBandwidth {
    /// The density's kernel is 2^(−sharpness |q − y|²).
    pub sharpness: f32,
    pub mean_density: f32,
    pub exponent: f32,
    /// The largest ρ of any row.
    pub widest: f32,
}

#[derive(Clone, Debug)]
pub(crate) struct PackedHead {
    /// Position among the model's heads.
    pub index: usize,
    pub shape: KernelShape,
    /// The keys, outputs first.
    pub columns: Vec<usize>,
    pub outputs: usize,
    pub tiles: Tiles,
    /// The smallest and largest coordinate on each axis.
    pub extent: Vec<[f32; 2]>,
    pub variable_bandwidth: Option<VariableBandwidth>,
}

impl PackedHead {
    /// Rows keep their order. Columns that are `given` are no outputs; it may be empty.
    pub fn new(
        model: &Model,
        units: &Units,
        index: usize,
        shape: KernelShape,
        given: &[bool],
    ) -> Result<Self> {
        if shape.spread == Spread::Covariance {
            check::COVARIANCE_KEYS.check_limit(shape.tracked)?;
        }
        let head = &model.heads[index];
        let outputs: Vec<usize> = free_outputs(head, given).collect();
        let others = head.keys.iter().filter(|key| outputs.binary_search(key).is_err());
        let columns: Vec<usize> = outputs.iter().chain(others).copied().collect();
        let points = model.data.scaled.select(Axis(0), &columns);
        let bandwidth = head.fit.bandwidth.as_ref();
        let tiles = Tiles::new(
            (points * units.gain).view(),
            |row| head.fit.log_scaling[row] * LOG2_E,
            bandwidth.map(|bandwidth| &bandwidth.factors[..]),
        );
        let variable_bandwidth = bandwidth.map(|bandwidth| VariableBandwidth {
            sharpness: density_sharpness(model) as f32,
            mean_density: bandwidth.mean_density as f32,
            exponent: model.settings.bandwidth_exponent as f32,
            widest: bandwidth.factors.iter().copied().fold(0.0, f64::max) as f32,
        });
        let extent = (0..tiles.width).map(|axis| tiles.range(axis, 0..tiles.count())).collect();
        Ok(Self {
            index,
            shape,
            columns,
            outputs: outputs.len(),
            tiles,
            extent,
            variable_bandwidth,
        })
    }

    /// Whether the register-resident kernels apply.
    pub fn is_narrow(&self) -> bool {
        self.shape.width <= NARROW && self.variable_bandwidth.is_none()
    }

    /// Turns packed triangles (`entry(query, position)`) into flattened matrices over the
    /// head's keys, in scaled units.
    pub fn unpack_covariances(
        &self,
        units: &Units,
        queries: usize,
        entry: impl Fn(usize, usize) -> f32,
    ) -> Array2<f64> {
        let width = self.shape.width;
        let mut packed_axis: Vec<usize> = (0..width).collect();
        packed_axis.sort_by_key(|&axis| self.columns[axis]);
        Array2::from_shape_fn((queries, width * width), |(query, at)| {
            let position = triangle(packed_axis[at / width], packed_axis[at % width]);
            f64::from(entry(query, position)) / units.gain.powi(2)
        })
    }
}
