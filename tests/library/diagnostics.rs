//! Each measure on input whose answer is known.

use lsbs::ndarray::{Array2, Array3, Axis, array, s};
use lsbs::{Backend, Comparison, Mixing, Model, Novelty, Sampler, Weights, start_memory};

use crate::simulate::{normals, ring};

#[test]
fn marginal_errors_are_kolmogorov_distances() {
    let real = array![[1.0, 5.0], [2.0, 5.0], [3.0, 5.0], [4.0, 5.0]];
    let found = Comparison::new(&real, &array![[2.5, 5.0], [9.0, 5.0]]).unwrap();
    assert_eq!((found.column_errors, found.marginal_error), (vec![0.5, 0.0], 0.25));
}

#[test]
fn a_second_sample_shows_the_errors_of_chance_and_shuffled_columns_do_not() {
    let (real, mut other) = (ring(1000, 40, 1), ring(1000, 40, 2));
    let found = Comparison::new(&real, &other).unwrap();
    // Four standard errors of means over 40 columns, 780 pairs and 1,000 rows.
    assert!((found.marginal_error / found.marginal_error_by_chance - 1.0).abs() < 0.2);
    assert!((found.correlation_error / found.correlation_error_by_chance - 1.0).abs() < 0.12);
    assert!((found.novelty.ratio.unwrap() - 1.0).abs() < 0.03);

    other.slice_mut(s![.., ..;2]).assign(&ring(1000, 20, 3));
    let found = Comparison::new(&real, &other).unwrap();
    assert!(found.correlation_error > 1.5 * found.correlation_error_by_chance);
}

#[test]
fn jittered_rows_are_copies_unless_real_rows_repeat_too() {
    let real = ring(300, 10, 1);
    assert!(Novelty::new(&real, &(&real + normals(300, 10, 2) * 0.05)).unwrap().mostly_copies());
    let coins = normals(300, 2, 1).signum();
    assert_eq!(Novelty::new(&coins, &coins).unwrap().ratio, None);
}

#[test]
fn a_minority_of_copies_shows_in_any_units() {
    let (real, mut drawn) = (ring(300, 10, 1), ring(300, 10, 2));
    drawn.slice_mut(s![..90, ..]).assign(&real.slice(s![..90, ..]));
    for unit in [1.0, 1e-170] {
        assert_eq!(Novelty::new(&(&real * unit), &(&drawn * unit)).unwrap().copied_share, 0.3);
    }
}

#[test]
fn start_memory_is_a_correlation() {
    let starts = normals(4000, 4, 1);
    let found = start_memory(&starts, &(&starts * 0.6 + normals(4000, 4, 2) * 0.8)).unwrap();
    assert!((found - 0.6).abs() < 4.0 * 0.64 / 16_000f64.sqrt());
}

#[test]
fn effective_rows_run_from_one_to_all() {
    let rows = Array2::from_shape_fn((50, 1), |(row, _)| row as f64);
    for (epsilon, expected) in [(1e-6, 1.0), (1e6, 50.0)] {
        let model = Model::builder().epsilon(epsilon).weights(Weights::Kde).fit(&rows).unwrap();
        let found = Sampler::new(&model, &Backend::cpu()).effective_rows(&rows).unwrap();
        assert!((found[0] - expected).abs() < 1e-3, "{found:?}");
    }
}

#[test]
fn mixing_knows_an_autoregression_and_chains_that_disagree() {
    let (draws, chains, memory) = (4000, 8, 0.6);
    let mut series = normals(draws, chains, 1);
    series.accumulate_axis_inplace(Axis(0), |before, now| *now += memory * before);
    let trace = Array3::from_shape_fn((draws, chains, 3), |(draw, chain, column)| match column {
        0 => series[[draw, chain]],
        1 => series[[draw, chain]] + chain as f64,
        _ => 7.0,
    });
    let Mixing { r_hat, effective_samples, .. } = Mixing::new(&trace).unwrap();
    assert!(r_hat[0] < 1.01 && r_hat[1] > 2.0 && r_hat[2] == 1.0, "{r_hat:?}");
    // Four standard errors of a sum of about 12 autocorrelations: 4 √(4 × 12 / 32,000).
    let expected = (draws * chains) as f64 * (1.0 - memory) / (1.0 + memory);
    assert!((effective_samples[0] / expected - 1.0).abs() < 0.16, "{effective_samples:?}");
}
