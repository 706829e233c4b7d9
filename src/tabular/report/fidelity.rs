//! Whether the drawn rows are like the real ones.

use std::collections::HashSet;

use ndarray::ArrayView2;

use super::aligned::AlignedTables;
use super::classifier;
use super::finding::{Finding, most_by_chance};
use super::pairs::Pair;
use crate::Comparison;
use crate::diagnostics::{Number, Tally};
use crate::model::rules::Rule;
use crate::tabular::table::{TableEncoder, ValueShape, Values, bare};

/// When an error fails a check.
struct Thresholds {
    /// A mean error passes within this many times its size by chance, and the worst column's within that.
    chance_factors: [f64; 2],
    /// On top of chance: an error that no use of the rows would notice, and the same for an AUC.
    negligible: f64,
    negligible_auc: f64,
    /// Rows whose novelty is above this, beyond chance, lie off the real ones.
    max_novelty: f64,
    /// A column's values are all known if at most this share of the real rows has one of its own.
    few_singles: f64,
    /// The chance that honest rows seem to break some rule.
    false_positive_rate: f64,
}

const THRESHOLDS: Thresholds = Thresholds {
    chance_factors: [1.5, 3.0],
    negligible: 0.02,
    negligible_auc: 0.12,
    max_novelty: 1.5,
    few_singles: 0.01,
    false_positive_rate: 1e-3,
};

pub(super) fn column_limit(comparison: &Comparison) -> f64 {
    THRESHOLDS.chance_factors[1] * comparison.marginal_error_by_chance + THRESHOLDS.negligible
}

/// Per feature, the largest gap between cumulative distributions, or between the shares of one value.
pub(super) fn column_errors(aligned: &AlignedTables, comparison: &Comparison) -> Vec<f64> {
    let error = |(feature, &error): (usize, &f64)| {
        let cells = aligned.cells.each_ref().map(|cells| cells.column(feature));
        Tally::of_numbers(cells).largest_gaps()[0].max(error)
    };
    comparison.column_errors.iter().enumerate().map(error).collect()
}

pub(super) fn single_columns(
    aligned: &AlignedTables,
    comparison: &Comparison,
    errors: &[f64],
) -> Finding {
    let worst = (0..errors.len()).max_by(|&a, &b| errors[a].total_cmp(&errors[b])).unwrap_or(0);
    let (name, usual) = (&aligned.features[worst].name, comparison.marginal_error_by_chance);
    Finding {
        key: "columns",
        title: "Single columns",
        detail: format!("the largest gap between distributions, in {name}"),
        value: Some(errors[worst]),
        usual,
        severity: (errors[worst] / column_limit(comparison)).max(
            comparison.marginal_error
                / (THRESHOLDS.chance_factors[0] * usual + THRESHOLDS.negligible),
        ),
        failure_message: format!(
            "The generated rows differ from the real ones in single columns, most in {name}."
        ),
    }
}

pub(super) fn worst_pair(aligned: &AlignedTables, pair: &Pair) -> Finding {
    let [a, b] = pair.features.map(|feature| &aligned.features[feature].name);
    Finding {
        key: "pairs",
        title: "Pairs of columns",
        detail: format!("the largest gap between joint distributions of any shape, in {a} and {b}"),
        value: Some(pair.gap),
        usual: 0.0,
        severity: pair.severity,
        failure_message: format!(
            "The generated {a} and {b} do not go together as the real ones do."
        ),
    }
}

pub(super) fn classifier(aligned: &AlignedTables) -> Finding {
    let [auc, error] = classifier::auc(aligned);
    Finding {
        key: "classifier",
        title: "Whole rows",
        detail: "the AUC with which boosted trees tell generated rows from real ones".into(),
        value: Some(auc),
        usual: 0.5,
        severity: (auc - 0.5).max(0.0) / (THRESHOLDS.negligible_auc + 3.0 * error),
        failure_message: "A classifier tells the generated rows from the real ones.".into(),
    }
}

pub(super) fn distance(comparison: &Comparison) -> Finding {
    let ratio = comparison.novelty.ratio;
    let most = || THRESHOLDS.max_novelty * comparison.novelty.chance_factor();
    Finding {
        key: "novelty",
        title: "Novelty",
        detail: "the distance to the nearest real row; 0 is a copy".into(),
        value: ratio,
        usual: 1.0,
        severity: ratio.map_or(0.0, |ratio| (ratio - 1.0).max(0.0) / (most() - 1.0)),
        failure_message: "Whole generated rows lie far from any real row.".into(),
    }
}

/// A rule of the real rows, with the share of the drawn ones that break it, and that of the real ones.
pub(super) struct Violation {
    pub rule: String,
    pub share: f64,
    usual: f64,
}

/// Among some rows of `drawn` values.
pub(super) fn of_rules(
    TableEncoder { schema, rules, .. }: &TableEncoder,
    drawn: ArrayView2<'_, f64>,
) -> Vec<Violation> {
    let share = |rule: &Rule| {
        let broken = drawn.rows().into_iter().filter(|row| rule.is_broken(|column| row[column]));
        broken.count() as f64 / drawn.nrows() as f64
    };
    // Pairs have a check of their own, and another table may have other stand-ins.
    let is_judged = |rule: &Rule| {
        !matches!(rule, Rule::Pairs { .. })
            && rule.columns().iter().all(|&column| schema.forms[column].shape.stand_ins().is_none())
    };
    (rules.texts(schema.names().as_deref()).into_iter().zip(&rules.list))
        .filter(|(_, rule)| is_judged(rule))
        .map(|(text, rule)| Violation { rule: text, share: share(rule), usual: rule.exceptions() })
        .collect()
}

/// With those of keys that repeat.
pub(super) fn violations(aligned: &AlignedTables) -> Vec<Violation> {
    let (schema, drawn) = (&aligned.encoder.schema, &aligned.encoded_tables[1].values);
    let repeats = |column: usize| {
        let (texts, shape, mut seen) = (
            aligned.tables[1].columns[column].texts(),
            &schema.forms[column].shape,
            HashSet::new(),
        );
        let repeats = texts
            .iter()
            .map(bare)
            .filter(|text| !shape.is_gap(text) && !seen.insert(*text))
            .count();
        let rule = format!("{} is unique", schema.name(column));
        Violation { rule, share: repeats as f64 / drawn.nrows() as f64, usual: 0.0 }
    };
    let is_key = |&column: &usize| matches!(schema.forms[column].shape, ValueShape::Key(_));
    let keys = (0..schema.width()).filter(is_key).map(repeats);
    of_rules(&aligned.encoder, drawn.view()).into_iter().chain(keys).collect()
}

/// Of so many independent rows on each side.
pub(super) fn rules([real, drawn]: [f64; 2], violations: &[Violation]) -> Option<Finding> {
    // A rule that all real rows keep may still be broken this often in more of them.
    let unseen = (violations.len() as f64 / THRESHOLDS.false_positive_rate).ln() / real;
    let severity = |violation: &Violation| {
        violation.share / most_by_chance((2.0 * violation.usual + unseen).min(1.0), drawn)
    };
    let worst = violations.iter().max_by(|a, b| severity(a).total_cmp(&severity(b)))?;
    let Violation { rule, share, usual } = worst;
    Some(Finding {
        key: "rules",
        title: "Rules",
        detail: match *share > 0.0 {
            true => format!("the share of rows that break {rule}"),
            false => "the share of rows that break a rule of the real ones".into(),
        },
        value: Some(*share),
        usual: *usual,
        severity: severity(worst),
        failure_message: format!(
            "{:.1}% of the generated rows break {rule}, which {}every real row keeps.",
            100.0 * share,
            if *usual > 0.0 { "nearly " } else { "" }
        ),
    })
}

pub(super) fn unknown_values(aligned: &AlignedTables) -> Option<Finding> {
    let ([real, drawn], schema) = (aligned.counts(), &aligned.encoder.schema);
    let finding = |column: usize| {
        let [known, encoded] = &aligned.encoded_tables;
        let tally = Tally::of_numbers([known, encoded].map(|table| table.values.column(column)));
        let singles = 1.0 - tally.twins();
        let is_label = schema.forms[column].shape.is_label();
        let is_closed = is_label || singles <= THRESHOLDS.few_singles;
        let is_unknown = |&row: &usize| match encoded.states[[row, column]] {
            0 => is_closed && !tally.is_real(Number::of(encoded.values[[row, column]])),
            state => state == Values::UNKNOWN,
        };
        let unknown: Vec<usize> = (0..encoded.values.nrows()).filter(is_unknown).collect();
        let (name, share, usual) = (
            schema.name(column),
            unknown.len() as f64 / drawn,
            if is_closed { singles } else { 0.0 },
        );
        let example = unknown
            .first()
            .and_then(|&row| aligned.tables[1].cell(row, column))
            .map(|cell| cell.chars().take(40).collect::<String>());
        Finding {
            key: "values",
            title: "Values that never occur",
            detail: example
                .as_ref()
                .map_or("the share of such cells in any column".into(), |example| {
                    format!("their share in {name}, such as {example:?}")
                }),
            value: Some(share),
            usual,
            severity: share
                / (most_by_chance(2.0 * usual + 7.0 / real, drawn)
                    + if is_label { 0.0 } else { THRESHOLDS.negligible }),
            failure_message: format!(
                "The generated {name} has values that never occur, such as {:?}.",
                example.unwrap_or_default()
            ),
        }
    };
    let judged =
        (0..schema.width()).filter(|&column| schema.forms[column].shape.stand_ins().is_none());
    judged.map(finding).max_by(|a, b| a.severity.total_cmp(&b.severity))
}
