//! The cost model, in nanoseconds of one core. It only has to rank methods, so it is coarse.

use super::probes;
#[cfg(feature = "gpu")]
use crate::backend::packed::Spread;
use crate::backend::packed::{KernelShape, TILE};

/// How long a device takes for each kind of work, relative to one core.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CostModel {
    dense: f64,
    /// Rows that are read for one query alone.
    sparse: f64,
    /// Nanoseconds to begin a sparse sum.
    per_sparse_query: f64,
    lookup: f64,
    /// The share by which a lookup slows each time its table doubles.
    per_doubling: f64,
    /// Folding and prefetching are for the cpu alone.
    pub is_cpu: bool,
    /// Invocations that run at once.
    #[cfg(feature = "gpu")]
    lanes: f64,
}

impl CostModel {
    pub const CPU: Self = Self {
        dense: 1.0,
        sparse: 1.05,
        per_sparse_query: 30.0,
        lookup: 1.0,
        per_doubling: 0.33,
        is_cpu: true,
        #[cfg(feature = "gpu")]
        lanes: 1.0,
    };

    /// Derived from `benches/isa.py`'s counts for a card with half of Navi 21's 5,120 lanes at
    /// 2 GHz, and 1 TB/s from its cache. Nothing was timed.
    ///
    /// A dense pair with 3 keys is 10 instructions, or 0.002 ns against a core's 0.4. A sparse one
    /// also reads its own 16 bytes, in 0.016 ns. A search begins with 64 lanes × 300 instructions,
    /// and a lookup on 2 axes reads 4 lines of 64 bytes where a core takes 5.6 ns.
    #[cfg(feature = "gpu")]
    pub const GPU: Self = Self {
        dense: 0.005,
        sparse: 0.04,
        per_sparse_query: 4.0,
        lookup: 0.045,
        per_doubling: 0.0,
        is_cpu: false,
        lanes: 2560.0,
    };

    /// Measured on lavapipe.
    #[cfg(feature = "gpu")]
    pub const SOFTWARE_GPU: Self = Self {
        dense: 8.0,
        sparse: 40.0,
        per_sparse_query: 3e4,
        lookup: 40.0,
        per_doubling: 0.0,
        is_cpu: false,
        lanes: 16.0,
    };

    /// One query against `rows` rows.
    pub fn sum(self, shape: KernelShape, rows: usize) -> f64 {
        self.dense * pair(shape) * rows.next_multiple_of(TILE) as f64
    }

    /// One query against the bounds of `rows` rows, and then against `kept` of them.
    pub fn sparse(self, shape: KernelShape, rows: usize, kept: f64) -> f64 {
        self.per_sparse_query + self.sparse * pair(shape) * (kept + 3.0 * (rows / TILE) as f64)
    }

    /// So many pairs on `width` axes, when neighbouring queries share their rows.
    #[cfg(feature = "gpu")]
    pub fn pairs(self, width: usize, count: usize) -> f64 {
        self.dense * pair(KernelShape { width, tracked: 0, spread: Spread::None }) * count as f64
    }

    /// The same when each query reads rows of its own.
    #[cfg(feature = "gpu")]
    pub fn lone_pairs(self, width: usize, count: usize) -> f64 {
        self.pairs(width, count) * self.sparse / self.dense
    }

    /// A dispatch that takes `cost` per chain on a full device, with so many invocations per chain.
    /// With too few to fill it, it takes as long as one of them does.
    #[cfg(feature = "gpu")]
    pub fn dispatch(self, cost: f64, chains: usize, invocations: f64) -> f64 {
        cost * (chains as f64).max(self.lanes / invocations)
    }

    /// An allowance for the application's WGSL, when it is given so many cells in all.
    #[cfg(feature = "gpu")]
    pub fn likelihood(self, cells: usize) -> f64 {
        self.touch(100 * cells + 1000)
    }

    /// Reading and writing so many values of one chain.
    #[cfg(feature = "gpu")]
    pub fn touch(self, values: usize) -> f64 {
        self.lookup * values as f64
    }

    /// One query against a table of about 100 kB.
    pub fn lookup(self, shape: KernelShape) -> f64 {
        self.lookup * (3.0 + 0.08 * stencil(shape))
    }

    /// One query against a table of `bytes`.
    pub fn lookup_in(self, shape: KernelShape, bytes: f64) -> f64 {
        self.lookup(shape) * (1.0 + self.per_doubling * (0.25 + bytes / 131_072.0).log2())
    }
}

fn pair(shape: KernelShape) -> f64 {
    0.02 * (12 + 2 * shape.width + shape.channels()) as f64
}

/// The values that one cubic interpolation reads.
fn stencil(shape: KernelShape) -> f64 {
    4f64.powi(shape.width as i32) * shape.channels() as f64
}

/// Sorting the rows, and checking shortcuts against the exact sum.
pub(super) fn probing(shape: KernelShape, rows: usize) -> f64 {
    2.0 * probes::COUNT as f64 * (CostModel::CPU.sum(shape, rows) + 100.0) + 100.0 * rows as f64
}

/// Spreading the rows over a grid and blurring it.
pub(super) fn tabulating(shape: KernelShape, rows: usize, nodes: f64, taps: usize) -> f64 {
    let blur = nodes * shape.channels() as f64 * (2.0 + 0.1 * (shape.width * taps) as f64);
    blur + 0.5 * rows as f64 * stencil(shape)
}

/// Weighing every row by its given keys, and copying those that stay.
pub(super) fn folding(rows: usize, kept: f64) -> f64 {
    0.8 * rows as f64 + kept
}
