//! The part of a table that a [`Model`](crate::Model) can take: numbers. It says what it leaves out.

use ndarray::{Array2, ArrayView1, Axis};
use rayon::prelude::*;

use super::cell::{MAX_EXACT, ParsedCell, bare};
use super::data::{Cells, Column, Table, some_of};
use crate::Result;
use crate::base::check;

const ELSEWHERE: &str = "`TableModel` keeps them";

/// A column read as numbers.
struct Numbers {
    /// NaN wherever there is none.
    values: Vec<f64>,
    count: usize,
    /// Cells that are neither numbers nor missing, and the row of the first.
    words: usize,
    first_word: usize,
    /// Whether it has whole numbers whose last digits are lost.
    is_rounded: bool,
}

impl Numbers {
    fn of(column: &Column) -> Self {
        let mut numbers = Self {
            values: Vec::new(),
            count: 0,
            words: 0,
            first_word: usize::MAX,
            is_rounded: false,
        };
        match &column.cells {
            Cells::Numbers(values) => numbers.values = values.to_vec(),
            Cells::Text(texts) => {
                for (row, text) in texts.iter().map(bare).enumerate() {
                    let cell = column.heading.mark.read(text);
                    let value = if let ParsedCell::Number(value) = cell { value } else { f64::NAN };
                    if cell == ParsedCell::Word {
                        (numbers.words, numbers.first_word) =
                            (numbers.words + 1, numbers.first_word.min(row));
                    }
                    numbers.is_rounded |= value.abs() >= MAX_EXACT
                        && text.parse().is_ok_and(|whole: i128| whole != value as i128);
                    numbers.values.push(value);
                }
            }
        }
        numbers.count = numbers.values.iter().filter(|value| !value.is_nan()).count();
        numbers
    }
}

impl Table {
    /// The columns of numbers, and the rows that have any. The columns that are left out are logged.
    ///
    /// # Errors
    /// If a word stands among numbers, or no number is left.
    pub fn numeric_columns(&self) -> Result<Self> {
        if self.rows == 0 {
            return Err(self.problem("it has no row of numbers: check that it is the right file"));
        }
        let numbers = self.numbers();
        let chosen = if self.origin.is_chosen {
            (0..numbers.len()).collect()
        } else {
            self.numeric(&numbers, true)
        };
        if chosen.is_empty() {
            return Err(self.problem("no column of numbers is left: check the file, `TableReader::columns` and `TableReader::without_columns`, or use `TableModel`"));
        }
        for &column in chosen.iter().filter(|&&column| numbers[column].is_rounded) {
            log::warn!(
                "{}: column {} loses the last digits of its long whole numbers; {ELSEWHERE}",
                self.origin.name,
                self.label(column)
            );
        }
        let cells = self.take(&numbers, &chosen)?;
        if let Some(&column) = chosen.iter().find(|&&column| numbers[column].count == 0) {
            let label = self.label(column);
            return Err(self.problem(format!("column {label} is empty: leave it out")));
        }
        let has_number = |&row: &usize| cells.row(row).iter().any(|cell| !cell.is_nan());
        let kept = Vec::from_iter((0..self.rows).filter(has_number));
        if kept.len() < self.rows {
            log::warn!(
                "{}: left out {} row(s) without a number",
                self.origin.name,
                self.rows - kept.len()
            );
        }
        let mut table = self.with_columns(&chosen);
        for (column, values) in table.columns.iter_mut().zip(cells.columns()) {
            column.cells = Cells::Numbers(kept.iter().map(|&row| values[row]).collect());
        }
        table.rows = kept.len();
        Ok(table)
    }

    /// All cells as numbers, with NaN for gaps.
    ///
    /// # Errors
    /// If a cell is missing or holds no number.
    pub fn to_array(&self) -> Result<Array2<f64>> {
        self.take(&self.numbers(), &Vec::from_iter(0..self.columns.len()))
    }

    /// One column's numbers, with NaN where a cell holds none. `None` outside the table.
    pub fn column_numbers(&self, column: usize) -> Option<Vec<f64>> {
        Some(Numbers::of(self.columns.get(column)?).values)
    }

    /// The numbers in a model's `width` columns: by name if both have `names`, and otherwise in
    /// order. If it `allows_gaps`, they and absent columns are NaN.
    ///
    /// # Errors
    /// If a column is lacking, or a cell holds no number and may not be a gap.
    pub fn to_array_for(
        &self,
        width: usize,
        names: Option<&[String]>,
        allows_gaps: bool,
    ) -> Result<Array2<f64>> {
        let numbers = self.numbers();
        let found = match names.filter(|_| self.style.has_header) {
            Some(names) => self.matching(names, allows_gaps)?,
            // A flat NumPy array of the right length is one row.
            None if self.origin.lines.is_empty() && self.shape() == (width, 1) && width > 1 => {
                let row = ArrayView1::from(&numbers[0].values).insert_axis(Axis(0));
                return Self::from_array(row, None)?.to_array_for(width, None, allows_gaps);
            }
            None if numbers.len() > width => {
                self.in_order(self.numeric(&numbers, !allows_gaps), width)?
            }
            None => self.in_order((0..numbers.len()).collect(), width)?,
        };
        let chosen: Vec<usize> = found.iter().flatten().copied().collect();
        let present = self.take(&numbers, &chosen)?;
        if let Some(((row, at), _)) =
            present.indexed_iter().find(|(_, value)| !allows_gaps && value.is_nan())
        {
            return Err(self.problem_at(
                row,
                chosen[at],
                "the cell is missing: fill it in, or draw it with `Imputer`",
            ));
        }
        let mut rows = Array2::from_elem((self.rows, found.len()), f64::NAN);
        let places = (0..found.len()).filter(|&column| found[column].is_some());
        places
            .zip(present.columns())
            .for_each(|(column, values)| rows.column_mut(column).assign(&values));
        Ok(rows)
    }

    /// Per `wanted` name, its column here.
    pub(crate) fn matching(&self, wanted: &[String], may_lack: bool) -> Result<Vec<Option<usize>>> {
        let found = self.by_name(wanted);
        let absent: Vec<String> = wanted
            .iter()
            .zip(&found)
            .filter(|(_, at)| at.is_none())
            .map(|(name, _)| format!("{name:?}"))
            .collect();
        if absent.len() == wanted.len() || !absent.is_empty() && !may_lack {
            return Err(self.problem(format!(
                "it lacks the column(s) {}: name them as in the training data",
                some_of(&absent)
            )));
        }
        let unknown: Vec<usize> =
            (0..self.columns.len()).filter(|&at| !found.contains(&Some(at))).collect();
        self.notice_left_out(&unknown, "which the model does not have");
        Ok(found)
    }

    pub(crate) fn in_order(&self, chosen: Vec<usize>, width: usize) -> Result<Vec<Option<usize>>> {
        match chosen.len() {
            found if found == width => Ok(chosen.into_iter().map(Some).collect()),
            found => Err(self.problem(format!("it has {found} column(s) where the model has {width}: make them agree, or name them in a header"))),
        }
    }

    fn numbers(&self) -> Vec<Numbers> {
        self.columns.par_iter().map(Numbers::of).collect()
    }

    /// Leaves out text, dates, row labels and, if `needs_numbers`, empty columns.
    fn numeric(&self, numbers: &[Numbers], needs_numbers: bool) -> Vec<usize> {
        let mut chosen = Vec::from_iter(0..numbers.len());
        let mut leave = |why: &str, unwanted: &dyn Fn(usize) -> bool| {
            self.notice_left_out(
                &chosen.extract_if(.., |column| unwanted(*column)).collect::<Vec<_>>(),
                why,
            );
        };
        let is_whole = |column: usize| {
            numbers[column].values.iter().all(|value| value.is_nan() || value.fract() == 0.0)
        };
        leave("which only labels the rows", &|column| self.is_index(column) && is_whole(column));
        leave(&format!("which hold text or dates; {ELSEWHERE}"), &|column| {
            numbers[column].words > numbers[column].count
        });
        leave("which are empty", &|column| needs_numbers && numbers[column].count == 0);
        chosen
    }

    /// Whether a column is named as pandas and R name their row labels.
    pub(crate) fn is_index(&self, column: usize) -> bool {
        let heading = &self.columns[column].heading;
        let is_first = heading.position == 0 && self.origin.names.len() > 1;
        self.style.has_header && is_first && matches!(&*heading.name, "" | "Unnamed: 0")
    }

    fn take(&self, numbers: &[Numbers], chosen: &[usize]) -> Result<Array2<f64>> {
        if let Some(&column) = chosen.iter().find(|&&column| numbers[column].words > 0) {
            let row = numbers[column].first_word;
            let word: String =
                bare(self.columns[column].texts().get(row)).chars().take(40).collect();
            return Err(self.problem_at(
                row,
                column,
                format!("{word:?} is not a number: correct it, or leave the column out"),
            ));
        }
        let cells = Array2::from_shape_fn((self.rows, chosen.len()), |(row, at)| {
            numbers[chosen[at]].values[row]
        });
        match cells.indexed_iter().find(|&(_, &value)| check::is_too_large(value)) {
            Some(((row, at), value)) => Err(self.problem_at(
                row,
                chosen[at],
                format!("{value:e} is infinite or too large: correct it, or leave the cell blank"),
            )),
            None => Ok(cells),
        }
    }
}
