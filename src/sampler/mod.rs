//! A model on a backend: whole jobs, batches, long-lived chains and building blocks.

mod batches;
mod building_blocks;
mod chains;
pub(crate) mod conditional;
mod constraints;
mod kind;
mod langevin;
mod next_batch;
mod plan;
mod request;
mod setup;
mod support;
mod sweep;
mod validation;

pub use self::batches::Batches;
pub use self::chains::Chains;
pub use self::plan::Plan;
pub use self::request::{Gradients, LogLikelihoods, Request, Start};
pub use self::setup::Sampler;
