//! A product's factors in a model file. Before format 4, it has two operands and no powers.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

type Factor = (usize, f64);

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Stored {
    Powers { factors: Vec<Factor> },
    Operands { operands: [usize; 2], is_quotient: bool },
}

pub fn serialize<S: Serializer>(factors: &[Factor], serializer: S) -> Result<S::Ok, S::Error> {
    Stored::Powers { factors: factors.into() }.serialize(serializer)
}

pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Factor>, D::Error> {
    Ok(match Stored::deserialize(from)? {
        Stored::Powers { factors } => factors,
        Stored::Operands { operands: [left, right], is_quotient } => {
            vec![(left, 1.0), (right, if is_quotient { -1.0 } else { 1.0 })]
        }
    })
}
