//! The types in which files store their values.

use serde::{Deserialize, Serialize};

/// How a value is stored.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Sample {
    /// False or true.
    Bool,
    /// A whole number from 0, with so many bits.
    Unsigned(u8),
    /// A whole number of either sign, with so many bits.
    Signed(u8),
    /// With 32 or 64 bits.
    Float(u8),
}

impl Sample {
    /// From NumPy's letter for a kind of number, and its size. Any other kind is held as a float.
    pub fn from_numpy(kind: char, bytes: usize) -> Self {
        let bits = 8 * bytes.clamp(1, 8) as u8;
        match kind {
            'b' => Self::Bool,
            'u' => Self::Unsigned(bits),
            'i' => Self::Signed(bits),
            'f' => Self::Float(bits.max(32)),
            _ => Self::Float(64),
        }
    }

    /// NumPy's name for it, such as `<f4`.
    pub fn to_numpy(self) -> String {
        let kind = match self {
            Self::Bool => 'b',
            Self::Unsigned(_) => 'u',
            Self::Signed(_) => 'i',
            Self::Float(_) => 'f',
        };
        format!("{}{kind}{}", if self.bytes() == 1 { '|' } else { '<' }, self.bytes())
    }

    pub(super) fn bytes(self) -> usize {
        match self {
            Self::Bool => 1,
            Self::Unsigned(bits) | Self::Signed(bits) => {
                usize::from(bits.div_ceil(8)).next_power_of_two().min(8)
            }
            Self::Float(bits) => {
                if bits > 32 {
                    8
                } else {
                    4
                }
            }
        }
    }

    /// Whether it holds a `value`; a float does so to its own precision.
    pub(super) fn holds(self, value: f64) -> bool {
        let (low, bits) = match self {
            Self::Bool => (0.0, 1),
            Self::Unsigned(bits) => (0.0, bits),
            Self::Signed(bits) => (-2f64.powi(i32::from(bits) - 1), bits),
            Self::Float(_) => return self.bytes() == 8 || !(value as f32).is_infinite(),
        };
        value.fract() == 0.0 && (low..low + 2f64.powi(bits.into())).contains(&value)
    }

    /// Appends a value, with its least byte first.
    pub(super) fn push(self, value: f64, out: &mut Vec<u8>) {
        let bits = match self {
            Self::Float(_) if self.bytes() == 8 => value.to_bits(),
            Self::Float(_) => (value as f32).to_bits().into(),
            Self::Signed(_) => (value as i64).cast_unsigned(),
            _ => value as u64,
        };
        out.extend(&bits.to_le_bytes()[..self.bytes()]);
    }
}
