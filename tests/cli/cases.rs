//! Small simulated files with known right answers.

use std::collections::HashSet;

use crate::{Folder, cells, rows};

/// A case's own rows, 4,000 drawn ones, and the messages.
fn sample(name: &str, flags: &str) -> (Vec<Vec<f64>>, Vec<Vec<f64>>, String) {
    let folder = Folder::with_cases();
    let (drawn, messages) = folder.run(&format!("sample {name}.csv -n 4000 --seed 1 {flags}"));
    (rows(&folder.read(&format!("{name}.csv"))), rows(&drawn), messages)
}

fn mean(rows: &[Vec<f64>], of: impl Fn(&[f64]) -> f64) -> f64 {
    rows.iter().map(|row| of(row)).sum::<f64>() / rows.len() as f64
}

/// Four standard errors of a share among the drawn rows.
fn assert_share(drawn: &[Vec<f64>], expected: f64, holds: impl Fn(&[f64]) -> bool) {
    let found = mean(drawn, |row| f64::from(holds(row)));
    assert!(
        (found - expected).abs() <= 4.0 * (expected * (1.0 - expected) / drawn.len() as f64).sqrt(),
        "{found} for {expected}"
    );
}

#[test]
fn a_column_of_ten_levels_follows_a_given_cell() {
    let (_, drawn, _) = sample("grade", "--given grade_given.csv");
    assert_eq!(
        [&drawn[..4000], &drawn[4000..]]
            .map(|rows| (mean(rows, |row| row[1]) * 10.0).round() / 10.0),
        [1.0, 10.0]
    );
}

#[test]
fn a_heavy_tail_keeps_its_minimum_rare_and_its_deciles() {
    let (real, drawn, _) = sample("heavy_tail", "");
    let mut bytes: Vec<f64> = real.iter().map(|row| row[0]).collect();
    bytes.sort_by(f64::total_cmp);
    for level in (0..10).map(|decile| bytes[decile * bytes.len() / 10]) {
        assert_share(&drawn, mean(&real, |row| f64::from(row[0] <= level)), |row| row[0] <= level);
    }
}

#[test]
fn a_sentinel_stays_exact_and_spoils_no_correlation() {
    let (real, drawn, messages) = sample("sentinel", "");
    let has_code = |row: &[f64]| row.contains(&-9900.0);
    assert!(messages.contains("-9900") && messages.contains("code"), "{messages}");
    assert_share(&drawn, mean(&real, |row| f64::from(has_code(row))), has_code);
    assert!(drawn.iter().flatten().all(|&cell| cell == -9900.0 || cell > -100.0));

    let clean: Vec<Vec<f64>> = drawn.into_iter().filter(|row| !has_code(row)).collect();
    let covariance = |a: usize, b: usize| {
        mean(&clean, |row| row[a] * row[b])
            - mean(&clean, |row| row[a]) * mean(&clean, |row| row[b])
    };
    let correlation = covariance(0, 1) / (covariance(0, 0) * covariance(1, 1)).sqrt();
    // Four standard errors for a sample of the training size.
    assert!(
        (correlation - 0.94).abs() < 4.0 * (1.0 - 0.94 * 0.94) / (real.len() as f64).sqrt(),
        "{correlation}"
    );
}

#[test]
fn no_code_is_invented() {
    let (real, drawn, _) = sample("codes", "");
    let [real, drawn] =
        [real, drawn].map(|rows| rows.iter().map(|row| row[0].to_bits()).collect::<HashSet<_>>());
    assert_eq!((real.len(), &real), (15, &drawn));
}

#[test]
fn one_odd_age_leaves_the_others_whole() {
    assert!(mean(&sample("mostly_whole", "").1, |row| f64::from(row[0].fract() == 0.0)) > 0.99);
}

/// A case's own cells, those that a `command` gives, and the messages.
fn run(command: &str, name: &str) -> (Vec<Vec<String>>, Vec<Vec<String>>, String) {
    let folder = Folder::with_cases();
    let (real, (drawn, messages)) = (
        folder.read(&format!("{name}.csv")),
        folder.run(&format!("{command} {name}.csv --seed 1")),
    );
    assert_eq!(drawn.lines().next(), real.lines().next());
    (cells(&real), cells(&drawn), messages)
}

fn distinct(rows: &[Vec<String>], column: usize) -> HashSet<&str> {
    rows.iter().map(|row| &*row[column]).collect()
}

#[test]
fn no_more_is_shipped_than_was_ordered() {
    let (real, drawn, _) = sample("a_le_b", "");
    assert!(drawn.iter().all(|row| row[3] <= row[2] && row[1] <= row[0]));
    let [real, drawn] = [real, drawn].map(|rows| mean(&rows, |row| f64::from(row[3] == row[2])));
    // Two standard errors for a sample of the training size.
    assert!((drawn - real).abs() < 2.0 * (0.7 * 0.3 / 500f64).sqrt(), "{drawn} for {real}");
}

#[test]
fn bars_totals_and_one_hot_groups_are_possible() {
    assert!(
        sample("ohlc", "")
            .1
            .iter()
            .all(|row| row[2] <= row[0].min(row[3]) && row[0].max(row[3]) <= row[1])
    );
    assert!(sample("total", "").1.iter().all(|row| (row[2] - row[0] - row[1]).abs() < 1e-9));
    assert!(
        sample("onehot20", "")
            .1
            .iter()
            .all(|row| row[..20].iter().filter(|&&cell| cell != 0.0).eq(&[1.0]))
    );
}

#[test]
fn dates_as_numbers_are_real_dates() {
    for command in ["sample -n 2000", "synth"] {
        let (_, drawn, _) = run(command, "yyyymmdd");
        assert!(
            drawn
                .iter()
                .all(|row| row[0].len() == 8 && row[0].parse::<jiff::civil::Date>().is_ok())
                && distinct(&drawn, 0).len() > 350
        );
    }
}

#[test]
fn keys_are_unique_and_codes_keep_their_digits() {
    assert_eq!(distinct(&run("synth -n 2000", "ids").1, 0).len(), 2000);
    for (name, column) in [("id64", 0), ("zip_zeros", 0), ("booleans", 2), ("booleans", 3)] {
        let (real, drawn, _) = run("synth -n 2000", name);
        assert_eq!(distinct(&drawn, column), distinct(&real, column));
    }
    assert!(run("sample -n 1", "id64").2.contains("last digits"));
}

#[test]
fn amounts_keep_their_signs() {
    let pattern = |cell: &str| cell.replace(|sign: char| sign.is_ascii_digit(), "0");
    let (real, drawn, _) = run("synth -n 2000", "currency");
    let [real, drawn] = [real, drawn]
        .map(|rows| rows.iter().flatten().map(|cell| pattern(cell)).collect::<HashSet<_>>());
    assert!(drawn == real && drawn.contains("$0,000.00") && drawn.contains("0.0%"), "{drawn:?}");
}

#[test]
fn every_gap_is_filled_and_no_other_cell_changes() {
    for name in ["gaps_everywhere", "impute_text"] {
        let (real, filled, _) = run("impute", name);
        assert_eq!(filled.len(), real.len());
        assert!(
            real.iter()
                .flatten()
                .zip(filled.iter().flatten())
                .all(|(real, cell)| !cell.is_empty() && (real.is_empty() || real == cell))
        );
    }
}

#[test]
fn text_titles_and_totals_do_not_mislead_the_reader() {
    assert!(sample_of("stray_commas").0.iter().all(|row| (3.0..4.0).contains(&row[0])));
    let (drawn, messages, _) = sample_of("total_row");
    assert!(
        drawn.iter().all(|row| row[0] < 100.0)
            && messages.contains("line(s) 32")
            && messages.contains("total"),
        "{messages}"
    );
    assert!(
        sample_of("station_export")
            .2
            .starts_with("GHI (W/m^2),GHI source,Dry-bulb (C),Precip (mm)\n")
    );
}

/// For a case with text in it: the drawn rows, the messages, and the output.
fn sample_of(name: &str) -> (Vec<Vec<f64>>, String, String) {
    let (drawn, messages) =
        Folder::with_cases().run(&format!("sample {name}.csv -n 2000 --seed 1"));
    (rows(&drawn), messages, drawn)
}
