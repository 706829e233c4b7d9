//! Vector kernels over packed heads. The cpu backend samples with them, and the planner checks
//! shortcuts against them.
//!
//! Reductions put training rows in the lanes, so a query's result never depends on its
//! neighbours in a batch. Everything else puts chains in the lanes.

pub(crate) mod general;
mod lane_matrix;
pub(crate) mod lanes;
mod loading;
pub(crate) mod narrow;
pub(crate) mod noise;
pub(crate) mod root;

use std::sync::LazyLock;

use pulp::Arch;
use rayon::prelude::*;

pub(crate) use self::lane_matrix::LaneMatrix;
pub(crate) use self::loading::{Padded, PaddedLoading, Units};

/// Tiles that are summed as one piece. Pieces are added in order whichever thread summed them,
/// and one fits the second-level cache.
pub(crate) const TILES_PER_GROUP: usize = 128;

/// The widest instructions that this processor has, unless `LSBS_SIMD` asks for narrower ones.
pub(crate) fn arch() -> Arch {
    static ARCH: LazyLock<Arch> = LazyLock::new(|| match std::env::var("LSBS_SIMD").as_deref() {
        Ok("scalar") => Arch::Scalar,
        #[cfg(target_arch = "x86_64")]
        Ok("avx2") => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
        _ => Arch::new(),
    });
    *ARCH
}

pub(crate) fn instruction_set() -> &'static str {
    match arch() {
        Arch::Scalar => "scalar",
        #[cfg(target_arch = "x86_64")]
        Arch::V3(_) => "AVX2",
        #[cfg(target_arch = "x86_64")]
        Arch::V4(_) => "AVX-512",
        _ if cfg!(target_arch = "aarch64") => "NEON",
        _ if cfg!(target_family = "wasm") => "simd128",
        _ => "SIMD",
    }
}

/// Compiles a block of plain loops once per instruction set, for the optimiser to vectorise.
macro_rules! vectorized {
    ($body:block) => {
        $crate::backend::simd::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorized;

/// The bound makes the closure a plain `FnOnce`. Any other is called through a shim that need not
/// be inlined, and then loses the instruction set.
#[inline(always)]
pub(crate) fn dispatch<T>(body: impl FnOnce() -> T) -> T {
    arch().dispatch(body)
}

/// Calls `work` on each numbered chunk, on several threads if `parallel`.
pub(crate) fn for_chunks<T: Send>(
    parallel: bool,
    items: &mut [T],
    size: usize,
    work: impl Fn(usize, &mut [T]) + Sync,
) {
    if parallel && items.len() > size {
        items.par_chunks_mut(size).enumerate().for_each(|(index, chunk)| work(index, chunk));
    } else {
        items.chunks_mut(size).enumerate().for_each(|(index, chunk)| work(index, chunk));
    }
}
