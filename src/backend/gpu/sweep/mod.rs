//! The sweep on a GPU. Nothing is read back between turns or steps.

mod arena;
mod balance;
mod chains;
mod dispatch;
mod engine;
mod head;
mod pages;

pub(super) use self::balance::balance;
#[cfg(test)]
pub(super) use self::dispatch::QUERY_BYTES;
pub(super) use self::engine::GpuSweepEngine;
