//! Model files: safetensors, with the settings as JSON in its metadata. `docs/files.md` has the
//! layout.

mod container;
pub(crate) mod dynamics;
mod field;
mod file;
mod fits;
pub(crate) mod model;
mod paper;
mod sweep;

#[cfg(feature = "table")]
pub(crate) use self::container::require;
pub use self::file::ModelKind;
#[cfg(feature = "table")]
pub(crate) use self::file::{Metadata, open_with_metadata, read, write};
