//! The kernels that `--variant` asks for.

use lsbs::Backend;
use lsbs::internal::Variant;

use crate::failure::{Failure, Result};

/// Each of the `changes` is `hardware`, `SETTING=NUMBER` or `SHADER=FILE`.
pub fn vary(backend: &Backend, changes: &[String]) -> Result<Backend> {
    let change = |variant: Variant, change: &String| match change.split_once('=') {
        None if change == "hardware" => Ok(variant.hardware_kernels()),
        None => Err(Failure::Usage(format!(
            "the variant {change} must be hardware, SETTING=NUMBER or SHADER=FILE"
        ))),
        Some((name, value)) => Ok(match value.parse() {
            Ok(number) => variant.setting(name, number)?,
            Err(_) => {
                let text = std::fs::read_to_string(value);
                let text = text.map_err(|error| Failure::file(value.as_ref(), error))?;
                variant.shader(name, |_| text)?
            }
        }),
    };
    Ok(backend.variant(changes.iter().try_fold(Variant::default(), change)?))
}
