//! Tables in NumPy's array files.

use std::sync::Arc;

use crate::files::npy::NpyArray;
use crate::tabular::table::cell::MAX_EXACT;
use crate::tabular::table::data::{Cells, Column, Style, Table};
use crate::tabular::table::limits::check_limit;

pub fn parse(name: &str, bytes: &[u8]) -> Result<Table, String> {
    let array = NpyArray::parse(name, bytes)?;
    let (rows, columns) = match array.shape[..] {
        [rows] => (rows, 1),
        [rows, columns] if columns > 0 => (rows, columns),
        ref shape => return Err(format!("its shape is {shape:?}: reshape it to rows by columns")),
    };

    check_limit(rows, columns)?;
    let position = |row: usize, column: usize| {
        if array.is_fortran { column * rows + row } else { row * columns + column }
    };
    let column = |at: usize| {
        let numbers: Arc<[f64]> = (0..rows).map(|row| array.value(position(row, at))).collect();
        let exactly = |row: usize| {
            if array.kind == b'i' {
                array.bits(position(row, at)).cast_signed().to_string()
            } else {
                array.bits(position(row, at)).to_string()
            }
        };
        let is_rounded =
            array.kind != b'f' && numbers.iter().any(|number| number.abs() >= MAX_EXACT);
        Column::new(
            "",
            at,
            if is_rounded {
                Cells::Text(Arc::new((0..rows).map(exactly).collect()))
            } else {
                Cells::Numbers(numbers)
            },
        )
    };
    Ok(Table::new(name, (0..columns).map(column).collect(), rows, Style::default()))
}
