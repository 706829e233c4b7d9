//! Model files: safetensors, with the settings as JSON in its metadata. `docs/files.md` has the
//! layout.

mod container;
pub(crate) mod dynamics;
mod field;
pub(crate) mod file;
mod fits;
mod layers;
pub(crate) mod model;
mod paper;
mod sweep;

pub(crate) use self::container::damaged;
pub use self::file::ModelKind;
