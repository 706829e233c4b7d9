//! The sweep on a GPU. Nothing is read back between draws or steps.

mod arena;
mod balance;
mod chains;
mod engine;
mod field;
mod field_engine;
mod head;
mod pages;

#[cfg(test)]
pub(super) use self::arena::QUERY_BYTES;
pub(super) use self::balance::balance;
pub(super) use self::engine::GpuSweepEngine;
pub(super) use self::field_engine::GpuFieldEngine;
