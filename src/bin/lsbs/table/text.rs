//! Finds the header and the rows among the lines of a text file.

use std::path::Path;

use lsbs::ndarray::Array2;

use super::dialect::{Dialect, Record, Records};
use super::number::{Cell, read_either};
use super::{Blanks, Column, Sheet, admit, looks_like_a_formula, some_of};
use crate::arguments::Header;

pub fn parse(path: &Path, text: &str, header: Header, blanks: Blanks) -> Result<Sheet, String> {
    let dialect = Dialect::guess(text);
    if dialect.sample.is_empty() {
        return Err("it holds no rows: check that it is the right file".into());
    }
    admit(1, dialect.width)?;
    let top = Top::find(text, &dialect, header)?;
    let width = dialect.width.max(top.names.as_ref().map_or(0, Vec::len));
    let marks = dialect.marks(text, top.first_line)?;

    let (mut cells, mut lines, mut columns) =
        (Vec::new(), Vec::new(), vec![Column::default(); width]);
    let (mut records, mut record, mut skipped) =
        (Records::new(text, dialect.delimiter), Record::default(), Vec::new());
    while records.read(&mut record) {
        let line = record.line;
        if records.ran_away(&record) {
            return Err(format!("line {line}: a quote is never closed: close or remove it"));
        }
        // In a lone column of cells to draw, an empty line is a row.
        if let Some(&last) =
            lines.last().filter(|_| width == 1 && blanks == Blanks::Keep && skipped.is_empty())
        {
            lines.extend(last + 1..line);
            cells.resize(lines.len(), f64::NAN);
        }
        let is_empty = record.filled() == 0 && (blanks != Blanks::Keep || record.width() < width);
        if is_empty || Some(line) == top.header_line {
            continue;
        }
        if line < top.first_line || top.is_aside(&record, width) {
            skipped
                .extend((!record.is_comment() || record.numbers() > 0).then(|| line.to_string()));
            continue;
        }
        if record.width() < dialect.width || record.cells().skip(width).any(|cell| !cell.is_empty())
        {
            let (found, usual) = (record.width(), dialect.width);
            return Err(format!(
                "line {line} has {found} cell(s) where other rows have {usual}: complete or remove it"
            ));
        }
        admit(lines.len() + 1, width)?;
        for ((text, mark), column) in record.cells().zip(&marks).zip(&mut columns) {
            let cell = mark.read(text);
            if cell == Cell::Word {
                column.words += 1;
                column
                    .first_word
                    .get_or_insert_with(|| (lines.len(), text.chars().take(40).collect()));
            }
            cells.push(if let Cell::Number(value) = cell { value } else { f64::NAN });
        }
        lines.push(line);
        cells.resize(lines.len() * width, f64::NAN);
    }
    if !skipped.is_empty() {
        log::warn!(
            "{}: skipped line(s) {}, which are not rows of the table",
            path.display(),
            some_of(&skipped)
        );
    }

    let cells =
        Array2::from_shape_vec((lines.len(), width), cells).map_err(|error| error.to_string())?;
    let first_name = top.names.as_ref().map(|names| &*names[0]);
    let whole = || cells.column(0).iter().all(|value| value.is_nan() || value.fract() == 0.0);
    columns[0].is_index = width > 1 && matches!(first_name, Some("" | "Unnamed: 0")) && whole();
    Ok(Sheet { path: path.into(), names: top.names, cells, columns, lines })
}

/// What lies above the rows.
struct Top {
    names: Option<Vec<String>>,
    header_line: Option<u64>,
    first_line: u64,
    /// Whether the first column holds text, which may then begin like a comment.
    labelled: bool,
}

impl Top {
    fn find(text: &str, dialect: &Dialect, header: Header) -> Result<Self, String> {
        let Dialect { width, sample, delimiter } = dialect;
        let full = |record: &Record| record.width() >= *width;
        let numeric = numeric_columns(dialect);
        let is_row = |record: &Record| {
            let words = record
                .cells()
                .zip(&numeric)
                .filter(|(cell, numeric)| **numeric && read_either(cell) == Cell::Word);
            let wordless = || record.cells().all(|cell| read_either(cell) != Cell::Word);
            full(record) && words.count() == 0 && (record.numbers() > 0 || wordless())
        };
        let is_names = |record: &Record| {
            full(record)
                && 2 * record.filled()
                    > *width - usize::from(*width == 2 && record.cells().next() == Some(""))
        };

        // Empty rows may part a title from the header, and do not begin the table.
        let mut first = sample
            .iter()
            .position(|record| is_row(record) && record.filled() > 0)
            .unwrap_or(sample.len());
        let above = sample[..first].iter().rposition(|record| record.filled() > 0);
        let mut named = above.filter(|&above| is_names(&sample[above]));
        // Under the names may lie their units, or rows with a stray word.
        while let Some(at) = named.filter(|&at| at > 0 && *delimiter != b' ' && *width > 1)
            && is_names(&sample[at - 1])
            && sample[at - 1].line + 1 == sample[at].line
        {
            first = if sample[at].numbers() > 0 { at } else { first };
            named = Some(at - 1);
        }
        if named.is_none()
            && first < sample.len()
            && (header == Header::Yes || is_numbering(dialect, first))
        {
            (named, first) = (Some(first), first + 1);
        }
        if header == Header::No {
            first = named.take().unwrap_or(first);
        }
        while first > 0 && sample[first - 1].filled() == 0 {
            first -= 1;
        }

        let first_line =
            sample.get(first).map_or(sample[sample.len() - 1].line + 1, |record| record.line);
        let mut top = Self {
            names: None,
            header_line: None,
            first_line,
            labelled: !numeric[0] && *width > 1,
        };
        match (named, above.map(|above| &sample[above])) {
            _ if header == Header::No => {}
            (Some(at), _) => top.name(&sample[at], sample[at].cells()),
            // R leaves out the name of its column of row labels.
            (_, Some(short))
                if short.filled() + 1 == *width
                    && (*width > 2 && top.labelled || counts_rows(&sample[first..])) =>
            {
                top.name(short, [""].into_iter().chain(short.cells()));
            }
            (_, Some(short)) if short.filled() > 1 && *delimiter != b' ' => {
                let (line, names) = (short.line, short.filled());
                return Err(format!(
                    "line {line} has {names} names where the rows have {width} cells: make them agree"
                ));
            }
            _ => top.name_from_comment(text, dialect),
        }
        Ok(top)
    }

    fn name<'a>(&mut self, record: &Record, names: impl Iterator<Item = &'a str>) {
        let unguarded = |name: &'a str| {
            name.strip_prefix('\'').filter(|rest| looks_like_a_formula(rest)).unwrap_or(name)
        };
        self.names = Some(names.map(|name| unguarded(name).to_owned()).collect());
        self.header_line = Some(record.line);
    }

    /// NumPy writes the header as a comment, and a name may begin like one.
    fn name_from_comment(&mut self, text: &str, dialect: &Dialect) {
        let (mut records, mut record) = (Records::new(text, dialect.delimiter), Record::default());
        while records.read(&mut record) && record.line + 1 < self.first_line {}
        let mut names: Vec<&str> = record.cells().collect();
        if record.line + 1 != self.first_line || !record.is_comment() || record.numbers() > 0 {
            return;
        }
        names[0] = names[0].strip_prefix("# ").unwrap_or(names[0]);
        names.drain(..usize::from(dialect.delimiter == b' ' && names[0] == "#"));
        if names.len() == dialect.width {
            self.name(&record, names.into_iter());
        }
    }

    /// Whether a record among the rows is a comment, a note, or the header again.
    fn is_aside(&self, record: &Record, width: usize) -> bool {
        if record.is_comment() {
            return !(self.labelled && record.width() == width && record.numbers() > 0);
        }
        let is_word = |cell: &str| read_either(cell) == Cell::Word;
        let is_note = || {
            width > 1
                && record.filled() == 1
                && (record.width() < width || !self.labelled && width > 2)
        };
        let is_header = || self.names.as_ref().is_some_and(|names| record.cells().eq(names));
        record.cells().next().is_some_and(|first| {
            (is_word(first) || first.is_empty()) && (is_header() || is_word(first) && is_note())
        })
    }
}

/// Per column, whether its sampled cells are mostly numbers.
fn numeric_columns(dialect: &Dialect) -> Vec<bool> {
    let mut balance = vec![0i64; dialect.width];
    let rows = dialect
        .sample
        .iter()
        .filter(|record| record.width() >= dialect.width)
        .skip_while(|record| record.numbers() == 0);
    for record in rows {
        for (cell, balance) in record.cells().zip(&mut balance) {
            *balance += match read_either(cell) {
                Cell::Number(_) => 1,
                Cell::Missing => 0,
                Cell::Word => -1,
            };
        }
    }
    balance.into_iter().map(|balance| balance >= 0).collect()
}

/// Whether record `at` is 0, 1, 2, …, as pandas names columns that have no names.
fn is_numbering(dialect: &Dialect, at: usize) -> bool {
    let record = &dialect.sample[at];
    let indexed = record.cells().next() == Some("");
    let counts = record
        .cells()
        .skip(usize::from(indexed))
        .enumerate()
        .all(|(number, cell)| cell == number.to_string());
    let later = &dialect.sample[at + 1..];
    let fractions = || later.iter().any(|row| row.cells().all(|cell| cell.contains(['.', ','])));
    counts
        && dialect.width > 1
        && if indexed { counts_rows(later) } else { dialect.width > 4 || fractions() }
}

/// Whether the first cells count up from 0 or 1.
fn counts_rows(rows: &[Record]) -> bool {
    let from = |start: usize| {
        rows.iter()
            .zip(start..)
            .all(|(row, number)| row.cells().next() == Some(&number.to_string()))
    };
    rows.len() > 1 && (from(0) || from(1))
}
