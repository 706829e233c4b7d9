//! Whether the drawn rows repeat the real ones more than further real rows would.

use std::collections::HashSet;

use ndarray::ArrayView1;

use super::aligned::AlignedTables;
use super::finding::{Finding, most_by_chance};
use crate::Comparison;
use crate::diagnostics::Tally;
use crate::model::columns::FEW_LEVELS;
use crate::tabular::table::{KeyForm, ValueShape, bare, row_digest};

/// When rows count as copies.
struct Thresholds {
    /// The share of copies that passes, besides chance.
    max_copied: f64,
    /// The share of real identifiers that passes. Short made-up numbers can be real by chance.
    max_identified: f64,
    /// Counts of equal rows are too alike if their χ² is below this share of its mean, and so many
    /// standard deviations below it.
    too_alike: [f64; 2],
    /// Rows stand for single cases if the columns could combine in this many times as many ways.
    min_combinations_ratio: f64,
    min_distances: f64,
    max_twins: f64,
}

const THRESHOLDS: Thresholds = Thresholds {
    max_copied: 0.05,
    max_identified: 0.002,
    too_alike: [0.25, 3.0],
    min_combinations_ratio: 1e3,
    min_distances: 20.0,
    max_twins: 0.2,
};

pub(super) fn copies(aligned: &AlignedTables, comparison: &Comparison) -> Finding {
    let (rows, novelty) = (aligned.counts(), &comparison.novelty);
    let tally = Tally::new(aligned.cells.each_ref().map(|cells| {
        cells.rows().into_iter().map(|row| row_digest(row.iter().map(|&cell| (cell, 0))))
    }));
    let [copied, usual] = [tally.copied(), tally.twins()];
    // Twins come in pairs, which doubles the variance of their share.
    let fewer = rows[0].min(rows[1]) / 2.0;
    let excess = |[copied, usual]: [f64; 2]| {
        (copied - usual) / (most_by_chance(usual, fewer) - usual + THRESHOLDS.max_copied)
    };

    // Where all real rows have twins, any row may be one of them. Copies then show by being too
    // equally frequent, or by never being any of the many other rows that there is room for.
    let chi_square: f64 = tally
        .counts
        .iter()
        .map(|(_, [a, b])| (a * rows[1] - b * rows[0]).powi(2) / ((a + b) * rows[0] * rows[1]))
        .sum();
    let freedom = tally.counts.len() as f64 - 1.0;
    let is_too_alike = chi_square < THRESHOLDS.too_alike[0] * freedom
        && freedom - chi_square > THRESHOLDS.too_alike[1] * (2.0 * freedom).sqrt();
    let distinct = |cells| Tally::of_numbers([cells, ArrayView1::from(&[])]).counts.len() as f64;
    let distinct = Vec::from_iter(aligned.cells[0].columns().into_iter().map(distinct));
    let room: f64 = distinct.iter().product();
    let is_confined = copied > 0.95
        && usual > 0.95
        && freedom > 20.0
        && room > THRESHOLDS.min_combinations_ratio * freedom
        && !is_explained_by_rules(aligned);
    // Distances say little if they are few, or often zero among the real rows too.
    let measured = novelty.drawn.len().min(novelty.held_out.len()) as f64;
    // Nor does nearness in a single number, beside labels: it is no more than that number's rounding.
    let numbers = aligned
        .features
        .iter()
        .zip(&distinct)
        .filter(|(feature, distinct)| !feature.is_label && **distinct > FEW_LEVELS as f64);
    let is_informative =
        measured >= THRESHOLDS.min_distances && usual < THRESHOLDS.max_twins && numbers.count() > 1;
    let (is_too_near, near_share) = (
        is_informative
            && novelty.mostly_copies()
            && novelty.ratio.is_some_and(|ratio| ratio * novelty.chance_factor() < 1.0),
        f64::from(is_informative) * novelty.copied_share,
    );
    let is_mostly_copied =
        is_too_alike || is_confined || is_too_near || copied - usual > 0.5 + fewer.sqrt().recip();
    let of_rows =
        excess([copied, usual]).max(near_share / (THRESHOLDS.max_copied + measured.sqrt().recip()));
    let mut finding = Finding {
        key: Finding::COPIES,
        title: "Copies",
        detail: "the share of rows that equal a real one, or nearly".into(),
        value: Some(copied.max((usual + near_share).min(1.0) * f64::from(near_share > 0.0))),
        usual,
        severity: of_rows.max(if is_mostly_copied { THRESHOLDS.max_copied.recip() } else { 0.0 }),
        failure_message: if is_mostly_copied {
            "The generated rows mostly copy the real ones."
        } else {
            "Many generated rows are near-copies of real ones."
        }
        .into(),
    };
    let schema = &aligned.encoder.schema;
    for column in (0..schema.width()).filter(|&at| {
        matches!(
            schema.forms[at].shape,
            ValueShape::Levels { placeholder: Some(_), stand_ins: None, .. }
                | ValueShape::Key(KeyForm::Pattern(_))
        )
    }) {
        let (texts, name) = (
            aligned.tables.each_ref().map(|table| table.columns[column].texts()),
            schema.name(column),
        );
        let tally = Tally::new(texts.each_ref().map(|texts| texts.iter().map(bare)));
        let shares = [tally.copied(), tally.twins()];
        if excess(shares) > finding.severity.max(1.0) {
            let (detail, failure_message) = (
                format!("the share of {name} that is real text"),
                format!("The generated {name} copies real text."),
            );
            finding = Finding {
                detail,
                value: Some(shares[0]),
                usual: shares[1],
                severity: excess(shares),
                failure_message,
                ..finding
            };
        }
    }
    let identifiers = (0..schema.width()).filter_map(|column| identifiers(aligned, column));
    identifiers.fold(
        finding,
        |worst, next| if next.severity > worst.severity.max(1.0) { next } else { worst },
    )
}

/// A real full name or number counts as a copy, however often the real rows repeat it.
fn identifiers(aligned: &AlignedTables, column: usize) -> Option<Finding> {
    let (schema, rows) = (&aligned.encoder.schema, aligned.counts());
    let (shape, name) = (&schema.forms[column].shape, schema.name(column));
    let kind = shape.stand_ins()?.kind.plural();
    let texts = aligned.tables.each_ref().map(|table| table.columns[column].texts());
    // Gaps and stock words are drawn as they are.
    let is_replaced =
        |text: &&str| shape.read(text).is_some_and(|value| shape.show(value) != *text);
    let real: HashSet<&str> = texts[0].iter().map(bare).filter(is_replaced).collect();
    let share = texts[1].iter().filter(|text| real.contains(bare(text))).count() as f64 / rows[1];
    // Many people share a given name or a family name, so those may repeat as often as the real ones do.
    let is_shared = real
        .iter()
        .all(|text| text.chars().all(|sign| sign.is_alphabetic() || "'-.".contains(sign)));
    let (usual, by_chance) = if is_shared {
        let replaced = texts.each_ref().map(|texts| texts.iter().map(bare).filter(is_replaced));
        let tally = Tally::new(replaced);
        let twins = tally.twins() * tally.totals[0] / rows[0];
        (twins, most_by_chance(twins, rows[0].min(rows[1]) / 2.0))
    } else {
        (0.0, 0.5 / rows[1])
    };
    Some(Finding {
        key: Finding::COPIES,
        title: "Copies",
        detail: format!("the share of {name} that holds real {kind}"),
        value: Some(share),
        usual,
        severity: share / (THRESHOLDS.max_identified + by_chance),
        failure_message: format!(
            "The generated {name} holds real {kind}, in {:.1}% of the rows.",
            100.0 * share
        ),
    })
}

/// Whether columns that fix each other, such as a one-hot group, leave few rows possible.
fn is_explained_by_rules(aligned: &AlignedTables) -> bool {
    !aligned.encoder.rules.list.is_empty()
        && aligned.cells[0].iter().all(|cell| cell.is_nan() || cell.fract() == 0.0)
}
