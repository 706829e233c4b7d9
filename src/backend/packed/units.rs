//! Kernel units.

use std::f64::consts::LOG2_E;

use crate::Model;

/// States are capped here, so that sums of their squares stay finite in `f32`.
const MAX_MAGNITUDE: f64 = 1e15;

/// Converts between scaled and kernel units.
#[derive(Clone, Debug)]
pub(crate) struct Units {
    /// Kernel units per scaled unit.
    pub gain: f64,
    /// √(2ε).
    pub noise: f32,
}

impl Units {
    pub fn new(model: &Model) -> Self {
        let gain = Self::gain(model);
        Self { gain, noise: (gain * (2.0 * model.settings.epsilon).sqrt()) as f32 }
    }

    pub fn gain(model: &Model) -> f64 {
        (LOG2_E / model.settings.kernel_width()).sqrt()
    }

    pub fn pack(&self, scaled: f64) -> f32 {
        to_f32_clamped(scaled * self.gain)
    }

    pub fn unpack(&self, value: f32) -> f64 {
        f64::from(value) / self.gain
    }
}

pub(crate) fn to_f32_clamped(value: f64) -> f32 {
    value.clamp(-MAX_MAGNITUDE, MAX_MAGNITUDE) as f32
}

pub(crate) fn density_sharpness(model: &Model) -> f64 {
    model.settings.kernel_width() / (4.0 * model.settings.epsilon)
}
