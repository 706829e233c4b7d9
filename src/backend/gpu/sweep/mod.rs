//! The sweep on a GPU. Nothing is read back between draws or steps.

mod balance;
mod chains;
mod engine;
mod field;
mod field_engine;
mod head;
mod layout;
mod pages;

pub(super) use self::balance::balance;
pub(super) use self::engine::GpuSweepEngine;
pub(super) use self::field_engine::GpuFieldEngine;
#[cfg(test)]
pub(super) use self::layout::QUERY_BYTES;
