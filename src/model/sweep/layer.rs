//! The hidden layer of a head whose column follows its sources along a curve.

use ndarray::NdFloat;

use super::columns::{AXES, Columns, Features, LOG_SCALE, Projection, SHIFT};

/// Rectified units in a layer.
pub(crate) const UNITS: usize = 32;

/// The logarithm of a scale is clipped to this on either side.
pub(crate) const MAX_LOG_SCALE: f32 = 3.0;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Layer {
    /// The head's sources that it reads, in ascending order.
    pub sources: Vec<usize>,
    /// What one unit of each feature adds to the units: [`Columns::loadings`] for each source in turn.
    pub inputs: Vec<[f32; UNITS]>,
    pub biases: [f32; UNITS],
    /// What each unit adds where it is positive.
    pub outputs: [Projection<f32>; UNITS],
}

impl Layer {
    /// Each source with its inputs.
    pub fn terms<'a>(
        &'a self,
        columns: &'a Columns,
    ) -> impl Iterator<Item = (usize, &'a [[f32; UNITS]])> {
        columns.by_source(&self.sources, &self.inputs)
    }

    /// Adds what it makes of a row with these `features` per column, working in the precision of `T`.
    pub fn add_to<T: NdFloat + From<f32> + Into<f64>>(
        &self,
        sum: &mut Projection,
        columns: &Columns,
        features: impl Fn(usize) -> Features,
    ) {
        let wide = <T as From<f32>>::from;
        let mut units = self.biases.map(wide);
        for (source, inputs) in self.terms(columns) {
            let Features { score, x, flag } = features(source);
            let (by_score, by_x, by_flag) = (&inputs[0], &inputs[1], &inputs[2 + flag as usize]);
            for (at, unit) in units.iter_mut().enumerate() {
                *unit +=
                    wide(by_score[at]) * wide(score) + wide(by_x[at]) * wide(x) + wide(by_flag[at]);
            }
        }
        let mut added = [T::zero(); AXES + 2];
        for (unit, outputs) in units.into_iter().zip(&self.outputs) {
            let unit = unit.max(T::zero());
            added.iter_mut().zip(outputs).for_each(|(sum, &output)| *sum += unit * wide(output));
        }
        sum.iter_mut().zip(added).for_each(|(sum, added)| *sum += added.into());
    }
}

/// How a head turns a donor's residual into a number's coordinate, for one row.
#[derive(Clone, Copy)]
pub(crate) struct Prediction {
    pub shift: f64,
    pub scale: f64,
}

impl Prediction {
    pub fn of(projection: &Projection) -> Self {
        let most = f64::from(MAX_LOG_SCALE);
        Self { shift: projection[SHIFT], scale: projection[LOG_SCALE].clamp(-most, most).exp() }
    }

    pub fn coordinate(self, residual: f32) -> f64 {
        self.shift + self.scale * f64::from(residual)
    }

    pub fn residual(self, coordinate: f64) -> f64 {
        (coordinate - self.shift) / self.scale
    }
}
