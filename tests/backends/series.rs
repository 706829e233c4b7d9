//! Series of numbers: their statistics, their memory on the backend, and their drivers.

use std::sync::LazyLock;

use lsbs::ndarray::{Array2, Array3, Axis, concatenate, s};
use lsbs::{Backend, Dynamics, Request};

use crate::support::*;
use crate::{Test, simulate, tests};

pub const TESTS: &[Test] = tests![
    an_autoregression_comes_back_with_its_statistics,
    the_bimodal_process_comes_back_with_its_transitions,
    shards_threads_and_slices_change_no_byte,
    runs_follow_their_drivers_and_their_history,
];

pub const PARITY: &[Test] = tests![first_steps_are_the_references];

#[cfg(feature = "table")]
pub const STATIONS: &[Test] = tests![stations_that_share_noise_are_the_references];

const ROWS: usize = 6000;
const PERIOD: f64 = 12.5;

/// x follows 1.2 x₋₁ − 0.5 x₋₂. A skewed column follows it, and a third has a season.
fn record() -> Array2<f64> {
    let mut rows = simulate::normals(ROWS, 3, 1);
    for t in 2..ROWS {
        rows[[t, 0]] += 1.2 * rows[[t - 1, 0]] - 0.5 * rows[[t - 2, 0]];
        rows[[t, 1]] = (0.4 * rows[[t, 0]] + 0.1 * rows[[t, 1]]).exp();
        rows[[t, 2]] = 0.5 * rows[[t, 2]] + (std::f64::consts::TAU * t as f64 / PERIOD).sin();
    }
    rows
}

pub static DRIVEN: LazyLock<Dynamics> =
    LazyLock::new(|| Dynamics::builder().period(PERIOD).drivers([0]).fit(&record()).unwrap());

fn autocorrelation(runs: &Array3<f64>, column: usize, lag: usize) -> f64 {
    let paths = runs.index_axis(Axis(2), column);
    simulate::time_lag(paths.t(), lag) / paths.var(0.0)
}

fn an_autoregression_comes_back_with_its_statistics(backend: &Backend) {
    let runs = DRIVEN.on(backend).simulate(&Request::new(120).seed(1), 100).unwrap();
    // By Yule and Walker. By Bartlett, the record and the runs together leave a standard error of at
    // most √(Σρ² (1/6,000 + 1/12,000)) = 0.026, and of 0.005 at lag 1.
    for (lag, expected, error) in [(1, 0.8, 0.005), (2, 0.46, 0.013), (5, -0.133, 0.026)] {
        assert_near(autocorrelation(&runs, 0, lag), expected, 4.0 * error, "an autocorrelation");
    }
    let x = runs.index_axis(Axis(2), 0);
    assert_near(x.var(0.0) / 3.704, 1.0, 4.0 * 0.026 * 2f64.sqrt(), "the variance");
    let misses = runs.index_axis(Axis(2), 1).ln() - 0.4 * &x;
    // Columns drawn apart would give 1.1.
    assert_near(misses.std(0.0), 0.1, 0.02, "the skewed column about its curve");
    let season = runs.slice(s![.., .., 2]).mean_axis(Axis(0)).unwrap();
    let expected = lsbs::ndarray::Array1::from_shape_fn(100, |t| {
        (std::f64::consts::TAU * t as f64 / PERIOD).sin()
    });
    assert!(rms(&(season - expected)) < 2.0 * 0.5 / 120f64.sqrt());
}

fn the_bimodal_process_comes_back_with_its_transitions(backend: &Backend) {
    static FITTED: LazyLock<(f64, Dynamics)> = LazyLock::new(|| {
        let path = simulate::bimodal(1, ROWS, 1);
        (simulate::transition_rate(path.view()), Dynamics::fit(path.t()).unwrap())
    });
    let runs = FITTED
        .1
        .on(backend)
        .simulate(&Request::new(200).seed(1), 100)
        .unwrap()
        .remove_axis(Axis(2));
    // Independent rows would change sign half the time.
    let error = (0.1 * 0.9 * (1.0 / ROWS as f64 + 1.0 / runs.len() as f64)).sqrt();
    assert_near(
        simulate::transition_rate(runs.view()),
        FITTED.0,
        4.0 * error,
        "the share of sign changes",
    );
    assert_near(FITTED.0, 0.096, 4.0 * error, "that of the record");
    // A Gaussian of the same variance has 0.75.
    assert_near(runs.abs().mean().unwrap(), 0.9, 0.03, "the mean distance from zero");
}

fn shards_threads_and_slices_change_no_byte(backend: &Backend) {
    let (request, on) =
        (Request::new(70).seed(2), |threads| DRIVEN.on(&backend.clone().threads(threads)));
    let (one, three) = (on(1), on(3));
    let whole = one.simulate(&request, 9).unwrap();
    let parts = [0, 1, 2].map(|part| three.simulate(&request.clone().shard(part, 3), 9).unwrap());
    assert_eq!(concatenate![Axis(0), parts[0], parts[1], parts[2]], whole);
    let mut runs = one.runs(&request).unwrap();
    [4, 0, 5].into_iter().for_each(|steps| runs.advance(steps).unwrap());
    assert_eq!(
        (runs.steps_taken(), runs.read().unwrap().view()),
        (9, whole.index_axis(Axis(1), 8))
    );
}

fn runs_follow_their_drivers_and_their_history(backend: &Backend) {
    let history = [[0.0, 1.0, 0.0], [1.0, 1.5, 0.0], [3.0, 3.3, 0.0]];
    let mut runs =
        DRIVEN.on(backend).runs_after(&Request::new(400).seed(1), &history, 0.0).unwrap();
    runs.advance(1).unwrap();
    // 1.2 × 3 − 0.5 × 1. The donors near there number some dozens, each with a deviation of 1.
    assert_near(runs.read().unwrap().column(0).mean().unwrap(), 3.1, 0.5, "a forecast");
    for x in [-2.123_456_789, 2.5] {
        runs.set_given(&[[x, f64::NAN, f64::NAN]]).unwrap();
        runs.advance(3).unwrap();
        let rows = runs.read().unwrap();
        assert!(rows.column(0).iter().all(|&cell| cell == x));
        assert_near(rows.column(1).ln().mean().unwrap(), 0.4 * x, 0.1, "the column that follows");
    }
    assert!(
        runs.set_given(&[[f64::NAN, 1.0, f64::NAN]]).unwrap_err().to_string().contains("drivers")
    );
}

/// Rounding picks an adjacent donor in under 1% of draws, and these rows have had 9. Otherwise it
/// leaves 2e-5, which each further step multiplies by about ten as it moves the donors' weights.
fn first_steps_are_the_references(backend: &Backend) {
    let [found, expected] = [backend, &Backend::reference()]
        .map(|on| DRIVEN.on(on).simulate(&Request::new(200).seed(3), 3).unwrap());
    let same = (found - expected).outer_iter().filter(|gaps| largest(gaps) < 5.0 * 2e-3).count();
    assert!(same > 176, "{same} of 200");
}

#[cfg(feature = "table")]
fn stations_that_share_noise_are_the_references(backend: &Backend) {
    use lsbs::{Horizon, SeriesModel, Table};

    let z = simulate::normals(300, 5, 1);
    let record = Array2::from_shape_fn((1200, 4), |(row, column)| {
        let (t, station) = (row / 4, row % 4);
        let shared = z[[t, 4]] + z[[t, station]];
        [t as f64, station as f64, shared, (0.3 * shared + z[[t, 3 - station]]).exp()][column]
    });
    let builder = SeriesModel::builder().time("0").station("1");
    let model = builder.fit(&Table::from_array(&record, None).unwrap()).unwrap();
    assert!(model.columns()[2].contains("together"));
    let [found, expected] = [backend, &Backend::reference()].map(|on| {
        let runs = model.on(on).simulate(&Request::new(50).seed(1), &Horizon::new(2));
        runs.unwrap().to_array().unwrap()
    });
    // Rounding picks an adjacent donor now and then. With a chain's own noise, no row would agree.
    let same = (found - expected).outer_iter().filter(|gaps| largest(gaps) < 1e-2).count();
    assert!(same > 360, "{same} of 400");
}
