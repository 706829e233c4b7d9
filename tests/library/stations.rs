//! The stations of a run move together as the record's do.

use lsbs::ndarray::{Array1, Array2, Axis};
use lsbs::{Horizon, Request, SeriesModel, Table, Verdict};

use crate::csv::*;
use crate::reports::failures;
use crate::series::{autoregression, run};

/// Days × stations, with the variance 1. `share` of that is common to all.
fn panel([days, stations]: [usize; 2], share: f64, seed: u64) -> Array2<f64> {
    let (common, local) =
        (autoregression(days, 0.6, seed), autoregression(days * stations, 0.3, seed + 1));
    Array2::from_shape_fn((days, stations), |(t, at)| {
        share.sqrt() * common[t] + (1.0 - share).sqrt() * local[at * days + t]
    })
}

fn long(values: &Array2<f64>) -> Table {
    table("day,site,value", values.len(), 0, |row, _| {
        let (t, at) = (row / values.ncols(), row % values.ncols());
        format!("{},site {at:04},{:.2}", day(t), values[[t, at]])
    })
}

/// The days of all runs × stations.
fn simulated(values: &Array2<f64>, runs: usize) -> Array2<f64> {
    let (days, stations) = values.dim();
    let rows = run(&SeriesModel::fit(&long(values)).unwrap(), runs, &Horizon::new(days));
    Array2::from_shape_fn((runs * days, stations), |(t, at)| {
        number(&rows[(t / days * stations + at) * days + t % days][3])
    })
}

fn correlation(values: &Array2<f64>, [a, b]: [usize; 2]) -> f64 {
    let scores = [a, b].map(|at| {
        let column: Array1<f64> = values.column(at).to_owned();
        (&column - column.mean().unwrap()) / column.std(0.0)
    });
    scores[0].dot(&scores[1]) / values.nrows() as f64
}

#[test]
fn totals_have_the_real_spread() {
    let sales = panel([400, 12], 0.5, 1).mapv(|z| 50.0 * (0.5 * z).exp());
    let rain = panel([600, 5], 0.8, 3).mapv(|z| 4.0 * (z - 0.3).max(0.0));
    // Too many for each to be compared with all, and so weakly tied that no pair shows it.
    let meters = panel([60, 600], 0.03, 5);
    for (name, real) in [("sales", sales), ("rain", rain), ("meters", meters)] {
        let [real, drawn] =
            [&real, &simulated(&real, 12)].map(|panel| panel.sum_axis(Axis(1)).std(0.0));
        // Independent stations would give a half at most.
        assert!((drawn / real - 1.0).abs() < 0.15, "{name}: {drawn} for {real}");
    }
}

#[test]
fn each_pair_keeps_its_own_correlation() {
    let (near, far) = (panel([800, 3], 0.8, 1), panel([800, 1], 0.0, 3));
    let real = Array2::from_shape_fn((800, 4), |(t, at)| match at {
        0 | 1 => near[[t, at]],
        2 => -near[[t, at]],
        _ => far[[t, 0]],
    });
    let drawn = simulated(&real, 10);
    for pair in [[0, 1], [0, 2], [0, 3]] {
        // Four standard errors of 4,000 independent days, and as much again for the calibration's.
        let miss = correlation(&drawn, pair) - correlation(&real, pair);
        assert!(miss.abs() < 8.0 / 4000f64.sqrt(), "{pair:?}: {miss}");
    }
}

#[test]
fn shards_and_a_saved_model_draw_the_same_runs() {
    let model = SeriesModel::fit(&long(&panel([200, 5], 0.5, 1))).unwrap();
    assert!(model.columns()[2].contains("move together"));
    let (request, horizon) = (Request::new(6).seed(1), Horizon::new(9).continued());
    let loaded = SeriesModel::from_bytes(&model.to_bytes().unwrap()).unwrap();
    let shard = |at| cells(&loaded.simulate(&request.clone().shard(at, 3), &horizon).unwrap());
    assert_eq!([0, 1, 2].map(shard).concat(), cells(&model.simulate(&request, &horizon).unwrap()));
}

#[test]
fn the_report_fails_stations_that_are_independent() {
    let [real, honest, apart] =
        [(0.6, 1), (0.6, 3), (0.0, 5)].map(|(share, seed)| long(&panel([500, 6], share, seed)));
    assert_eq!(failures(&real, &honest), (Verdict::Faithful, vec![]));
    assert_eq!(failures(&real, &apart).1[0], "stations");
    assert!(!SeriesModel::fit(&apart).unwrap().columns()[2].contains("together"));
}

#[test]
fn a_station_of_three_rows_keeps_its_own_level() {
    let record = table("day,site,value", 123, 1, |j, z| match j / 60 {
        2 => format!("{},big,{}", day(j % 60), 880 + j),
        site => format!("{},small {site},{:.1}", day(j % 60), 5.0 + 0.2 * (j % 60) as f64 + z[0]),
    });
    let rows = run(&SeriesModel::fit(&record).unwrap(), 5, &Horizon::new(4));
    let big = Vec::from_iter(rows.iter().filter(|row| row[2] == "big").map(|row| number(&row[3])));
    assert!(big.len() == 20 && big.iter().all(|value| (500.0..2000.0).contains(value)), "{big:?}");
}
