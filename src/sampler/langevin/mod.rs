//! The paper's model: Langevin chains driven by the heads' weighted means.

mod evidence;
mod job;
mod kind;
mod mixture_posterior;
mod postprocess;
mod run;
mod setup;
mod start;

pub(super) use self::setup::LangevinSampler;
