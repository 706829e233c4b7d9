//! Reads the rows of a text file.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};

use super::dialect::{CsvRecord, CsvRecords, Dialect};
use super::formula::{cell_needs_guard, unguarded};
use super::preamble::Preamble;
use super::totals::summary_rows;
use crate::tabular::table::data::{Cells, Column, Style, Table, some_of};
use crate::tabular::table::limits::{MAX_CELL_BYTES, check_limit};
use crate::tabular::table::texts::Texts;

/// The lines with other signs than ASCII that show a file's encoding.
const TELLING_LINES: usize = 1000;

/// So few different signs tell no code page from another: a pound sign is as well a Polish letter.
const FEW_SIGNS: usize = 3;

/// With `\n` for every line end.
pub fn decode<'a>(name: &str, bytes: &'a [u8]) -> Result<Cow<'a, str>, String> {
    // The detector is slow, and learns nothing from plain ASCII.
    let lines = bytes.split(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_ascii());
    let telling = Vec::from_iter(lines.take(TELLING_LINES).flat_map(|line| [line, b"\n"].concat()));
    let signs = BTreeSet::from_iter(telling.iter().filter(|byte| !byte.is_ascii())).len();
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&telling, true);
    // It takes a country as a hint. Iceland's favours the Western code page, and rules out the least.
    let country = (signs <= FEW_SIGNS).then_some(&b"is"[..]);
    let (text, encoding, has_errors) = detector.guess(country, Utf8Detection::Allow).decode(bytes);
    if has_errors || text.contains('\0') {
        return Err(
            "it is a workbook, an archive or other data that is not text in one encoding: save it as CSV in UTF-8".into(),
        );
    }
    if !encoding.name().starts_with("UTF") {
        log::warn!(
            "{name}: read it as {}: if letters look wrong, save it as UTF-8",
            encoding.name()
        );
    }
    // Besides line ends: the marks that joined files leave within, and DOS's end of file.
    if !text.contains(['\r', '\u{FEFF}', '\u{1A}']) {
        return Ok(text);
    }
    let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    Ok(text.replace(['\u{FEFF}', '\u{1A}'], "").into())
}

/// `header` says whether there is one, if the caller knows.
pub fn parse(
    name: &str,
    text: &str,
    header: Option<bool>,
    keeps_blank_rows: bool,
) -> Result<Table, String> {
    let dialect = Dialect::guess(text);
    if dialect.sample.is_empty() {
        return Err("it holds no rows: check that it is the right file".into());
    }
    check_limit(1, dialect.width)?;
    let preamble = Preamble::find(text, &dialect, header)?;
    if let Some(line) =
        preamble.header_line.filter(|_| preamble.has_numbers_for_names && header.is_none())
    {
        log::warn!(
            "{name}: took line {line} for the columns' names: if it is a row, give `header(false)`"
        );
    }
    let (marks, (texts, lines)) = (
        dialect.marks(text, preamble.first_line)?,
        rows(name, text, &dialect, &preamble, keeps_blank_rows)?,
    );
    let column = |(at, texts): (usize, Texts)| {
        let name = preamble.names.as_ref().and_then(|names| names.get(at));
        let mut column =
            Column::new(name.map_or("", String::as_str), at, Cells::Text(Arc::new(texts)));
        column.heading.mark = marks[at];
        column
    };
    let style = Style {
        has_header: preamble.names.is_some(),
        delimiter: Some(dialect.delimiter),
        ..Style::default()
    };
    let mut table =
        Table::new(name, texts.into_iter().enumerate().map(column).collect(), lines.len(), style);
    Arc::make_mut(&mut table.origin).lines = lines;

    let summaries = summary_rows(&table);
    if summaries.is_empty() {
        return Ok(table);
    }
    let lines: Vec<String> =
        summaries.iter().map(|&row| table.origin.lines[row].to_string()).collect();
    log::warn!("{name}: left out line(s) {}, which hold a total of other rows", some_of(&lines));
    Ok(table.with_rows(&Vec::from_iter(
        (0..table.rows).filter(|row| summaries.binary_search(row).is_err()),
    )))
}

/// The cells of each column, and the line of each row.
fn rows(
    name: &str,
    text: &str,
    dialect: &Dialect,
    preamble: &Preamble,
    keeps_blank_rows: bool,
) -> Result<(Vec<Texts>, Vec<u64>), String> {
    let width = dialect.width.max(preamble.names.as_ref().map_or(0, Vec::len));
    let (mut columns, mut lines) = (vec![Texts::default(); dialect.width], Vec::new());
    let (mut records, mut record, mut skipped) =
        (CsvRecords::new(text, dialect.delimiter), CsvRecord::default(), Vec::new());
    while records.read(&mut record) {
        let line = record.line;
        if records.has_unclosed_quote(&record) {
            return Err(format!("line {line}: a quote is never closed: close or remove it"));
        }
        // In a lone column of cells to draw, an empty line is a row.
        if let Some(last) = lines.last().copied().or(preamble.header_line)
            && width == 1
            && keeps_blank_rows
            && skipped.is_empty()
        {
            (last + 1..line).for_each(|_| columns[0].push(""));
            lines.extend(last + 1..line);
        }
        let is_empty =
            record.cells().all(str::is_empty) && (!keeps_blank_rows || record.width() < width);
        if is_empty || Some(line) == preamble.header_line {
            continue;
        }
        if line < preamble.first_line || preamble.is_non_data(&record, width) {
            skipped
                .extend((!record.is_comment() || record.numbers() > 0).then(|| line.to_string()));
            continue;
        }
        if record.width() < dialect.width
            || record.width() > dialect.width
                && record.cells().skip(dialect.width).any(|cell| !cell.is_empty())
        {
            let (found, usual) = (record.width(), dialect.width);
            return Err(format!(
                "line {line} has {found} cell(s) where other rows have {usual}: complete or remove it"
            ));
        }
        check_limit(lines.len() + 1, width)?;
        for (cell, column) in record.as_written().zip(&mut columns) {
            if cell.len() > MAX_CELL_BYTES {
                return Err(format!(
                    "line {line}: a cell of {} bytes is over the limit of {MAX_CELL_BYTES}: shorten it",
                    cell.len()
                ));
            }
            column.push(unguarded(cell, cell_needs_guard));
        }
        lines.push(line);
    }
    if !skipped.is_empty() {
        log::warn!(
            "{name}: skipped line(s) {}, which are not rows of the table",
            some_of(&skipped)
        );
    }
    Ok((columns, lines))
}
