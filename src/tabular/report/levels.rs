//! Levels that the drawn rows have lost, and pairs of levels that they have made up. Either can be
//! too rare to show in a distance between distributions.

use std::collections::HashMap;

use rayon::prelude::*;

use super::aligned::AlignedTables;
use super::finding::Finding;
use crate::diagnostics::Tally;
use crate::model::columns::FEW_LEVELS;

struct LevelTest {
    /// The columns that are paired, and the cells of a pair's table, at most.
    paired_columns: usize,
    paired_cells: usize,
    /// The chance that honest rows fail either check.
    false_positive_rate: f64,
    /// The factor by which a rare thing may be too rare or too common, and a share of new pairs that passes.
    ratio: f64,
    negligible: f64,
}

const LEVEL_TEST: LevelTest = LevelTest {
    paired_columns: 64,
    paired_cells: 1 << 20,
    false_positive_rate: 1e-3,
    ratio: 4.0,
    negligible: 0.005,
};

/// One feature's levels in the real rows, a gap among them. All other numbers are one more.
struct Levels {
    feature: usize,
    /// Infinity stands for the other numbers.
    values: Vec<f64>,
    /// Of the real rows and the drawn ones. A level that no real row has lies beyond the `values`.
    codes: [Vec<u32>; 2],
}

impl Levels {
    fn new(aligned: &AlignedTables, feature: usize) -> Self {
        let cells = aligned.cells.each_ref().map(|cells| cells.column(feature));
        let mut values = crate::model::columns::sorted(cells[0].iter());
        values.dedup();
        let has_levels = aligned.features[feature].is_label || values.len() <= FEW_LEVELS;
        let level = |cell: f64| match cell.is_nan() {
            true => f64::NAN,
            false if has_levels => cell + 0.0,
            false => f64::INFINITY,
        };
        let (mut values, mut known) = (Vec::new(), HashMap::new());
        for value in cells[0].iter().map(|&cell| level(cell)) {
            known.entry(value.to_bits()).or_insert_with(|| {
                values.push(value);
                values.len() as u32 - 1
            });
        }
        let code = |&cell: &f64| known.get(&level(cell).to_bits()).copied().unwrap_or(u32::MAX);
        Self { feature, codes: cells.map(|cells| cells.iter().map(code).collect()), values }
    }

    fn show(&self, aligned: &AlignedTables, code: usize) -> String {
        let name = &aligned.features[self.feature].name;
        match self.values[code] {
            f64::INFINITY => format!("a value in {name}"),
            value if value.is_nan() => format!("a gap in {name}"),
            value => format!("{name} = {}", aligned.show(self.feature, value)),
        }
    }
}

/// If both kinds of rows had one rate, such `counts` would have a chance below e to minus this.
fn surprise(counts: [f64; 2], rows: [f64; 2]) -> f64 {
    let rate = (counts[0] + counts[1]) / (rows[0] + rows[1]);
    let term = |side: usize| {
        if counts[side] > 0.0 {
            counts[side] * (counts[side] / (rate * rows[side])).ln()
        } else {
            0.0
        }
    };
    term(0) + term(1)
}

pub(super) fn findings(aligned: &AlignedTables) -> [Option<Finding>; 2] {
    let all =
        (0..aligned.features.len()).into_par_iter().map(|feature| Levels::new(aligned, feature));
    let columns: Vec<Levels> = all.filter(|levels| levels.values.len() > 1).collect();
    [
        lost_level(aligned, &columns),
        new_pair(aligned, &columns[..columns.len().min(LEVEL_TEST.paired_columns)]),
    ]
}

fn lost_level(aligned: &AlignedTables, columns: &[Levels]) -> Option<Finding> {
    let (rows, tests) =
        (aligned.counts(), columns.iter().map(|column| column.values.len()).sum::<usize>());
    let needed = (tests as f64 / LEVEL_TEST.false_positive_rate).ln();
    let of_column = |column: usize| {
        let tally = Tally::new(columns[column].codes.each_ref().map(|codes| codes.iter().copied()));
        let real = tally.counts.into_iter().filter(|(_, counts)| counts[0] > 0.0);
        real.map(move |(code, counts)| {
            let shares = [counts[0] / rows[0], counts[1] / rows[1]];
            let severity =
                (surprise(counts, rows) / needed).min(shares[0] / shares[1] / LEVEL_TEST.ratio);
            (severity, column, code as usize, shares)
        })
    };
    let (severity, column, code, [usual, share]) =
        (0..columns.len()).flat_map(of_column).max_by(|a, b| a.0.total_cmp(&b.0))?;
    let level = columns[column].show(aligned, code);
    Some(Finding {
        key: "levels",
        title: "Lost levels",
        detail: format!("the share of the level that is most too rare, {level}"),
        value: Some(share),
        usual,
        severity,
        failure_message: format!(
            "{:.1}% of the real rows have {level}, and {:.1}% of the generated ones.",
            100.0 * usual,
            100.0 * share
        ),
    })
}

fn new_pair(aligned: &AlignedTables, columns: &[Levels]) -> Option<Finding> {
    let rows = aligned.counts();
    let pairs = (0..columns.len()).flat_map(|b| (0..b).map(move |a| [&columns[a], &columns[b]]));
    let pairs = Vec::from_iter(
        pairs.filter(|[a, b]| a.values.len() * b.values.len() <= LEVEL_TEST.paired_cells),
    );
    let needed = (pairs.len() as f64 / LEVEL_TEST.false_positive_rate).ln();
    let of_pair = |[a, b]: [&Levels; 2]| {
        let mut counts = vec![[0.0; 2]; a.values.len() * b.values.len()];
        for (side, (xs, ys)) in a.codes.iter().zip(&b.codes).enumerate() {
            for (&x, &y) in xs.iter().zip(ys).filter(|(x, y)| **x.max(y) < u32::MAX) {
                counts[x as usize * b.values.len() + y as usize][side] += 1.0;
            }
        }
        // By Good and Turing, new real rows have a new pair as often as the old ones have a lone one.
        let singles = counts.iter().filter(|count| count[0] == 1.0).count() as f64;
        let unseen = || counts.iter().enumerate().filter(|(_, count)| count[0] == 0.0);
        let new: f64 = unseen().map(|(_, count)| count[1]).sum();
        let (usual, share) = (singles / rows[0], new / rows[1]);
        let severity = (surprise([singles, new], rows) / needed)
            .min(share / (LEVEL_TEST.ratio * usual + LEVEL_TEST.negligible));
        let example = unseen().max_by(|x, y| x.1[1].total_cmp(&y.1[1])).filter(|_| new > 0.0).map(
            |(cell, _)| {
                format!(
                    "{} with {}",
                    a.show(aligned, cell / b.values.len()),
                    b.show(aligned, cell % b.values.len())
                )
            },
        );
        Finding {
            key: "combinations",
            title: "Pairs that never occur",
            detail: example
                .as_ref()
                .map_or("the share of such rows in any two columns".into(), |example| {
                    format!("their share, such as {example}")
                }),
            value: Some(share),
            usual,
            severity,
            failure_message: format!(
                "{:.1}% of the generated rows have a pair that never occurs, such as {}.",
                100.0 * share,
                example.unwrap_or_default()
            ),
        }
    };
    let findings: Vec<Finding> = pairs.into_par_iter().map(of_pair).collect();
    findings.into_iter().max_by(|a, b| a.severity.total_cmp(&b.severity))
}
