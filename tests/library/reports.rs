//! The report passes honest rows, and is not fooled.

use lsbs::ndarray::ArrayView1;
use lsbs::{Given, Report, Request, Table, TableModel, Verdict};

use crate::csv::*;

const HEADER: &str = "x,y,noise,kind,low,high,day";

/// A circle, a category that follows it, an ordering, gaps and a working day.
fn row(z: ArrayView1<'_, f64>) -> Vec<String> {
    let (angle, low) = (z[0].atan2(z[1]), (z[2] + 2.0).exp().round());
    let noise = if z[3] > 1.2 { String::new() } else { format!("{:.2}", z[3]) };
    let days = (z[5].abs() * 1e6) as usize;
    let numbers =
        [angle.cos() + 0.03 * z[4], angle.sin() + 0.03 * z[5]].map(|value| format!("{value:.3}"));
    let kind = ["a", "b", "c"][(z[0].abs() * 1.5).min(2.0) as usize].into();
    [
        &numbers[..],
        &[
            noise,
            kind,
            low.to_string(),
            (low + (z[4].abs() * 4.0).floor()).to_string(),
            day(days % 100 * 7 + days / 100 % 5).to_string(),
        ],
    ]
    .concat()
}

fn rows(count: usize, seed: u64) -> Vec<Vec<String>> {
    cells(&table(HEADER, count, seed, |_, z| row(z).join(",")))
}

fn of(rows: &[Vec<String>]) -> Table {
    table(HEADER, rows.len(), 0, |j, _| rows[j].join(","))
}

/// The checks that fail, the worst first.
pub fn failures(real: &Table, drawn: &Table) -> (Verdict, Vec<String>) {
    let report = Report::new(real, drawn).unwrap();
    let figures: serde_json::Value = serde_json::from_str(&report.to_json()).unwrap();
    let failed =
        figures["findings"].as_array().unwrap().iter().filter(|finding| finding["passes"] == false);
    (report.verdict(), failed.map(|finding| finding["check"].as_str().unwrap().into()).collect())
}

#[test]
fn held_out_and_drawn_rows_pass() {
    for (seed, sizes) in
        (1..9).zip([[40, 40], [150, 900], [900, 150], [1000, 1000]].into_iter().cycle())
    {
        assert_eq!(
            failures(&of(&rows(sizes[0], seed)), &of(&rows(sizes[1], 100 + seed))),
            (Verdict::Faithful, vec![]),
            "{sizes:?}"
        );
    }
    let real = of(&rows(1000, 1));
    let drawn =
        TableModel::fit(&real).unwrap().sample(&Request::new(1000).seed(1), &Given::new()).unwrap();
    assert_eq!(failures(&real, &drawn), (Verdict::Faithful, vec![]));
    let few_kinds = |seed| {
        table("a,b", 500, seed, |_, z| format!("k{},{}", z[0].round(), (z[0] + z[1]).round()))
    };
    assert_eq!(failures(&few_kinds(1), &few_kinds(2)).0, Verdict::Faithful);
}

#[test]
fn each_kind_of_damage_is_found() {
    let (real, held, other) = (of(&rows(1000, 1)), rows(1000, 2), rows(1000, 3));
    let damaged = |change: &dyn Fn(usize, &mut Vec<String>)| {
        let mut rows = held.clone();
        rows.iter_mut().enumerate().for_each(|(j, row)| change(j, row));
        failures(&real, &of(&rows))
    };
    for (check, (verdict, failed)) in [
        (
            "classifier",
            damaged(&|j, row| (0..7).for_each(|k| row[k] = other[(j + 97 * k) % 1000][k].clone())),
        ),
        ("pairs", damaged(&|j, row| row[1] = other[j][1].clone())),
        (
            "rules",
            damaged(&|j, row| {
                row[5] =
                    if j % 15 == 0 { (number(&row[4]) - 1.0).to_string() } else { row[5].clone() }
            }),
        ),
        (
            "values",
            damaged(&|j, row| row[3] = if j % 25 == 0 { "d".into() } else { row[3].clone() }),
        ),
        (
            "values",
            damaged(&|j, row| {
                row[6] = if j % 15 == 0 { "2018-02-30".into() } else { row[6].clone() }
            }),
        ),
        (
            "columns",
            damaged(&|j, row| row[2] = if j % 4 == 0 { String::new() } else { row[2].clone() }),
        ),
        ("columns", damaged(&|j, row| row[6] = day(j * 13 % 700).to_string())),
    ] {
        assert!(
            verdict == Verdict::Unfaithful && failed.iter().any(|name| name == check),
            "{check}: {verdict} by {failed:?}"
        );
    }
}

#[test]
fn copies_are_found_among_repeated_rows_too() {
    let (real, held) = (rows(300, 1), rows(300, 2));
    let repeated = of(&[&real[..], &real, &real].concat());
    let resampled: Vec<Vec<String>> = (0..900).map(|j| real[j * j % 293].clone()).collect();
    let few_kinds =
        table("a,b", 500, 1, |_, z| format!("k{},{}", z[0].round(), (2.0 * z[1]).round()));
    for [real, drawn] in [
        [&repeated; 2],
        [&repeated, &of(&resampled)],
        [&of(&real), &of(&[&real[..60], &held].concat())],
        [&few_kinds; 2],
    ] {
        assert_eq!(failures(real, drawn).0, Verdict::Copies);
    }
}

#[test]
fn columns_that_are_a_tenth_too_narrow_are_found() {
    let skewed = |scale: f64, seed| {
        table("a,b,c,d", 3000, seed, |_, z| {
            let cells = [z[0], z[0] + z[1], (0.4 * z[2]).exp() - 1.08, z[3]];
            cells.map(|cell| format!("{:.3}", scale * cell)).join(",")
        })
    };
    assert_eq!(failures(&skewed(1.0, 1), &skewed(1.0, 2)), (Verdict::Faithful, vec![]));
    assert_eq!(failures(&skewed(1.0, 1), &skewed(0.9, 2)).1[0], "spread");
}

#[test]
fn a_bound_with_exceptions_may_be_broken_as_often_as_the_real_rows_break_it() {
    let weather = |every: usize, seed| {
        table("temp,dew", 3000, seed, |j, z| {
            let gap = if j % every == 0 { -0.1 } else { (2.0 + 2.5 * z[1]).max(0.0) };
            format!("{:.1},{:.1}", 12.0 + 5.0 * z[0], 12.0 + 5.0 * z[0] - gap)
        })
    };
    assert_eq!(failures(&weather(100, 1), &weather(80, 2)), (Verdict::Faithful, vec![]));
    assert_eq!(failures(&weather(100, 1), &weather(10, 2)).1[0], "rules");
}
