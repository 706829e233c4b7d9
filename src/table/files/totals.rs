//! Rows that sum up the others, as spreadsheets have under a table and between its parts.

use crate::table::cell::{ParsedCell, bare};
use crate::table::data::Table;

const LABELS: [&str; 14] = [
    "total",
    "totals",
    "subtotal",
    "sum",
    "average",
    "mean",
    "gesamt",
    "summe",
    "insgesamt",
    "totale",
    "totaal",
    "somme",
    "итого",
    "合计",
];

/// A labelled row this near the end is a summary even among other labels.
const FOOTER: usize = 3;

/// With fewer rows above it, a row can equal their sum by chance.
const MIN_SUMMED: usize = 5;

/// In ascending order.
pub(super) fn summary_rows(table: &Table) -> Vec<usize> {
    let mut rows = Vec::new();
    for texts in table.columns.iter().take(2).map(|column| column.texts()) {
        let labelled: Vec<usize> =
            (0..table.rows).filter(|&row| is_label(bare(texts.get(row)))).collect();
        let numbered = texts
            .iter()
            .filter(|text| bare(text).starts_with(|sign: char| sign.is_ascii_digit()))
            .count();
        // Among words, a label that repeats is a level.
        let is_footer =
            labelled.first().is_some_and(|&row| row > FOOTER && row + FOOTER >= table.rows);
        if is_footer || 2 * numbered > table.rows && 4 * labelled.len() < table.rows {
            rows.extend(labelled);
        }
    }
    if rows.is_empty() && table.rows > MIN_SUMMED && ends_in_sums(table) {
        rows.push(table.rows - 1);
    }
    rows.sort_unstable();
    rows.dedup();
    rows
}

fn is_label(text: &str) -> bool {
    let is_word = |word: &str| LABELS.contains(&&*word.to_lowercase());
    let mut words = text.split([' ', ':', '-']).filter(|word| !word.is_empty());
    let is_possible = text.len() <= 24 && text.starts_with(char::is_alphabetic);
    is_possible
        && match [words.next(), words.next(), words.next()] {
            [Some(only), None, _] => is_word(only),
            [Some(first), Some(second), None] => {
                is_word(second) && ["grand", "sub"].contains(&&*first.to_lowercase())
                    || is_word(first) && second.starts_with(|sign: char| sign.is_ascii_digit())
            }
            _ => false,
        }
}

/// Whether most numbers in the last row are the sums of several above them.
fn ends_in_sums(table: &Table) -> bool {
    let mut votes = 0;
    for column in &table.columns {
        let (texts, last) = (column.texts(), table.rows - 1);
        let number = |row: usize| match column.heading.mark.read(bare(texts.get(row))) {
            ParsedCell::Number(value) => Some(value),
            _ => None,
        };
        let Some(total) = number(last).filter(|&total| total != 0.0) else { continue };
        let (mut sum, mut largest, mut terms) = (0.0, 0.0f64, 0);
        for value in (0..last).filter_map(number).filter(|&value| value != 0.0) {
            (sum, largest, terms) = (sum + value, largest.max(value.abs()), terms + 1);
            // Most columns are ruled out by their first rows.
            if largest >= total.abs() {
                break;
            }
        }
        let is_sum = terms >= MIN_SUMMED
            && largest < total.abs()
            && (sum - total).abs() <= 1e-9 * total.abs();
        votes += if is_sum { 1 } else { -1 };
    }
    votes > 0
}
