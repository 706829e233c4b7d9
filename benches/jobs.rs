//! Whole jobs, with and without shortcuts. `peers.py` turns these timings into ratios.

mod common;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use lsbs::ndarray::{Array2, s};
use lsbs::{Backend, Localization, Model, Request, Sampler, Scheme};

use crate::common::simulate::{self, as_in_the_paper, lorenz96};
use crate::common::{fast_backends, group, ring_builder};

fn all(criterion: &mut Criterion) {
    let backends = fast_backends();
    bimodal(criterion, &backends);
    more_rows(criterion, &backends);
    closure(criterion);
    defaults(criterion);
}

/// One step of the paper's bimodal job, planned as a whole.
fn bimodal(criterion: &mut Criterion, backends: &[(&str, Backend)]) {
    let builder = ring_builder(&Backend::cpu())
        .epsilon(0.0025)
        .localization(Localization::Markov { block: 1 });
    let model = builder.fit(&simulate::bimodal(1000, 101, 1)).unwrap();
    let mut group = group(criterion, "bimodal");
    for (label, backend) in backends {
        let [mut exact, mut shortened] = [0.0, 1e-3].map(|tolerance| {
            let request = as_in_the_paper(25_000, Scheme::SplitStep, 100).forecast(1).shard(0, 12);
            Sampler::new(&model, &backend.clone().tolerance(tolerance)).chains(&request).unwrap()
        });
        group.throughput(Throughput::Elements((1000 * 101 * exact.shape().0) as u64));
        group.bench_function(format!("{label}-exact"), |bencher| {
            bencher.iter(|| exact.advance(1).unwrap())
        });
        group.throughput(Throughput::Elements((10 * 1000 * 101 * exact.shape().0) as u64));
        group.bench_function(*label, |bencher| bencher.iter(|| shortened.advance(10).unwrap()));
    }
}

/// Steps of a large job with three keys; an element is one head's step for one chain.
fn more_rows(criterion: &mut Criterion, backends: &[(&str, Backend)]) {
    let mut group = group(criterion, "more_rows");
    group.throughput(Throughput::Elements(8 * 16_384 * 4));
    for rows in [1000, 10_000, 100_000] {
        let model = ring_builder(&Backend::cpu()).fit(&simulate::normals(rows, 8, 1)).unwrap();
        for ((label, backend), scheme) in
            backends.iter().flat_map(|on| [(on, Scheme::SplitStep), (on, Scheme::DataAware)])
        {
            let mut chains =
                Sampler::new(&model, backend).chains(&as_in_the_paper(16_384, scheme, 4)).unwrap();
            group.bench_function(format!("{label}-{scheme}-{rows}"), |bencher| {
                bencher.iter(|| chains.advance(4).unwrap())
            });
        }
    }
}

/// One time step of the closed Lorenz-96 model: new given values, and 100 steps of one chain.
fn closure(criterion: &mut Criterion) {
    let training = lorenz96::simulate(40_000, 1);
    let model = Model::builder()
        .epsilon(0.1)
        .localization(lorenz96::localization())
        .fit(&training)
        .unwrap();
    let mut given = training.clone();
    given.slice_mut(s![.., lorenz96::K..]).fill(f64::NAN);
    let mut group = group(criterion, "closure");
    for (label, tolerance) in [("cpu-exact", 0.0), ("cpu", 1e-3)] {
        let request = as_in_the_paper(1, Scheme::SplitStep, 100).given(given.slice(s![..1, ..]));
        let mut chain =
            Sampler::new(&model, &Backend::cpu().tolerance(tolerance)).chains(&request).unwrap();
        let mut times = (0..given.nrows()).cycle();
        let mut time_step = || {
            let time = times.next().unwrap();
            chain
                .set_given(given.slice(s![time..=time, ..]))
                .and_then(|()| chain.advance(100))
                .unwrap();
        };
        group.bench_function(label, |bencher| bencher.iter(&mut time_step));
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

/// Tuning and fitting, and then sampling, with nothing set.
fn defaults(criterion: &mut Criterion) {
    let mut group = group(criterion, "defaults");
    for (rows, columns) in [(731, 24), (7310, 24), (731, 240)] {
        let table = daily_counts(rows, columns);
        group.bench_function(format!("fit-{rows}x{columns}"), |bencher| {
            bencher.iter(|| Model::fit(&table).unwrap())
        });
    }
    let sampler = Sampler::new(&Model::fit(&daily_counts(731, 24)).unwrap(), &Backend::cpu());
    group.throughput(Throughput::Elements(100_000));
    group.bench_function("sample", |bencher| {
        bencher.iter(|| sampler.sample(&Request::new(100_000).seed(1)).unwrap())
    });
}

criterion_group!(benches, all);
criterion_main!(benches);
