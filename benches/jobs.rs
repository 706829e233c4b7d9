//! Whole jobs, with and without shortcuts. `peers.py` turns these timings into ratios.
//! Set-up is lazy, so that a filter skips it too.

mod common;

use std::cell::LazyCell;
use std::f64::consts::TAU;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use lsbs::ndarray::{Array2, Axis, s};
use lsbs::{
    Backend, Dynamics, Field, FieldModel, Localization, Model, Region, Request, Sampler, Scheme,
};

use crate::common::simulate::{self, as_in_the_paper, lorenz96};
use crate::common::{fast_backends, group, laws, ring_builder};

fn all(criterion: &mut Criterion) {
    let backends = fast_backends();
    bimodal(criterion, &backends);
    more_rows(criterion, &backends);
    closure(criterion);
    defaults(criterion, &backends);
    series(criterion, &backends);
    fields(criterion, &backends);
}

/// Steps of a part of the paper's bimodal job, planned as a whole.
fn bimodal(criterion: &mut Criterion, backends: &[(&str, Backend)]) {
    let builder = ring_builder(&Backend::cpu()).localization(Localization::Markov { block: 1 });
    let builder = builder.epsilon(0.0025);
    let model = LazyCell::new(|| builder.fit(&simulate::bimodal(1000, 101, 1)).unwrap());
    let request = as_in_the_paper(25_000, Scheme::SplitStep, 100).forecast(1).shard(0, 10);
    let mut group = group(criterion, "bimodal");
    for (label, backend) in backends {
        for (suffix, tolerance, steps) in [("-exact", 0.0, 1), ("", 1e-3, 10)] {
            let backend = backend.clone().tolerance(tolerance);
            let mut chains =
                LazyCell::new(|| Sampler::new(&model, &backend).chains(&request).unwrap());
            group.throughput(Throughput::Elements(1000 * 101 * 2500 * steps as u64));
            group.bench_function(format!("{label}{suffix}"), |bencher| {
                let chains = &mut *chains;
                bencher.iter(|| chains.advance(steps).unwrap())
            });
        }
    }
}

/// Steps of a large job with three keys; an element is one head's step for one chain.
fn more_rows(criterion: &mut Criterion, backends: &[(&str, Backend)]) {
    let mut group = group(criterion, "more_rows");
    group.throughput(Throughput::Elements(8 * 16_384 * 4));
    for rows in [1000, 10_000, 100_000] {
        let fit = || ring_builder(&Backend::cpu()).fit(&simulate::normals(rows, 8, 1)).unwrap();
        let model = LazyCell::new(fit);
        for ((label, backend), scheme) in
            backends.iter().flat_map(|on| [(on, Scheme::SplitStep), (on, Scheme::DataAware)])
        {
            let request = as_in_the_paper(16_384, scheme, 4);
            let mut chains =
                LazyCell::new(|| Sampler::new(&model, backend).chains(&request).unwrap());
            group.bench_function(format!("{label}-{scheme}-{rows}"), |bencher| {
                let chains = &mut *chains;
                bencher.iter(|| chains.advance(4).unwrap())
            });
        }
    }
}

/// One time step of the closed Lorenz-96 model: new given values, and 100 steps of one chain.
fn closure(criterion: &mut Criterion) {
    let builder = Model::builder().epsilon(0.1).localization(lorenz96::localization());
    let model = LazyCell::new(|| builder.fit(&lorenz96::simulate(40_000, 1)).unwrap());
    let mut group = group(criterion, "closure");
    for (label, tolerance) in [("cpu-exact", 0.0), ("cpu", 1e-3)] {
        let mut state = LazyCell::new(|| {
            let mut given = model.rows().to_owned();
            given.slice_mut(s![.., lorenz96::K..]).fill(f64::NAN);
            let request =
                as_in_the_paper(1, Scheme::SplitStep, 100).given(given.slice(s![..1, ..]));
            let sampler = Sampler::new(&model, &Backend::cpu().tolerance(tolerance));
            (sampler.chains(&request).unwrap(), (0..given.nrows()).cycle(), given)
        });
        group.bench_function(label, |bencher| {
            let (chain, times, given) = &mut *state;
            bencher.iter(|| {
                let time = times.next().unwrap();
                chain.set_given(given.slice(s![time..=time, ..])).unwrap();
                chain.advance(100).unwrap();
            })
        });
    }
}

/// Counts with a daily rhythm, shaped like two years of hourly records.
fn daily_counts(rows: usize, columns: usize) -> Array2<f64> {
    let (days, hours) = (simulate::normals(rows, 2, 1), simulate::ring(rows, columns, 2));
    Array2::from_shape_fn((rows, columns), |(day, hour)| {
        let rhythm = (hour as f64 * if days[[day, 0]] < 0.5 { 0.6 } else { 0.25 }).sin();
        (4.0 + rhythm + 0.4 * days[[day, 1]] + 0.2 * hours[[day, hour]]).exp().round()
    })
}

/// Fitting and sampling with nothing set; an element is a row.
fn defaults(criterion: &mut Criterion, backends: &[(&str, Backend)]) {
    let (mut group, reference) =
        (group(criterion, "defaults"), [("reference", Backend::reference())]);
    for (rows, columns) in [(731, 24), (731, 240), (20_000, 8), (200_000, 8)] {
        let table = LazyCell::new(|| daily_counts(rows, columns));
        let model = LazyCell::new(|| Model::fit(&*table).unwrap());
        // Every backend on a short table, and the gpu beside the cpu on one with many leaves.
        let count = match (rows, columns) {
            (731, 24) => usize::MAX,
            (20_000, _) => backends.len(),
            _ => 1,
        };
        for (label, backend) in backends.iter().chain(&reference).take(count) {
            group.throughput(Throughput::Elements(rows as u64));
            group.bench_function(format!("fit-{label}-{rows}x{columns}"), |bencher| {
                bencher.iter(|| Model::builder().backend(backend).fit(&*table).unwrap())
            });
            let is_slow = *label == "reference" || backend.name().contains("software");
            let (sampler, drawn) = (
                LazyCell::new(|| Sampler::new(&model, backend)),
                if is_slow { 1 << 18 } else { 1 << 21 } / columns,
            );
            group.throughput(Throughput::Elements(drawn as u64));
            group.bench_function(format!("sample-{label}-{rows}x{columns}"), |bencher| {
                let sampler = &*sampler;
                bencher.iter(|| sampler.sample(&Request::new(drawn).seed(1)).unwrap())
            });
        }
    }
}

/// Many runs of a series, beside as many independent rows of the same record; an element is a row.
fn series(criterion: &mut Criterion, backends: &[(&str, Backend)]) {
    let record = LazyCell::new(|| {
        let mut rows = simulate::ring(20_000, 4, 1);
        rows.accumulate_axis_inplace(Axis(0), |before, cell| *cell += 0.9 * before);
        rows.indexed_iter_mut().for_each(|((time, _), cell)| {
            *cell = (0.3 * *cell + (time as f64 * TAU / 24.0).sin()).exp()
        });
        rows
    });
    let dynamics = LazyCell::new(|| Dynamics::builder().period(24.0).fit(&*record).unwrap());
    let model = LazyCell::new(|| Model::fit(&*record).unwrap());
    let (mut group, reference) =
        (group(criterion, "series"), [("reference", Backend::reference())]);
    for (label, backend) in backends.iter().chain(&reference) {
        let runs = if *label == "reference" || backend.name().contains("software") {
            1 << 7
        } else {
            1 << 12
        };
        let (dynamics, sampler) = (
            LazyCell::new(|| dynamics.on(backend)),
            LazyCell::new(|| Sampler::new(&model, backend)),
        );
        group.throughput(Throughput::Elements(64 * runs as u64));
        group.bench_function(format!("runs-{label}"), |bencher| {
            let dynamics = &*dynamics;
            bencher.iter(|| dynamics.simulate(&Request::new(runs).seed(1), 64).unwrap())
        });
        group.bench_function(format!("independent-{label}"), |bencher| {
            let sampler = &*sampler;
            bencher.iter(|| sampler.sample(&Request::new(64 * runs).seed(1)).unwrap())
        });
    }
}

/// Fields beside a long table; an element is a cell.
fn fields(criterion: &mut Criterion, backends: &[(&str, Backend)]) {
    let (mut group, request) = (group(criterion, "fields"), Request::new(1).seed(1));
    let table = LazyCell::new(|| daily_counts(30_000, 24));
    let model = LazyCell::new(|| Model::fit(&*table).unwrap());
    group.throughput(Throughput::Elements(30_000 * 24));
    group.bench_function("fit-table", |bencher| bencher.iter(|| Model::fit(&*table).unwrap()));
    for (label, backend) in backends {
        let sampler = LazyCell::new(|| Sampler::new(&model, backend));
        group.throughput(Throughput::Elements(24 << 16));
        group.bench_function(format!("table-{label}"), |bencher| {
            let sampler = &*sampler;
            bencher.iter(|| sampler.sample(&Request::new(1 << 16).seed(1)).unwrap())
        });
    }
    for (kind, law) in ["numbers", "labels"].into_iter().zip([laws::hills, laws::beds]) {
        let example = Field::new(&law(&[256, 256], 1)).unwrap();
        let model = LazyCell::new(|| FieldModel::fit(&example).unwrap());
        group.throughput(Throughput::Elements(256 * 256));
        group.bench_function(format!("fit-{kind}"), |bencher| {
            bencher.iter(|| FieldModel::fit(&example).unwrap())
        });
        for (label, backend) in backends {
            let model = LazyCell::new(|| model.on(backend));
            let sides =
                if backend.name().contains("software") { &[1000][..] } else { &[1000, 3163] };
            for &side in sides {
                group.throughput(Throughput::Elements((side * side) as u64));
                group.bench_function(format!("{kind}-{label}-{side}"), |bencher| {
                    let (model, region) = (&*model, Region::new(&[side, side]));
                    bencher.iter(|| model.sample(&request, &region).unwrap())
                });
            }
        }
    }
}

criterion_group!(benches, all);
criterion_main!(benches);
