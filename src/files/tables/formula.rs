//! Keeps text that a spreadsheet would run as text, by a leading apostrophe.

use crate::tabular::table::cell::is_missing;
use crate::tabular::table::forms::is_amount;

const SIGNS: [char; 4] = ['=', '+', '-', '@'];

pub(super) fn name_needs_guard(name: &str) -> bool {
    name.trim_start_matches('\'').trim_start().starts_with(SIGNS)
}

/// A signed amount, or a dash for a gap, runs nothing and stays as it was written.
pub(super) fn cell_needs_guard(cell: &str) -> bool {
    let rest = cell.trim_start_matches('\'').trim();
    rest.starts_with(SIGNS) && !is_missing(rest) && !is_amount(rest)
}

pub(super) fn unguarded(text: &str, needs_guard: fn(&str) -> bool) -> &str {
    text.strip_prefix('\'').filter(|rest| needs_guard(rest)).unwrap_or(text)
}
