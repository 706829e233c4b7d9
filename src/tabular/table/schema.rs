//! Between a table's cells and arrays of values.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::cell::bare;
use super::data::{Cells, Column, Heading, Style, Table};
use super::forms::{ColumnType, Form, TimeForm, ValueShape, Values};
use crate::Result;
use crate::model::rules::Calendar;

/// The cells of a table, as [`Values`] has them for a column.
#[derive(Clone, Debug)]
pub(crate) struct EncodedTable {
    pub values: Array2<f64>,
    pub states: Array2<u8>,
}

impl EncodedTable {
    pub fn of(rows: usize, columns: &[Values]) -> Self {
        let shape = (rows, columns.len());
        Self {
            values: Array2::from_shape_fn(shape, |(row, at)| columns[at].numbers[row]),
            states: Array2::from_shape_fn(shape, |(row, at)| columns[at].states[row]),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Schema {
    pub headings: Vec<Heading>,
    pub forms: Vec<Arc<Form>>,
    /// How each column was read, for people.
    pub descriptions: Vec<String>,
    pub style: Style,
}

impl Schema {
    /// `types` has lists of columns, of which later ones win.
    pub fn recognise(
        table: &Table,
        types: &[(String, ColumnType)],
    ) -> Result<(Self, EncodedTable)> {
        let mut declared = vec![None; table.columns.len()];
        for (list, kind) in types {
            table.find(list)?.into_iter().for_each(|column| declared[column] = Some(*kind));
        }
        let recognised: Vec<_> = declared
            .into_par_iter()
            .enumerate()
            .map(|(at, kind)| table.recognise(at, kind))
            .collect();
        let (forms, values): (Vec<Form>, Vec<Values>) =
            recognised.into_iter().collect::<Result<_>>()?;
        let heading = |(column, form): (&Column, &Form)| match &form.shape {
            ValueShape::Levels { levels, placeholder: None, stand_ins: Some(_) } => {
                Heading { dictionary: levels.clone(), ..column.heading.clone() }
            }
            ValueShape::Levels { placeholder: Some(_), .. } | ValueShape::Key(_) => {
                column.heading.for_new_cells()
            }
            _ => column.heading.clone(),
        };
        let schema = Self {
            headings: table.columns.iter().zip(&forms).map(heading).collect(),
            descriptions: forms
                .iter()
                .zip(&values)
                .map(|(form, values)| form.describe(values))
                .collect(),
            forms: forms.into_iter().map(Arc::new).collect(),
            style: table.style.clone(),
        };
        Ok((schema, EncodedTable::of(table.rows, &values)))
    }

    pub fn width(&self) -> usize {
        self.forms.len()
    }

    pub fn is_valid(&self) -> bool {
        self.width() > 0
            && self.headings.len() == self.width()
            && self.descriptions.len() == self.width()
    }

    pub fn names(&self) -> Option<Vec<String>> {
        self.style
            .has_header
            .then(|| self.headings.iter().map(|heading| heading.name.clone()).collect())
    }

    /// A column's name, or else its index.
    pub fn name(&self, column: usize) -> String {
        Some(self.headings[column].name.clone())
            .filter(|name| !name.is_empty())
            .unwrap_or_else(|| column.to_string())
    }

    /// The name of the learned column that says whether a cell has a value.
    pub fn state_name(&self, column: usize) -> String {
        self.name(column) + ".state"
    }

    pub fn labels(&self) -> Vec<usize> {
        (0..self.width()).filter(|&column| self.forms[column].shape.is_label()).collect()
    }

    pub fn time(&self, column: usize) -> Option<&TimeForm> {
        if let ValueShape::Time(form) = &self.forms[column].shape { Some(form) } else { None }
    }

    /// Per column, how its values count days.
    pub fn calendars(&self) -> Vec<Option<Calendar>> {
        (0..self.width()).map(|column| self.time(column)?.calendar()).collect()
    }

    /// Per column, its place in another `table`: by name if both have names, and otherwise in order.
    pub fn places(&self, table: &Table, may_lack: bool) -> Result<Vec<Option<usize>>> {
        match self.names().filter(|_| table.style.has_header) {
            Some(names) => table.matching(&names, may_lack),
            None => table.in_order((0..table.columns.len()).collect(), self.width()),
        }
    }

    /// The cells of another table, whose columns lie at these `places`. It may spell numbers and
    /// dates plainly. A cell that fits neither way, and an absent one, is [`Values::UNKNOWN`].
    pub fn read(&self, table: &Table, places: &[Option<usize>]) -> EncodedTable {
        let column = |(form, place): (&Arc<Form>, &Option<usize>)| {
            let Some(texts) = place.map(|at| table.columns[at].texts()) else {
                return Values {
                    numbers: vec![f64::NAN; table.rows],
                    states: vec![Values::UNKNOWN; table.rows],
                };
            };
            let mut values = form.read(&texts);
            for row in 0..table.rows {
                if values.states[row] == Values::UNKNOWN
                    && let Some([value, _]) = form.shape.read_loosely(bare(texts.get(row)))
                {
                    (values.numbers[row], values.states[row]) = (value, 0);
                }
            }
            values
        };
        EncodedTable::of(
            table.rows,
            &self.forms.par_iter().zip(places).map(column).collect::<Vec<_>>(),
        )
    }

    /// The first row is number `first` in the job of this `seed`.
    pub fn write(
        &self,
        values: ArrayView2<'_, f64>,
        states: ArrayView2<'_, u8>,
        first: u64,
        seed: u64,
    ) -> Table {
        let column = |at: usize| {
            let cells =
                values.column(at).into_iter().copied().zip(states.column(at).into_iter().copied());
            let cells = Cells::Text(Arc::new(self.forms[at].write(cells, first, seed)));
            Column {
                heading: Heading { position: at, ..self.headings[at].clone() },
                cells,
                form: Some(self.forms[at].clone()),
            }
        };
        Table::new(
            "the drawn table",
            (0..self.width()).into_par_iter().map(column).collect(),
            values.nrows(),
            self.style.clone(),
        )
    }

    /// A row's conditions, as a caller would write them.
    pub fn spell(&self, limits: &[[f64; 2]]) -> String {
        let condition = |(column, &limits): (usize, &[f64; 2])| {
            let show = |end: f64| self.forms[column].shape.show(end);
            crate::model::rules::spell_condition(&self.name(column), limits, show)
        };
        let conditions = Vec::from_iter(limits.iter().enumerate().filter_map(condition));
        if conditions.is_empty() { "the conditions".into() } else { conditions.join(",") }
    }

    /// One line per column, with the names aligned.
    pub fn describe(&self) -> Vec<String> {
        let names: Vec<String> =
            (0..self.width()).map(|column| self.name(column).escape_debug().to_string()).collect();
        let width = names.iter().map(|name| name.chars().count()).max().unwrap_or(0).min(32);
        names
            .iter()
            .zip(&self.descriptions)
            .map(|(name, description)| format!("{name:width$}  {description}"))
            .collect()
    }
}
