//! The paper's model: Langevin chains driven by the heads' weighted means.

mod conform;
mod evidence;
mod job;
mod kind;
mod resemblance;
mod run;
mod setup;
mod start;

pub(super) use self::setup::Langevin;
