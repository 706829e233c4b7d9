//! What lies above the rows of a text file: titles, the header and units.

use super::dialect::{CsvRecord, CsvRecords, Dialect};
use super::formula::{name_needs_guard, unguarded};
use crate::tabular::table::cell::{ParsedCell, is_missing, read_either};

pub struct Preamble {
    pub names: Option<Vec<String>>,
    pub header_line: Option<u64>,
    pub first_line: u64,
    pub has_numbers_for_names: bool,
    /// Whether the first column holds text, which may then begin like a comment.
    labelled: bool,
}

impl Preamble {
    pub fn find(text: &str, dialect: &Dialect, header: Option<bool>) -> Result<Self, String> {
        let Dialect { width, sample, delimiter } = dialect;
        let full = |record: &CsvRecord| record.width() >= *width;
        let numeric = numeric_columns(dialect);
        let is_row = |record: &CsvRecord| {
            let words = record
                .cells()
                .zip(&numeric)
                .filter(|(cell, numeric)| **numeric && read_either(cell) == ParsedCell::Word);
            let wordless = || record.cells().all(|cell| read_either(cell) != ParsedCell::Word);
            full(record) && words.count() == 0 && (record.numbers() > 0 || wordless())
        };
        let is_names = |record: &CsvRecord| {
            full(record)
                && 2 * record.filled()
                    > *width - usize::from(*width == 2 && record.cells().next() == Some(""))
        };

        let has_rows = sample.iter().any(|record| is_row(record) && record.numbers() > 0);
        if let Some(at) = sample.iter().position(is_names).filter(|&at| {
            !has_rows && at + 1 < sample.len() && !sample[at + 1..].iter().all(is_row)
        }) {
            return Ok(Self::of_words(&sample[at..], header));
        }

        // Empty rows may part a title from the header, and do not begin the table.
        let mut first = sample
            .iter()
            .position(|record| is_row(record) && record.filled() > 0)
            .unwrap_or(sample.len());
        // Under a header, rows may begin with some that have a label and no number.
        let is_gap = |record: &CsvRecord| {
            let mut cells =
                record.cells().zip(&numeric).filter(|(_, numeric)| **numeric).peekable();
            full(record) && cells.peek().is_some() && cells.all(|(cell, _)| is_missing(cell))
        };
        if let Some(at) = sample[..first].iter().rposition(|record| !is_gap(record))
            && is_names(&sample[at])
        {
            first = at + 1;
        }
        let above = sample[..first].iter().rposition(|record| record.filled() > 0);
        let mut named = above.filter(|&above| is_names(&sample[above]));
        // Under the names may lie their units, or rows with a stray word.
        while let Some(at) = named.filter(|&at| at > 0 && *delimiter != b' ' && *width > 1)
            && is_names(&sample[at - 1])
            && sample[at - 1].line + 1 == sample[at].line
            // A title may have as many cells as the names, and then has figures among them.
            && sample[at - 1].numbers() <= sample[at].numbers()
        {
            let dated =
                sample[at].cells().next().is_some_and(|cell| cell.starts_with(char::is_numeric));
            let recurs = |(column, cell): (usize, &str)| {
                !is_missing(cell)
                    && sample[at + 1..].iter().any(|later| later.cells().nth(column) == Some(cell))
            };
            let is_row =
                dated || sample[at].numbers() > 0 || sample[at].cells().enumerate().any(recurs);
            first = if is_row { at } else { first };
            named = Some(at - 1);
        }
        let has_numbers_for_names = named.is_none()
            && first < sample.len()
            && (header == Some(true)
                || is_numbering(dialect, first)
                || is_scale(&sample[first..], &numeric));
        if has_numbers_for_names {
            (named, first) = (Some(first), first + 1);
        }
        if header == Some(false) {
            first = named.take().unwrap_or(first);
        }
        while first > 0 && sample[first - 1].filled() == 0 {
            first -= 1;
        }

        let first_line =
            sample.get(first).map_or(sample[sample.len() - 1].line + 1, |record| record.line);
        let mut preamble = Self {
            names: None,
            header_line: None,
            first_line,
            has_numbers_for_names,
            labelled: !numeric[0] && *width > 1,
        };
        match (named, above.map(|above| &sample[above])) {
            _ if header == Some(false) => {}
            (Some(at), _) => preamble.name(&sample[at], sample[at].cells()),
            // R leaves out the name of its column of row labels.
            (_, Some(short))
                if short.filled() + 1 == *width
                    && (*width > 2 && preamble.labelled || counts_rows(&sample[first..])) =>
            {
                preamble.name(short, [""].into_iter().chain(short.cells()));
            }
            (_, Some(short)) if short.filled() > 1 && *delimiter != b' ' => {
                let (line, names) = (short.line, short.filled());
                return Err(format!(
                    "line {line} has {names} names where the rows have {width} cells: make them agree"
                ));
            }
            _ => preamble.name_from_comment(text, dialect),
        }
        Ok(preamble)
    }

    /// Without plain numbers, the first record is the header unless it is like those under it.
    fn of_words(records: &[CsvRecord], header: Option<bool>) -> Self {
        let recurs = |(at, cell): (usize, &str)| {
            let is_dated = cell.starts_with(|sign: char| sign.is_ascii_digit());
            !cell.is_empty()
                && (is_dated
                    || 2 * records[1..]
                        .iter()
                        .filter(|later| later.cells().nth(at) == Some(cell))
                        .count()
                        > 1)
        };
        let is_row = 2 * records[0].cells().enumerate().filter(|&cell| recurs(cell)).count()
            > records[0].width();
        let mut preamble = Self {
            names: None,
            header_line: None,
            first_line: records[0].line,
            has_numbers_for_names: false,
            labelled: true,
        };
        if header.unwrap_or(!is_row) {
            preamble.name(&records[0], records[0].cells());
        }
        preamble
    }

    fn name<'a>(&mut self, record: &CsvRecord, names: impl Iterator<Item = &'a str>) {
        self.names = Some(names.map(|name| unguarded(name, name_needs_guard).to_owned()).collect());
        self.header_line = Some(record.line);
    }

    /// NumPy writes the header as a comment, and a name may begin like one.
    fn name_from_comment(&mut self, text: &str, dialect: &Dialect) {
        let (mut records, mut record) =
            (CsvRecords::new(text, dialect.delimiter), CsvRecord::default());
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
    pub fn is_non_data(&self, record: &CsvRecord, width: usize) -> bool {
        if record.is_comment() {
            return !(self.labelled && record.width() == width && width > 1);
        }
        let is_word = |cell: &str| read_either(cell) == ParsedCell::Word;
        let is_note = || {
            width > 1
                && (record.width() < width || !self.labelled && width > 2)
                && record.filled() == 1
        };
        let is_header = || self.names.as_ref().is_some_and(|names| record.cells().eq(names));
        record.cells().next().is_some_and(|first| {
            is_header() && (is_word(first) || first.is_empty()) || is_note() && is_word(first)
        })
    }
}

/// Per column, whether its sampled cells are mostly numbers.
fn numeric_columns(dialect: &Dialect) -> Vec<bool> {
    let mut votes = vec![0i64; dialect.width];
    let rows = dialect
        .sample
        .iter()
        .filter(|record| record.width() >= dialect.width)
        .skip_while(|record| record.numbers() == 0);
    for record in rows {
        for (cell, votes) in record.cells().zip(&mut votes) {
            *votes += match read_either(cell) {
                ParsedCell::Number(_) => 1,
                ParsedCell::Missing => 0,
                ParsedCell::Word => -1,
            };
        }
    }
    votes.into_iter().map(|votes| votes >= 0).collect()
}

/// Whether record `at` is a header from pandas: a blank over the row numbers, or 0, 1, 2, ….
fn is_numbering(dialect: &Dialect, at: usize) -> bool {
    let record = &dialect.sample[at];
    let indexed = record.cells().next() == Some("");
    let counts = record.cells().enumerate().all(|(number, cell)| cell == number.to_string());
    let later = &dialect.sample[at + 1..];
    let fractions = || later.iter().any(|row| row.cells().all(|cell| cell.contains(['.', ','])));
    dialect.width > 1
        && if indexed { counts_rows(later) } else { counts && (dialect.width > 4 || fractions()) }
}

/// Whether the first record counts years where the later ones do not; or rises, as wavelengths do, and
/// lies far from every column.
fn is_scale(records: &[CsvRecord], numeric: &[bool]) -> bool {
    const MIN_ROWS: usize = 5;
    let numbers = |record: &CsvRecord| -> Vec<f64> {
        let cells = record.cells().zip(numeric).filter(|(_, numeric)| **numeric);
        let value = |cell: &str| {
            if let ParsedCell::Number(value) = read_either(cell) { value } else { f64::NAN }
        };
        cells.map(|(cell, _)| value(cell)).collect()
    };
    let first = numbers(&records[0]);
    let later: Vec<Vec<f64>> = records[1..].iter().map(numbers).collect();
    let is_year = |value: &f64| value.fract() == 0.0 && (1700.0..=2100.0).contains(value);
    let counts_years = |row: &[f64]| {
        let is_step = |pair: &[f64]| (1.0..=10.0).contains(&(pair[1] - pair[0]).abs());
        let is_monotone = row.is_sorted() || row.iter().rev().is_sorted();
        row.iter().all(is_year) && is_monotone && row.windows(2).all(is_step)
    };
    // A lone year could be anything, unless its column has no other.
    let alike = later.iter().filter(|row| counts_years(row)).count();
    let is_lone = first.len() == 1 && numeric.len() > 1 && alike == 0 && later.len() >= MIN_ROWS;
    if counts_years(&first) && (is_lone || first.len() > 1 && 4 * alike < later.len()) {
        return true;
    }
    if first.len() < 2 || records.len() <= MIN_ROWS || !first.is_sorted_by(|a, b| a < b) {
        return false;
    }
    first.iter().enumerate().all(|(column, value)| {
        let values = later.iter().filter_map(|row| row.get(column).copied());
        let (low, high) =
            (values.clone().fold(f64::MAX, f64::min), values.fold(f64::MIN, f64::max));
        (value - high).max(low - value) > 2.0 * (high - low)
    })
}

/// Whether the first cells count up from 0 or 1.
fn counts_rows(rows: &[CsvRecord]) -> bool {
    let from = |start: usize| {
        rows.iter()
            .zip(start..)
            .all(|(row, number)| row.cells().next() == Some(&number.to_string()))
    };
    rows.len() > 1 && (from(0) || from(1))
}
