//! The sweep on a GPU. A turn is one dispatch, and nothing is read back between turns or steps.

mod arena;
mod balance;
mod chains;
mod pages;
mod stages;

pub(super) use self::balance::balance;
pub(super) use self::stages::Stages;
