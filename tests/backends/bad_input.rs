//! Each kind of bad input gets its own error.

use lsbs::ndarray::{Array2, array};
use lsbs::{Backend, Error, Gradients, Localization, Model, Request, Sampler, Scheme, Weights};

use crate::support::*;
use crate::{Test, simulate, tests};

pub const TESTS: &[Test] = tests![
    tables_are_checked,
    settings_are_checked,
    requests_are_checked,
    an_unconverged_fit_says_so,
    a_non_finite_gradient_names_its_chain_and_step,
    oversized_jobs_are_refused_at_once,
];

macro_rules! assert_fails {
    ($result:expr, $error:pat) => {
        match $result {
            Err($error) => {}
            other => panic!("expected {}, found {:?}", stringify!($error), other.err()),
        }
    };
}
pub(crate) use assert_fails;

fn tables_are_checked(backend: &Backend) {
    let builder = Model::builder().backend(backend);
    for bad in [f64::NAN, f64::INFINITY, -1e200] {
        assert_fails!(
            builder.fit(&[[0.0, 1.0], [2.0, 3.0], [bad, 4.0]]),
            Error::NotFinite { row: 2, column: 0, .. }
        );
    }
    assert_fails!(builder.fit(&[[0.0, 1.0]]), Error::TooFewRows { rows: 1, .. });
    assert_fails!(builder.fit(&Array2::<f32>::zeros((5, 0))), Error::InvalidSetting { .. });
    assert_fails!(
        builder.column_names(["x"]).fit(&[[0.0, 1.0]; 2]),
        Error::Shape { expected: 2, found: 1, .. }
    );
}

fn settings_are_checked(backend: &Backend) {
    let (builder, rows) = (paper(backend, 0.1, "full"), simulate::normals(9, 2, 1));
    for epsilon in [0.0, -1.0, f64::NAN, f64::INFINITY, 1e-300, 1e300] {
        assert_fails!(
            builder.clone().epsilon(epsilon).fit(&rows),
            Error::InvalidSetting { name: "epsilon", .. }
        );
    }
    let with_sets = |sets: &[&[usize]]| {
        builder
            .clone()
            .localization(Localization::Sets(sets.iter().map(|set| set.to_vec()).collect()))
            .fit(&rows)
    };
    assert_fails!(with_sets(&[&[0], &[0]]), Error::InvalidSet { column: 1, .. });
    assert_fails!(with_sets(&[&[0, 2], &[1]]), Error::InvalidSet { column: 0, .. });
    assert_fails!(with_sets(&[&[0]]), Error::Shape { .. });
    for bad in [
        builder.clone().bandwidth_exponent(0.5),
        builder.clone().bandwidth_exponent(f64::NAN),
        builder.clone().donors(0),
        builder.clone().fit_tolerance(f64::NAN),
        builder.clone().max_iterations(0),
        builder.clone().backend(&backend.clone().tolerance(f64::NAN)),
        builder.clone().backend(&backend.clone().threads(usize::MAX)),
    ] {
        assert_fails!(bad.fit(&rows), Error::InvalidSetting { .. });
    }
}

fn requests_are_checked(backend: &Backend) {
    let builder = paper(backend, 0.1, "full").weights(Weights::Kde);
    let sampler = Sampler::new(&builder.fit(&simulate::normals(9, 2, 1)).unwrap(), backend);
    let (one, good, wide) = (|| Request::new(1), array![[0.0, 0.0]], array![[0.0, 0.0, 0.0]]);
    assert_fails!(sampler.sample(&one().given(&wide)), Error::Shape { expected: 2, found: 3, .. });
    assert_fails!(sampler.sample(&one().start_at(&wide)), Error::Shape { .. });
    assert_fails!(sampler.sample(&one().observed_linear(&good, &good, 1.0)), Error::Shape { .. });
    assert_fails!(
        sampler.sample(&one().given(&[[0.0, f64::INFINITY]])),
        Error::NotFinite { column: 1, .. }
    );
    assert_fails!(sampler.sample(&one().start_at(&[[f64::NAN, 0.0]])), Error::NotFinite { .. });
    assert_fails!(sampler.sample(&one().observed(&good, 0.0)), Error::InvalidSetting { .. });
    assert_fails!(sampler.sample(&one().given(&good).observed(&good, 1.0)), Error::Unsupported(_));
    assert_fails!(sampler.sample(&one().shard(2, 2)), Error::InvalidSetting { .. });
    assert_fails!(sampler.sample(&one().batch_size(0)), Error::InvalidSetting { .. });
    assert_fails!(sampler.means(&wide), Error::Shape { .. });
    assert_fails!(sampler.means(&[[f64::NAN, 0.0]]), Error::NotFinite { .. });
    assert_fails!(sampler.step(Scheme::Euler, &good, &wide), Error::Shape { .. });
    assert_fails!(sampler.weights(1, &good), Error::InvalidSetting { .. });
    assert_fails!(sampler.transition_matrix(0), Error::Unsupported(_));
    // Through a map that observes nothing, the value makes no difference.
    let blind = |value: f64| {
        sampler.sample(&one().seed(1).observed_linear(&good, &[[value]], 1.0)).unwrap()
    };
    assert!(largest(&blind(1.0)) > 0.0 && blind(1.0) == blind(-9.0));
}

fn an_unconverged_fit_says_so(backend: &Backend) {
    let (builder, rows) =
        (paper(backend, 0.1, "full").max_iterations(2), simulate::normals(99, 2, 1));
    assert_fails!(builder.fit(&rows), Error::NotConverged { iterations: 2, .. });
    let model = builder.allow_unconverged(true).fit(&rows).unwrap();
    let end = model.heads()[0].convergence().unwrap();
    let sums = Sampler::new(&model, backend)
        .transition_matrix(0)
        .unwrap()
        .sum_axis(lsbs::ndarray::Axis(1));
    assert!(!end.converged);
    assert_near(end.residual, largest(&(sums - 1.0)), weight_error(15.0), "the residual");
}

fn a_non_finite_gradient_names_its_chain_and_step(backend: &Backend) {
    let sampler = Sampler::new(
        &paper(backend, 0.1, "full").fit(&simulate::normals(9, 2, 1)).unwrap(),
        backend,
    );
    let calls = std::sync::atomic::AtomicU32::new(0);
    let gradient = move |mut gradients: Gradients<'_>| {
        if gradients.first_chain == 4
            && calls.fetch_add(1, std::sync::atomic::Ordering::Relaxed) == 3
        {
            gradients.out[[2, 1]] = f64::NAN;
        }
    };
    let request = Request::new(8).steps(5).batch_size(4).likelihood(gradient);
    assert_fails!(sampler.sample(&request), Error::NonFiniteGradient { chain: 6, step: 3, .. });
}

fn oversized_jobs_are_refused_at_once(backend: &Backend) {
    let cell = array![[0.0f32]];
    let builder = paper(backend, 0.1, "full");
    assert_fails!(builder.fit(cell.broadcast((1 << 40, 2)).unwrap()), Error::TooLarge { .. });
    assert_fails!(builder.fit(cell.broadcast((2, 1 << 40)).unwrap()), Error::TooLarge { .. });
    assert_fails!(builder.fit(cell.broadcast((2, 9000)).unwrap()), Error::TooLarge { .. });
    let sampler = Sampler::new(&builder.fit(&simulate::normals(9, 2, 1)).unwrap(), backend);
    assert_fails!(sampler.sample(&Request::new(1 << 40)), Error::TooLarge { .. });
    assert_fails!(sampler.chains(&Request::new(1 << 40)), Error::TooLarge { .. });
    assert_fails!(sampler.batches(&Request::new(usize::MAX)), Error::TooLarge { .. });
    assert_fails!(sampler.means(cell.broadcast((1 << 40, 2)).unwrap()), Error::TooLarge { .. });
}
