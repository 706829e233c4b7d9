//! A hidden layer while it is learned: its passes forward and back.

use nalgebra::DMatrix;
use pulp::Simd;

use super::adam::Adam;
use super::examples::Examples;
use crate::backend::simd::{Padded, PaddedLoading, Units, arch};
use crate::base::noise::Stream;
use crate::model::{AXES, LOG_SCALE, Layer, SHIFT, UNITS};

/// The deviations at which a unit's sum of inputs, its bias and its outputs to the axes begin.
const SEED_SPREADS: [f32; 3] = [1.0, 0.5, 0.05];

/// This unit is always 1, and so holds the biases of the outputs.
const CONSTANT: usize = 0;

/// Added to each variance before whitening, which would otherwise blow up mere noise.
const VARIANCE_FLOOR: f64 = 0.04;

/// Rows on which the features' moments are measured.
const MEASURED_ROWS: usize = 1024;

#[derive(Clone)]
pub(super) struct HiddenLayer {
    /// The inputs, one group for each loading; the biases; and a group for each output.
    parameters: Adam<UNITS>,
    /// The parameters' inputs are those of whitened features. These are for the features as they come.
    inputs: Vec<Units>,
    whitening: Whitening,
    /// Per row of the latest batch, rectified.
    units: Vec<Units>,
}

/// Turns the scores and the values into uncorrelated features. A relation often lies in the small
/// difference between two columns, which steps on their own weights would take long to reach.
#[derive(Clone)]
struct Whitening {
    loadings: Vec<usize>,
    /// The inverse root of their second moments.
    matrix: DMatrix<f32>,
}

impl Whitening {
    fn new(examples: &Examples) -> Self {
        let loadings =
            Vec::from_iter(examples.ordered.iter().flat_map(|&first| [first, first + 1]));
        let rows = examples.len().min(MEASURED_ROWS);
        let ordered = |row| examples.of(row).filter(|(_, first)| examples.ordered.contains(first));
        let features =
            (0..rows).flat_map(ordered).flat_map(|(features, _)| [features.score, features.x]);
        let features = DMatrix::from_iterator(loadings.len(), rows, features.map(f64::from));
        let mut matrix = &features * features.transpose() / rows as f64;
        if !loadings.is_empty() {
            let mut eigen = matrix.symmetric_eigen();
            eigen
                .eigenvalues
                .apply(|variance| *variance = (*variance + VARIANCE_FLOOR).sqrt().recip());
            matrix = eigen.recompose();
        }
        Self { loadings, matrix: matrix.cast() }
    }

    /// Being symmetric, it serves weights one way and their gradients the other.
    #[inline(always)]
    fn apply<S: Simd>(&self, groups: &mut [Units]) {
        let before = Vec::from_iter(self.loadings.iter().map(|&at| groups[at]));
        for (&at, factors) in
            self.loadings.iter().zip(self.matrix.as_slice().chunks(before.len().max(1)))
        {
            let mut sum = Units::default();
            for (&factor, group) in factors.iter().zip(&before) {
                sum = sum.plus_scaled::<S>(factor, group);
            }
            groups[at] = sum;
        }
    }
}

impl HiddenLayer {
    /// It begins by predicting `middle` for every row. An input without one of the `penalties` stays zero.
    pub fn new(
        examples: &Examples,
        penalties: Vec<Option<f32>>,
        middle: f32,
        random: &mut Stream,
    ) -> Self {
        let mut drawn = |spread: f32| {
            let mut units = Padded(std::array::from_fn(|_| spread * random.normal() as f32));
            units.0[CONSTANT] = 0.0;
            units
        };
        let [sum, bias, output] = SEED_SPREADS;
        let input = sum / (2.0 * examples.firsts.len() as f32).sqrt();
        let spreads = penalties.iter().map(|penalty| penalty.map_or(0.0, |_| input));
        let spreads = spreads.chain([bias]).chain([output; AXES]).chain([0.0; 2]);
        let (mut values, loadings) = (Vec::from_iter(spreads.map(&mut drawn)), penalties.len());
        values[loadings].0[CONSTANT] = 1.0;
        values[loadings + 1 + SHIFT].0[CONSTANT] = middle;
        let (whitening, mut inputs) = (Whitening::new(examples), values[..loadings].to_vec());
        whitening.apply::<pulp::Scalar>(&mut inputs);
        let penalties = penalties.into_iter().chain([Some(0.0); AXES + 3]).collect();
        Self { parameters: Adam::new(values, penalties), inputs, whitening, units: Vec::new() }
    }

    fn outputs(&self) -> [PaddedLoading; UNITS] {
        let by_output = &self.parameters.values[self.inputs.len() + 1..];
        std::array::from_fn(|unit| {
            Padded(std::array::from_fn(|at| by_output.get(at).map_or(0.0, |units| units.0[unit])))
        })
    }

    /// Adds to the `projections` of these `rows`.
    pub fn forward(
        &mut self,
        examples: &Examples,
        rows: &[usize],
        projections: &mut [PaddedLoading],
    ) {
        forward(self, examples, rows, projections);
    }

    /// Takes a step, given the gradient by each of the projections of the latest rows.
    pub fn step(
        &mut self,
        examples: &Examples,
        rows: &[usize],
        by_row: &[PaddedLoading],
        rate: f32,
    ) {
        step(self, examples, rows, by_row, rate);
    }

    /// The layer of a head with these `sources`, whose prediction counts in this `unit`.
    pub fn finish(&self, sources: &[usize], unit: f32) -> Layer {
        let values = &self.parameters.values;
        let output = |Padded(outputs): PaddedLoading| {
            std::array::from_fn(|at| outputs[at] * if at == SHIFT { unit } else { 1.0 })
        };
        Layer {
            sources: sources.to_vec(),
            inputs: self.inputs.iter().map(|units| units.0).collect(),
            biases: values[self.inputs.len()].0,
            outputs: self.outputs().map(output),
        }
    }
}

#[pulp::with_simd(forward = arch())]
#[inline(always)]
fn forward_with<S: Simd>(
    _simd: S,
    layer: &mut HiddenLayer,
    examples: &Examples,
    rows: &[usize],
    projections: &mut [PaddedLoading],
) {
    let (outputs, values) = (layer.outputs(), &layer.parameters.values);
    layer.units.resize(rows.len(), Units::default());
    for (units, &row) in layer.units.iter_mut().zip(rows) {
        *units = examples
            .sum::<S, UNITS>(&layer.inputs, row)
            .plus(&values[layer.inputs.len()])
            .rectified();
    }
    for (projection, units) in projections.iter_mut().zip(&layer.units) {
        *projection = projection.plus(&units.through::<S>(&outputs));
    }
}

#[pulp::with_simd(step = arch())]
#[inline(always)]
fn step_with<S: Simd>(
    _simd: S,
    layer: &mut HiddenLayer,
    examples: &Examples,
    rows: &[usize],
    by_row: &[PaddedLoading],
    rate: f32,
) {
    let (Adam { values, gradients, .. }, biases) = (&mut layer.parameters, layer.inputs.len());
    for ((&row, units), Padded(by_output)) in rows.iter().zip(&layer.units).zip(by_row) {
        let mut by_unit = Units::default();
        for (at, &gradient) in (biases + 1..).zip(&by_output[..=LOG_SCALE]) {
            by_unit = by_unit.plus_scaled::<S>(gradient, &values[at]);
            gradients[at] = gradients[at].plus_scaled::<S>(gradient, units);
        }
        for at in 0..UNITS {
            by_unit.0[at] = if units.0[at] > 0.0 && at != CONSTANT { by_unit.0[at] } else { 0.0 };
        }
        gradients[biases] = gradients[biases].plus(&by_unit);
        examples.spread::<S, UNITS>(&by_unit, row, gradients);
    }
    layer.whitening.apply::<S>(gradients);
    layer.parameters.step::<UNITS>(rate);
    layer.inputs.copy_from_slice(&layer.parameters.values[..biases]);
    layer.whitening.apply::<S>(&mut layer.inputs);
}
