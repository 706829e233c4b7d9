//! All waits for a device. A native thread blocks, and a browser's must not.

#[cfg(target_family = "wasm")]
mod browser;
#[cfg(not(target_family = "wasm"))]
mod native;
