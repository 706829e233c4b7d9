//! Where runs begin, how long they are, and what drives them.

use std::collections::HashMap;

use ndarray::{Array2, ArrayView1};

use super::clock::TICK_TOLERANCE;
use super::model::SeriesModel;
use super::roles::ColumnRole;
use super::series_schema::{Segment, SeriesSchema};
use crate::dynamics::InitialMemory;
use crate::rules::OPEN;
use crate::{Dynamics, Error, Given, Result, Table, check};

/// The stretch of time that a [`SeriesModel`] is to simulate.
#[derive(Clone, Debug)]
#[must_use]
pub struct Horizon {
    pub(super) length: Option<usize>,
    continues: bool,
    history: Option<Table>,
    given: Given,
}

impl Horizon {
    /// So many rows for each run and station, from the record's first time.
    pub fn new(length: usize) -> Self {
        Self { length: Some(length), continues: false, history: None, given: Given::new() }
    }

    /// As long as a table of `drivers` lasts.
    pub fn following(drivers: &Given) -> Self {
        Self { length: None, ..Self::new(0).given(drivers) }
    }

    /// Continues from the record's end instead, which makes the runs an ensemble forecast.
    pub fn continued(self) -> Self {
        Self { continues: true, ..self }
    }

    /// Continues from the end of another `history` of the same columns, such as the latest days.
    pub fn after(self, history: &Table) -> Self {
        Self { history: Some(history.clone()), ..self.continued() }
    }

    /// Holds some columns at the `drivers`' values, and has the others follow. A table gives them
    /// for each of its times, or else row by row; runs that continue nothing begin at its first time.
    pub fn given(self, drivers: &Given) -> Self {
        Self { given: drivers.clone(), ..self }
    }
}

/// Where one station's runs begin.
pub(super) struct RunStart {
    pub station: Option<f64>,
    pub initial_memory: InitialMemory,
    pub tick: i64,
    /// The values just before.
    pub levels: Vec<f64>,
}

/// A horizon, read.
pub(super) struct Scenario {
    pub dynamics: Dynamics,
    pub run_starts: Vec<RunStart>,
    pub length: usize,
    /// Rows of values, with NaN for free cells.
    drivers: Array2<f64>,
    /// Their numbers by the bits of their station or NaN, and by their tick or step.
    places: HashMap<(u64, i64), usize>,
    is_timed: bool,
    is_constant: bool,
}

impl Scenario {
    pub fn new(model: &SeriesModel, horizon: &Horizon, monitor: &crate::Monitor) -> Result<Self> {
        let series_schema = &model.metadata.series_schema;
        let (schema, clock) = (series_schema.schema(), &series_schema.clock);
        let cases = horizon.given.cases(schema)?;
        if cases.limits.iter().any(|&limits| limits != OPEN && limits[0] != limits[1]) {
            return Err(Error::table("the drivers", "a series takes no intervals: give values"));
        }
        let drivers = cases.limits.mapv(|[low, high]| if low == high { low } else { f64::NAN });
        let is_given = |column: usize| drivers.column(column).iter().any(|cell| !cell.is_nan());
        let is_timed = horizon.given.has_rows()
            && series_schema.has_clock()
            && clock.source.columns().into_iter().all(is_given);
        let (mut places, mut steps) = (HashMap::new(), HashMap::new());
        for (row, values) in drivers.rows().into_iter().enumerate() {
            let station = series_schema.station.map_or(f64::NAN, |column| values[column]).to_bits();
            let (tick, step) = (
                clock.tick(clock.source.instant(schema, row, values)),
                steps.entry(station).or_insert(-1),
            );
            *step += 1;
            if is_timed && !(tick.abs() < 1e15 && (tick - tick.round()).abs() <= TICK_TOLERANCE) {
                return Err(Error::table(
                    "the drivers",
                    format!(
                        "the time in row {row} is none of the record's steps of {}: correct it",
                        clock.describe()
                    ),
                ));
            }
            places
                .entry((station, if is_timed { tick.round() as i64 } else { *step }))
                .or_insert(row);
        }

        check::finite_or_blank("the drivers", drivers.view())?;
        let is_fixed = |column: &usize| {
            !matches!(series_schema.roles[*column], ColumnRole::Learned(_))
                && !clock.source.columns().contains(column)
        };
        // A table of drivers may well repeat the calendar, and a condition on it cannot be meant so.
        for column in (0..drivers.ncols())
            .filter(is_fixed)
            .filter(|&column| is_given(column) && !horizon.given.has_rows())
        {
            log::warn!(
                "a series ignores the condition on {:?}, which follows from the time",
                schema.name(column)
            );
        }
        let driven = series_schema
            .learned()
            .enumerate()
            .filter(|&(_, (column, _))| is_given(column))
            .map(|(at, _)| at);
        let dynamics = model.driven_by(driven.collect(), monitor)?;
        let first = places.keys().map(|place| place.1).min().unwrap_or(0);
        let mut run_starts =
            run_starts(model, &dynamics, horizon, if is_timed { first } else { 0 })?;
        let is_wanted = |station: Option<f64>| {
            [station.unwrap_or(f64::NAN), f64::NAN]
                .iter()
                .any(|station| steps.contains_key(&station.to_bits()))
        };
        run_starts.retain(|run_start| is_wanted(run_start.station));
        let coverage = |run_start: &RunStart| {
            let is_own = |station: u64| {
                [run_start.station.unwrap_or(f64::NAN), f64::NAN]
                    .map(f64::to_bits)
                    .contains(&station)
            };
            let last = places
                .keys()
                .filter(|place| is_own(place.0))
                .map(|place| place.1)
                .max()
                .unwrap_or(-1);
            (last + 1 - if is_timed { run_start.tick } else { 0 }).max(0) as usize
        };
        let covered =
            run_starts.iter().map(coverage).min().ok_or_else(|| {
                Error::table("the drivers", "they name no station that has a record")
            })?;
        if horizon.given.has_rows() && covered == 0 {
            return Err(Error::table(
                "the drivers",
                "they end before the runs begin: give later times",
            ));
        }
        let length = match horizon.length {
            None if !horizon.given.has_rows() => {
                return Err(Error::table(
                    "the drivers",
                    "they have no rows to set the runs' length: give a length",
                ));
            }
            length => length.unwrap_or(covered),
        };
        if horizon.given.has_rows() && covered < length {
            return Err(Error::table(
                "the drivers",
                format!(
                    "they last for {covered} of the runs' {length} rows: extend them, or shorten the runs"
                ),
            ));
        }
        let scenario = Self {
            dynamics,
            run_starts,
            length,
            drivers,
            places,
            is_timed,
            is_constant: !horizon.given.has_rows(),
        };
        let lacking = |run_start: &RunStart| {
            (0..length).filter(|&step| scenario.drivers(run_start, step).is_none()).count()
        };
        if let Some(count @ 1..) =
            is_timed.then(|| scenario.run_starts.iter().map(lacking).sum::<usize>())
        {
            log::warn!(
                "the drivers have no row for {count} of the runs' times, at which they are drawn freely"
            );
        }
        Ok(scenario)
    }

    /// The given values for a station at a `step` of its runs.
    pub fn drivers(&self, run_start: &RunStart, step: usize) -> Option<ArrayView1<'_, f64>> {
        let place = if self.is_constant {
            0
        } else {
            step as i64 + if self.is_timed { run_start.tick } else { 0 }
        };
        let mut stations = run_start.station.into_iter().chain([f64::NAN]);
        stations
            .find_map(|station| self.places.get(&(station.to_bits(), place)))
            .map(|&row| self.drivers.row(row))
    }

    pub fn is_driven(&self) -> bool {
        !self.dynamics.drivers.is_empty()
    }
}

fn run_starts(
    model: &SeriesModel,
    dynamics: &Dynamics,
    horizon: &Horizon,
    first: i64,
) -> Result<Vec<RunStart>> {
    let series_schema: &SeriesSchema = &model.metadata.series_schema;
    let continuing = |rows: &Array2<f64>, segment: &Segment| {
        let initial_memory = dynamics.after(rows.slice(ndarray::s![segment.rows.clone(), ..]));
        RunStart {
            station: segment.station,
            initial_memory,
            tick: segment.end,
            levels: segment.levels[1].clone(),
        }
    };
    if let Some(table) = &horizon.history {
        let schema = series_schema.schema();
        let history = series_schema.history(
            table,
            schema.read(table, &schema.places(table, false)?).values,
            series_schema.station,
            true,
        )?;
        return Ok(history
            .segments
            .iter()
            .map(|segment| continuing(&history.record.rows, segment))
            .collect());
    }
    let ends = dynamics.record.window_rows(dynamics.memory.warm_up())?;
    let fresh = |segment: &Segment| {
        let [start, end] = [segment.rows.start, segment.rows.end]
            .map(|row| ends.partition_point(|&other| other < row));
        let initial_memory =
            InitialMemory::Typical(if start < end { start..end } else { 0..ends.len() });
        RunStart {
            station: segment.station,
            initial_memory,
            tick: first,
            levels: segment.levels[0].clone(),
        }
    };
    Ok(model
        .metadata
        .segments
        .iter()
        .map(|segment| {
            if horizon.continues {
                continuing(&dynamics.record.rows, segment)
            } else {
                fresh(segment)
            }
        })
        .collect())
}
