//! Writes rows as they come.

use std::path::Path;

use lsbs::ndarray::{Array2, ArrayView2, Axis};
use rayon::prelude::*;

use super::{extension, looks_like_a_formula, npy};
use crate::failure::{Failure, Result};
use crate::output::Output;

/// Cells that one task formats.
const PIECE: usize = 1 << 14;

pub struct Writer {
    output: Output,
    /// `None` for NPY.
    delimiter: Option<u8>,
}

impl Writer {
    /// Opens the output now, so that a bad path fails before the work.
    pub fn new(path: Option<&Path>, inputs: &[Option<&Path>]) -> Result<Self> {
        let delimiter = match &*path.map(extension).unwrap_or_default() {
            "" | "csv" => Some(b','),
            "tsv" | "txt" => Some(b'\t'),
            "npy" => None,
            other => {
                return Err(Failure::Usage(format!(
                    "cannot write .{other}: end the output in .csv, .tsv, .txt or .npy"
                )));
            }
        };
        Ok(Self { output: Output::new(path, inputs)?, delimiter })
    }

    pub fn begin(&mut self, names: Option<&[String]>, rows: u64, columns: usize) -> Result<()> {
        match (self.delimiter, names) {
            (None, _) => self.output.write(&npy::header(rows, columns)),
            (Some(_), None) => Ok(()),
            (Some(delimiter), Some(names)) => {
                let names: Vec<String> = names.iter().map(|name| header_cell(name)).collect();
                self.output
                    .write((names.join(&char::from(delimiter).to_string()) + "\n").as_bytes())
            }
        }
    }

    pub fn write(&mut self, rows: &Array2<f64>) -> Result<()> {
        let pieces: Vec<_> = rows.axis_chunks_iter(Axis(0), PIECE.div_ceil(rows.ncols())).collect();
        for some in pieces.chunks(8 * rayon::current_num_threads()) {
            let encoded: Vec<Vec<u8>> =
                some.par_iter().map(|piece| encode(piece.view(), self.delimiter)).collect();
            encoded.iter().try_for_each(|bytes| self.output.write(bytes))?;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        self.output.finish()
    }
}

/// An apostrophe keeps a name text in a spreadsheet. Every delimiter is quoted, since a
/// spreadsheet that splits at another would find a formula within the name.
fn header_cell(name: &str) -> String {
    let name = format!("{}{name}", if looks_like_a_formula(name) { "'" } else { "" });
    if name.contains([',', ';', '\t', '"', '\n', '\r']) {
        format!("\"{}\"", name.replace('"', "\"\""))
    } else {
        name
    }
}

fn encode(rows: ArrayView2<'_, f64>, delimiter: Option<u8>) -> Vec<u8> {
    let (mut bytes, mut digits) = (Vec::with_capacity(8 * rows.len()), zmij::Buffer::new());
    let Some(delimiter) = delimiter else {
        rows.iter().for_each(|value| bytes.extend(value.to_le_bytes()));
        return bytes;
    };
    for row in rows.rows() {
        for &value in row {
            let text = digits.format(value);
            bytes.extend(text.strip_suffix(".0").unwrap_or(text).as_bytes());
            bytes.push(delimiter);
        }
        bytes.pop();
        bytes.push(b'\n');
    }
    bytes
}
