//! What a table may hold.

pub(super) const MOST_BYTES: u64 = 1 << 34;
const MOST_CELLS: usize = 1 << 28;
const MOST_COLUMNS: usize = 1 << 16;

/// Bytes in a cell. A spreadsheet's cell holds fewer characters.
pub(super) const LONGEST_CELL: usize = 1 << 16;

/// Levels of a category. Every head that reads it learns something for each.
pub(super) const MOST_LEVELS: usize = 10_000;

pub(super) fn admit(rows: usize, columns: usize) -> Result<(), String> {
    if columns > MOST_COLUMNS {
        return Err(format!(
            "{columns} columns is over the limit of {MOST_COLUMNS}: put one sample in each row"
        ));
    }
    match rows.checked_mul(columns) {
        Some(..=MOST_CELLS) => Ok(()),
        _ => Err(format!("it is over the limit of {MOST_CELLS} cells: use a part of it")),
    }
}
