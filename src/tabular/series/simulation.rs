//! Runs a series, and writes it run by run and station by station.

use std::ops::Range;
use std::sync::Arc;

use arrow_schema::{DataType, Field};
use ndarray::{Array2, ArrayView2};

use super::adjustment::Adjustment;
use super::coupling::Place;
use super::cycle::Moment;
use super::decomposition::Predictor;
use super::horizon::{Horizon, RunStart, Scenario};
use super::model::SeriesModel;
use super::roles::ColumnRole;
use crate::backend::Fallback;
use crate::base::check;
use crate::base::monitor::{Stage, Tracker};
use crate::base::noise::{Seed, hash32};
use crate::model::rules::OPEN;
use crate::tabular::table::{Cells, Column, Heading, ValueShape};
use crate::{Backend, Request, Result, Runs, Table};

/// Cells of the runs that advance together. Longer runs go alone, and are written as they grow.
const BLOCK_CELLS: usize = 1 << 23;

/// Cells in a table that is handed on.
const PART_CELLS: usize = 1 << 19;

impl SeriesModel {
    /// The request's count of independent runs, each with all stations. With more than one, a
    /// first column `run` numbers them from 0. A shard has some of the runs.
    ///
    /// # Errors
    /// If the drivers or the history do not suit the record, the runs are over a limit, the work is
    /// cancelled, or the device fails.
    pub fn simulate(&self, request: &Request, horizon: &Horizon) -> Result<Table> {
        let least = request.rows_in_shard(1)?.saturating_mul(horizon.length.unwrap_or(0));
        check::RESULT_CELLS
            .check_limit(least.saturating_mul(self.metadata.series_schema.roles.len()))?;
        let mut batches = self.batches(request, horizon)?;
        check::RESULT_CELLS.check_limit(
            (batches.rows() as usize).saturating_mul(self.metadata.series_schema.roles.len()),
        )?;
        let first = batches.next().unwrap_or_else(|| {
            Ok(batches.write(Array2::zeros((0, self.metadata.series_schema.roles.len())).view(), 0))
        })?;
        batches.try_fold(first, |mut table, batch| {
            table.append(&batch?);
            Ok(table)
        })
    }

    /// Like [`simulate`](Self::simulate), in parts, so that memory grows with neither the runs'
    /// number nor their length.
    ///
    /// # Errors
    /// As for [`simulate`](Self::simulate).
    pub fn batches(&self, request: &Request, horizon: &Horizon) -> Result<SeriesBatches> {
        request.admit_without_chains("a series")?;
        let scenario = self
            .dynamics
            .options
            .backend
            .install(|| Scenario::new(self, horizon, &request.monitor))?;
        let (stations, runs) = (scenario.run_starts.len() as u64, request.shard_of(request.count));
        check::STEPS.check_limit(scenario.length)?;
        check::CHAINS.check_limit(
            (request.count as usize)
                .saturating_mul(stations as usize)
                .saturating_mul(scenario.length),
        )?;
        let series_schema = &self.metadata.series_schema;
        let last = scenario.run_starts.iter().map(|run_start| run_start.tick).max().unwrap_or(0)
            + scenario.length as i64
            - 1;
        if series_schema.clock.source.is_calendar()
            && series_schema
                .clock
                .civil(series_schema.schema(), series_schema.clock.instant(last))
                .year()
                == 9999
        {
            return Err(crate::Error::setting(
                "the length",
                scenario.length,
                "short enough to end before the year 9999",
            ));
        }
        let chains = runs.start * stations..runs.end * stations;
        let rows = (chains.end - chains.start) * scenario.length as u64;
        Ok(SeriesBatches {
            model: self.clone(),
            backend: self.dynamics.options.backend.clone(),
            request: request.clone(),
            tracker: request.monitor.track(Stage::Sampling, rows),
            next_row: chains.start * scenario.length as u64,
            left: if rows == 0 { 0..0 } else { chains },
            scenario,
            rows,
            block: None,
            ready: (Array2::default((0, 0)), 0),
            is_blank: rows == 0,
        })
    }
}

/// The rows of a simulation, a table at a time. There is always one, be it empty.
#[must_use = "batches are drawn as they are asked for"]
pub struct SeriesBatches {
    model: SeriesModel,
    /// The cpu, once that has made up for a GPU.
    backend: Backend,
    scenario: Scenario,
    request: Request,
    tracker: Tracker,
    rows: u64,
    /// A *chain* is one station in one run. These have not begun.
    left: Range<u64>,
    block: Option<RunBlock>,
    /// Values that have been drawn, and how many of their rows have been handed on.
    ready: (Array2<f64>, usize),
    /// The number of the next row within the whole job.
    next_row: u64,
    is_blank: bool,
}

/// Chains that advance together.
struct RunBlock {
    chains: Range<u64>,
    runs: Runs,
    /// Each one's latest values, before rounding.
    levels: Array2<f64>,
    predictors: Vec<Vec<Predictor>>,
    /// Those of the current step, for the first chain of each station.
    moments: Vec<Moment>,
}

impl SeriesBatches {
    /// The rows of this request, or of its shard.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    fn run_start(&self, chain: u64) -> &RunStart {
        &self.scenario.run_starts[(chain % self.scenario.run_starts.len() as u64) as usize]
    }

    /// The chains that advance together.
    fn block_size(&self) -> usize {
        let (width, memory) =
            (self.model.metadata.series_schema.roles.len(), &self.scenario.dynamics.memory);
        (BLOCK_CELLS / (width * self.scenario.length + 8 * memory.fourier_terms().end)).max(1)
    }

    fn begin(&self) -> Result<RunBlock> {
        let (series_schema, size) = (&self.model.metadata.series_schema, self.block_size() as u64);
        let chains = self.left.start..self.left.end.min(self.left.start + size);
        let initial_memory = |chain: u64| {
            (
                &self.run_start(chain).initial_memory,
                series_schema.clock.local(series_schema.schema(), self.run_start(chain).tick),
            )
        };
        // The device sees one block at a time, for the steps of all blocks.
        let total = self.request.count * self.scenario.run_starts.len() as u64;
        let mut request = self.request.clone();
        (request.count, request.calls) =
            (total.min(size), total.div_ceil(size) * self.scenario.length as u64);
        let runs = Runs::new(
            &self.scenario.dynamics,
            &self.backend,
            &request,
            chains.clone(),
            initial_memory,
        )?;
        let width = series_schema.roles.len();
        let levels = Array2::from_shape_fn((runs.shape().0, width), |(at, column)| {
            self.run_start(chains.start + at as u64).levels[column]
        });
        let stations = self.scenario.run_starts.len() as u64;
        let choose = |chain: u64| {
            Adjustment::choose(
                &self.run_start(chain).predictors,
                chain / stations,
                self.request.seed,
            )
        };
        Ok(RunBlock {
            predictors: chains.clone().map(choose).collect(),
            chains,
            runs,
            levels,
            moments: Vec::new(),
        })
    }

    /// The next rows of values, chain by chain. The cpu can make up for a block of which nothing
    /// has been handed on.
    fn draw(&mut self) -> Result<Array2<f64>> {
        if self.block.is_none() { self.or_cpu(Self::advance) } else { self.advance() }
    }

    fn advance(&mut self) -> Result<Array2<f64>> {
        let mut block = self.block.take().map_or_else(|| self.begin(), Ok)?;
        let ((count, width), first) = (block.levels.dim(), block.runs.steps_taken() as usize);
        let steps = first..if self.block_size() > 1 {
            self.scenario.length
        } else {
            self.scenario.length.min(first + PART_CELLS.div_ceil(width))
        };
        let (mut values, mut drawn) =
            (Array2::zeros((count * steps.len(), width)), Array2::zeros(block.runs.shape()));
        for step in steps.clone() {
            self.set_drivers(&mut block, step);
            self.step(&mut block, step)?;
            block.runs.read_cells(check::cells(&mut drawn))?;
            let (levels, cells) = (check::cells(&mut block.levels), check::cells(&mut values));
            for (at, (chain, levels)) in
                block.chains.clone().zip(levels.chunks_exact_mut(width)).enumerate()
            {
                let row = &mut cells[(at * steps.len() + step - first) * width..][..width];
                let moment = block.moments[at % block.moments.len()];
                let learned = drawn.row_mut(at).into_slice().unwrap_or_default();
                self.model.metadata.adjustment.restore(&mut block.predictors[at], moment, learned);
                self.decode(
                    self.run_start(chain),
                    step,
                    drawn.row(at).iter().copied(),
                    levels,
                    row,
                );
            }
            self.tracker.advance(count as u64)?;
        }
        self.enforce_rules(&mut values, |row| {
            (block.chains.start + (row / steps.len()) as u64, first + row % steps.len())
        })?;
        self.left.start = block.chains.end;
        self.block = (steps.end < self.scenario.length).then_some(block);
        Ok(values)
    }

    fn step(&self, RunBlock { chains, runs, .. }: &mut RunBlock, step: usize) -> Result<()> {
        let Some(coupling) = &self.model.coupling else { return runs.step(1) };
        let place = |chain: u64| Place {
            run: chain / self.scenario.run_starts.len() as u64,
            station: self.run_start(chain).known_as,
            tick: self.run_start(chain).tick + step as i64,
        };
        runs.step_with(&coupling.noise((self.request.seed, step), chains.clone(), place))
    }

    /// Sets the times and the drivers of a `step`, and moves the predictors on to it.
    fn set_drivers(
        &self,
        RunBlock { chains, runs, levels, predictors, moments }: &mut RunBlock,
        step: usize,
    ) {
        let (series_schema, adjustment) =
            (&self.model.metadata.series_schema, &self.model.metadata.adjustment);
        let tick = |at: usize| self.run_start(chains.start + at as u64).tick + step as i64;
        let stations = self.scenario.run_starts.len().min(predictors.len());
        moments.clear();
        moments.extend(
            (0..stations).map(|at| series_schema.clock.moment(series_schema.schema(), tick(at))),
        );
        runs.times
            .iter_mut()
            .enumerate()
            .for_each(|(at, time)| *time = moments[at % stations].time);
        for (at, predictors) in predictors.iter_mut().enumerate() {
            let RunStart { record_rows, beyond, .. } = *self.run_start(chains.start + at as u64);
            predictors
                .iter_mut()
                .for_each(|predictor| predictor.advance(tick(at) - beyond, record_rows));
        }
        if !self.scenario.is_driven() {
            return;
        }
        let is_shared = self.scenario.run_starts.len() == 1
            && !series_schema.learned().any(|(_, transform)| transform.trends());
        runs.given = Array2::from_elem(
            (if is_shared { 1 } else { levels.nrows() }, runs.shape().1),
            f64::NAN,
        );
        for (at, mut given) in runs.given.rows_mut().into_iter().enumerate() {
            let (values, before) = (
                self.given(self.run_start(chains.start + at as u64), step),
                levels.row(at).to_vec(),
            );
            for (cell, (column, transform)) in given.iter_mut().zip(series_schema.learned()) {
                *cell = transform.encode(
                    column,
                    &values,
                    &before,
                    series_schema.clock.instant(tick(at)),
                );
            }
            adjustment.remove(
                &mut predictors[at],
                moments[at % stations],
                given.into_slice().unwrap_or_default(),
            );
        }
    }

    /// A row of values, with NaN for those that are free.
    fn given(&self, run_start: &RunStart, step: usize) -> Vec<f64> {
        let series_schema = &self.model.metadata.series_schema;
        let mut values = self
            .scenario
            .drivers(run_start, step)
            .map_or_else(|| vec![f64::NAN; series_schema.roles.len()], |row| row.to_vec());
        series_schema
            .stations
            .iter()
            .zip(&run_start.station)
            .for_each(|(&column, &value)| values[column] = value);
        for &column in series_schema.attributes.iter() {
            values[column] =
                if values[column].is_nan() { run_start.levels[column] } else { values[column] };
        }
        values
    }

    fn decode(
        &self,
        run_start: &RunStart,
        step: usize,
        mut drawn: impl Iterator<Item = f64>,
        levels: &mut [f64],
        row: &mut [f64],
    ) {
        let series_schema = &self.model.metadata.series_schema;
        let instant = series_schema.clock.instant(run_start.tick + step as i64);
        let given =
            self.scenario.is_driven().then(|| self.scenario.drivers(run_start, step)).flatten();
        for (column, role) in series_schema.roles.iter().enumerate() {
            let ColumnRole::Learned(transform) = role else {
                row[column] = role
                    .at(instant, || series_schema.clock.civil(series_schema.schema(), instant))
                    .unwrap_or(0.0);
                continue;
            };
            // Each level is replaced in turn, so the earlier ones are this row's.
            let value =
                transform.decode(column, drawn.next().unwrap_or(0.0), levels, levels, instant);
            let given = given.map(|given| given[column]).filter(|given| !given.is_nan());
            (levels[column], row[column]) =
                (given.unwrap_or(value), given.unwrap_or(transform.rounded(value)));
        }
    }

    /// `place` gives a row's chain and step.
    fn enforce_rules(
        &self,
        values: &mut Array2<f64>,
        place: impl Fn(usize) -> (u64, usize) + Sync,
    ) -> Result<()> {
        let encoder = &self.model.metadata.series_schema.encoder;
        if encoder.rules.list.is_empty() {
            return Ok(());
        }
        let limits = |row: usize| {
            self.given(self.run_start(place(row).0), place(row).1)
                .into_iter()
                .map(|given| if given.is_nan() { OPEN } else { [given; 2] })
                .collect()
        };
        let random_bits = |row: usize| {
            hash32(Seed::chain(self.request.seed, place(row).0).0[0], place(row).1 as u32)
        };
        let segments = &self.model.metadata.segments;
        let examples =
            Array2::from_shape_fn((2 * segments.len(), values.ncols()), |(at, column)| {
                segments[at / 2].levels[at % 2][column]
            });
        encoder
            .enforce_rules(values, examples.view(), limits, random_bits, true)
            .into_iter()
            .next()
            .map_or(Ok(()), Err)
    }

    fn write(&self, values: ArrayView2<'_, f64>, first: u64) -> Table {
        let schema = self.model.metadata.series_schema.schema();
        let is_empty = |column: usize| matches!(&schema.forms[column].shape, ValueShape::Levels { levels, placeholder: None, .. } if levels.is_empty());
        let states = Array2::from_shape_fn(values.dim(), |(_, column)| u8::from(is_empty(column)));
        let table = schema.write(values, states.view(), first, self.request.seed);
        if self.request.count == 1 {
            return table;
        }
        let mut name = String::from("run");
        while schema.headings.iter().any(|heading| heading.name == name) {
            name.push('_');
        }
        let rows_per_run = (self.scenario.length * self.scenario.run_starts.len()) as u64;
        let runs =
            (first..first + values.nrows() as u64).map(|row| (row / rows_per_run).to_string());
        let heading = Heading {
            field: Some(Field::new(&name, DataType::Int64, false)),
            name,
            ..Heading::default()
        };
        table.with_first_column(Column {
            heading,
            cells: Cells::Text(Arc::new(runs.collect())),
            form: None,
        })
    }
}

impl Fallback for SeriesBatches {
    fn backend(&self) -> &Backend {
        &self.backend
    }

    fn move_to(&mut self, backend: Backend) -> Result<()> {
        self.backend.move_to(backend)
    }
}

impl Iterator for SeriesBatches {
    type Item = Result<Table>;

    fn next(&mut self) -> Option<Self::Item> {
        let (backend, width) = (
            self.scenario.dynamics.options.backend.clone(),
            self.model.metadata.series_schema.roles.len(),
        );
        if std::mem::take(&mut self.is_blank) {
            return Some(Ok(self.write(Array2::zeros((0, width)).view(), 0)));
        }
        let is_used_up = self.ready.1 == self.ready.0.nrows();
        (!is_used_up || self.block.is_some() || !self.left.is_empty()).then(|| {
            let part = backend.install(|| {
                if is_used_up {
                    // The last block goes before the next one is made.
                    self.ready = Default::default();
                    self.ready.0 = self.draw()?;
                }
                let rows = self.ready.1
                    ..self.ready.0.nrows().min(self.ready.1 + PART_CELLS.div_ceil(width));
                let table =
                    self.write(self.ready.0.slice(ndarray::s![rows.clone(), ..]), self.next_row);
                (self.ready.1, self.next_row) = (rows.end, self.next_row + rows.len() as u64);
                Ok(table)
            });
            part.inspect_err(|_| (self.left, self.block) = (0..0, None))
        })
    }
}

impl std::fmt::Debug for SeriesBatches {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("SeriesBatches").field("rows", &self.rows).finish_non_exhaustive()
    }
}
