//! Runs of a short record neither explode nor stick, and the report notices if some do.

use lsbs::{Horizon, SeriesModel, Table, Verdict};

use crate::csv::*;
use crate::reports::failures;
use crate::series::{autoregression, run};

fn daily(values: &[f64]) -> Table {
    table("day,value", values.len(), 0, |t, _| format!("{},{:.1}", day(t), values[t]))
}

fn values(rows: &[Vec<String>]) -> Vec<f64> {
    rows.iter().map(|row| number(&row[2])).collect()
}

fn longest_dark_spell(sun: &[f64]) -> usize {
    sun.split(|&hours| hours > 0.0).map(<[f64]>::len).max().unwrap()
}

/// Half a year of days that rise from nothing.
fn sunshine(seed: u64) -> Vec<f64> {
    let clouds = autoregression(180, 0.5, seed);
    let hours = |t: usize| 10.0 * (t as f64 / 115.0).sin().powi(2) + 2.5 * clouds[t];
    (0..180).map(|t| (10.0 * hours(t).max(0.0)).round() / 10.0).collect()
}

#[test]
fn a_short_stationary_record_does_not_become_a_trend() {
    let (mut wide, mut trending) = (0, 0);
    for seed in 0..24 {
        // Whole degrees rest from day to day, as a tariff does.
        let grid = if seed % 3 == 0 { 1.0 } else { 0.1 };
        let degrees = |z: &f64| ((15.0 + 3.0 * z) / grid).round() * grid;
        let record = Vec::from_iter(autoregression(90, 0.88, seed)[30..].iter().map(degrees));
        let model = SeriesModel::fit(&daily(&record)).unwrap();
        let mut year = values(&run(&model, 40, &Horizon::new(365)));
        year.sort_by(f64::total_cmp);
        trending += usize::from(model.columns()[1].contains("trends"));
        wide += usize::from(year[year.len() * 3 / 4] - year[year.len() / 4] > 2.0 * 1.349 * 3.0);
        assert!(year.iter().all(|value| (value - 15.0).abs() < 60.0 * 3.0), "{seed}");
    }
    assert!(wide <= 24 / 4 && trending > 24 / 4, "{wide} are wide, and {trending} trend");
}

#[test]
fn a_record_that_doubles_goes_on_growing() {
    let noise = autoregression(40, 0.0, 1);
    let record = Vec::from_iter((0..40).map(|t| 100.0 * (0.1 * t as f64 + 0.02 * noise[t]).exp()));
    let rows = run(&SeriesModel::fit(&daily(&record)).unwrap(), 50, &Horizon::new(8).continued());
    let last = values(&rows).chunks(8).map(|run| run[7]).sum::<f64>() / 50.0;
    // Growth turns linear and fades, which gives 1.6; a fixed level would give a quarter.
    assert!((1.4..2.3).contains(&(last / record[39])), "{last}");
}

#[test]
fn no_run_sticks_at_a_floor_or_runs_off_it() {
    let mut faulty = 0;
    for seed in 0..15 {
        let record = sunshine(seed);
        let (most, dark) = (record.iter().fold(0.0, |a, &b| b.max(a)), longest_dark_spell(&record));
        let rows = run(&SeriesModel::fit(&daily(&record)).unwrap(), 20, &Horizon::new(180));
        let is_faulty = |run: &&[f64]| {
            longest_dark_spell(run) > 3 * dark.max(10)
                || run.iter().any(|&hours| hours > 2.0 * most)
        };
        faulty += values(&rows).chunks(180).filter(is_faulty).count();
    }
    assert!(faulty <= 300 / 100, "{faulty}");
}

#[test]
fn noise_on_a_large_offset_is_no_trend() {
    let record = table("value", 300, 1, |_, z| format!("{:.0}", 1e15 + 10.0 * z[0]));
    let model = SeriesModel::fit(&record).unwrap();
    assert!(!model.columns()[0].contains("trends"), "{:?}", model.columns());
}

#[test]
fn the_report_fails_a_wrong_level_and_single_runs_that_explode_or_stick() {
    let runs = |edit: &dyn Fn(usize, usize, f64) -> f64| {
        let all = Vec::from_iter((10..20).map(sunshine));
        table("run,day,value", 1800, 0, |row, _| {
            let (run, t) = (row / 180, row % 180);
            format!("{run},{},{:.1}", day(t), edit(run, t, all[run][t]))
        })
    };
    let record = daily(&sunshine(1));
    assert_eq!(failures(&record, &runs(&|_, _, value| value)), (Verdict::Faithful, vec![]));
    let fails = |check: &str, edit: &dyn Fn(usize, usize, f64) -> f64| {
        let (verdict, checks) = failures(&record, &runs(edit));
        assert!(verdict == Verdict::Unfaithful && checks.contains(&check.into()), "{checks:?}");
    };
    fails("level", &|_, _, value| value + 20.0);
    fails("level", &|run, t, value| if run == 3 { value + (t as f64 / 30.0).exp() } else { value });
    fails("rest", &|run, _, value| if run == 3 { 0.0 } else { value });
}
