//! The gpu, the cpu and the reference on the same work, with every row summed.
//!
//! An "element" in the throughput is a pair: one (query, training row) term of one head.

mod common;

use std::cell::LazyCell;
use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use lsbs::{Backend, Sampler, Scheme};

use crate::common::simulate::{self, as_in_the_paper};
use crate::common::{fast_backends, group, ring_builder};

/// Each backend with the most pairs that it does in about half a second.
type Backends = [(&'static str, Backend, usize)];

fn all(criterion: &mut Criterion) {
    let capacity =
        |backend: &Backend| if backend.name().contains("software") { 3 << 27 } else { 1 << 32 };
    let fast = fast_backends()
        .into_iter()
        .map(|(label, backend)| (label, backend.clone().tolerance(0.0), capacity(&backend)));
    let backends: Vec<_> = fast.chain([("reference", Backend::reference(), 1 << 25)]).collect();
    peak(criterion);
    kernel_matrix(criterion, &backends);
    fit(criterion, &backends);
    for scheme in [Scheme::SplitStep, Scheme::Euler, Scheme::DataAware] {
        step(criterion, &backends, scheme);
    }
}

/// The cores' arithmetic peak; here an element is one multiply-add.
fn peak(criterion: &mut Criterion) {
    let mut group = group(criterion, "peak");
    let work = || rayon::broadcast(|_| multiply_adds(black_box(0.5))).into_iter().sum::<u64>();
    group.throughput(Throughput::Elements(work()));
    group.bench_function("multiply-adds", |bencher| bencher.iter(work));
}

/// Keeps enough independent sums in registers to fill every pipe, and returns the count.
#[pulp::with_simd(multiply_adds = pulp::Arch::new())]
#[inline(always)]
fn multiply_adds_with<S: pulp::Simd>(simd: S, factor: f32) -> u64 {
    const ROUNDS: usize = 1 << 22;
    let factor = simd.splat_f32s(factor);
    let mut sums = black_box([factor; 12]);
    for _ in 0..ROUNDS {
        for sum in &mut sums {
            *sum = simd.mul_add_e_f32s(*sum, factor, factor);
        }
    }
    (ROUNDS * black_box(sums).len() * S::F32_LANES) as u64
}

fn kernel_matrix(criterion: &mut Criterion, backends: &Backends) {
    let mut group = group(criterion, "kernel_matrix");
    for rows in [250, 1000, 2000] {
        let model = ring_builder(&Backend::cpu()).fit(&simulate::normals(rows, 3, 1)).unwrap();
        group.throughput(Throughput::Elements((rows * rows) as u64));
        for (label, backend, _) in backends {
            let sampler = Sampler::new(&model, backend);
            let id = BenchmarkId::new(*label, format!("M={rows}"));
            group.bench_function(id, |bencher| bencher.iter(|| sampler.kernel_matrix(0).unwrap()));
        }
    }
}

/// Counts each entry of each matrix once, however many iterations a backend takes.
fn fit(criterion: &mut Criterion, backends: &Backends) {
    let mut group = group(criterion, "fit");
    for (rows, columns) in [(250, 8), (250, 32), (1000, 32), (4000, 24)] {
        let (table, pairs) = (simulate::normals(rows, columns, 1), rows * rows * columns);
        group.throughput(Throughput::Elements(pairs as u64));
        for (label, backend, _) in backends.iter().filter(|(.., most)| 8 * pairs <= *most) {
            let id = BenchmarkId::new(*label, format!("M={rows},d={columns}"));
            group.bench_function(id, |bencher| {
                bencher.iter(|| ring_builder(backend).fit(&table).unwrap())
            });
        }
    }
}

fn step(criterion: &mut Criterion, backends: &Backends, scheme: Scheme) {
    let mut group = group(criterion, &scheme.to_string());
    for (rows, columns, count) in [
        (100, 32, 4096),
        (1000, 32, 1),
        (1000, 8, 1024),
        (1000, 32, 4096),
        (1000, 256, 1024),
        (10_000, 8, 1024),
    ] {
        let fit = || ring_builder(&Backend::cpu()).fit(&simulate::normals(rows, columns, 1));
        let (model, pairs) = (LazyCell::new(|| fit().unwrap()), rows * columns * count);
        for (label, backend, most) in backends.iter().filter(|(.., most)| pairs <= *most) {
            // A GPU needs several steps per call to show its rate.
            let steps = (most / pairs / 16).clamp(1, 16);
            let request = as_in_the_paper(count, scheme, steps);
            let mut chains =
                LazyCell::new(|| Sampler::new(&model, backend).chains(&request).unwrap());
            group.throughput(Throughput::Elements((pairs * steps) as u64));
            let id = BenchmarkId::new(*label, format!("M={rows},d={columns},N={count}"));
            group.bench_function(id, |bencher| {
                let chains = &mut *chains;
                bencher.iter(|| chains.advance(steps).unwrap())
            });
        }
    }
}

criterion_group!(benches, all);
criterion_main!(benches);
