//! Rows that sum up the others, as spreadsheets have under a table and between its parts.

use crate::ColumnType;
use crate::model::columns::{DecimalGrid, sorted};
use crate::tabular::table::cell::{ParsedCell, bare};
use crate::tabular::table::data::Table;
use crate::tabular::table::forms::ValueShape;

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

/// The vote of a sum, which outweighs any number of ratios that do not add up. A mean has 1.
const DECISIVE: i64 = 1 << 32;

/// A subtotal spans at most so many smaller ones.
const NESTED: usize = 12;

/// In ascending order. A label only marks a suspect, since a firm may be called Total.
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
    if rows.is_empty() {
        return Vec::from_iter(
            (table.rows > MIN_SUMMED && ends_in_sums(table)).then(|| table.rows - 1),
        );
    }
    rows.sort_unstable();
    rows.dedup();
    let columns = Vec::from_iter((0..table.columns.len()).filter_map(|at| votes(table, at, &rows)));
    let adds_up = |at: usize| columns.iter().map(|votes| votes[at]).sum::<i64>() >= 0;
    (0..rows.len()).filter(|&at| adds_up(at)).map(|at| rows[at]).collect()
}

/// For each of the `labelled` rows: above 0 if its number in a `column` sums up other rows, −1 if it
/// does not, and 0 if it has none. `None` for a column of anything else.
fn votes(table: &Table, column: usize, labelled: &[usize]) -> Option<Vec<i64>> {
    let (form, values) = table.recognise(column, Some(ColumnType::Number)).ok()?;
    matches!(form.shape, ValueShape::Number(_)).then_some(())?;
    let (numbers, mut running) = (values.numbers, vec![[0.0; 2]]);
    for (row, &number) in numbers.iter().enumerate() {
        let ([sum, count], is_term) = (running[row], labelled.binary_search(&row).is_err());
        running.push(if is_term && !number.is_nan() {
            [sum + number, count + 1.0]
        } else {
            [sum, count]
        });
    }
    // Rounded terms need not add up to their rounded sum.
    let rounding =
        |values: &[f64]| DecimalGrid::of(&sorted(values)).map_or(0.0, |grid| 0.5 / grid.power);
    let of_terms = rounding(&numbers);
    let vote = |(at, &row): (usize, &usize)| {
        let (total, own_rounding) = (numbers[row], rounding(&numbers[row..=row]));
        let vote = |from: usize, to: usize| {
            let [sum, count] = [0, 1].map(|part| running[to][part] - running[from][part]);
            let slack = own_rounding + 1e-9 * total.abs();
            let is_sum = (sum - total).abs() <= slack + 2.0 * of_terms * count.sqrt();
            let is_mean = (sum / count - total).abs() <= slack + of_terms;
            match count {
                3.0.. if is_sum && total != 0.0 => DECISIVE,
                1.0.. if is_sum || is_mean || count == total => 1,
                _ => -1,
            }
        };
        // A subtotal may span smaller ones, and stand above its rows or below them.
        let starts = labelled[..at].iter().rev().take(NESTED).chain(&[0]);
        let ends = labelled.get(at + 1).into_iter().chain([&table.rows]);
        let votes = starts.map(|&start| vote(start, row)).chain(ends.map(|&end| vote(row, end)));
        if total.is_nan() { 0 } else { votes.fold(vote(0, table.rows), i64::max) }
    };
    Some(labelled.iter().enumerate().map(vote).collect())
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
