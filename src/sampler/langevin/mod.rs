//! The paper's model: Langevin chains driven by the heads' weighted means.

mod blocks;
mod conform;
mod job;
mod observations;
mod resemblance;
mod run;
mod setup;
mod start;

pub(super) use self::setup::Langevin;
