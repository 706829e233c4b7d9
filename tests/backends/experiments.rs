//! Small versions of the paper's experiments. Expected values are from an independent
//! implementation on other draws of the same data.

use lsbs::ndarray::s;
use lsbs::{Backend, Model, Sampler, Scheme};

use crate::simulate::{self, as_in_the_paper, lorenz96};
use crate::support::*;
use crate::{Test, tests};

pub const TESTS: &[Test] = tests![gaussian_ring, bimodal_paths, lorenz96_closure];

fn gaussian_ring(backend: &Backend) {
    let sampler = Sampler::new(
        &paper(backend, 1.0, "ring:1").fit(&simulate::ring(100, 101, 1)).unwrap(),
        backend,
    );
    for (scheme, expected) in SCHEMES.into_iter().zip([[0.17, 0.07], [2.18, 0.07], [0.565, 0.133]])
    {
        let drawn = sampler.sample(&as_in_the_paper(300, scheme, 15)).unwrap();
        for (lag, expected_at_lag) in expected.into_iter().enumerate() {
            // Three standard errors of a variance from two training sets and these chains, and
            // the rounding of the expected value.
            let allowed =
                3.0 * expected[0] * (2.0 * (2.0 / 100.0 + 1.0 / 300.0) / 101.0f64).sqrt() + 0.005;
            assert_near(
                simulate::ring_lag(drawn.view(), lag),
                expected_at_lag,
                allowed,
                &format!("{scheme} at lag {lag}"),
            );
        }
    }
}

fn bimodal_paths(backend: &Backend) {
    let training = simulate::bimodal(1000, 21, 1);
    let sampler =
        Sampler::new(&paper(&Backend::cpu(), 0.0025, "markov:1").fit(&training).unwrap(), backend);
    let drawn = sampler.sample(&as_in_the_paper(2000, Scheme::SplitStep, 100)).unwrap();
    // 100 steps add 0.9 points; the allowance is four standard errors of 40,000 transitions.
    let [before, after] = [&training, &drawn].map(|paths| simulate::transition_rate(paths.view()));
    assert_near(
        after,
        before + 0.009,
        4.0 * (0.1 * 0.9 / 40_000.0f64).sqrt(),
        "the transition rate",
    );
    assert_near(drawn.slice(s![.., 1..]).abs().mean().unwrap(), 0.89, 0.02, "the mean of |z|");
}

fn lorenz96_closure(backend: &Backend) {
    let (training, k) = (simulate::lorenz96::simulate(3000, 1), lorenz96::K);
    let model = Model::builder()
        .epsilon(0.1)
        .localization(lorenz96::localization())
        .fit(&training)
        .unwrap();
    let time_steps = if backend.name().starts_with("cpu") { 1000 } else { 25 };
    let closed =
        lorenz96::close(&Sampler::new(&model, backend), training.row(0), time_steps).unwrap();

    // Until the paths part, the closed model follows the full one. Errors in ψ have sd 2 and last
    // about 10 steps, so after 20 they have moved z by about 2 × 0.05 × √2.
    let drift = rms(&(&closed.slice(s![20, ..k]) - &training.slice(s![20, ..k])));
    assert!(drift < 3.0 * 0.14, "z is off by {drift}");
    // ψ falls with z: the slope is −0.69, and the residual's sd is 1.92 against z's 5.65.
    let (z, psi) = (closed.slice(s![.., ..k]), closed.slice(s![.., k..]));
    let slope = ((&z - z.mean().unwrap()) * psi).mean().unwrap() / z.var(0.0);
    assert_near(
        slope,
        -0.69,
        4.0 * 1.92 / 5.65 / (k as f64 * (1.0 + time_steps as f64 / 20.0)).sqrt(),
        "the slope",
    );
}
