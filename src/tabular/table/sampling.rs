//! Draws tables: from conditions to a request on the inner model, and from its rows to cells.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, ArrayView1, Axis};
use rayon::prelude::*;

use super::data::{Cells, Table};
use super::encoder::TableEncoder;
use super::given::{Cases, Given};
use super::model::{TableModel, TableRule};
use super::schema::EncodedTable;
use crate::base::check;
use crate::base::noise::{Purpose, Seed};
use crate::model::rules::OPEN;
use crate::{Batches, Error, Plan, Request, Result};

/// Times in an interval are taken from training rows that meet the other conditions too, if so many do.
const ENOUGH_ROWS: usize = 10;

impl TableModel {
    /// Draws a table. The `request` gives its count of rows, seed, shard, steps and monitor.
    ///
    /// # Errors
    /// If a condition names an unknown column or level or contradicts a rule, or as for
    /// [`Sampler::sample`](crate::Sampler::sample).
    pub fn sample(&self, request: &Request, given: &Given) -> Result<Table> {
        self.batches_at_once(request, given)?.try_fold(self.empty(), |mut table, batch| {
            table.append(&batch?);
            Ok(table)
        })
    }

    /// The asynchronous twin of [`sample`](Self::sample), for any executor. Dropping the future
    /// cancels the job.
    ///
    /// # Errors
    /// As for [`sample`](Self::sample).
    pub async fn sample_async(&self, request: &Request, given: &Given) -> Result<Table> {
        #[cfg(target_family = "wasm")]
        {
            let (mut table, mut batches) = (self.empty(), self.batches_at_once(request, given)?);
            while let Some(rows) = batches.inner.next_async().await {
                table.append(&batches.written(rows)?);
            }
            Ok(table)
        }
        #[cfg(not(target_family = "wasm"))]
        {
            let (model, request, given) = (self.clone(), request.clone(), given.clone());
            let monitor = request.monitor.clone();
            monitor.spawn(move |monitor| model.sample(&request.monitor(&monitor), &given)).await
        }
    }

    fn batches_at_once(&self, request: &Request, given: &Given) -> Result<TableBatches> {
        let fits =
            |rows: usize| check::RESULT_CELLS.check_limit(rows.saturating_mul(self.shape().1));
        fits(request.rows_in_shard(1)?)?;
        let batches = self.batches(request, given)?;
        fits(batches.plan().rows as usize).map(|()| batches)
    }

    /// Like [`sample`](Self::sample), in parts, so that memory does not grow with the rows.
    ///
    /// # Errors
    /// As for [`sample`](Self::sample).
    pub fn batches(&self, request: &Request, given: &Given) -> Result<TableBatches> {
        request.check_no_evidence("a table")?;
        // A raw cell could be neither a level nor a date.
        crate::base::messages::warn_of_unused(
            "a table",
            [(request.raw, "the request for raw rows")],
        );
        self.backend.install(|| {
            let mut cases = given.cases(&self.metadata.encoder.schema)?;
            let mut request = request.clone().raw(false);
            self.check_intervals(&cases)?;
            if cases
                .limits
                .indexed_iter()
                .any(|((_, column), &limits)| self.is_time_interval(column, limits))
            {
                cases = self.pick_times(&cases, &request)?;
                request.count = 1;
            }
            let inner = self.sampler.batches(&self.conditioned(request.clone(), &cases))?;
            let chains =
                request.shard_of(request.count.saturating_mul(cases.limits.nrows() as u64));
            Ok(TableBatches {
                model: self.clone(),
                inner,
                cases,
                request,
                next: chains.start,
                is_blank: chains.is_empty(),
            })
        })
    }

    fn empty(&self) -> Table {
        let shape = (0, self.shape().1);
        self.metadata.encoder.schema.write(
            Array2::zeros(shape).view(),
            Array2::zeros(shape).view(),
            0,
            0,
        )
    }

    fn is_time_interval(&self, column: usize, [low, high]: [f64; 2]) -> bool {
        !self.metadata.encoder.layout.is_plain(column) && low < high && [low, high] != OPEN
    }

    /// The inner model checks the others, but knows no dates and no constants.
    fn check_intervals(&self, cases: &Cases) -> Result<()> {
        let TableEncoder { schema, layout, .. } = &*self.metadata.encoder;
        for ((_, column), &[low, high]) in cases.limits.indexed_iter() {
            let is_checked = layout.part_of(column).is_some() && schema.time(column).is_none();
            if !is_checked
                && low < high
                && [low, high] != OPEN
                && !self.training().values.column(column).iter().any(|x| (low..=high).contains(x))
            {
                let problem = format!(
                    "no training row lies in the interval: it is a {}",
                    schema.descriptions[column]
                );
                return Err(Error::table(
                    format!("the condition on {}", schema.name(column)),
                    problem,
                ));
            }
        }
        Ok(())
    }

    /// An interval of time is no box in year, month and day. Each row therefore becomes a case of
    /// its own, with the time of a training row.
    fn pick_times(&self, cases: &Cases, request: &Request) -> Result<Cases> {
        let (count, values) = (request.count as usize, &self.training().values);
        check::RESULT_CELLS
            .check_limit(count.saturating_mul(cases.limits.len()).saturating_mul(8))?;
        let each: Vec<usize> =
            (0..cases.limits.nrows()).flat_map(|case| std::iter::repeat_n(case, count)).collect();
        let mut picked = Cases {
            limits: cases.limits.select(Axis(0), &each),
            states: cases.states.select(Axis(0), &each),
            texts: cases.texts.select(Axis(0), &each),
        };
        for (case, limits) in cases.limits.rows().into_iter().enumerate() {
            let (times, others): (Vec<usize>, Vec<usize>) = (0..limits.len())
                .filter(|&column| limits[column] != OPEN)
                .partition(|&column| self.is_time_interval(column, limits[column]));
            let meets = |row: usize, columns: &[usize]| {
                columns
                    .iter()
                    .all(|&at| (limits[at][0]..=limits[at][1]).contains(&values[[row, at]]))
            };
            let tied: Vec<usize> = others
                .iter()
                .copied()
                .filter(|&column| self.follows_from(column, &times))
                .collect();
            let timely: Vec<usize> = (0..values.nrows())
                .filter(|&row| !times.is_empty() && meets(row, &times) && meets(row, &tied))
                .collect();
            let apt: Vec<usize> =
                timely.iter().copied().filter(|&row| meets(row, &others)).collect();
            let rows = if apt.len() >= ENOUGH_ROWS { apt } else { timely };
            if rows.is_empty() && !times.is_empty() {
                return Err(Error::table(
                    "the conditions",
                    "no training row lies in all their intervals of time: widen one",
                ));
            }
            for chain in (case * count..(case + 1) * count).filter(|_| !times.is_empty()) {
                let row = rows[Seed::chain(request.seed, chain as u64)
                    .derive(Purpose::Start, 5, 0)
                    .stream()
                    .below(rows.len())];
                times.iter().for_each(|&column| {
                    picked.limits[[chain, column]] = [values[[row, column]]; 2]
                });
            }
        }
        Ok(picked)
    }

    /// Whether a rule ties a `column` to a part of one of the `times`, as it does a weekday's name.
    fn follows_from(&self, column: usize, times: &[usize]) -> bool {
        let layout = &self.metadata.encoder.layout;
        self.sampler.model().rules.list.iter().any(|rule| {
            let parts = rule.columns().into_iter().filter(|&part| part < layout.width());
            let columns: Vec<usize> = parts.map(|part| layout.column_of(part)).collect();
            columns.contains(&column) && columns.iter().any(|other| times.contains(other))
        })
    }

    fn conditioned(&self, request: Request, cases: &Cases) -> Request {
        let TableEncoder { schema, layout, .. } = &*self.metadata.encoder;
        let shape = (cases.limits.nrows(), self.sampler.model().rows().ncols());
        let [mut given, mut low, mut high] = [(); 3].map(|()| Array2::from_elem(shape, f64::NAN));
        given
            .slice_mut(ndarray::s![.., ..layout.width()])
            .assign(&layout.encode(schema, cases.limits.mapv(fixed).view()));
        for ((case, column), &limits) in cases.limits.indexed_iter() {
            if let Some(part) = layout.part_of(column).filter(|_| limits[0] < limits[1]) {
                [low[[case, part]], high[[case, part]]] =
                    limits.map(|end| if end.is_finite() { end } else { f64::NAN });
            }
            if let Some((at, state)) =
                self.metadata.states[column].zip(cases.states[[case, column]])
            {
                given[[case, at]] = given[[case, at]].max(self.metadata.code(at, state));
            }
        }
        // A weekday that never occurs stays in the date, and tells the heads nothing.
        let data = &self.sampler.model().data;
        for &label in &data.categorical {
            given.column_mut(label).mapv_inplace(|value| {
                if value.is_nan() || data.columns[label].snap(value) == value {
                    value
                } else {
                    f64::NAN
                }
            });
        }
        let is_blank = |cells: &Array2<f64>| cells.iter().all(|cell| cell.is_nan());
        let request =
            if is_blank(&low) && is_blank(&high) { request } else { request.within(&low, &high) };
        if is_blank(&given) && shape.0 == 1 { request } else { request.given(&given) }
    }
}

fn fixed([low, high]: [f64; 2]) -> f64 {
    if low == high { low } else { f64::NAN }
}

/// The rows of a request to a [`TableModel`], a table at a time. There is always one, be it empty.
#[must_use = "batches are drawn as they are asked for"]
pub struct TableBatches {
    model: TableModel,
    inner: Batches,
    cases: Cases,
    request: Request,
    /// The next row's number within the whole job.
    next: u64,
    /// Whether the job has no rows, and its empty table is still to come.
    is_blank: bool,
}

impl TableBatches {
    /// How the request runs.
    pub fn plan(&self) -> &Plan {
        self.inner.plan()
    }

    /// The inner model knows levels by their numbers alone.
    fn respelled(&self, error: Error) -> Error {
        let Error::Contradiction { rule, positions, .. } = error else { return error };
        let inner = &self.model.sampler.model().rules.list;
        let is_at_fault = |(_, listed): &(usize, TableRule)| {
            listed.is_of_parts && positions.iter().any(|&at| inner[at] == listed.rule)
        };
        let positions =
            self.model.table_rules().enumerate().filter(is_at_fault).map(|(at, _)| at).collect();
        let conditions = match self.cases.limits.nrows() {
            1 => self.model.metadata.encoder.schema.spell(&self.cases.limits.row(0).to_vec()),
            _ => "some row of the conditions".into(),
        };
        Error::Contradiction { rule, positions, conditions }
    }

    /// The values behind the inner model's `rows`, with their conditions and rules.
    fn decode(&self, rows: &Array2<f64>, first: u64) -> Result<EncodedTable> {
        let Self { model, cases, request, .. } = self;
        let (encoder, chain) = (&model.metadata.encoder, |row: usize| first + row as u64);
        let case = |row: usize| (chain(row) / request.count) as usize;
        let known =
            Array2::from_shape_fn((rows.nrows(), encoder.schema.width()), |(row, column)| {
                fixed(cases.limits[[case(row), column]])
            });
        let mut encoded = model.decode(rows.view(), known.clone());
        // Columns that share their gaps may have been given different states.
        for (at, state) in encoded.states.indexed_iter_mut() {
            if let Some(given) = cases.states[[case(at.0), at.1]].filter(|given| given != state) {
                let limits = cases.limits[[case(at.0), at.1]];
                (*state, encoded.values[at]) = (
                    given,
                    if given != 0 {
                        f64::NAN
                    } else {
                        limits.into_iter().find(|end| end.is_finite()).unwrap_or(0.0)
                    },
                );
            }
        }
        model.enforce_rules(
            &mut encoded,
            |row| cases.limits.row(case(row)).to_vec(),
            |row| Seed::chain(request.seed, chain(row)).0[0],
        )?;
        Ok(encoded)
    }

    /// Makes new rows of the copies that the model can do without.
    fn renew_copies(&self, EncodedTable { values, states }: &mut EncodedTable, first: u64) {
        let Self { model, cases, request, .. } = self;
        let (real_rows, training) = (model.real_rows(), model.training());
        let renew = |(row, cells): (usize, &mut [f64])| {
            let (chain, states) = (first + row as u64, states.row(row));
            let limits = cases.limits.row((chain / request.count) as usize);
            let is_allowed = |cells: &[f64]| {
                cells.iter().zip(limits).all(|(cell, [low, high])| !(cell < low || cell > high))
                    && model.keeps_rules(cells, states)
            };
            let mut random =
                Seed::chain(request.seed, chain).derive(Purpose::Start, 10, 0).stream();
            let drawn = (ArrayView1::from(&*cells), states.view());
            if random.uniform() < model.metadata.redrawn
                && let Some(new) = real_rows.substitute(drawn, training, is_allowed, &mut random)
            {
                cells.copy_from_slice(&new);
            }
        };
        check::cells(values).par_chunks_mut(model.shape().1).enumerate().for_each(renew);
    }

    /// The next table, from what the inner model has drawn.
    fn written(&mut self, rows: Result<Array2<f64>>) -> Result<Table> {
        let rows = rows.map_err(|error| self.respelled(error))?;
        let chains = self.next..self.next + rows.nrows() as u64;
        self.next = chains.end;
        self.model.backend.install(|| self.finish(&rows, chains))
    }

    fn finish(&self, rows: &Array2<f64>, chains: Range<u64>) -> Result<Table> {
        let Self { model, cases, request, .. } = self;
        let (encoder, chain) = (&model.metadata.encoder, |row: usize| chains.start + row as u64);
        let case = |row: usize| (chain(row) / request.count) as usize;
        let mut encoded = self.decode(rows, chains.start)?;
        if model.metadata.redrawn > 0.0 {
            self.renew_copies(&mut encoded, chains.start);
        }
        let mut table = encoder.schema.write(
            encoded.values.view(),
            encoded.states.view(),
            chains.start,
            request.seed,
        );
        for (column, given) in table.columns.iter_mut().zip(cases.texts.columns()) {
            if (0..rows.nrows()).any(|row| given[case(row)].is_some()) {
                let drawn = column.texts();
                let texts = (0..rows.nrows())
                    .map(|row| given[case(row)].as_deref().unwrap_or(drawn.get(row)))
                    .collect();
                column.cells = Cells::Text(Arc::new(texts));
            }
        }
        Ok(table)
    }
}

impl Iterator for TableBatches {
    type Item = Result<Table>;

    fn next(&mut self) -> Option<Self::Item> {
        if std::mem::take(&mut self.is_blank) {
            return Some(Ok(self.model.empty()));
        }
        self.inner.next().map(|rows| self.written(rows))
    }
}

impl std::fmt::Debug for TableBatches {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("TableBatches").field("plan", self.plan()).finish_non_exhaustive()
    }
}
