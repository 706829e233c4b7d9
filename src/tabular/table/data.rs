//! A table in memory. Cells are kept as they were written, and given a type when they are learned.

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::sync::Arc;

use arrow_schema::{DataType, Field, Metadata};
use jiff::tz::TimeZone;
use ndarray::{AsArray, Ix2};
use serde::{Deserialize, Serialize};

use super::cell::{DecimalMark, push_number};
use super::forms::{Form, ValueShape};
use super::texts::{NULL, Texts};
use crate::base::check;
use crate::{Error, Result};

/// Columns of any type, with gaps: from a file, from Arrow, or drawn by a
/// [`TableModel`](crate::TableModel).
///
/// ```
/// use lsbs::TableReader;
///
/// let table = TableReader::new().parse("prices.csv", b"item;price\ntea;3,50\ncake;\n")?;
/// assert_eq!(table.shape(), (2, 2));
/// assert_eq!(table.names().unwrap(), ["item", "price"]);
/// assert_eq!(table.cell(0, 1).as_deref(), Some("3,50"));
/// # Ok::<(), lsbs::Error>(())
/// ```
#[derive(Clone)]
pub struct Table {
    pub(crate) columns: Vec<Column>,
    pub(crate) rows: usize,
    pub(crate) style: Style,
    pub(crate) origin: Arc<Origin>,
}

#[derive(Clone)]
pub(crate) struct Column {
    pub heading: Heading,
    pub cells: Cells,
    /// Known for cells that a model has written.
    pub form: Option<Arc<Form>>,
}

#[derive(Clone)]
pub(crate) enum Cells {
    Text(Arc<Texts>),
    /// NaN marks a gap.
    Numbers(Arc<[f64]>),
}

/// What a file says about a column, apart from its cells.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Heading {
    /// Empty without a header.
    pub name: String,
    /// Among the file's columns.
    pub position: usize,
    pub mark: DecimalMark,
    /// Its type in Arrow or Parquet, and the values of its dictionary.
    pub field: Option<Field>,
    pub dictionary: Vec<String>,
}

/// What a table that stands in for this one has to repeat.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Style {
    pub has_header: bool,
    pub delimiter: Option<u8>,
    pub metadata: Metadata,
}

/// Where a table came from, for messages.
#[derive(Clone, Default)]
pub(crate) struct Origin {
    pub name: String,
    /// The line of each row of a text file.
    pub lines: Vec<u64>,
    /// Of all the file's columns, chosen or not; empty ones without a header.
    pub names: Vec<String>,
    /// Whether the caller listed the columns to use.
    pub is_chosen: bool,
}

impl Column {
    pub fn new(name: &str, position: usize, cells: Cells) -> Self {
        Self {
            heading: Heading { name: name.into(), position, ..Heading::default() },
            cells,
            form: None,
        }
    }

    pub fn texts(&self) -> Cow<'_, Texts> {
        match &self.cells {
            Cells::Text(texts) => Cow::Borrowed(texts),
            Cells::Numbers(numbers) => {
                let mut texts = Texts::default();
                for &number in &**numbers {
                    if number.is_nan() {
                        texts.push(NULL)
                    } else {
                        texts.push_with(|text| push_number(text, number))
                    }
                }
                Cow::Owned(texts)
            }
        }
    }

    fn select(&self, rows: &[usize]) -> Self {
        let cells = match &self.cells {
            Cells::Text(texts) => {
                Cells::Text(Arc::new(rows.iter().map(|&row| texts.get(row)).collect()))
            }
            Cells::Numbers(numbers) => {
                Cells::Numbers(rows.iter().map(|&row| numbers[row]).collect())
            }
        };
        Self { cells, ..self.clone() }
    }
}

impl Table {
    /// A table of numbers, with one name per column or none. NaN marks a gap.
    ///
    /// # Errors
    /// If there are not as many names as columns.
    pub fn from_array<'a, T: Copy + Into<f64> + 'a>(
        rows: impl AsArray<'a, T, Ix2>,
        names: Option<&[String]>,
    ) -> Result<Self> {
        let rows = rows.into();
        check::size("column names", names.map_or(rows.ncols(), <[String]>::len), rows.ncols())?;
        let column = |at: usize| {
            let cells = Cells::Numbers(rows.column(at).iter().map(|&cell| cell.into()).collect());
            Column::new(names.map_or("", |names| &names[at]), at, cells)
        };
        let style = Style { has_header: names.is_some(), ..Style::default() };
        Ok(Self::new("the array", (0..rows.ncols()).map(column).collect(), rows.nrows(), style))
    }

    pub(crate) fn new(name: &str, columns: Vec<Column>, rows: usize, style: Style) -> Self {
        let names = columns.iter().map(|column| column.heading.name.clone()).collect();
        Self {
            columns,
            rows,
            style,
            origin: Arc::new(Origin { name: name.into(), names, ..Origin::default() }),
        }
    }

    /// The number of rows and of columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.columns.len())
    }

    /// The names of the columns, if the table has a header.
    pub fn names(&self) -> Option<Vec<String>> {
        self.style
            .has_header
            .then(|| self.columns.iter().map(|column| column.heading.name.clone()).collect())
    }

    /// A cell's text. `None` for a null, and outside the table.
    pub fn cell(&self, row: usize, column: usize) -> Option<String> {
        let column = self.columns.get(column).filter(|_| row < self.rows)?.select(&[row]);
        Some(column.texts().get(0).to_owned()).filter(|text| text != NULL)
    }

    /// The columns in a list of names, indices from 0 and ranges such as `2-5`, with commas
    /// between. Indices count the columns of the table's file, and any that were left out are skipped.
    ///
    /// # Errors
    /// If the list names a column that the table lacks.
    pub fn find(&self, list: &str) -> Result<Vec<usize>> {
        let at =
            |position| self.columns.iter().position(|column| column.heading.position == position);
        Ok(self.origin.positions(list)?.into_iter().filter_map(at).collect())
    }

    pub(crate) fn with_columns(&self, columns: &[usize]) -> Self {
        let columns = columns.iter().map(|&at| self.columns[at].clone()).collect();
        Self { columns, rows: self.rows, style: self.style.clone(), origin: self.origin.clone() }
    }

    pub(crate) fn with_rows(&self, rows: &[usize]) -> Self {
        let lines = rows.iter().filter_map(|&row| self.origin.lines.get(row).copied()).collect();
        Self {
            columns: self.columns.iter().map(|column| column.select(rows)).collect(),
            rows: rows.len(),
            style: self.style.clone(),
            origin: Arc::new(Origin { lines, ..Origin::clone(&self.origin) }),
        }
    }

    /// Adds the rows of a table that the same model has written.
    pub(crate) fn append(&mut self, other: &Self) {
        for (column, more) in self.columns.iter_mut().zip(&other.columns) {
            if let Cells::Text(texts) = &mut column.cells {
                Arc::make_mut(texts).append(&more.texts());
            }
        }
        self.rows += other.rows;
    }

    /// Per name, the column that has it. Case counts only where it tells the `wanted` names apart.
    pub(crate) fn by_name(&self, wanted: &[String]) -> Vec<Option<usize>> {
        use std::collections::{HashMap, HashSet};
        let lowered: HashSet<String> = wanted.iter().map(|name| name.to_lowercase()).collect();
        let key = |name: &String| {
            if lowered.len() == wanted.len() { name.to_lowercase() } else { name.clone() }
        };
        let mut positions: HashMap<String, Vec<usize>> = HashMap::new();
        for (at, column) in self.columns.iter().enumerate().rev() {
            positions.entry(key(&column.heading.name)).or_default().push(at);
        }
        wanted.iter().map(|name| positions.get_mut(&key(name))?.pop()).collect()
    }

    pub(crate) fn label(&self, column: usize) -> String {
        self.columns[column].heading.label()
    }

    pub(crate) fn with_first_column(self, column: Column) -> Self {
        let mut columns = [vec![column], self.columns].concat();
        columns.iter_mut().enumerate().for_each(|(at, column)| column.heading.position = at);
        Self::new(&self.origin.name, columns, self.rows, self.style)
    }

    /// A list of [`find`](Self::find) that has this column alone.
    pub(crate) fn reference(&self, column: usize) -> String {
        let Heading { name, position, .. } = &self.columns[column].heading;
        if self.origin.names.contains(&position.to_string()) {
            name.clone()
        } else {
            position.to_string()
        }
    }

    pub(crate) fn line(&self, row: usize) -> String {
        self.origin
            .lines
            .get(row)
            .map_or_else(|| format!("row {row}"), |line| format!("line {line}"))
    }

    pub(crate) fn place(&self, row: usize, column: usize) -> String {
        let row = self.line(row);
        format!(
            "{row}, column {}{}",
            self.label(column),
            if self.style.has_header { "" } else { " (from 0)" }
        )
    }

    pub(crate) fn problem(&self, problem: impl Display) -> Error {
        self.origin.problem(problem)
    }

    pub(crate) fn problem_at(&self, row: usize, column: usize, problem: impl Display) -> Error {
        self.problem(format!("{}: {problem}", self.place(row, column)))
    }

    pub(crate) fn notice_left_out(&self, columns: &[usize], why: &str) {
        if !columns.is_empty() {
            let labels: Vec<String> = columns.iter().map(|&column| self.label(column)).collect();
            log::warn!("{}: left out column(s) {}, {why}", self.origin.name, some_of(&labels));
        }
    }
}

impl Heading {
    /// The time zone that its type names.
    pub fn zone(&self) -> Option<TimeZone> {
        let DataType::Timestamp(_, Some(name)) = self.field.as_ref()?.data_type() else {
            return None;
        };
        TimeZone::get(name).ok()
    }

    /// Whether its type is one of strings or a dictionary, in which only a null is a gap.
    pub fn has_typed_text(&self) -> bool {
        self.field
            .as_ref()
            .map(Field::data_type)
            .is_some_and(|kind| kind.is_string() || matches!(kind, DataType::Dictionary(..)))
    }

    /// Whether a bare cell of this column, which has no value in its `shape`, is a gap.
    pub fn is_gap(&self, shape: &ValueShape, text: &str) -> bool {
        if self.has_typed_text() { text == NULL } else { shape.is_gap(text) }
    }

    /// For cells that are made up. A dictionary must not hold the real ones, and needs room for more.
    pub fn for_new_cells(&self) -> Self {
        let widened = |field: Field| match field.data_type().clone() {
            DataType::Dictionary(keys, values) if keys.primitive_width() < Some(4) => {
                field.with_data_type(DataType::Dictionary(DataType::Int32.into(), values))
            }
            _ => field,
        };
        Self { dictionary: Vec::new(), field: self.field.clone().map(widened), ..self.clone() }
    }

    /// The name in quotes, or else the index.
    pub fn label(&self) -> String {
        if self.name.is_empty() { self.position.to_string() } else { format!("{:?}", self.name) }
    }
}

impl Origin {
    pub fn problem(&self, problem: impl Display) -> Error {
        Error::table(&self.name, problem)
    }

    pub fn positions(&self, list: &str) -> Result<Vec<usize>> {
        let count = self.names.len();
        let named =
            |name: &str| self.names.iter().position(|known| known == name && !known.is_empty());
        let one =
            |item: &str| named(item).or_else(|| item.parse().ok().filter(|&index| index < count));
        let range = |item: &str| {
            let (first, last) = item.split_once('-')?;
            Some(one(first)?..=if last.is_empty() { count - 1 } else { one(last)? })
                .filter(|range| !range.is_empty())
        };
        let mut chosen = Vec::new();
        for item in if named(list).is_some() {
            vec![list]
        } else {
            list.split(',').map(str::trim).collect()
        } {
            let Some(columns) = one(item).map(|column| column..=column).or_else(|| range(item))
            else {
                let has_names = self.names.iter().any(|name| !name.is_empty());
                let names = if has_names {
                    format!(", or a name: {}", some_of(&self.names))
                } else {
                    String::new()
                };
                let last = count.saturating_sub(1);
                return Err(self.problem(format!("it has no column {item:?}: use an index from 0 to {last}, a range such as 0-2{names}")));
            };
            chosen.extend(columns);
        }
        Ok(chosen)
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table")
            .field("shape", &self.shape())
            .field("names", &self.names())
            .finish_non_exhaustive()
    }
}

/// The first few of `items`, with commas between.
pub(crate) fn some_of(items: &[String]) -> String {
    const SHOWN: usize = 8;
    let more = items
        .get(SHOWN..)
        .filter(|rest| !rest.is_empty())
        .map(|rest| format!(" and {} more", rest.len()));
    items[..items.len().min(SHOWN)].join(", ") + &more.unwrap_or_default()
}
