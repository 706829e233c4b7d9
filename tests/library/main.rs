//! What does not depend on the backend: tuning, diagnostics and model files.

mod columns;
mod defaults;
mod diagnostics;
#[cfg(feature = "persist")]
mod model_files;
#[path = "../../examples/common/simulate.rs"]
mod simulate;
