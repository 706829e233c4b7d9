//! What a table may hold.

use crate::Result;
use crate::base::check;

/// Bytes in a cell. A spreadsheet's cell holds fewer characters.
pub(crate) const MAX_CELL_BYTES: usize = 1 << 16;

/// Levels of a category. Every head that reads it learns something for each.
pub(super) const MAX_LEVELS: usize = 10_000;

pub(crate) fn check_limit(rows: usize, columns: usize) -> Result<(), String> {
    let cells = || check::CELLS.check_limit(rows.saturating_mul(columns));
    check::COLUMNS.check_limit(columns).and_then(|()| cells()).map_err(|error| error.to_string())
}
