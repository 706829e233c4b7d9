//! The cost model, in nanoseconds of one core. It only has to rank methods, so it is coarse.

use super::probes;
#[cfg(feature = "gpu")]
use crate::backend::packed::Spread;
use crate::backend::packed::{Shape, TILE};

/// How long a device takes for each kind of work, relative to one core.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rates {
    dense: f64,
    /// Rows that are read for one query alone.
    sparse: f64,
    /// Nanoseconds to begin a sparse sum.
    per_sparse_query: f64,
    lookup: f64,
    /// The share by which a lookup slows each time its table doubles.
    per_doubling: f64,
    pub folds: bool,
}

impl Rates {
    pub const CPU: Self = Self {
        dense: 1.0,
        sparse: 1.05,
        per_sparse_query: 30.0,
        lookup: 1.0,
        per_doubling: 0.33,
        folds: true,
    };

    /// Estimated from the arithmetic and the cache bandwidth of a mid-range card; not measured.
    #[cfg(feature = "gpu")]
    pub const GPU: Self = Self {
        dense: 0.005,
        sparse: 0.04,
        per_sparse_query: 2.0,
        lookup: 0.01,
        per_doubling: 0.0,
        folds: false,
    };

    /// Measured on lavapipe.
    #[cfg(feature = "gpu")]
    pub const SOFTWARE_GPU: Self = Self {
        dense: 8.0,
        sparse: 40.0,
        per_sparse_query: 3e4,
        lookup: 40.0,
        per_doubling: 0.0,
        folds: false,
    };

    /// One query against `rows` rows.
    pub fn sum(self, shape: Shape, rows: usize) -> f64 {
        self.dense * pair(shape) * rows.next_multiple_of(TILE) as f64
    }

    /// One query against the bounds of `rows` rows, and then against `kept` of them.
    pub fn sparse(self, shape: Shape, rows: usize, kept: f64) -> f64 {
        self.per_sparse_query + self.sparse * pair(shape) * (kept + 3.0 * (rows / TILE) as f64)
    }

    /// So many pairs on `width` axes, when neighbouring queries share their rows.
    #[cfg(feature = "gpu")]
    pub fn pairs(self, width: usize, count: usize) -> f64 {
        self.dense * pair(Shape { width, tracked: 0, spread: Spread::None }) * count as f64
    }

    /// The same when each query reads rows of its own.
    #[cfg(feature = "gpu")]
    pub fn lone_pairs(self, width: usize, count: usize) -> f64 {
        self.pairs(width, count) * self.sparse / self.dense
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
    pub fn lookup(self, shape: Shape) -> f64 {
        self.lookup * (3.0 + 0.08 * stencil(shape))
    }

    /// One query against a table of `bytes`.
    pub fn lookup_in(self, shape: Shape, bytes: f64) -> f64 {
        self.lookup(shape) * (1.0 + self.per_doubling * (0.25 + bytes / 131_072.0).log2())
    }
}

fn pair(shape: Shape) -> f64 {
    0.02 * (12 + 2 * shape.width + shape.channels()) as f64
}

/// The values that one cubic interpolation reads.
fn stencil(shape: Shape) -> f64 {
    4f64.powi(shape.width as i32) * shape.channels() as f64
}

/// Sorting the rows, and checking shortcuts against the exact sum.
pub(super) fn probing(shape: Shape, rows: usize) -> f64 {
    2.0 * probes::COUNT as f64 * (Rates::CPU.sum(shape, rows) + 100.0) + 100.0 * rows as f64
}

/// Spreading the rows over a grid and blurring it.
pub(super) fn tabulating(shape: Shape, rows: usize, nodes: f64, taps: usize) -> f64 {
    let blur = nodes * shape.channels() as f64 * (2.0 + 0.1 * (shape.width * taps) as f64);
    blur + 0.5 * rows as f64 * stencil(shape)
}

/// Weighing every row by its given keys, and copying those that stay.
pub(super) fn folding(rows: usize, kept: f64) -> f64 {
    1.5 * rows as f64 + 3.0 * kept
}
