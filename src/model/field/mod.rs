//! The default model on a grid: heads that all places share. `docs/fields.md` has the recipe.
//!
//! Every grid has three axes here, z, y and x, of which the first may have length 1. Its *channels*
//! are the variables that are drawn, and then the drivers, which are known everywhere.

mod cell;
mod fronts;
mod heads;
mod image;
mod layout;
mod schedule;
mod stencil;

pub(crate) use self::cell::GridCell;
pub(crate) use self::fronts::{Front, Fronts};
pub(crate) use self::heads::{FieldHeads, FieldStage};
pub(crate) use self::image::TrainingImage;
pub(crate) use self::layout::Layout;
pub(crate) use self::schedule::{FieldSchedule, Lookahead, TILT};
pub(crate) use self::stencil::{Index, Neighbour, Stencil};
