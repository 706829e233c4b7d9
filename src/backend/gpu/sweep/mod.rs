//! The sweep on a GPU. Nothing is read back between turns or steps.

mod arena;
mod balance;
mod chains;
mod dispatch;
mod head;
mod pages;
mod stages;

pub(super) use self::balance::balance;
#[cfg(test)]
pub(super) use self::dispatch::QUERY_BYTES;
pub(super) use self::stages::Stages;
