//! Gaussian evidence as the coefficients of an exponential integrator.

use super::units::{Units, to_f32_clamped};
use crate::backend::engine::ChainEvidence;

/// Along one observed coordinate a step from `origin` towards `goal` ends at
/// `memory × origin + offset + drift × goal + noise × kick`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Coefficients {
    pub memory: f32,
    pub offset: f32,
    /// Zero exactly when the cell is given; `offset` is then its value.
    pub drift: f32,
    pub noise: f32,
}

/// The uses of the [`Coefficients`] within a step, numbered as in `assemble.wgsl`. An unobserved coordinate ends at `goal + kick`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Blend {
    /// A whole euler or data-aware step.
    Advance,
    /// The centre of a split step's query.
    Centre,
    /// The noise of a split step's query.
    Noise,
    /// Like `Noise`, but given cells receive it too.
    NoiseEverywhere,
    /// From a split step's query to its mean.
    ToMean,
    /// Before `Advance`: an observed coordinate trades as much of its kick for plain noise as the
    /// observation pulls it. Data-aware noise alone is too weak to balance that pull.
    MixNoise,
}

impl Coefficients {
    pub const FREE: Self = Self { memory: 0.0, offset: 0.0, drift: 1.0, noise: 1.0 };

    fn new(rate: f64, target: f32) -> Self {
        if rate == 0.0 {
            return Self::FREE;
        }
        if rate.is_infinite() {
            return Self { memory: 0.0, offset: target, drift: 0.0, noise: 0.0 };
        }
        let pull = -(-rate).exp_m1();
        Self {
            memory: (1.0 - pull - pull / rate) as f32,
            offset: (pull * f64::from(target)) as f32,
            drift: (pull / rate).max(1e-30) as f32,
            noise: (-(-2.0 * rate).exp_m1() / (2.0 * rate)).sqrt() as f32,
        }
    }

    pub fn is_given(self) -> bool {
        self.drift == 0.0
    }

    #[inline(always)]
    pub fn apply(self, blend: Blend, origin: f32, goal: f32, kick: f32) -> f32 {
        let Self { memory, offset, drift, noise } = self;
        match blend {
            Blend::NoiseEverywhere if self.is_given() => kick,
            Blend::Noise | Blend::NoiseEverywhere => noise * kick,
            Blend::ToMean if self.is_given() => offset,
            Blend::ToMean => (1.0 - drift) * origin + drift * goal,
            Blend::MixNoise => origin + (memory + drift) * (goal - origin),
            Blend::Advance | Blend::Centre => {
                memory * origin + offset + drift * goal + noise * kick
            }
        }
    }

    pub fn to_array(self) -> [f32; 4] {
        [self.memory, self.offset, self.drift, self.noise]
    }
}

/// Packed [`ChainEvidence`].
#[derive(Debug, Default)]
pub(crate) struct PackedEvidence {
    /// Observed coordinates per chain: the columns, or else the directions. Zero without evidence.
    pub coordinates: usize,
    /// Chains × coordinates.
    pub entries: Vec<Coefficients>,
    /// Coordinates × d; empty when the coordinates are the columns.
    pub directions: Vec<f32>,
}

impl PackedEvidence {
    /// Reuses the allocations.
    pub fn assign(&mut self, evidence: &ChainEvidence, units: &Units) {
        self.entries.clear();
        self.directions.clear();
        self.coordinates = match evidence {
            ChainEvidence::None => 0,
            ChainEvidence::Cells { targets, rates } => {
                let entry = |(at, &rate): ((usize, usize), &f64)| {
                    Coefficients::new(rate, units.pack(targets[at]))
                };
                self.entries.extend(rates.indexed_iter().map(entry));
                rates.ncols()
            }
            ChainEvidence::Linear { directions, rates, targets } => {
                let entry = |((_, direction), target): ((usize, usize), &f64)| {
                    Coefficients::new(
                        rates[direction].min(1e300),
                        to_f32_clamped(target * units.gain),
                    )
                };
                self.entries.extend(targets.indexed_iter().map(entry));
                self.directions.extend(directions.iter().map(|&weight| weight as f32));
                rates.len()
            }
        };
    }

    pub fn of_cells(&self) -> bool {
        self.coordinates > 0 && self.directions.is_empty()
    }

    pub fn of_chain(&self, chain: usize) -> &[Coefficients] {
        &self.entries[chain * self.coordinates..][..self.coordinates]
    }
}
