//! Small simulated files with known right answers.

use std::collections::HashSet;

use crate::{Folder, rows};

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
