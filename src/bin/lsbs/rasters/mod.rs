//! Fields in files: NPY, PNG and TIFF.

mod examples;
mod known;
mod output;
mod pixels;
mod png;
mod reader;
mod style;
mod tiff;

use lsbs::ModelKind;

pub use self::examples::{Examples, variables};
pub use self::known::Known;
pub use self::output::FieldOutput;
pub use self::pixels::Format;
pub use self::style::Style;
use crate::npy::NpyArray;
use crate::training::InputFile;

/// Whether a file can be nothing but fields, or a model of them.
pub fn holds_fields(file: &InputFile) -> bool {
    match Format::in_bytes(&file.bytes) {
        Some(Format::Npy) => {
            NpyArray::parse("", &file.bytes).is_ok_and(|array| array.shape.len() > 2)
        }
        Some(_) => true,
        None => ModelKind::of(&file.bytes).is_ok_and(|kind| kind == ModelKind::Field),
    }
}
