//! Answers from an independent `f64` implementation, and closed forms.

use lsbs::ndarray::{Array1, Array2, array};
use lsbs::{Backend, Localization, Request, Scheme, Start, Weights};
use serde_json::Value;

use crate::support::*;
use crate::{Test, tests};

pub const TESTS: &[Test] = tests![
    isolated_rows,
    line_narrow_epsilon,
    markov_blocks,
    ring_wide_epsilon,
    unlocalized,
    gaussian_mean_and_covariance_are_linear,
    gaussian_stationary_variances,
];

fn isolated_rows(backend: &Backend) {
    check(backend, include_str!("../vectors/isolated-rows.json"));
}

fn line_narrow_epsilon(backend: &Backend) {
    check(backend, include_str!("../vectors/line-narrow-epsilon.json"));
}

fn markov_blocks(backend: &Backend) {
    check(backend, include_str!("../vectors/markov-blocks.json"));
}

fn ring_wide_epsilon(backend: &Backend) {
    check(backend, include_str!("../vectors/ring-wide-epsilon.json"));
}

fn unlocalized(backend: &Backend) {
    check(backend, include_str!("../vectors/unlocalized.json"));
}

fn table(value: &Value) -> Array2<f64> {
    let rows: Vec<Vec<f64>> = serde_json::from_value(value.clone()).unwrap();
    Array2::from_shape_vec((rows.len(), rows[0].len()), rows.concat()).unwrap()
}

fn check(backend: &Backend, json: &str) {
    let vector: Value = serde_json::from_str(json).unwrap();
    let [rows, states, noise] = ["rows", "states", "noise"].map(|name| table(&vector[name]));
    let sets = Localization::Sets(serde_json::from_value(vector["sets"].clone()).unwrap());
    let (epsilon, reference) = (vector["epsilon"].as_f64().unwrap(), is_reference(backend));
    let sd = (2.0 * epsilon).sqrt();
    let span = largest(&(&rows - &rows.row(0))) / sd;

    for weights in [Weights::Bridge, Weights::Kde] {
        let builder = paper(backend, epsilon, "full").localization(sets.clone()).weights(weights);
        let model = builder.fit_tolerance(if reference { 1e-12 } else { 1e-5 }).fit(&rows).unwrap();
        let (sampler, expected) = (exact(&model, backend), &vector[weights.to_string()]);
        // The vectors agree with a second implementation to 2e-10; a root turns 1e-16 into 1e-8.
        let allowed = |scheme| match (reference, scheme) {
            (true, Scheme::DataAware) => 1e-7,
            (true, _) => 1e-9,
            (false, _) => sd * step_error(scheme, span),
        };

        for head in model.heads().iter().filter(|_| weights == Weights::Bridge) {
            let expected = table(&expected["log_scaling"]);
            let allowed = if reference { 1e-9 } else { weight_error(span) };
            assert_close(&head.log_scaling(), &expected.row(head.outputs()[0]), allowed, "log v");
        }
        let means = table(&expected["mean"]);
        assert_close(&sampler.means(&states).unwrap(), &means, allowed(Scheme::Euler), "means");
        let scores = (means - &states) / epsilon;
        assert_close(
            &sampler.scores(&states).unwrap(),
            &scores,
            allowed(Scheme::Euler) / epsilon,
            "scores",
        );
        for scheme in SCHEMES {
            let (found, name) =
                (sampler.step(scheme, &states, &noise).unwrap(), scheme.to_string());
            assert_close(&found, &table(&expected["step"][&name]), allowed(scheme), &name);
        }
    }
}

const VARIANCE: f64 = 2.25;
const EPSILON: f64 = 0.5;

/// a in m(x) = a x.
fn slope() -> f64 {
    (EPSILON.hypot(VARIANCE) - EPSILON) / VARIANCE
}

/// A Gaussian column without sampling error: the quantiles of a finely summed density.
fn gaussian_column(rows: usize) -> Array2<f64> {
    let grid = Array1::linspace(-7.0f64, 7.0, 140_001);
    let mut cumulative = grid.mapv(|x| (-x * x / 2.0).exp());
    cumulative.accumulate_axis_inplace(lsbs::ndarray::Axis(0), |&before, sum| *sum += before);
    let (cumulative, total) = (cumulative.to_vec(), cumulative[grid.len() - 1]);
    let quantile = |row: usize| {
        grid[cumulative.partition_point(|&sum| sum < total * (row as f64 + 0.5) / rows as f64)]
    };
    Array2::from_shape_fn((rows, 1), |(row, _)| quantile(row) * VARIANCE.sqrt())
}

fn gaussian_mean_and_covariance_are_linear(backend: &Backend) {
    let rows = 1000;
    let sampler =
        exact(&paper(backend, EPSILON, "full").fit(&gaussian_column(rows)).unwrap(), backend);
    let queries = array![[-1.5], [0.0], [0.4], [1.0]];
    // Quantiles are a midpoint rule, whose error is of order 1/M.
    let allowed = 2.0 / rows as f64;
    assert_close(&sampler.means(&queries).unwrap(), &(&queries * slope()), allowed, "m");
    assert!(
        largest(&(sampler.covariances(0, &queries).unwrap() - 2.0 * EPSILON * slope())) < allowed
    );
}

fn gaussian_stationary_variances(backend: &Backend) {
    let (rows, chains) = (250, 6000);
    let sampler =
        exact(&paper(backend, EPSILON, "full").fit(&gaussian_column(rows)).unwrap(), backend);
    for (scheme, variance) in
        SCHEMES.into_iter().zip([slope() * VARIANCE, VARIANCE / slope(), VARIANCE])
    {
        let request =
            Request::new(chains).scheme(scheme).start(Start::Rows).steps(15).raw(true).seed(3);
        // Four standard errors, and the tails that M quantiles leave out.
        let allowed = variance * (4.0 * (2.0 / chains as f64).sqrt() + 2.0 / rows as f64);
        assert_near(
            sampler.sample(&request).unwrap().var(0.0),
            variance,
            allowed,
            &scheme.to_string(),
        );
    }
}
