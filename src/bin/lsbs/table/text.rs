//! Reads the rows of a text file.

use std::path::Path;

use lsbs::ndarray::Array2;

use super::dialect::{Dialect, Record, Records};
use super::number::Cell;
use super::top::Top;
use super::{Blanks, Column, Sheet, admit, some_of};
use crate::arguments::Header;

pub fn parse(path: &Path, text: &str, header: Header, blanks: Blanks) -> Result<Sheet, String> {
    let dialect = Dialect::guess(text);
    if dialect.sample.is_empty() {
        return Err("it holds no rows: check that it is the right file".into());
    }
    admit(1, dialect.width)?;
    let top = Top::find(text, &dialect, header)?;
    if let Some(line) =
        top.header_line.filter(|_| top.has_numbers_for_names && header == Header::Auto)
    {
        log::warn!(
            "{}: took line {line} for the columns' names: if it is a row, give --header no",
            path.display()
        );
    }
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
        if let Some(last) = lines.last().copied().or(top.header_line)
            && width == 1
            && blanks == Blanks::Keep
            && skipped.is_empty()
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
