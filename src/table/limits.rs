//! What a table may hold.

pub(super) const MAX_BYTES: u64 = 1 << 34;
const MAX_CELLS: usize = 1 << 28;
const MAX_COLUMNS: usize = 1 << 16;

/// Bytes in a cell. A spreadsheet's cell holds fewer characters.
pub(super) const MAX_CELL_BYTES: usize = 1 << 16;

/// Levels of a category. Every head that reads it learns something for each.
pub(super) const MAX_LEVELS: usize = 10_000;

pub(super) fn check_limit(rows: usize, columns: usize) -> Result<(), String> {
    if columns > MAX_COLUMNS {
        return Err(format!(
            "{columns} columns is over the limit of {MAX_COLUMNS}: put one sample in each row"
        ));
    }
    match rows.checked_mul(columns) {
        Some(..=MAX_CELLS) => Ok(()),
        _ => Err(format!("it is over the limit of {MAX_CELLS} cells: use a part of it")),
    }
}
