//! The heads of a model of fields, stage by stage.

use std::sync::Arc;

use super::image::TrainingImage;
use super::stencil::{Index, Stencil};
use crate::model::sweep::{Columns, SweepHead};

/// The cells of one variable that one head draws.
#[derive(Clone, Debug)]
pub(crate) struct FieldStage {
    pub stencil: Stencil,
    /// Where in the training image each of the head's rows lies.
    pub places: Vec<u32>,
    /// It draws column 0, and column k + 1 is the stencil's source k.
    pub head: Arc<SweepHead>,
    /// The least effective number of donors at any query.
    pub donors: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct FieldHeads {
    pub image: TrainingImage,
    /// The leading channels, which are drawn.
    pub variables: usize,
    /// In the order of drawing.
    pub stages: Vec<FieldStage>,
}

impl FieldHeads {
    /// The table that a stage's head has learned from. It is large, and so is not kept.
    pub fn columns(&self, stage: &FieldStage) -> Columns {
        self.image.columns(&stage.stencil, &stage.places)
    }

    /// The distance between the cells that are drawn first.
    pub fn spacing(&self) -> Index {
        self.stages[0].stencil.step
    }
}
