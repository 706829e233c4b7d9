//! What is known about a table before any head is learned: its forms, its layout and its rules.

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::data::Table;
use super::forms::ColumnType;
use super::layout::Layout;
use super::schema::{EncodedTable, Schema};
use crate::Result;
use crate::base::check;
use crate::model::Data;
use crate::model::rules::{RuleOptions, Rules};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TableEncoder {
    pub schema: Schema,
    pub layout: Layout,
    /// On the table's values.
    pub rules: Rules,
}

impl TableEncoder {
    /// `check_width` may refuse the number of learned columns, before any work that grows with its square.
    pub fn new(
        table: &Table,
        types: &[(String, ColumnType)],
        rule_options: &RuleOptions,
        check_width: impl FnOnce(usize) -> Result<()>,
    ) -> Result<(Self, EncodedTable)> {
        Data::check_limit(table.shape())?;
        let (schema, encoded) = Schema::recognise(table, types)?;
        let (layout, names) = (Layout::new(&schema, encoded.values.view()), schema.names());
        check_width(layout.width())?;
        // The others are about parts of dates, or about gaps.
        let mut of_values = rule_options.clone();
        of_values.dropped.retain(|rule| !Self::is_about_parts(&schema, &layout, rule));
        let rules = Rules::learn_with_calendars(
            encoded.values.view(),
            (&schema.labels(), schema.calendars()),
            names.as_deref(),
            &of_values,
        )?;
        Ok((Self { schema, layout, rules }, encoded))
    }

    fn is_about_parts(schema: &Schema, layout: &Layout, rule: &str) -> bool {
        let states = (0..schema.width()).map(|column| schema.state_name(column));
        let parts =
            Vec::from_iter((0..layout.width()).map(|part| layout.name(schema, part)).chain(states));
        !Rules::can_read(rule, schema.names().as_deref(), schema.width())
            && Rules::can_read(rule, Some(&parts), parts.len())
    }

    pub fn is_valid(&self) -> bool {
        self.schema.is_valid()
            && self.layout.is_valid(&self.schema)
            && self.rules.is_valid(self.schema.width())
    }

    /// Makes rows of `values` keep the rules. `limits` gives a row's conditions, and `random_bits` its
    /// random word. Returns why rows could not, unless it `stops` at the first.
    pub fn enforce_rules(
        &self,
        values: &mut Array2<f64>,
        examples: ArrayView2<'_, f64>,
        limits: impl Fn(usize) -> Vec<[f64; 2]> + Sync,
        random_bits: impl Fn(usize) -> u32 + Sync,
        stops: bool,
    ) -> Vec<crate::Error> {
        let enforce = |(row, cells): (usize, &mut [f64])| {
            let limits = (!self.rules.are_satisfied(cells)).then(|| limits(row))?;
            let broken = self.rules.enforce(cells, &limits, examples, random_bits(row)).err()?;
            let show = |column: usize, value: f64| self.schema.forms[column].shape.show(value);
            Some(self.rules.contradiction(broken, &limits, self.schema.names().as_deref(), show))
        };
        let rows = check::cells(values).par_chunks_mut(self.schema.width()).enumerate();
        if stops {
            Vec::from_iter(rows.find_map_first(enforce))
        } else {
            rows.filter_map(enforce).collect()
        }
    }
}
