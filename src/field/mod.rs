//! Lines, pictures and volumes: the default model with heads that all places share.

mod blending;
mod builder;
mod calibration;
mod data;
mod lookahead;
mod model;
#[cfg(feature = "gpu")]
mod recorder;
mod region;
mod sampling;
mod stages;

pub use self::builder::FieldModelBuilder;
pub use self::data::Field;
pub use self::model::FieldModel;
#[cfg(feature = "gpu")]
pub use self::recorder::FieldRecorder;
pub use self::region::Region;
pub use self::sampling::Fields;
#[cfg(feature = "persist")]
pub(crate) use self::{builder::check_image, model::Shape};
