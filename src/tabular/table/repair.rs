//! Holds drawn rows to both sets of a model's rules: those on the table's values, and those on the
//! parts of its dates and on its gaps. Keeping either may break the other.

use ndarray::ArrayView1;
use rayon::prelude::*;

use super::encoder::TableEncoder;
use super::model::TableModel;
use super::schema::EncodedTable;
use crate::base::check;
use crate::base::noise::{below, hash32};
use crate::model::rules::{OPEN, Rule};
use crate::{Error, Result};

/// A row is tried with its dates up to half as many days away. Then it borrows from training rows.
const ATTEMPTS: u32 = 64;

impl TableModel {
    /// `limits` gives a row's conditions, and `random_bits` its random word.
    pub(super) fn enforce_rules(
        &self,
        EncodedTable { values, states }: &mut EncodedTable,
        limits: impl Fn(usize) -> Vec<[f64; 2]> + Sync,
        random_bits: impl Fn(usize) -> u32 + Sync,
    ) -> Result<()> {
        let encoder = &self.metadata.encoder;
        if encoder.rules.list.is_empty() && !self.has_inner_rules() {
            return Ok(());
        }
        let (examples, of_parts) = (self.training(), self.columns_of_inner_rules());
        let enforce = |(row, cells): (usize, &mut [f64])| {
            let states = states.row(row);
            let limits = (!self.keeps_rules(cells, states)).then(|| limits(row))?;
            self.repair(cells, states, &limits, (examples, &of_parts), random_bits(row)).err()
        };
        let rows = check::cells(values).par_chunks_mut(encoder.schema.width());
        rows.enumerate().find_map_first(enforce).map_or(Ok(()), Err)
    }

    fn has_inner_rules(&self) -> bool {
        self.sampler.model().rules.list.iter().any(|rule| !matches!(rule, Rule::OneHot { .. }))
    }

    pub(super) fn keeps_rules(&self, row: &[f64], states: ArrayView1<'_, u8>) -> bool {
        let inner = &self.sampler.model().rules;
        self.metadata.encoder.rules.are_satisfied(row)
            && !(self.has_inner_rules()
                && inner.first_broken(&self.inner_row(row, states)).is_some())
    }

    /// `of_parts` are the columns that the inner rules are about.
    fn repair(
        &self,
        row: &mut [f64],
        states: ArrayView1<'_, u8>,
        limits: &[[f64; 2]],
        (examples, of_parts): (&EncodedTable, &[usize]),
        random_bits: u32,
    ) -> Result<()> {
        let TableEncoder { schema, layout, rules } = &*self.metadata.encoder;
        let show = |column: usize, value: f64| schema.forms[column].shape.show(value);
        let is_allowed = |cells: &Vec<f64>| {
            cells.iter().zip(limits).all(|(cell, [low, high])| !(cell < low || cell > high))
        };
        let drawn = row.to_vec();
        let moved = (1..ATTEMPTS).filter_map(|attempt| {
            let days = f64::from(attempt.div_ceil(2)) * if attempt % 2 == 0 { 1.0 } else { -1.0 };
            layout.moved(schema, &drawn, days, |column| limits[column][0] < limits[column][1])
        });
        let (count, first) = (examples.values.nrows(), below(random_bits, examples.values.nrows()));
        let ruled = Vec::from_iter(
            rules.list.iter().flat_map(Rule::columns).chain(of_parts.iter().copied()),
        );
        let borrowed = (0..count).map(|at| (first + at) % count).filter_map(|at| {
            let is_alike =
                ruled.iter().all(|&column| examples.states[[at, column]] == states[column]);
            let mut cells = is_alike.then(|| drawn.clone())?;
            ruled.iter().for_each(|&column| cells[column] = examples.values[[at, column]]);
            Some(cells)
        });
        let starts = [drawn.clone(), drawn.clone()]
            .into_iter()
            .chain(moved.chain(borrowed).filter(is_allowed));
        for (attempt, start) in (0..2 * ATTEMPTS).zip(starts) {
            let random_bits = if attempt == 0 { random_bits } else { hash32(random_bits, attempt) };
            row.copy_from_slice(&start);
            // The second attempt holds the columns that the first may have moved back and forth.
            let mut held = limits.to_vec();
            for &column in
                of_parts.iter().filter(|&&column| attempt == 1 && !start[column].is_nan())
            {
                held[column] = [start[column]; 2];
            }
            match rules.enforce(row, &held, examples.values.view(), random_bits) {
                Err(broken) if attempt == 0 => {
                    return Err(rules.contradiction(
                        broken,
                        limits,
                        schema.names().as_deref(),
                        show,
                    ));
                }
                Err(_) => continue,
                Ok(()) => {}
            }
            if self.follow_parts(row, states, limits, random_bits)
                && rules.first_broken(row).is_none()
            {
                return Ok(());
            }
        }
        Err(Error::Contradiction {
            rule: self.rules().join(" and "),
            positions: (0..self.table_rules().count()).collect(),
            conditions: schema.spell(limits),
        })
    }

    fn columns_of_inner_rules(&self) -> Vec<usize> {
        let layout = &self.metadata.encoder.layout;
        let parts = Vec::from_iter(self.sampler.model().rules.list.iter().flat_map(Rule::columns));
        let has = |column: usize, part: usize| {
            self.metadata.states[column] == Some(part)
                || part < layout.width() && layout.column_of(part) == column
        };
        (0..self.shape().1).filter(|&column| parts.iter().any(|&part| has(column, part))).collect()
    }

    /// Sets the plain columns that the parts of dates and the gaps fix, if they can all be set.
    fn follow_parts(
        &self,
        row: &mut [f64],
        states: ArrayView1<'_, u8>,
        limits: &[[f64; 2]],
        random_bits: u32,
    ) -> bool {
        let (layout, model) = (&self.metadata.encoder.layout, self.sampler.model());
        if model.rules.list.is_empty() {
            return true;
        }
        let mut inner = self.inner_row(row, states);
        let free = (0..row.len()).filter(|&column| states[column] == 0);
        let free =
            Vec::from_iter(free.filter_map(|column| Some((column, layout.part_of(column)?))));
        let mut inner_limits =
            Vec::from_iter(inner.iter().map(|&cell| if cell.is_nan() { OPEN } else { [cell; 2] }));
        free.iter().for_each(|&(column, part)| inner_limits[part] = limits[column]);
        let is_kept =
            model.rules.enforce(&mut inner, &inner_limits, model.rows(), random_bits).is_ok();
        free.iter().for_each(|&(column, part)| row[column] = inner[part]);
        // A label that has turned into a gap would need another state.
        is_kept
            && free.iter().all(|&(column, part)| {
                self.metadata.states[column] != Some(part) || inner[part] >= 0.0
            })
    }

    /// A row as the inner model has it, with NaN for the numbers in its gaps.
    fn inner_row(&self, row: &[f64], states: ArrayView1<'_, u8>) -> Vec<f64> {
        let TableEncoder { schema, layout, .. } = &*self.metadata.encoder;
        let mut inner = layout.encode_row(schema, row.into());
        inner.resize(self.sampler.model().rows().ncols(), f64::NAN);
        for (at, &state) in self.metadata.states.iter().zip(states) {
            if let Some(at) = *at {
                let code = self.metadata.code(at, state);
                inner[at] = if code.is_nan() { inner[at] } else { code };
            }
        }
        inner
    }
}
