//! A drawn table keeps its levels and its rules, or says that it does not.

use std::collections::HashSet;

use jiff::civil::{Date, DateTime, date};
use jiff::{ToSpan, Unit};

use crate::*;

const MODELS: [&str; 2] = ["", "--epsilon 0.02 --localization full"];

fn day(days: f64) -> Date {
    date(2020, 1, 1) + (days as i64).days()
}

/// Evenly from 0 to `most`.
fn spread(z: f64, most: f64) -> f64 {
    (z.abs() * 1e7 % most).floor()
}

fn share(rows: &[Vec<String>], holds: impl Fn(&[String]) -> bool) -> f64 {
    rows.iter().filter(|row| holds(row)).count() as f64 / rows.len() as f64
}

/// Four standard errors of a share in 4,000 rows, and as much again for the model.
const SHARE_ERROR: f64 = 0.06;

fn synth(table: &str, flags: &str) -> (Vec<Vec<String>>, String) {
    let folder = Folder::new();
    folder.write("in.csv", table);
    let (drawn, log) = folder.run(&format!("synth in.csv --seed 1 {flags}"));
    (cells(&drawn), log)
}

fn tickets(closed: impl Fn(Date) -> String) -> String {
    lines("start,end,status", 600, |row, z| {
        let start = spread(z[0], 1500.0);
        let end = day(start + (2.0 + z[1]).exp());
        if row % 3 == 0 {
            format!("{},,open", day(start))
        } else {
            format!("{},{end},{}", day(start), closed(end))
        }
    })
}

#[test]
fn a_level_that_goes_with_a_gap_keeps_both() {
    let table = tickets(|_| "closed".into());
    for flags in MODELS {
        let (rows, log) = synth(&table, &format!("-n 1000 {flags}"));
        assert!(rows.iter().all(|row| row[1].is_empty() == (row[2] == "open")), "{log}");
        assert!((share(&rows, |row| row[2] == "open") - 1.0 / 3.0).abs() < 2.0 * SHARE_ERROR);
    }
    assert!(synth(&table, "--given status=open").0.iter().all(|row| row[1].is_empty()));
    let folder = Folder::new();
    folder.write("in.csv", table);
    folder.fails("synth in.csv --given status=open,end=2021-01-01", 1, &["status=open"]);
}

#[test]
fn a_rule_that_spoils_a_column_is_lifted_or_warned_of() {
    let table = lines("end,shift", 900, |row, z| match day(spread(z[0], 1500.0)) {
        _ if row % 3 == 0 => ",none".into(),
        end => format!("{end},{}", end.strftime("%a")),
    });
    let (rows, log) = synth(&table, "-n 4000");
    assert!(
        log.contains("lifted the rule end.weekday -> shift") && !log.contains("in a trial"),
        "{log}"
    );
    assert!((share(&rows, |row| row[1] == "none") - 1.0 / 3.0).abs() < SHARE_ERROR);

    let table = lines("a,b", 900, |_, z| format!("{:.3},{:.3}", z[0], 0.5 + 0.1 * z[1]));
    let (_, log) = synth(&table, "--rule a<=b");
    assert!(log.contains("in a trial, column \"a\" has at most"), "{log}");
}

#[test]
fn a_key_that_fixes_a_gap_through_another_column_keeps_its_share() {
    let table = lines("product,kind,weight,x", 800, |row, z| {
        let (product, kind) = (row % 80, row % 80 * 7 % 5);
        let weight = if kind < 2 { String::new() } else { (product * product % 31).to_string() };
        format!("{product},k{kind},{weight},{:.2}", z[0].exp())
    });
    let (rows, _) = synth(&table, "-n 4000");
    assert!((share(&rows, |row| row[2].is_empty()) - 0.4).abs() < SHARE_ERROR);
    let known: HashSet<Vec<String>> = cells(&table).iter().map(|row| row[..3].to_vec()).collect();
    assert!(rows.iter().all(|row| known.contains(&row[..3])));
}

#[test]
fn ages_weekdays_and_deadlines_follow_from_the_dates() {
    let table = lines("born,seen,age,now,weekday,sent", 700, |_, z| {
        let (born, seen) = (day(-7000.0 - spread(z[0], 20_000.0)), day(spread(z[1], 400.0)));
        let sent = (seen - (z[2].exp() as i64).days()).at(
            spread(z[3], 24.0) as i8,
            spread(z[4], 60.0) as i8,
            0,
            0,
        );
        let [age, now] = [seen, date(2022, 6, 30)].map(|to| years(born, to));
        format!("{},{seen},{age},{now},{},{sent}", born.strftime("%d/%m/%y"), seen.strftime("%a"))
    });
    fn years(from: Date, to: Date) -> i16 {
        to.year() - from.year() - i16::from((to.month(), to.day()) < (from.month(), from.day()))
    }
    let early = |row: &[String]| {
        let (seen, sent) = (row[1].parse::<Date>().unwrap(), row[5].parse::<DateTime>().unwrap());
        sent.date().until((Unit::Day, seen)).unwrap().get_days()
    };
    let earliest = cells(&table).iter().map(|row| early(row)).max().unwrap();
    for flags in [MODELS[0], MODELS[1], "--given age=40,weekday=Wed", "--rule sent<=seen"] {
        let (rows, log) = synth(&table, &format!("-n 1000 {flags}"));
        for rule in
            ["age = years from born to seen", "now = years from born to 2022-0", "sent <= seen"]
        {
            assert!(log.contains(rule) && !log.contains("break the rule"), "{log}");
        }
        for row in &rows {
            let born = Date::strptime("%d/%m/%y", &row[0]).unwrap();
            let born = if born.year() > 2010 { born - 100.years() } else { born };
            let seen: Date = row[1].parse().unwrap();
            assert_eq!(
                [years(born, seen).to_string(), seen.strftime("%a").to_string()],
                [&*row[2], &*row[4]]
            );
            assert!(
                (0..=earliest).contains(&early(row)) || !flags.is_empty() && early(row) > 0,
                "{row:?}"
            );
        }
    }
}

fn trade() -> String {
    let pairs = ["GB,GBP", "FR,EUR", "DE,EUR", "CH,CHF", "CH,EUR", "US,USD", "PA,USD", "PA,PAB"];
    lines("PID,country,currency,area,people,density", 600, |row, z| {
        let (area, people) = ((10.0 + spread(z[1], 90.0)) / 1000.0, (10.0 + z[2]).exp().round());
        let pair = pairs[spread(z[0], 8.0) as usize];
        format!(
            "{},{pair},{area},{people},{:.4}",
            500 + row + row / 100 * 700,
            people / area / 1000.0
        )
    })
}

#[test]
fn keys_with_jumps_pairs_and_scaled_ratios_hold() {
    let table = trade();
    let known: HashSet<Vec<String>> = cells(&table).iter().map(|row| row[1..3].to_vec()).collect();
    // No name tells that it is a key, and so many donors would mix the pairs.
    for flags in ["--donors 200", MODELS[1]] {
        let (rows, _) = synth(&table.replace("PID", "x"), &format!("-n 1000 {flags}"));
        assert_eq!(rows.iter().map(|row| &row[0]).collect::<HashSet<_>>().len(), 1000);
        for row in &rows {
            let [area, people, density] = [3, 4, 5].map(|at| row[at].parse::<f64>().unwrap());
            assert!(
                known.contains(&row[1..3]) && (people / area / 1000.0 - density).abs() < 6e-5,
                "{row:?}"
            );
        }
    }
}

fn verdict(real: &str, drawn: &str) -> String {
    let folder = Folder::new();
    folder.write("real.csv", real);
    folder.write("drawn.csv", drawn);
    let report: serde_json::Value =
        serde_json::from_str(&folder.run("report real.csv drawn.csv --json").0).unwrap();
    format!("{}: {}", report["verdict"].as_str().unwrap(), report["summary"].as_str().unwrap())
}

/// A few products sell often, and most rarely. Each has its own price, give or take a tenth.
fn sales(rows: std::ops::Range<usize>) -> String {
    let all = lines("sku,price,count", rows.end, |_, z| {
        let sku = (spread(z[0], 1000.0) / 1000.0 * 6.3).exp() as usize;
        format!(
            "P{sku},{:.2},{}",
            (3.0 + (sku * 7919 % 200) as f64 / 100.0 + 0.1 * z[1]).exp(),
            1 + z[2].abs() as u8
        )
    });
    all.lines()
        .take(1)
        .chain(all.lines().skip(1 + rows.start))
        .map(|line| format!("{line}\n"))
        .collect()
}

#[test]
fn the_report_names_a_lost_level_and_a_new_pair_and_passes_rare_levels() {
    let table = |first: usize, line: &dyn Fn(usize) -> &'static str| {
        let all = lines("x,y,kind,currency", first + 2000, |row, z| {
            format!("{:.3},{:.3},{}", z[0], z[1].exp(), line(row))
        });
        all.lines()
            .take(1)
            .chain(all.lines().skip(1 + first))
            .map(|line| format!("{line}\n"))
            .collect::<String>()
    };
    let usual = |row: usize| ["a,EUR", "a,CHF", "b,CHF", "b,USD"][row % 4];
    let honest = |row: usize| if row.is_multiple_of(99) { "fraud,EUR" } else { usual(row) };
    let real = table(0, &honest);
    assert!(verdict(&real, &table(2000, &honest)).starts_with("faithful"));
    let lost = verdict(&real, &table(2000, &usual));
    assert!(lost.starts_with("unfaithful") && lost.contains("kind = fraud"), "{lost}");
    let new =
        verdict(&real, &table(2000, &|row| if row % 67 == 1 { "a,USD" } else { honest(row) }));
    assert!(new.starts_with("unfaithful") && new.contains("kind = a with currency = USD"), "{new}");
    let halves = verdict(&sales(0..1500), &sales(1500..3000));
    assert!(halves.starts_with("faithful"), "{halves}");
}

#[test]
fn rare_levels_keep_their_numbers_and_do_not_copy_their_rows() {
    let table = sales(0..3000);
    let ((rows, _), real) = (synth(&table, "-n 4000"), cells(&table));
    let seen: HashSet<&Vec<String>> = real.iter().collect();
    let [copied, by_chance] = [&rows, &cells(&sales(3000..7000))]
        .map(|rows| share(rows, |row| seen.contains(&row.to_vec())));
    // The trial's allowance, and four standard errors of the difference at a share of 0.15.
    assert!(copied < by_chance + 0.015 + 0.032, "{copied} {by_chance}");
    // A level's mean and a new row each miss by up to 0.1, and unrelated prices by 0.8.
    let is_near = |row: &[String]| {
        let sku: usize = row[0][1..].parse().unwrap();
        (row[1].parse::<f64>().unwrap().ln() - 3.0 - (sku * 7919 % 200) as f64 / 100.0).abs() < 0.42
    };
    assert!(share(&rows, is_near) > 0.98, "{}", share(&rows, is_near));
}

#[test]
fn a_repeating_key_is_a_label_and_gaps_make_no_rule() {
    let weight = |row: usize| 50.0 + ((row / 5).pow(3) % 61) as f64;
    let table = lines("x,measured,level,weight", 1000, |row, z| {
        let level = if z[1] > 0.5 { "f,".into() } else { format!("t,{:.1}", z[2].exp()) };
        let cell = if row % 7 == 0 { String::new() } else { format!("{:.1}", weight(row) + z[0]) };
        format!("{},{level},{cell}", row / 5)
    });
    let folder = Folder::new();
    folder.write("in.csv", table);
    let (filled, log) = folder.run("impute in.csv --seed 1");
    let rows = cells(&filled);
    let squares = (0..1000)
        .step_by(7)
        .map(|row| (rows[row][3].parse::<f64>().unwrap() - weight(row)).powi(2));
    // The noise alone gives 1.1, and the key as a number 24.
    let error = (squares.sum::<f64>() / 143.0).sqrt();
    assert!(error < 3.0 && !log.contains("rule"), "{error} {log}");
}

#[test]
fn ordinary_files_read_right() {
    let years = lines("country,indicator,2000,2001", 30, |row, z| {
        format!(
            "c{},i{},{:.0},{:.0}",
            row / 3,
            row % 3,
            2000.0 + 900.0 * z[0],
            2000.0 + 900.0 * z[1]
        )
    });
    let folder = Folder::new();
    folder.write("in.csv", years);
    assert!(folder.run("synth in.csv -n 1").0.starts_with("country,indicator,2000,2001\n"));

    let table = lines("lasted,lead,town", 600, |row, z| {
        let minutes = (7.0 + z[0]).exp() as usize;
        let lead = if z[1] < 0.5 {
            format!("<{}", 1 + row % 20)
        } else {
            format!("{:.2}", 20.0 + z[2].exp())
        };
        format!(
            "{}:{:02}:00,{lead},{}",
            minutes / 60,
            minutes % 60,
            if row < 2 { "Bath " } else { ["Bath", "York"][row % 2] }
        )
    });
    let (rows, log) = synth(&table, "-n 4000");
    assert!(log.contains("lasted  number from") && log.contains("lead    number from"), "{log}");
    let hours = |row: &[String]| row[0].split(':').next().unwrap().parse::<u32>().unwrap();
    type Test<'a> = &'a dyn Fn(&[String]) -> bool;
    let kinds: [Test<'_>; 3] =
        [&|row| hours(row) >= 24, &|row| row[1].starts_with('<'), &|row| row[2] == "Bath"];
    for holds in kinds {
        assert!((share(&rows, holds) - share(&cells(&table), holds)).abs() < SHARE_ERROR);
    }
}
