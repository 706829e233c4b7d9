//! Chooses a sheet's columns and rows, and says what it leaves out.

use std::collections::{HashMap, HashSet};

use lsbs::ndarray::{Array2, Axis};

use super::{Blanks, Sheet, Table, some_of};
use crate::arguments::Reading;
use crate::failure::{Failure, Result};

/// The library's limit, checked here so that the message can name a line.
const LARGEST_VALUE: f64 = 1e150;

impl Sheet {
    pub fn names(&self) -> Option<&[String]> {
        self.names.as_deref()
    }

    /// The numeric columns that `reading` asks for, and the rows that are complete in them.
    pub fn for_training(&self, reading: &Reading) -> Result<Table> {
        if self.cells.nrows() == 0 {
            return Err(self.problem("it has no row of numbers: check that it is the right file"));
        }
        let (mut chosen, dropped) = (self.resolve(&reading.columns)?, self.resolve(&reading.drop)?);
        if reading.columns.is_empty() {
            chosen = (0..self.columns.len()).collect();
        }
        chosen.retain(|column| !dropped.contains(column));
        if reading.columns.is_empty() {
            chosen = self.numeric(chosen, true);
        }
        if chosen.is_empty() {
            return Err(
                self.problem("no column of numbers is left: check the file, --columns and --drop")
            );
        }
        let names = self
            .names
            .as_ref()
            .map(|names| chosen.iter().map(|&column| names[column].clone()).collect());
        let declared = self.resolve(&reading.categorical)?;
        let categorical = (0..chosen.len()).filter(|&at| declared.contains(&chosen[at])).collect();
        Ok(Table { names, categorical, rows: self.take(&chosen, Blanks::Skip)? })
    }

    /// A model's columns: by name if both have names, and otherwise in order.
    pub fn matching(
        &self,
        (width, wanted): (usize, Option<&[String]>),
        blanks: Blanks,
    ) -> Result<Array2<f64>> {
        let Some((own, wanted)) = self.names.as_ref().zip(wanted) else {
            return self.in_order(width, blanks);
        };
        // Case counts only where it tells a model's names apart.
        let lowered: HashSet<String> = wanted.iter().map(|name| name.to_lowercase()).collect();
        let key =
            |name: &String| if lowered.len() == width { name.to_lowercase() } else { name.clone() };
        let mut positions: HashMap<String, Vec<usize>> = HashMap::new();
        for (column, name) in own.iter().enumerate().rev() {
            positions.entry(key(name)).or_default().push(column);
        }
        let found: Vec<Option<usize>> =
            wanted.iter().map(|name| positions.get_mut(&key(name))?.pop()).collect();

        let absent: Vec<String> = wanted
            .iter()
            .zip(&found)
            .filter(|(_, at)| at.is_none())
            .map(|(name, _)| format!("{name:?}"))
            .collect();
        if absent.len() == width || (!absent.is_empty() && blanks != Blanks::Keep) {
            return Err(self.problem(format!(
                "it lacks the column(s) {}: name them as in the training data",
                some_of(&absent)
            )));
        }
        let mut unknown: Vec<usize> = positions.into_values().flatten().collect();
        unknown.sort_unstable();
        self.notice("which the model does not have", &unknown);

        let present = self.take(&found.iter().flatten().copied().collect::<Vec<_>>(), blanks)?;
        let mut rows = Array2::from_elem((present.nrows(), width), f64::NAN);
        let places = (0..width).filter(|&column| found[column].is_some());
        places
            .zip(present.columns())
            .for_each(|(column, values)| rows.column_mut(column).assign(&values));
        Ok(rows)
    }

    fn in_order(&self, width: usize, blanks: Blanks) -> Result<Array2<f64>> {
        // A flat NumPy array of the right length is one row.
        if self.lines.is_empty() && self.cells.dim() == (width, 1) && width > 1 {
            let columns = vec![super::Column::default(); width];
            let row = Self {
                path: self.path.clone(),
                names: None,
                cells: self.cells.t().to_owned(),
                columns,
                lines: Vec::new(),
            };
            return row.in_order(width, blanks);
        }
        let mut chosen: Vec<usize> = (0..self.columns.len()).collect();
        if chosen.len() > width {
            chosen = self.numeric(chosen, blanks != Blanks::Keep);
        }
        if chosen.len() != width {
            let found = chosen.len();
            return Err(self.problem(format!("it has {found} column(s) where the model has {width}: make them agree, or name them in a header")));
        }
        self.take(&chosen, blanks)
    }

    fn resolve(&self, lists: &[String]) -> Result<Vec<usize>> {
        let count = self.columns.len();
        let named = |name: &str| self.names.iter().flatten().position(|own| own == name);
        let one =
            |item: &str| named(item).or_else(|| item.parse().ok().filter(|&index| index < count));
        let range = |item: &str| {
            let (first, last) = item.split_once('-')?;
            Some(one(first)?..=if last.is_empty() { count - 1 } else { one(last)? })
                .filter(|range| !range.is_empty())
        };
        let mut chosen = Vec::new();
        for list in lists {
            for item in if named(list).is_some() {
                vec![&**list]
            } else {
                list.split(',').map(str::trim).collect()
            } {
                let Some(columns) = one(item).map(|column| column..=column).or_else(|| range(item))
                else {
                    let names = self
                        .names
                        .as_ref()
                        .map(|names| format!(", or a name: {}", some_of(names)))
                        .unwrap_or_default();
                    return Err(self.problem(format!("it has no column {item:?}: use an index from 0 to {}, a range such as 0-2{names}", count - 1)));
                };
                chosen.extend(columns);
            }
        }
        let mut seen = vec![false; count];
        chosen.retain(|&column| !std::mem::replace(&mut seen[column], true));
        Ok(chosen)
    }

    /// Leaves out text, dates, row labels and, if `needs_numbers`, empty columns.
    fn numeric(&self, mut chosen: Vec<usize>, needs_numbers: bool) -> Vec<usize> {
        let numbers = |column: usize| {
            self.cells.column(column).iter().filter(|value| !value.is_nan()).count()
        };
        let mut leave = |why: &str, unwanted: &dyn Fn(usize) -> bool| {
            self.notice(
                why,
                &chosen.extract_if(.., |column| unwanted(*column)).collect::<Vec<_>>(),
            );
        };
        leave("which only labels the rows", &|column| self.columns[column].is_index);
        leave("which hold text or dates", &|column| self.columns[column].words > numbers(column));
        leave("which are empty", &|column| needs_numbers && numbers(column) == 0);
        chosen
    }

    fn take(&self, chosen: &[usize], blanks: Blanks) -> Result<Array2<f64>> {
        for &column in chosen {
            if let Some((row, word)) = &self.columns[column].first_word {
                return Err(self.at(
                    *row,
                    column,
                    &format!("{word:?} is not a number: correct it, or leave the column out"),
                ));
            }
        }
        let cells = self.cells.select(Axis(1), chosen);
        if let Some(((row, at), value)) =
            cells.indexed_iter().find(|(_, value)| value.abs() >= LARGEST_VALUE)
        {
            return Err(self.at(
                row,
                chosen[at],
                &format!("{value:e} is infinite or too large: correct it, or leave the cell blank"),
            ));
        }
        match (cells.indexed_iter().find(|(_, value)| value.is_nan()), blanks) {
            (None, _) | (_, Blanks::Keep) => Ok(cells),
            (Some(((row, at), _)), Blanks::Refuse) => Err(self.at(
                row,
                chosen[at],
                "the cell is missing: fill it in, or draw it with sample --given",
            )),
            (Some(((row, at), _)), Blanks::Skip) => {
                self.complete_rows(&cells, chosen, &self.place(row, chosen[at]))
            }
        }
    }

    fn complete_rows(
        &self,
        cells: &Array2<f64>,
        chosen: &[usize],
        first_gap: &str,
    ) -> Result<Array2<f64>> {
        let kept: Vec<usize> = (0..cells.nrows())
            .filter(|&row| !cells.row(row).iter().any(|value| value.is_nan()))
            .collect();
        let gaps = cells
            .columns()
            .into_iter()
            .map(|values| values.iter().filter(|value| value.is_nan()).count());
        let mut causes: Vec<(usize, usize)> =
            chosen.iter().copied().zip(gaps).filter(|&(_, gaps)| gaps > 0).collect();
        causes.sort_by_key(|&(_, gaps)| std::cmp::Reverse(gaps));
        let listed: Vec<String> = causes
            .iter()
            .map(|&(column, gaps)| format!("{} ({gaps})", self.label(column)))
            .collect();
        let (lost, all) = (cells.nrows() - kept.len(), cells.nrows());
        let account = format!(
            "{lost} of {all} rows for missing or NaN cells in column(s) {}",
            some_of(&listed)
        );
        if 2 * lost > all {
            let worst = self.label(causes[0].0);
            return Err(self.problem(format!(
                "this would lose {account}: leave columns out, starting with --drop {worst}"
            )));
        }
        log::warn!("{}: left out {account}; the first is at {first_gap}", self.path.display());
        Ok(cells.select(Axis(0), &kept))
    }

    fn label(&self, column: usize) -> String {
        let name = self.names.as_ref().map(|names| &names[column]).filter(|name| !name.is_empty());
        name.map_or_else(|| column.to_string(), |name| format!("{name:?}"))
    }

    fn place(&self, row: usize, column: usize) -> String {
        let row =
            self.lines.get(row).map_or_else(|| format!("row {row}"), |line| format!("line {line}"));
        format!(
            "{row}, column {}{}",
            self.label(column),
            if self.names.is_some() { "" } else { " (from 0)" }
        )
    }

    fn notice(&self, why: &str, columns: &[usize]) {
        if !columns.is_empty() {
            let labels: Vec<String> = columns.iter().map(|&column| self.label(column)).collect();
            log::warn!("{}: left out column(s) {}, {why}", self.path.display(), some_of(&labels));
        }
    }

    fn at(&self, row: usize, column: usize, problem: &str) -> Failure {
        self.problem(format!("{}: {problem}", self.place(row, column)))
    }

    fn problem(&self, problem: impl std::fmt::Display) -> Failure {
        Failure::file(&self.path, problem)
    }
}
