//! Writes tables as they come.

use std::ops::Range;
use std::path::Path;

use rayon::prelude::*;

use super::formula::{cell_needs_guard, name_needs_guard};
#[cfg(feature = "table")]
use super::parquet_writer::ParquetWriter;
use crate::base::check;
use crate::files::models;
use crate::files::npy;
use crate::tabular::table::cell::push_number;
use crate::tabular::table::data::{Cells, Table};
use crate::tabular::table::texts::NULL;
use crate::{Error, Result};

/// Cells that one task formats.
const PIECE: usize = 1 << 14;

/// A kind of file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TableFormat {
    /// With commas, or with the semicolons or bars of the table's own file.
    Csv,
    /// With tabs.
    Tsv,
    /// NumPy's `f64`, for tables of numbers.
    Npy,
    /// With the types of `Table::to_arrow`. It needs the feature `table`.
    Parquet,
}

impl TableFormat {
    /// By the extension: `csv`, `tsv` or `txt`, `npy`, and `parquet` or `pq`.
    pub fn of(path: impl AsRef<Path>) -> Option<Self> {
        match &*path.as_ref().extension()?.to_string_lossy().to_lowercase() {
            "csv" => Some(Self::Csv),
            "tsv" | "txt" => Some(Self::Tsv),
            "npy" => Some(Self::Npy),
            "parquet" | "pq" => Some(Self::Parquet),
            _ => None,
        }
    }
}

/// Turns the parts of one long table into the bytes of a file, so that it need not fit in memory.
/// Text that a spreadsheet would take for a formula gets a leading apostrophe.
///
/// ```
/// use lsbs::{TableFormat, TableReader, TableWriter};
///
/// let table = TableReader::new().parse("notes.csv", b"note,x\n=1+1,2\nplain,-3\n")?;
/// let mut writer = TableWriter::new(TableFormat::Tsv, 2);
/// let bytes = [writer.encode(&table)?, writer.finish()?].concat();
/// assert_eq!(bytes, b"note\tx\n'=1+1\t2\nplain\t-3\n");
/// # Ok::<(), lsbs::Error>(())
/// ```
#[must_use]
pub struct TableWriter {
    format: TableFormat,
    rows: u64,
    writes_names: bool,
    has_begun: bool,
    #[cfg(feature = "table")]
    parquet: Option<ParquetWriter>,
}

impl TableWriter {
    /// For a file of so many `rows` in all, which NPY has to know at its start.
    pub fn new(format: TableFormat, rows: u64) -> Self {
        Self {
            format,
            rows,
            writes_names: true,
            has_begun: false,
            #[cfg(feature = "table")]
            parquet: None,
        }
    }

    /// Whether text begins with the table's header. A later shard of a job has none.
    pub fn header(self, writes_names: bool) -> Self {
        Self { writes_names, ..self }
    }

    /// The bytes that follow from the next `part`. A file needs one part at least, be it empty.
    ///
    /// # Errors
    /// If the format cannot hold the cells, as NPY cannot hold text.
    pub fn encode(&mut self, part: &Table) -> Result<Vec<u8>> {
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        let delimiter = match self.format {
            TableFormat::Csv => {
                part.style.delimiter.filter(|byte| b";|".contains(byte)).map_or(',', char::from)
            }
            TableFormat::Tsv => '\t',
            TableFormat::Parquet => return self.encode_parquet(part),
            TableFormat::Npy => {
                let header = if is_first {
                    npy::header("<f8", &[self.rows, part.columns.len() as u64])
                } else {
                    Vec::new()
                };
                return append_cells(part, header);
            }
        };
        let mut header = String::new();
        if let Some(names) = part.names().filter(|_| is_first && self.writes_names) {
            for name in names {
                // A spreadsheet that splits at another delimiter would find a formula within the name.
                push_text(
                    &mut header,
                    &name,
                    name_needs_guard(&name),
                    name.contains([',', ';', '\t', delimiter]),
                );
                header.push(delimiter);
            }
            header.pop();
            header.push('\n');
        }
        let size = PIECE.div_ceil(part.columns.len().max(1));
        let piece = |first: usize| lines(part, first..part.rows.min(first + size), delimiter);
        let pieces: Vec<String> = (0..part.rows).into_par_iter().step_by(size).map(piece).collect();
        Ok([vec![header], pieces].concat().concat().into_bytes())
    }

    /// The bytes that end the file.
    ///
    /// # Errors
    /// If Parquet cannot end the file.
    pub fn finish(self) -> Result<Vec<u8>> {
        #[cfg(feature = "table")]
        if let Some(writer) = self.parquet {
            return writer.finish().map_err(unwritable);
        }
        Ok(Vec::new())
    }

    #[cfg(not(feature = "table"))]
    fn encode_parquet(&mut self, _: &Table) -> Result<Vec<u8>> {
        Err(Error::table("the output", "this build writes no Parquet: write CSV"))
    }

    #[cfg(feature = "table")]
    fn encode_parquet(&mut self, part: &Table) -> Result<Vec<u8>> {
        let batch = part.to_arrow()?;
        let writer = match &mut self.parquet {
            Some(writer) => writer,
            none => none.insert(ParquetWriter::new(batch.schema()).map_err(unwritable)?),
        };
        writer.write(batch).map_err(unwritable)
    }
}

impl std::fmt::Debug for TableWriter {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("TableWriter").field("format", &self.format).finish_non_exhaustive()
    }
}

impl Table {
    /// Writes the table in the format of the path's extension, whole or not at all.
    ///
    /// # Errors
    /// If the extension names no format, the format cannot hold the cells, or the file cannot be
    /// written.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let unknown = || {
            Error::table(
                path.display(),
                "its format is unknown: end it in .csv, .tsv, .txt, .npy or .parquet",
            )
        };
        let mut writer =
            TableWriter::new(TableFormat::of(path).ok_or_else(unknown)?, self.rows as u64);
        models::file::write(path, &[writer.encode(self)?, writer.finish()?].concat())
    }
}

#[cfg(feature = "table")]
fn unwritable(error: parquet::errors::ParquetError) -> Error {
    Error::table("the output", format!("{error}: write CSV"))
}

/// As little-endian `f64`s, row after row.
fn append_cells(table: &Table, mut bytes: Vec<u8>) -> Result<Vec<u8>> {
    let ready = table.columns.iter().map(|column| match &column.cells {
        Cells::Numbers(numbers) if !numbers.iter().any(|&number| check::is_too_large(number)) => {
            Some(&**numbers)
        }
        _ => None,
    });
    let Some(columns) = ready.collect::<Option<Vec<&[f64]>>>() else {
        let refusal =
            |_| table.problem("NPY holds numbers alone: end the output in .csv or .parquet");
        return append_cells(&Table::from_array(&table.to_array().map_err(refusal)?, None)?, bytes);
    };
    let (start, width) = (bytes.len(), columns.len().max(1));
    bytes.resize(start + 8 * table.rows * columns.len(), 0);
    let rows = bytes[start..].as_chunks_mut::<8>().0.par_chunks_mut(width);
    rows.enumerate().with_min_len(PIECE.div_ceil(width)).for_each(|(row, cells)| {
        cells.iter_mut().zip(&columns).for_each(|(cell, column)| *cell = column[row].to_le_bytes());
    });
    Ok(bytes)
}

fn lines(table: &Table, rows: Range<usize>, delimiter: char) -> String {
    let mut text = String::with_capacity(8 * rows.len() * table.columns.len());
    for row in rows {
        let start = text.len();
        for column in &table.columns {
            match &column.cells {
                Cells::Numbers(numbers) if numbers[row].is_nan() => {}
                Cells::Numbers(numbers) => push_number(&mut text, numbers[row]),
                Cells::Text(texts) => match texts.get(row) {
                    NULL => {}
                    cell => {
                        let splits = cell.bytes().any(|byte| b",;\t|".contains(&byte))
                            && (cell.contains(delimiter)
                                || cell.split([',', ';', '\t']).skip(1).any(cell_needs_guard));
                        push_text(&mut text, cell, cell_needs_guard(cell), splits);
                    }
                },
            }
            text.push(delimiter);
        }
        text.pop();
        // Readers skip an empty line.
        text.push_str(if text.len() == start { "\"\"\n" } else { "\n" });
    }
    text
}

fn push_text(line: &mut String, text: &str, is_guarded: bool, splits: bool) {
    let guard = if is_guarded { "'" } else { "" };
    if splits || text.bytes().any(|byte| b"\"\n\r".contains(&byte)) {
        line.extend(["\"", guard, &text.replace('"', "\"\""), "\""]);
    } else {
        line.extend([guard, text]);
    }
}
