//! The default model: columns in an order, each with a head that looks at earlier ones only.
//! `docs/sweep.md` has the mathematics.

mod columns;
mod head;
mod layer;
mod tree;

use std::sync::Arc;

pub(crate) use self::columns::{AXES, Columns, Features, LOG_SCALE, Loading, Projection, SHIFT};
pub(crate) use self::head::{
    Donor, FLATTENING, MAX_BRIDGE, MAX_FLATTENINGS, MIN_TOTAL, Outcome, SweepHead,
};
pub(crate) use self::layer::{Layer, MAX_LOG_SCALE, Prediction, UNITS};
pub(crate) use self::tree::{LEAF_ROWS, Split, Tree};

#[derive(Debug)]
pub(crate) struct Sweep {
    pub columns: Arc<Columns>,
    /// In the order of drawing.
    pub heads: Vec<Arc<SweepHead>>,
}
