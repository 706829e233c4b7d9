//! What the benchmarks share.

#[path = "../../examples/common/laws.rs"]
pub mod laws;
#[path = "../../examples/common/simulate.rs"]
pub mod simulate;

use std::time::Duration;

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion, SamplingMode};
use lsbs::{Backend, Localization, Model, ModelBuilder, Scale};

/// The cpu, and the gpu if there is one. Their full names are printed, since ids must be short.
pub fn fast_backends() -> Vec<(&'static str, Backend)> {
    #[cfg(feature = "gpu")]
    let gpu = Backend::gpu().inspect_err(|error| println!("gpu: {error}")).ok();
    #[cfg(not(feature = "gpu"))]
    let gpu = None;
    let backends: Vec<_> =
        [("cpu", Backend::cpu())].into_iter().chain(gpu.map(|gpu| ("gpu", gpu))).collect();
    backends.iter().for_each(|(label, backend)| println!("{label}: {}", backend.name()));
    backends
}

pub fn group<'a>(criterion: &'a mut Criterion, name: &str) -> BenchmarkGroup<'a, WallTime> {
    let mut group = criterion.benchmark_group(name);
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    group.warm_up_time(Duration::from_millis(200)).measurement_time(Duration::from_secs(1));
    group
}

/// Three keys per head.
pub fn ring_builder(backend: &Backend) -> ModelBuilder {
    let ring = Localization::Ring { radius: 1 };
    Model::builder().epsilon(0.1).localization(ring).scale(Scale::None).backend(backend)
}
