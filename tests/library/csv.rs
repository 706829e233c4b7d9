//! Tables from text, and their cells.

use lsbs::ndarray::ArrayView1;
use lsbs::{Table, TableFormat, TableReader, TableWriter};

use crate::simulate;

/// `line` receives a row's number and six normal numbers.
pub fn table(
    header: &str,
    rows: usize,
    seed: u64,
    line: impl Fn(usize, ArrayView1<'_, f64>) -> String,
) -> Table {
    let lines: String = simulate::normals(rows, 6, seed)
        .rows()
        .into_iter()
        .enumerate()
        .map(|(j, z)| line(j, z) + "\n")
        .collect();
    parse(format!("{header}\n{lines}"))
}

pub fn parse(bytes: impl AsRef<[u8]>) -> Table {
    TableReader::new().parse("test", bytes.as_ref()).unwrap()
}

pub fn encode(table: &Table, format: TableFormat) -> Vec<u8> {
    let mut writer = TableWriter::new(format, table.shape().0 as u64);
    [writer.encode(table).unwrap(), writer.finish().unwrap()].concat()
}

pub fn cells(table: &Table) -> Vec<Vec<String>> {
    let (rows, columns) = table.shape();
    (0..rows)
        .map(|row| (0..columns).map(|column| table.cell(row, column).unwrap_or_default()).collect())
        .collect()
}

pub fn number(cell: &str) -> f64 {
    cell.parse().unwrap_or(f64::NAN)
}

/// Over the rows that have a value.
pub fn mean(rows: &[Vec<String>], of: impl Fn(&[String]) -> f64) -> f64 {
    let values: Vec<f64> = rows.iter().map(|row| of(row)).filter(|value| !value.is_nan()).collect();
    values.iter().sum::<f64>() / values.len() as f64
}

/// Days after Monday, 1 January 2018.
pub fn day(days: usize) -> jiff::civil::Date {
    jiff::civil::date(2018, 1, 1) + jiff::Span::new().days(days as i64)
}
