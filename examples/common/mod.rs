//! What the examples share.

pub mod laws;
pub mod plot;
pub mod simulate;

pub type Outcome = Result<(), Box<dyn std::error::Error>>;
