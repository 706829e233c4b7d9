//! What every part needs, and what knows nothing of the method.

pub(crate) mod check;
pub(crate) mod error;
pub(crate) mod lru_cache;
pub(crate) mod messages;
pub(crate) mod monitor;
pub(crate) mod noise;
#[cfg(target_family = "wasm")]
pub(crate) mod resumption;
pub(crate) mod ridge;
