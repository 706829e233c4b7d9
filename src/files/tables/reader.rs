//! From a file to a [`Table`].

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use super::writer::TableFormat;
use super::{npy, text};
use crate::base::check::FILE_BYTES;
use crate::files::npy::{MAGIC as NPY, unzipped};
use crate::tabular::table::cell::{ParsedCell, read_either};
use crate::tabular::table::data::{Origin, Table};
use crate::{Error, Result};

const PARQUET: &[u8] = b"PAR1";

/// Reads CSV and its dialects, NPY and, with the feature `table`, Parquet. It finds the encoding, the separator, the decimal
/// mark and the header, and logs whatever it leaves out, such as a title or a row of totals.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TableReader {
    header: Option<bool>,
    chosen: Vec<String>,
    dropped: Vec<String>,
    keeps_blank_rows: bool,
    expected: Vec<String>,
}

impl TableReader {
    /// A reader that takes every column, and decides about the header by itself.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether the first row names the columns. It is needed when the names are numbers.
    pub fn header(self, has_header: bool) -> Self {
        Self { header: Some(has_header), ..self }
    }

    /// Takes these columns, in the form of [`Table::find`], after those of earlier calls.
    pub fn columns(mut self, list: &str) -> Self {
        self.chosen.push(list.into());
        self
    }

    /// Leaves these columns out.
    pub fn without_columns(mut self, list: &str) -> Self {
        self.dropped.push(list.into());
        self
    }

    /// Whether a full-width line of blanks is a row, as it is among cells to be drawn.
    pub fn blank_rows(self, keeps_blank_rows: bool) -> Self {
        Self { keeps_blank_rows, ..self }
    }

    /// The names of a model's columns. A first row made of them is a header, even if they are numbers.
    pub fn expecting(self, names: &[String]) -> Self {
        Self { expected: names.into(), ..self }
    }

    /// Reads a file.
    ///
    /// # Errors
    /// If the file cannot be read, is ambiguous or is over a limit. The message names the place.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Table> {
        self.parse(&path, &Self::contents(&path)?)
    }

    /// The bytes of a file or a pipe, unless they are over the limit for a table.
    ///
    /// # Errors
    /// If the file cannot be read, or is over the limit.
    pub fn contents(path: impl AsRef<Path>) -> Result<Vec<u8>> {
        let name = path.as_ref().display().to_string();
        let unreadable = |error: std::io::Error| {
            Error::table(&name, format!("cannot read it ({}): check the path", error.kind()))
        };
        let too_large = || {
            Error::table(
                &name,
                format!("it is over the limit of {} GiB: use a part of it", FILE_BYTES.most >> 30),
            )
        };
        let mut file = std::fs::File::open(&path).map_err(unreadable)?;
        if file.metadata().map_err(unreadable)?.len() > FILE_BYTES.most {
            return Err(too_large());
        }
        // No table or model begins with zeros, and an endless device might.
        let mut bytes = Vec::new();
        (&mut file).take(8).read_to_end(&mut bytes).map_err(unreadable)?;
        if bytes != [0; 8] {
            file.take(FILE_BYTES.most).read_to_end(&mut bytes).map_err(unreadable)?;
        }
        if bytes.len() as u64 > FILE_BYTES.most { Err(too_large()) } else { Ok(bytes) }
    }

    /// Reads the contents of a file. Its `name` goes into messages.
    ///
    /// # Errors
    /// As for [`read`](Self::read).
    pub fn parse(&self, name: impl AsRef<Path>, bytes: &[u8]) -> Result<Table> {
        let (format, name) = (TableFormat::of(&name), name.as_ref().display().to_string());
        let refused = |problem: String| Error::table(&name, problem);
        let bytes = &*unzipped(bytes).map_err(refused)?;
        let table = if bytes.starts_with(NPY) || format == Some(TableFormat::Npy) {
            npy::parse(&name, bytes).map_err(refused)?
        } else if bytes.starts_with(PARQUET) && bytes.ends_with(PARQUET)
            || format == Some(TableFormat::Parquet)
        {
            #[cfg(not(feature = "table"))]
            return Err(refused("this build reads no Parquet: save it as CSV".into()));
            #[cfg(feature = "table")]
            super::parquet::parse(&name, bytes, |origin| self.choose(origin))?
        } else {
            text::decode(&name, bytes)
                .and_then(|text| self.parse_text(&name, &text))
                .map_err(refused)?
        };
        let mut places = vec![0; table.origin.names.len()];
        table
            .columns
            .iter()
            .enumerate()
            .for_each(|(at, column)| places[column.heading.position] = at);
        let mut table = table.with_columns(&Vec::from_iter(
            self.choose(&table.origin)?.into_iter().map(|position| places[position]),
        ));
        Arc::make_mut(&mut table.origin).is_chosen = !self.chosen.is_empty();
        Ok(table)
    }

    fn parse_text(&self, name: &str, text: &str) -> Result<Table, String> {
        let is_expected = |table: &Table| {
            table.names().is_some_and(|names| names.iter().all(|name| self.expected.contains(name)))
        };
        if self.header.is_none()
            && self.expected.iter().any(|name| matches!(read_either(name), ParsedCell::Number(_)))
            && let Some(table) =
                text::parse(name, text, Some(true), self.keeps_blank_rows).ok().filter(is_expected)
        {
            return Ok(table);
        }
        text::parse(name, text, self.header, self.keeps_blank_rows)
    }

    fn choose(&self, origin: &Origin) -> Result<Vec<usize>> {
        let listed = |lists: &[String]| {
            lists.iter().map(|list| origin.positions(list)).collect::<Result<Vec<_>>>()
        };
        let mut chosen = if self.chosen.is_empty() {
            (0..origin.names.len()).collect()
        } else {
            listed(&self.chosen)?.concat()
        };
        let mut is_out = vec![false; origin.names.len()];
        listed(&self.dropped)?.concat().into_iter().for_each(|position| is_out[position] = true);
        chosen.retain(|&position| !std::mem::replace(&mut is_out[position], true));
        if chosen.is_empty() {
            return Err(origin.problem("no column is left: check the file, `TableReader::columns` and `TableReader::without_columns`"));
        }
        Ok(chosen)
    }
}

impl Table {
    /// Reads a file as [`TableReader::new`] does.
    ///
    /// # Errors
    /// If the file cannot be read, is ambiguous or is over a limit. The message names the place.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        TableReader::new().read(path)
    }
}
