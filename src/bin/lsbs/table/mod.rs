//! Tables as people save them. `docs/files.md` has the rules.

mod dialect;
mod encoding;
mod npy;
mod number;
mod select;
mod text;
mod top;
mod write;

#[cfg(test)]
mod tests;

use std::io::Read;
use std::path::{Path, PathBuf};

use lsbs::ndarray::Array2;

pub use self::encoding::decode;
use self::number::{Cell, read_either};
pub use self::write::Writer;
use crate::arguments::Header;
use crate::failure::{Failure, Result};

const MOST_BYTES: u64 = 1 << 34;
const MOST_CELLS: usize = 1 << 28;
const MOST_COLUMNS: usize = 1 << 16;

/// Numbers without gaps.
#[derive(Debug, PartialEq)]
pub struct Table {
    pub names: Option<Vec<String>>,
    /// The columns that were declared to be labels.
    pub categorical: Vec<usize>,
    pub rows: Array2<f64>,
}

/// What a blank cell means.
#[derive(Clone, Copy, PartialEq)]
pub enum Blanks {
    /// Its row is left out.
    Skip,
    /// It is to be drawn.
    Keep,
    Refuse,
}

/// Everything in a file, before any column is chosen.
pub struct Sheet {
    path: PathBuf,
    names: Option<Vec<String>>,
    /// NaN wherever there is no number.
    cells: Array2<f64>,
    columns: Vec<Column>,
    /// The line of each row; empty for a binary file.
    lines: Vec<u64>,
}

#[derive(Clone, Default)]
struct Column {
    /// Cells that are neither numbers nor missing, and the first of them with its row.
    words: usize,
    first_word: Option<(usize, String)>,
    /// Whether it only labels the rows, as pandas and R write.
    is_index: bool,
}

pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

pub fn is_table(path: &Path) -> bool {
    matches!(&*extension(path), "csv" | "tsv" | "txt" | "npy")
}

pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let unreadable = |error: std::io::Error| {
        Failure::file(path, format!("cannot read it ({}): check the path", error.kind()))
    };
    let mut file = std::fs::File::open(path).map_err(unreadable)?;
    let too_large = || {
        Failure::file(
            path,
            format!("it is over the limit of {} GiB: use a part of it", MOST_BYTES >> 30),
        )
    };
    if file.metadata().map_err(unreadable)?.len() > MOST_BYTES {
        return Err(too_large());
    }
    // No table or model begins with zeros, and an endless device might.
    let mut bytes = Vec::new();
    (&mut file).take(8).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes != [0; 8] {
        file.take(MOST_BYTES).read_to_end(&mut bytes).map_err(unreadable)?;
    }
    if bytes.len() as u64 > MOST_BYTES { Err(too_large()) } else { Ok(bytes) }
}

pub fn parse(path: &Path, bytes: &[u8], header: Header, blanks: Blanks) -> Result<Sheet> {
    let sheet = if bytes.starts_with(npy::MAGIC) || extension(path) == "npy" {
        npy::parse(path, bytes)
    } else {
        decode(bytes).and_then(|decoded| text::parse(path, &decoded, header, blanks))
    };
    sheet.map_err(|problem| Failure::file(path, problem))
}

/// The rows of a file that goes with a model of these `columns`.
pub fn read_matching(
    path: &Path,
    columns: (usize, Option<&[String]>),
    blanks: Blanks,
) -> Result<Array2<f64>> {
    read_beside(path, columns.1, blanks)?.matching(columns, blanks)
}

/// A file that goes with columns of these `names`. They mark a header even if they are numbers.
pub fn read_beside(path: &Path, names: Option<&[String]>, blanks: Blanks) -> Result<Sheet> {
    let (bytes, names) = (read_bytes(path)?, names.unwrap_or_default());
    if names.iter().any(|name| matches!(read_either(name), Cell::Number(_)))
        && let Ok(sheet) = parse(path, &bytes, Header::Yes, blanks)
        && sheet.names().is_some_and(|own| own.iter().all(|name| names.contains(name)))
    {
        return Ok(sheet);
    }
    parse(path, &bytes, Header::Auto, blanks)
}

fn admit(rows: usize, columns: usize) -> Result<(), String> {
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

/// Whether a spreadsheet would take `name` for a formula.
fn looks_like_a_formula(name: &str) -> bool {
    name.trim_start_matches('\'').trim_start().starts_with(['=', '+', '-', '@'])
}

/// The first few of `items`, with commas between.
fn some_of(items: &[String]) -> String {
    const SHOWN: usize = 8;
    let more = items
        .get(SHOWN..)
        .filter(|rest| !rest.is_empty())
        .map(|rest| format!(" and {} more", rest.len()));
    items[..items.len().min(SHOWN)].join(", ") + &more.unwrap_or_default()
}
