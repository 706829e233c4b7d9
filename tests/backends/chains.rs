//! Long-lived chains, threads, futures, progress and cancellation.

use std::sync::{Arc, Mutex};

use lsbs::ndarray::{Array2, Axis, ShapeBuilder};
use lsbs::{Backend, Error, Method, Model, Monitor, Progress, Request, Sampler, Stage};

use crate::support::*;
use crate::{Test, simulate, tests};

pub const TESTS: &[Test] = tests![
    steps_continue_one_stream,
    given_values_can_change,
    futures_equal_their_blocking_twins,
    one_sampler_serves_many_threads,
    progress_reaches_its_total,
    a_callback_can_cancel,
];

const FREE: f64 = f64::NAN;

fn sampler(backend: &Backend) -> Sampler {
    exact(&paper(backend, 0.05, "ring:1").fit(&simulate::ring(70, 4, 1)).unwrap(), backend)
}

fn steps_continue_one_stream(backend: &Backend) {
    let (sampler, request) = (sampler(backend), Request::new(21).steps(12).seed(1));
    let mut chains = sampler.chains(&request).unwrap();
    chains.advance(2).unwrap();
    let trace = chains.trace(2, 5).unwrap();
    assert_eq!(chains.steps_taken(), 12);
    assert_eq!(trace.index_axis(Axis(0), 1), sampler.sample(&request).unwrap());
    assert_eq!(trace.index_axis(Axis(0), 0), sampler.sample(&request.steps(7)).unwrap());

    let mut column_major = Array2::zeros((21, 4).f());
    chains.read_into(column_major.view_mut()).unwrap();
    assert_eq!(column_major, trace.index_axis(Axis(0), 1));
}

fn given_values_can_change(backend: &Backend) {
    let line = simulate::normals(300, 1, 1) + simulate::normals(300, 2, 2) * 0.05;
    let sampler = exact(&paper(backend, 0.02, "markov:1").fit(&line).unwrap(), backend);
    let mut chains = sampler.chains(&Request::new(6).raw(true).seed(1)).unwrap();
    chains.advance(1).unwrap();
    for x in [1.0, -1.0] {
        chains.set_given(&[[x, FREE], [-x, FREE]]).unwrap();
        chains.advance(30).unwrap();
        for (chain, state) in chains.read().unwrap().rows().into_iter().enumerate() {
            assert_eq!(state[0], if chain < 3 { x } else { -x });
            // The kernel's deviation is 0.2.
            assert_near(state[1], state[0], 0.8, "the free column");
        }
    }

    let mut chains = sampler.chains(&Request::new(6).given(&[[1.0, FREE]]).seed(1)).unwrap();
    assert_eq!(chains.plan().methods, [Method::Idle, Method::Sum]);
    chains.set_given(&[[FREE, 0.5]]).unwrap();
    chains.advance(3).unwrap();
    assert!(
        chains.read().unwrap().rows().into_iter().all(|state| state[0] != 1.0 && state[1] == 0.5)
    );
    assert!(matches!(chains.set_given(&[[FREE, 0.5]; 4]), Err(Error::InvalidSetting { .. })));
    assert!(matches!(chains.set_given(&[[f64::INFINITY, 0.5]]), Err(Error::NotFinite { .. })));
}

fn futures_equal_their_blocking_twins(backend: &Backend) {
    fn run<T>(future: impl Future<Output = lsbs::Result<T>> + Send) -> T {
        pollster::block_on(future).unwrap()
    }
    let (builder, rows) = (paper(backend, 0.05, "ring:1"), simulate::ring(70, 4, 1));
    assert_eq!(run(builder.fit_async(&rows)).heads(), builder.fit(&rows).unwrap().heads());

    let (sampler, request) = (sampler(backend), Request::new(9).steps(4).seed(1));
    let expected = sampler.sample(&request).unwrap();
    assert_eq!(run(sampler.sample_async(&request)), expected);
    let mut chains = sampler.chains(&request).unwrap();
    run(chains.advance_async(4));
    assert_eq!(run(chains.read_async()), expected);
}

fn one_sampler_serves_many_threads(backend: &Backend) {
    let (sampler, request) =
        (sampler(backend), |seed: u64| Request::new(20 + seed as usize % 3).steps(5).seed(seed));
    let together: Vec<Array2<f64>> = std::thread::scope(|scope| {
        let sampler = &sampler;
        let threads: Vec<_> = (0..6)
            .map(|seed| scope.spawn(move || sampler.sample(&request(seed)).unwrap()))
            .collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });
    for (seed, rows) in (0..).zip(together) {
        assert_eq!(rows, sampler.sample(&request(seed)).unwrap());
    }
}

fn progress_reaches_its_total(backend: &Backend) {
    let reports = Arc::new(Mutex::new(Vec::<Progress>::new()));
    let monitor = Monitor::new().on_progress({
        let reports = reports.clone();
        move |progress| reports.lock().unwrap().push(progress)
    });
    let model =
        Model::builder().backend(backend).monitor(&monitor).fit(&simulate::ring(60, 3, 1)).unwrap();
    Sampler::new(&model, backend)
        .sample(&Request::new(10).batch_size(4).monitor(&monitor))
        .unwrap();

    let reports = reports.lock().unwrap();
    let stages: Vec<&[Progress]> = reports.chunk_by(|a, b| a.stage == b.stage).collect();
    assert!(stages.iter().map(|stage| stage[0].stage).eq([
        Stage::Tuning,
        Stage::Fitting,
        Stage::Sampling
    ]));
    for stage in stages {
        assert!(stage.is_sorted_by_key(|progress| progress.done));
        assert_eq!(stage.last().unwrap().done, stage[0].total);
    }
}

/// Uncancelled, this job would run for years.
fn a_callback_can_cancel(backend: &Backend) {
    let stop = Monitor::new();
    let monitor = stop.clone().on_progress(move |progress| {
        if progress.done > 0 {
            stop.cancel();
        }
    });
    let mut batches =
        sampler(backend).batches(&Request::new(1 << 30).steps(1 << 30).monitor(&monitor)).unwrap();
    assert!(matches!(batches.next(), Some(Err(Error::Cancelled))));
    assert!(batches.next().is_none());

    let mut chains = sampler(backend).chains(&Request::new(3)).unwrap();
    chains.set_monitor(&monitor);
    assert!(matches!(chains.advance(2), Err(Error::Cancelled)));
    chains.set_monitor(&Monitor::new());
    chains.advance(2).unwrap();
    assert_eq!(chains.steps_taken(), 2);
}
