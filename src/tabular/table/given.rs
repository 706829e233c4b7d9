//! Conditions on the rows of a table, in its own spelling.

use std::sync::Arc;

use ndarray::Array2;

use super::cell::{bare, is_missing};
use super::data::{Cells, Column, Table, some_of};
use super::forms::{Form, ValueShape};
use super::schema::Schema;
use crate::model::rules::OPEN;
use crate::{Error, Request, Result};

/// What drawn rows have to be. A condition is a cell as the table spells it, a plain number or an
/// ISO date; or an interval such as `30..40`, `..5` or `2024-01-01..`, with its ends included.
///
/// ```
/// use lsbs::Given;
///
/// let typed: Given = "age=30..40,sex=F".parse()?;
/// let built = Given::new().cell("age", "30..40").cell("sex", "F");
/// # Ok::<(), lsbs::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Given {
    cells: Vec<(String, String)>,
    rows: Option<Table>,
}

/// Conditions, read. Each *case* gets the request's count of rows.
#[derive(Clone)]
pub(crate) struct Cases {
    /// Cases × columns.
    pub limits: Array2<[f64; 2]>,
    pub states: Array2<Option<u8>>,
    /// Text that goes out as it came in, such as a key.
    pub texts: Array2<Option<String>>,
}

impl Given {
    /// No conditions.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a `condition` on the `column` of this name or index.
    pub fn cell(mut self, column: &str, condition: &str) -> Self {
        self.cells.push((column.into(), condition.into()));
        self
    }

    /// Draws the request's count of rows for the first of these `rows`, then for the next. Their
    /// blank cells and absent columns are free.
    pub fn rows(self, rows: &Table) -> Self {
        Self { rows: Some(rows.clone()), ..self }
    }

    /// Puts these conditions on a `request` to a [`Model`](crate::Model) with so many columns.
    ///
    /// # Errors
    /// If a condition names an unknown column, or holds no number.
    pub fn apply(
        &self,
        request: Request,
        width: usize,
        names: Option<&[String]>,
    ) -> Result<Request> {
        let [mut low, mut high] = self.bounds(width, names)?;
        let mut cells = Array2::from_elem(low.dim(), f64::NAN);
        for ((cell, low), high) in
            cells.iter_mut().zip(&mut low).zip(&mut high).filter(|((_, low), high)| low == high)
        {
            (*cell, *low, *high) = (*low, f64::NAN, f64::NAN);
        }
        let has_bounds = low.iter().chain(&high).any(|bound| !bound.is_nan());
        let request = if has_bounds { request.within(&low, &high) } else { request };
        // Intervals alone leave room for noisy observations.
        Ok(if has_bounds && cells.iter().all(|cell| cell.is_nan()) {
            request
        } else {
            request.given(&cells)
        })
    }

    /// The lower and the upper ones, with NaN for none.
    fn bounds(&self, width: usize, names: Option<&[String]>) -> Result<[Array2<f64>; 2]> {
        let is_interval = |text: &str| text.contains("..") && !is_missing(text.trim());
        let Some(table) = &self.rows else {
            return self.bounds_from(Array2::from_elem((1, width), [f64::NAN; 2]), names);
        };
        // The lower ends and the upper ones make two tables of numbers.
        let has_intervals = |column: &Column| matches!(&column.cells, Cells::Text(texts) if texts.iter().any(is_interval));
        let ends = |end: usize| {
            let mut table = table.clone();
            for column in table.columns.iter_mut().filter(|column| has_intervals(column)) {
                let texts = column.texts();
                let texts = texts
                    .iter()
                    .map(|text| text.split_once("..").map_or(text, |ends| [ends.0, ends.1][end]))
                    .collect();
                column.cells = Cells::Text(Arc::new(texts));
            }
            table.to_array_for(width, names, true)
        };
        let low = ends(0)?;
        let high = if table.columns.iter().any(has_intervals) { ends(1)? } else { low.clone() };
        self.bounds_from(
            ndarray::Zip::from(&low).and(&high).map_collect(|&low, &high| [low, high]),
            names,
        )
    }

    fn bounds_from(
        &self,
        mut bounds: Array2<[f64; 2]>,
        names: Option<&[String]>,
    ) -> Result<[Array2<f64>; 2]> {
        for (name, condition) in &self.cells {
            let number = |text: &str| {
                text.trim()
                    .parse()
                    .ok()
                    .filter(|value: &f64| value.is_finite())
                    .map(|value| [value; 2])
            };
            let limits = interval(condition, number)
                .ok_or_else(|| refusal(name, condition, "it is no number, or LOW..HIGH"))?;
            let column = column_position(name, names, bounds.ncols())?;
            bounds
                .column_mut(column)
                .fill(limits.map(|end| if end.is_finite() { end } else { f64::NAN }));
        }
        Ok([0, 1].map(|end| bounds.map(|ends| ends[end])))
    }

    pub(crate) fn has_rows(&self) -> bool {
        self.rows.is_some()
    }

    pub(crate) fn cases(&self, schema: &Schema) -> Result<Cases> {
        let shape = (self.rows.as_ref().map_or(1, |table| table.rows), schema.width());
        let mut cases = Cases {
            limits: Array2::from_elem(shape, OPEN),
            states: Array2::default(shape),
            texts: Array2::default(shape),
        };
        if let Some(table) = &self.rows {
            for (column, place) in schema.places(table, true)?.into_iter().enumerate() {
                let Some(place) = place else { continue };
                let form = &schema.forms[column];
                for (case, text) in table.columns[place].texts().iter().map(bare).enumerate() {
                    if form.shape.read(text).is_some() || !form.shape.is_gap(text) {
                        cases
                            .set([case, column], form, text)
                            .map_err(|problem| table.problem_at(case, place, problem))?;
                    }
                }
            }
        }
        for (name, condition) in &self.cells {
            let column = column_position(name, schema.names().as_deref(), schema.width())?;
            for case in 0..shape.0 {
                cases
                    .set([case, column], &schema.forms[column], bare(condition))
                    .map_err(|problem| refusal(name, condition, &problem))?;
            }
        }
        Ok(cases)
    }
}

impl std::str::FromStr for Given {
    type Err = Error;

    /// Conditions such as `age=30..40,sex=F`. A comma that no `=` follows is part of a cell.
    fn from_str(text: &str) -> Result<Self> {
        let mut cells: Vec<(String, String)> = Vec::new();
        for piece in text.split(',') {
            match (piece.split_once('='), cells.last_mut()) {
                (Some((name, condition)), _) if !name.trim().is_empty() => {
                    cells.push((name.trim().into(), condition.into()))
                }
                (_, Some((_, condition))) => condition.extend([",", piece]),
                _ => {
                    return Err(Error::setting(
                        "a condition",
                        format!("{piece:?}"),
                        "COLUMN=VALUE or COLUMN=LOW..HIGH, with commas between",
                    ));
                }
            }
        }
        Ok(Self { cells, rows: None })
    }
}

impl Cases {
    fn set(&mut self, at: [usize; 2], form: &Form, text: &str) -> Result<(), String> {
        let exact = form.shape.read_loosely(text);
        if let Some(state) = form.state_of(text).filter(|_| exact.is_none()) {
            self.states[at] = Some(state);
            return Ok(());
        }
        let ends = || {
            interval(text, |end| form.shape.read_loosely(end.trim()))
                .filter(|_| !form.shape.is_label())
        };
        let limits = exact.or_else(ends).ok_or_else(|| match &form.shape {
            ValueShape::Levels { levels, .. } => format!("{text:?} does not occur in that column: use one of {}", some_of(levels)),
            shape => format!("{text:?} does not read as that column's cells do: write it like {:?}, or as LOW..HIGH", shape.show(0.0)),
        })?;
        if limits[0] > limits[1] {
            return Err(format!("{text:?} ends before it begins: put the lower end first"));
        }
        let is_free_text = match &form.shape {
            ValueShape::Levels { levels, .. } => limits[0] as usize == levels.len(),
            shape => matches!(shape, ValueShape::Key(_)),
        };
        // A given cell may have more digits than its column does.
        let is_finer = limits[0] == limits[1]
            && form.shape.read(&form.shape.show(limits[0])) != Some(limits[0]);
        (self.limits[at], self.states[at], self.texts[at]) =
            (limits, Some(0), (is_free_text || is_finer).then(|| text.into()));
        Ok(())
    }
}

/// A value, or `LOW..HIGH` with either end left out. `read` gives what one text covers.
fn interval(text: &str, read: impl Fn(&str) -> Option<[f64; 2]>) -> Option<[f64; 2]> {
    let Some((low, high)) = text.split_once("..") else { return read(text) };
    let end = |text: &str, end: usize| {
        if text.trim().is_empty() { Some(OPEN[end]) } else { Some(read(text)?[end]) }
    };
    Some([end(low, 0)?, end(high, 1)?])
}

fn refusal(name: &str, condition: &str, problem: &str) -> Error {
    Error::table(format!("the condition {name}={condition}"), problem)
}

/// The column with this `name` or index, among so many.
///
/// # Errors
/// If there is none.
pub fn column_position(name: &str, names: Option<&[String]>, count: usize) -> Result<usize> {
    let names = names.unwrap_or_default();
    let named = names
        .iter()
        .position(|known| known == name)
        .or_else(|| names.iter().position(|known| known.eq_ignore_ascii_case(name)));
    named.or(name.parse().ok().filter(|&index| index < count)).ok_or_else(|| {
        let last = count.saturating_sub(1);
        Error::table("the conditions", format!("there is no column {name:?}: use a name from the header, or an index from 0 to {last}"))
    })
}
