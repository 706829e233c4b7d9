//! How a text file separates its cells and marks its decimals.

use crate::tabular::table::cell::{DecimalMark, ParsedCell, bare, is_missing, read_either};

/// Records from which the layout is guessed, and the bytes that they may take beyond two.
const SAMPLE: usize = 400;
const SAMPLE_BYTES: usize = 1 << 20;

/// In order of preference. A space stands for any run of spaces and tabs.
const DELIMITERS: [u8; 5] = *b"\t;|, ";

/// For a file with one column.
const NO_DELIMITER: u8 = 0;

#[derive(Clone, Default)]
pub struct CsvRecord {
    /// From 1.
    pub line: u64,
    fields: csv::StringRecord,
    spaced: bool,
}

impl CsvRecord {
    pub fn as_written(&self) -> impl Iterator<Item = &str> + Clone {
        self.fields.iter().filter(|field| !(self.spaced && field.is_empty()))
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> + Clone {
        self.as_written().map(bare)
    }

    pub fn width(&self) -> usize {
        if self.spaced { self.cells().count() } else { self.fields.len() }
    }

    pub fn filled(&self) -> usize {
        self.cells().filter(|cell| !cell.is_empty()).count()
    }

    pub fn numbers(&self) -> usize {
        self.cells().filter(|cell| matches!(read_either(cell), ParsedCell::Number(_))).count()
    }

    pub fn is_comment(&self) -> bool {
        let marked = |first: &str| first.starts_with(['#', '%']) || first.starts_with("//");
        self.cells().next().is_some_and(|first| marked(first) && !is_missing(first))
    }

    /// Whether it begins with an order's number or a colour, such as #1001.
    fn is_numbered(&self) -> bool {
        let is_number =
            |digits: &str| digits.len() > 3 && digits.chars().all(|sign| sign.is_ascii_hexdigit());
        self.width() > 1
            && self.cells().next().and_then(|first| first.strip_prefix('#')).is_some_and(is_number)
    }
}

pub struct CsvRecords<'a> {
    reader: csv::Reader<&'a [u8]>,
    text: &'a str,
    spaced: bool,
}

impl<'a> CsvRecords<'a> {
    pub fn new(text: &'a str, delimiter: u8) -> Self {
        let mut builder = csv::ReaderBuilder::new();
        builder.has_headers(false).flexible(true).delimiter(delimiter);
        Self { reader: builder.from_reader(text.as_bytes()), text, spaced: delimiter == b' ' }
    }

    /// Returns whether there was one more.
    pub fn read(&mut self, record: &mut CsvRecord) -> bool {
        let start = self.reader.position().clone();
        // The reader counts the empty lines that it skips as part of the record.
        let skipped = self.text.as_bytes()[start.byte() as usize..]
            .iter()
            .take_while(|&&byte| byte == b'\n')
            .count();
        (record.line, record.spaced) = (start.line() + skipped as u64, self.spaced);
        let found = self.reader.read_record(&mut record.fields).unwrap_or(false);
        if self.spaced && record.fields.as_slice().contains('\t') {
            record.fields = record.fields.iter().flat_map(|field| field.split('\t')).collect();
        }
        found
    }

    /// Whether the record just read opened a quote that swallowed the rest of the file.
    pub fn has_unclosed_quote(&self, record: &CsvRecord) -> bool {
        let at_end = self.reader.position().byte() as usize == self.text.len();
        at_end
            && record.fields.iter().next_back().is_some_and(|last| last.contains('\n'))
            && !self.text.trim_end().ends_with('"')
    }
}

/// What a column's cells say about its decimal mark.
#[derive(Clone, Default)]
struct Votes {
    points: usize,
    commas: usize,
    /// Cells with a point or a comma that are no number either way.
    words: usize,
    /// The line and text of the first cell that reads either way, such as 1,234.
    ambiguous: Option<(u64, String)>,
}

pub struct Dialect {
    pub delimiter: u8,
    /// The usual number of cells in a row.
    pub width: usize,
    /// The first records that are neither comments nor empty.
    pub sample: Vec<CsvRecord>,
}

impl Dialect {
    /// The delimiter under which the most rows are equally long and the most cells are numbers.
    pub fn guess(text: &str) -> Self {
        let mut best = Self::with(text, NO_DELIMITER);
        let mut top = best.score() - 1e-9;
        for candidate in DELIMITERS.map(|delimiter| Self::with(text, delimiter)) {
            // Words and dates hold spaces and digits, which must not outweigh an evident layout.
            if candidate.delimiter == b' ' && best.is_consistent() {
                break;
            }
            // Nor must the commas in amounts, which leave the names in one piece.
            if best.is_consistent() && best.begins_whole() && !candidate.begins_whole() {
                continue;
            }
            // One name over rows such as 1,5 is one column with decimal commas.
            let lone_name = candidate
                .sample
                .first()
                .is_some_and(|first| first.width() == 1 && first.numbers() == 0);
            let decimal_commas = candidate.delimiter == b',' && lone_name && top > 0.999;
            let named =
                candidate.sample.iter().any(|record| record.width() > 1 && record.numbers() == 0);
            let is_better =
                candidate.score() > top || candidate.is_consistent() && !best.is_consistent();
            if candidate.width > 1 && is_better && (named || !decimal_commas) {
                (top, best) = (candidate.score(), candidate);
            }
        }
        best
    }

    fn begins_whole(&self) -> bool {
        self.sample.first().is_some_and(|first| first.width() == self.width)
    }

    /// Whether a row of names and nearly all records have the same several cells.
    fn is_consistent(&self) -> bool {
        let mut usual = self.sample.iter().filter(|record| record.width() == self.width);
        let is_named = usual.next().is_some_and(|first| first.numbers() == 0);
        self.width > 1
            && self.delimiter != b' '
            && is_named
            && 10 * (1 + usual.count()) >= 9 * self.sample.len()
    }

    fn with(text: &str, delimiter: u8) -> Self {
        let (mut records, mut record, mut sample, mut bytes) =
            (CsvRecords::new(text, delimiter), CsvRecord::default(), Vec::new(), 0);
        while sample.len() < SAMPLE
            && (bytes < SAMPLE_BYTES || sample.len() < 4)
            && records.read(&mut record)
        {
            if (!record.is_comment() || record.is_numbered())
                && (record.filled() > 0 || record.width() > 1)
            {
                bytes += record.fields.as_slice().len();
                sample.push(record.clone());
            }
        }
        let numeric: Vec<usize> =
            sample.iter().filter(|record| record.numbers() > 0).map(CsvRecord::width).collect();
        let mut widths =
            if numeric.is_empty() || 4 * numeric.len() < sample.len() && sample.len() == SAMPLE {
                sample.iter().map(CsvRecord::width).collect()
            } else {
                numeric
            };
        widths.sort_unstable();
        let width =
            widths.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map_or(1, |run| run[0]);
        Self { delimiter, width, sample }
    }

    /// The share of the cells that are numbers in rows of the usual width. It begins at the first
    /// row with a number, since titles and names say nothing about that.
    fn score(&self) -> f64 {
        let (mut numbers, mut cells) = (0, 0);
        for record in self
            .sample
            .iter()
            .skip_while(|record| record.numbers() == 0 || record.width() != self.width)
        {
            numbers += if record.width() == self.width { record.numbers() } else { 0 };
            cells += record.cells().filter(|cell| !is_missing(cell)).count();
        }
        numbers as f64 / cells.max(1) as f64
    }

    /// Per column, the decimal mark of the records from `first_line` on. A column that shows no
    /// preference follows the others.
    pub fn marks(&self, text: &str, first_line: u64) -> Result<Vec<DecimalMark>, String> {
        if !text.contains(if self.delimiter == b',' { '"' } else { ',' }) {
            return Ok(vec![DecimalMark::Point; self.width]);
        }
        let mut votes = vec![Votes::default(); self.width];
        let (mut records, mut record) =
            (CsvRecords::new(text, self.delimiter), CsvRecord::default());
        while records.read(&mut record) {
            let cells = record
                .cells()
                .zip(&mut votes)
                .filter(|_| record.line >= first_line && !record.is_comment());
            for (cell, Votes { points, commas, words, ambiguous }) in
                cells.filter(|(cell, _)| cell.contains(['.', ',']))
            {
                match (DecimalMark::Point.read(cell), DecimalMark::Comma.read(cell)) {
                    (ParsedCell::Number(_), ParsedCell::Word) => *points += 1,
                    (ParsedCell::Word, ParsedCell::Number(_)) => *commas += 1,
                    (ParsedCell::Word, ParsedCell::Word) => *words += 1,
                    (ParsedCell::Number(_), _) if cell.contains(',') && ambiguous.is_none() => {
                        *ambiguous = Some((record.line, cell.to_owned()))
                    }
                    _ => {}
                }
            }
        }
        // A column of text, such as lists, has no say about the others.
        let voters =
            || votes.iter().filter(|column| 10 * column.words < column.points + column.commas);
        let points = voters().any(|voter| voter.points > 0);
        let commas = voters().any(|voter| voter.commas > 0);
        let is_text: Vec<bool> = votes.iter().map(|column| column.words > 1).collect();
        let mark = |(column, tally): (usize, Votes)| match tally.ambiguous {
            _ if tally.commas > tally.points => Ok(DecimalMark::Comma),
            _ if tally.points > 0 => Ok(DecimalMark::Point),
            None if self.delimiter == b',' => Ok(DecimalMark::Point),
            _ if points != commas => {
                Ok(if commas { DecimalMark::Comma } else { DecimalMark::Point })
            }
            None => Ok(DecimalMark::Point),
            Some(_) if is_text[column] => Ok(DecimalMark::Point),
            Some(_) if self.delimiter == b';' && !points => Ok(DecimalMark::Comma),
            Some((line, cell)) => Err(format!(
                "line {line}, column {column} (from 0): the comma in {cell:?} may mark decimals or thousands: \
                 save the numbers with decimal points and no grouping"
            )),
        };
        votes.into_iter().enumerate().map(mark).collect()
    }
}
