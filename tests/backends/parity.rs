//! The fast backends beside the reference, at sizes that are no multiple of any tile.

use lsbs::ndarray::{Array2, s};
use lsbs::{Backend, Localization, ModelBuilder, Request, Scale, Scheme, Start, Weights};

use crate::support::*;
use crate::{Test, simulate, tests};

pub const TESTS: &[Test] = tests![
    uneven_sets,
    heads_with_several_outputs,
    eight_keys,
    wide_heads,
    one_head_for_all_columns,
    kde_weights,
    variable_bandwidth,
    variable_bandwidth_on_wide_heads,
    evidence_and_likelihoods,
    many_rows_and_few_chains,
];

const EPSILON: f64 = 0.2;

/// Ring data spans about 9 deviations, and a residual's as many.
const SPAN: f64 = 15.0;

fn standard(localization: &str) -> ModelBuilder {
    paper(&Backend::reference(), EPSILON, localization).scale(Scale::Standard)
}

/// The same seed gives the same chains. A step may amplify the last one's error about twofold.
pub fn same_chains(backend: &Backend, model: &lsbs::Model, request: &Request, what: &str) {
    const STEPS: usize = 3;
    for scheme in SCHEMES {
        let request = request.clone().scheme(scheme).steps(STEPS).raw(true).seed(4);
        let [found, expected] =
            [backend, &Backend::reference()].map(|on| exact(model, on).sample(&request).unwrap());
        let allowed = (1 << STEPS) as f64 * step_error(scheme, SPAN) * (2.0 * EPSILON).sqrt();
        assert_close(&found, &expected, allowed, &format!("{what}, {scheme}"));
    }
}

pub fn check(backend: &Backend, builder: ModelBuilder, rows: usize, columns: usize) {
    let table = simulate::ring(rows, columns, 1);
    let model = builder.clone().fit_tolerance(1e-9).fit(&table).unwrap();
    for (found, expected) in
        builder.backend(backend).fit(&table).unwrap().heads().iter().zip(model.heads())
    {
        assert_close(&found.log_scaling(), &expected.log_scaling(), weight_error(SPAN), "log v");
    }

    let (fast, slow) = (exact(&model, backend), exact(&model, &Backend::reference()));
    let (queries, noise, head) = (
        simulate::ring(37, columns, 2),
        simulate::normals(37, columns, 3),
        model.heads().len() / 2,
    );
    let allowed = weight_error(SPAN);
    assert_close(
        &fast.kernel_matrix(head).unwrap(),
        &slow.kernel_matrix(head).unwrap(),
        allowed,
        "T",
    );
    assert_close(
        &fast.weights(head, &queries).unwrap(),
        &slow.weights(head, &queries).unwrap(),
        allowed,
        "w",
    );
    let [found, expected] =
        [&fast, &slow].map(|sampler| sampler.covariances(head, &queries).unwrap());
    assert_close(&found, &expected, 16.0 * allowed * 2.0 * EPSILON, "S");
    for scheme in SCHEMES {
        let [found, expected] =
            [&fast, &slow].map(|sampler| sampler.step(scheme, &queries, &noise).unwrap());
        assert_close(
            &found,
            &expected,
            step_error(scheme, SPAN) * (2.0 * EPSILON).sqrt(),
            &scheme.to_string(),
        );
    }
    for chains in [3, 131] {
        same_chains(backend, &model, &Request::new(chains), "free chains");
    }
}

fn uneven_sets(backend: &Backend) {
    let sets = vec![vec![0], vec![0, 1], vec![4, 2, 0], vec![3, 1, 2, 0, 4], vec![1, 4]];
    check(backend, standard("full").localization(Localization::Sets(sets)), 333, 5);
}

fn heads_with_several_outputs(backend: &Backend) {
    check(backend, standard("markov:2"), 97, 6);
}

fn eight_keys(backend: &Backend) {
    check(backend, standard("full"), 65, 8);
}

fn wide_heads(backend: &Backend) {
    check(backend, standard("grid:3x4:1"), 75, 12);
    check(backend, standard("markov:5"), 75, 15);
}

fn one_head_for_all_columns(backend: &Backend) {
    check(backend, standard("full"), 601, 13);
}

fn kde_weights(backend: &Backend) {
    check(backend, standard("line:1").weights(Weights::Kde), 129, 3);
}

fn variable_bandwidth(backend: &Backend) {
    check(backend, standard("line:1").bandwidth_exponent(-0.5), 211, 4);
    check(backend, standard("line:1").bandwidth_exponent(-0.25).weights(Weights::Kde), 47, 3);
}

fn variable_bandwidth_on_wide_heads(backend: &Backend) {
    check(backend, standard("full").bandwidth_exponent(-0.5), 53, 9);
}

fn evidence_and_likelihoods(backend: &Backend) {
    let table = simulate::ring(101, 5, 1);
    let cells = simulate::ring(19, 5, 2)
        .mapv(|value| if (value * 1e3) as i64 % 2 == 0 { f64::NAN } else { value });
    let mut first_given = Array2::from_elem((1, 5), f64::NAN);
    first_given.slice_mut(s![0, ..2]).fill(0.4);
    let (map, values) = (simulate::normals(2, 5, 3), simulate::normals(19, 2, 4));
    let pull =
        |mut gradients: lsbs::Gradients<'_>| gradients.out.assign(&(0.5 - &gradients.states));
    let requests = [
        ("given", Request::new(3).given(&cells)),
        ("given, from rows", Request::new(20).given(&first_given).start(Start::Rows)),
        ("noisy given", Request::new(3).given(&cells).noisy_given(true)),
        ("observed", Request::new(3).observed(&cells, 0.3)),
        ("linear", Request::new(3).observed_linear(&map, &values, 0.2)),
        ("closure", Request::new(40).likelihood(pull)),
        ("closure and given", Request::new(2).likelihood(pull).given(&cells)),
    ];
    let ring = standard("ring:1");
    for builder in [ring.clone(), ring.bandwidth_exponent(-0.3)] {
        let model = builder.fit(&table).unwrap();
        requests.iter().for_each(|(what, request)| same_chains(backend, &model, request, what));
    }
}

/// Past lavapipe's limit on loop iterations, and across segments and splits.
fn many_rows_and_few_chains(backend: &Backend) {
    for (columns, chains) in [(3, 1), (3, 17), (9, 2)] {
        let model = standard("full")
            .weights(Weights::Kde)
            .fit(&simulate::ring(100_003, columns, 1))
            .unwrap();
        same_chains(backend, &model, &Request::new(chains).start(Start::Rows), "many rows");
        let request =
            Request::new(chains).scheme(Scheme::DataAware).start(Start::Rows).steps(2).seed(1);
        let draw = |threads: usize| {
            exact(&model, &backend.clone().threads(threads)).sample(&request).unwrap()
        };
        assert_eq!(draw(1), draw(5));
    }
}
