//! Where runs begin, how long they are, and what drives them.

use std::collections::{BTreeSet, HashMap};

use ndarray::{Array2, ArrayView1};

use super::clock::TICK_TOLERANCE;
use super::decomposition::Predictors;
use super::model::SeriesMetadata;
use super::model::SeriesModel;
use super::roles::ColumnRole;
use super::series_schema::Segment;
use crate::base::check;
use crate::dynamics::InitialMemory;
use crate::model::rules::OPEN;
use crate::{Dynamics, Error, Given, Result, Table};

/// In a record that keeps to a line, runs begin with memory from the first of so many parts.
const EARLY_PARTS: usize = 16;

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
    pub station: Vec<f64>,
    /// Its place among the record's stations, or their number if it is none of them.
    pub known_as: usize,
    pub initial_memory: InitialMemory,
    pub tick: i64,
    /// The values just before.
    pub levels: Vec<f64>,
    pub predictors: Vec<Predictors>,
    /// The rows of its record, and the tick from which runs have outlasted that.
    pub record_rows: i64,
    pub beyond: i64,
    /// The [`Scenario::places`] that apply to it, the most specific first.
    places: Vec<usize>,
}

/// A horizon, read.
pub(super) struct Scenario {
    pub dynamics: Dynamics,
    pub run_starts: Vec<RunStart>,
    pub length: usize,
    /// Rows of values, with NaN for free cells.
    drivers: Array2<f64>,
    /// For each station or set of stations that they name: their numbers, by tick or step.
    places: Vec<HashMap<i64, usize>>,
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
        let (mut places, mut named) = (Vec::<HashMap<i64, usize>>::new(), HashMap::new());
        for (row, values) in drivers.rows().into_iter().enumerate() {
            let cells = series_schema.stations.iter().map(|&column| values[column]);
            let key = Vec::from_iter(cells.map(|cell| (!cell.is_nan()).then(|| cell.to_bits())));
            let place = *named.entry(key).or_insert(places.len());
            places.resize_with(places.len().max(place + 1), HashMap::new);
            let (tick, step) =
                (clock.tick(clock.source.instant(schema, row, values)), places[place].len() as i64);
            if is_timed && !(tick.abs() < 1e15 && (tick - tick.round()).abs() <= TICK_TOLERANCE) {
                return Err(Error::table(
                    "the drivers",
                    format!(
                        "the time in row {row} is none of the record's steps of {}: correct it",
                        clock.describe()
                    ),
                ));
            }
            places[place].entry(if is_timed { tick.round() as i64 } else { step }).or_insert(row);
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
        let first = places.iter().flat_map(HashMap::keys).copied().min().unwrap_or(0);
        let mut run_starts =
            run_starts(model, &dynamics, horizon, if is_timed { first } else { 0 })?;
        let masks = BTreeSet::from_iter(
            named.keys().map(|key| Vec::from_iter(key.iter().map(Option::is_none))),
        );
        for run_start in &mut run_starts {
            let place = |mask: &Vec<bool>| {
                let cells = run_start.station.iter().zip(mask);
                named
                    .get(&Vec::from_iter(
                        cells.map(|(cell, &is_free)| (!is_free).then(|| cell.to_bits())),
                    ))
                    .copied()
            };
            run_start.places = masks.iter().filter_map(place).collect();
        }
        run_starts.retain(|run_start| !run_start.places.is_empty());
        let lasts =
            Vec::from_iter(places.iter().map(|rows| rows.keys().copied().max().unwrap_or(-1)));
        let coverage = |run_start: &RunStart| {
            let last = run_start.places.iter().map(|&place| lasts[place]).max().unwrap_or(-1);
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
        let row = run_start.places.iter().find_map(|&table| self.places[table].get(&place))?;
        Some(self.drivers.row(*row))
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
    let SeriesMetadata { series_schema, segments, adjustment, .. } = &*model.metadata;
    let known: HashMap<_, _> = segments.iter().map(Segment::key).zip(0..).collect();
    let begin = |segment: &Segment, initial_memory, predictors| {
        let record_rows = (segment.end - segment.start).max(1);
        RunStart {
            station: segment.station.clone(),
            known_as: known.get(&segment.key()).copied().unwrap_or(segments.len()),
            initial_memory,
            tick: if horizon.continues { segment.end } else { first },
            levels: segment.levels[usize::from(horizon.continues)].clone(),
            predictors,
            record_rows,
            beyond: if horizon.continues { segment.end } else { first + record_rows },
            places: Vec::new(),
        }
    };
    let after = |rows: &Array2<f64>, segment: &Segment| {
        dynamics.after(rows.slice(ndarray::s![segment.rows.clone(), ..]))
    };
    if let Some(table) = &horizon.history {
        let schema = series_schema.schema();
        let values = schema.read(table, &schema.places(table, false)?).values;
        let history = series_schema.history(table, values, &series_schema.stations, true)?;
        let starts = adjustment.starts_in(&history, segments);
        let (rows, ends) =
            (adjustment.record(&history, &starts).rows, adjustment.follow(&history, &starts));
        // A short history must not cut a long record's trend short.
        let longest = segments.iter().map(|segment| segment.end - segment.start).max().unwrap_or(1);
        let continuing = |(segment, ends): (&Segment, _)| {
            let begun = begin(segment, after(&rows, segment), ends);
            RunStart { record_rows: begun.record_rows.max(longest), ..begun }
        };
        return Ok(history.segments.iter().zip(ends).map(continuing).collect());
    }
    let ends = dynamics.record.window_rows(dynamics.memory.warm_up())?;
    let typical = |segment: &Segment| {
        let [start, end] = [segment.rows.start, segment.rows.end]
            .map(|row| ends.partition_point(|&other| other < row));
        // Heads that read the time have never seen its beginning together with a late row's memory.
        let parts = if adjustment.reads_time() { EARLY_PARTS } else { 1 };
        let end = start + (end - start).div_ceil(parts);
        InitialMemory::Typical(if start < end { start..end } else { 0..ends.len() })
    };
    let of_station = |(at, segment): (usize, &Segment)| {
        let memory = if horizon.continues {
            after(&dynamics.record.rows, segment)
        } else {
            typical(segment)
        };
        begin(segment, memory, adjustment.predictors(at, horizon.continues))
    };
    Ok(segments.iter().enumerate().map(of_station).collect())
}
