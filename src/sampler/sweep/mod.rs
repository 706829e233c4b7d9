//! The default model: one pass of heads, and steps that leave its law as it is.

mod evidence;
mod heads;
mod job;
mod kind;
mod linear;
mod run;
mod schedule;
mod setup;
mod smoother;

pub(super) use self::job::SweepJob;
pub(super) use self::setup::SweepSampler;
