//! Conditionals and posteriors beside the exact Gaussian answers.

use lsbs::ndarray::{Array2, Axis, array};
use lsbs::{Backend, Gradients, Model, Request, Sampler, Scheme, Start};

use crate::support::*;
use crate::{Test, simulate, tests};

pub const TESTS: &[Test] = tests![
    conditional_moments,
    posterior_of_observed_columns,
    posterior_under_sharp_observations,
    posterior_of_a_linear_map,
    posterior_under_a_closure,
    posteriors_of_the_default_model,
    given_values_return_bit_for_bit,
    chains_start_in_the_given_mode,
    far_given_values_are_reported,
    variable_bandwidth_frees_outlying_chains,
];

const COLUMNS: usize = 4;
const EPSILON: f64 = 0.1;
const FREE: f64 = f64::NAN;

/// Training rows and chains.
fn sizes(backend: &Backend) -> (usize, usize) {
    if is_reference(backend) { (800, 400) } else { (4000, 4000) }
}

fn ring_model(backend: &Backend) -> Model {
    paper(&Backend::cpu(), EPSILON, "ring:1")
        .fit(&simulate::ring(sizes(backend).0, COLUMNS, 1))
        .unwrap()
}

/// Holds each column's mean and variance to those of the ring given y = Hx + noise.
///
/// Sampling error: four standard errors, from the chains and from the training rows that carry
/// weight, which are about a third. Bias: the step is first order in ε × the prior precision of 2,
/// and moves a mean or a variance by at most that share of the prior's effect on it.
pub fn check_moments(
    backend: &Backend,
    model: &Model,
    request: Request,
    map: Array2<f64>,
    y: &[f64],
    noise_sd: f64,
) {
    let (mean, covariance) = simulate::ring_posterior(&map, y, noise_sd);
    let drawn = Sampler::new(model, backend).sample(&request.raw(true).seed(2)).unwrap();
    let chance = 4.0 * (1.0 / drawn.nrows() as f64 + 3.0 / model.rows().nrows() as f64).sqrt();
    let bias = 2.0 * model.settings().epsilon;
    for (column, values) in drawn.columns().into_iter().enumerate() {
        let variance = covariance[(column, column)].max(0.0);
        // The prior's share of a column's precision.
        let prior = (2.0 * variance).min(1.0);
        let allowed = chance * variance.sqrt() + bias * prior * mean[column].abs() + 1e-6;
        assert_near(
            values.mean().unwrap(),
            mean[column],
            allowed,
            &format!("the mean of column {column}"),
        );
        let allowed = variance * (chance * 2f64.sqrt() + bias * prior) + 1e-12;
        assert_near(
            values.var(0.0),
            variance,
            allowed,
            &format!("the variance of column {column}"),
        );
    }
}

/// Chains that begin far from the answer, so that only the steps can find it.
pub fn from_afar(backend: &Backend) -> Request {
    Request::new(sizes(backend).1).start_at(&[[-1.0; COLUMNS]]).steps(40)
}

fn first_and_third() -> Array2<f64> {
    array![[1.0, 0.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.0]]
}

fn conditional_moments(backend: &Backend) {
    let request = from_afar(backend).given(&[[1.0, FREE, 0.6, FREE]]);
    check_moments(backend, &ring_model(backend), request, first_and_third(), &[1.0, 0.6], 0.0);
}

fn posterior_of_observed_columns(backend: &Backend) {
    let request = from_afar(backend).observed(&[[1.0, FREE, 0.6, FREE]], 0.7);
    check_moments(backend, &ring_model(backend), request, first_and_third(), &[1.0, 0.6], 0.7);
}

/// An explicit step would diverge here.
fn posterior_under_sharp_observations(backend: &Backend) {
    let model = ring_model(backend);
    for noise_sd in [0.1, 1e-3] {
        let request = from_afar(backend).observed(&[[1.0, FREE, 0.6, FREE]], noise_sd);
        check_moments(backend, &model, request, first_and_third(), &[1.0, 0.6], noise_sd);
    }
    for scheme in SCHEMES {
        let request = from_afar(backend)
            .scheme(scheme)
            .steps(3)
            .raw(true)
            .observed(&[[1.0, FREE, FREE, FREE]], 1e-200);
        assert!(
            largest(&(&Sampler::new(&model, backend).sample(&request).unwrap().column(0) - 1.0))
                < 1e-6
        );
    }
}

fn posterior_of_a_linear_map(backend: &Backend) {
    // The last row repeats the first, so the map is singular.
    let map = array![[1.0, 1.0, 0.0, 0.0], [0.0, 0.5, -1.0, 0.0], [1.0, 1.0, 0.0, 0.0]];
    let request = from_afar(backend).observed_linear(&map, &[[1.0, -0.4, 1.1]], 0.1);
    check_moments(backend, &ring_model(backend), request, map, &[1.0, -0.4, 1.1], 0.1);
}

pub fn unit_noise_on_the_first(mut gradients: Gradients<'_>) {
    gradients.out.column_mut(0).assign(&(1.5 - &gradients.states.column(0)));
}

fn posterior_under_a_closure(backend: &Backend) {
    let request = from_afar(backend).likelihood(unit_noise_on_the_first);
    check_moments(
        backend,
        &ring_model(backend),
        request,
        array![[1.0, 0.0, 0.0, 0.0]],
        &[1.5],
        1.0,
    );
}

fn posteriors_of_the_default_model(backend: &Backend) {
    // More chains than rows that carry weight would cost time, and add little precision.
    let rows = sizes(backend).0;
    let (model, request) =
        (Model::fit(&simulate::ring(rows, COLUMNS, 1)).unwrap(), Request::new(rows / 3));
    let (cells, y) = ([[1.0, FREE, 0.6, FREE]], [1.0, 0.6]);
    check_moments(backend, &model, request.clone().given(&cells), first_and_third(), &y, 0.0);
    check_moments(
        backend,
        &model,
        request.clone().observed(&cells, 0.5),
        first_and_third(),
        &y,
        0.5,
    );
    check_moments(
        backend,
        &model,
        request.observed_linear(&first_and_third(), &[y], 0.5),
        first_and_third(),
        &y,
        0.5,
    );
}

fn given_values_return_bit_for_bit(backend: &Backend) {
    let sampler =
        Sampler::new(&Model::fit(&(simulate::ring(90, 3, 1) * 10.0).round()).unwrap(), backend);
    let given =
        array![[0.1 + 0.2, FREE, FREE], [FREE, -0.0, 1e-300], [FREE; 3], [1.0 / 3.0, 2.5, 1e40]];
    for scheme in SCHEMES {
        let drawn = sampler.sample(&Request::new(5).given(&given).scheme(scheme).seed(1)).unwrap();
        assert_eq!(drawn.dim(), (20, 3));
        for ((row, column), &value) in drawn.indexed_iter() {
            match given[[row / 5, column]] {
                given if given.is_nan() => assert_eq!(value, value.round()),
                given => assert_eq!(value.to_bits(), given.to_bits()),
            }
        }
    }
    assert_eq!(
        sampler.sample(&Request::new(1).given(&[[1.5, 2.5, 3.5]])).unwrap(),
        array![[1.5, 2.5, 3.5]]
    );
}

/// The last column never sees the first, and the middle one cannot leave its mode.
fn chains_start_in_the_given_mode(backend: &Backend) {
    let rows = simulate::normals(200, 3, 1) * 0.1 + simulate::normals(200, 1, 2).signum();
    let sampler = Sampler::new(&paper(backend, 0.005, "line:1").fit(&rows).unwrap(), backend);
    let cells = [[1.0, FREE, FREE], [-1.0, FREE, FREE]];
    for start in [Start::Fresh, Start::Rows] {
        let request = Request::new(30).start(start).steps(5).seed(1);
        for request in [request.clone().given(&cells), request.observed(&cells, 0.1)] {
            let drawn = sampler.sample(&request).unwrap();
            assert!(
                drawn.indexed_iter().all(|((row, _), &value)| (value > 0.0) == (row < 30)),
                "{start:?}"
            );
        }
    }
}

fn far_given_values_are_reported(backend: &Backend) {
    let model = paper(backend, 0.1, "full")
        .column_names(["depth", "heat"])
        .fit(&simulate::normals(50, 2, 1))
        .unwrap();
    let warnings = |value: f64| {
        let request = Request::new(1).given(&[[0.0, value]]);
        Sampler::new(&model, backend).batches(&request).unwrap().plan().warnings.clone()
    };
    assert!(warnings(1.0).is_empty());
    assert!(matches!(&warnings(50.0)[..], [only] if only.contains("\"heat\"")));
}

fn variable_bandwidth_frees_outlying_chains(backend: &Backend) {
    let rows = simulate::normals(1500, 2, 1);
    let mut order: Vec<usize> = (0..1500).collect();
    order.sort_by_key(|&row| (-1e6 * rows.row(row).pow2().sum()) as i64);
    let outermost = rows.select(Axis(0), &order[..150]);
    let stuck = |exponent: f64| {
        let model =
            paper(&Backend::cpu(), 0.005, "full").bandwidth_exponent(exponent).fit(&rows).unwrap();
        let request = Request::new(150)
            .start_at(&outermost)
            .scheme(Scheme::DataAware)
            .steps(100)
            .raw(true)
            .seed(1);
        let moved = (Sampler::new(&model, backend).sample(&request).unwrap() - &outermost)
            .pow2()
            .sum_axis(Axis(1));
        moved.mapv(|squared| f64::from(squared < 0.01)).mean().unwrap()
    };
    // Shares of as many chains from an independent implementation, by a two-sample test.
    let shares = [0.0, -0.5].map(stuck);
    assert!(shares[1] < 0.7 * shares[0], "{shares:?}");
    for (found, expected) in shares.into_iter().zip([0.19, 0.02]) {
        let pooled = f64::midpoint(found, expected);
        assert_near(
            found,
            expected,
            4.0 * (2.0 * pooled * (1.0 - pooled) / 150.0).sqrt(),
            "stuck chains",
        );
    }
}
