//! A table's rows in the order of their stations and their times.

use std::cmp::Ordering;

use ndarray::ArrayView2;

use super::clock::{Clock, TICK_TOLERANCE};
use super::time_source::TimeSource;
use crate::tabular::table::Schema;
use crate::{Result, Table};

/// The share of the rows that may repeat a time, or fall between two.
const ODD_SHARE: f64 = 0.05;

/// The share of the rows that must directly follow another.
pub(super) const MIN_FOLLOWING: f64 = 0.6;

/// One station's rows, with their ticks in ascending order.
pub(super) struct Track {
    /// Its values in the columns of stations.
    pub station: Vec<f64>,
    pub rows: Vec<(i64, usize)>,
}

/// A station's values, with its instants and their rows, in order.
type Group = (Vec<f64>, Vec<(f64, usize)>);

/// The stations that these `columns` tell apart. Rows that lack a value or an instant are left out.
pub(super) fn group(
    instants: &[f64],
    columns: &[usize],
    values: ArrayView2<'_, f64>,
) -> Vec<Group> {
    let key = |row: usize| columns.iter().map(move |&column| values[[row, column]]);
    let compare = |a: usize, b: usize| key(a).partial_cmp(key(b)).unwrap_or(Ordering::Equal);
    let mut rows = Vec::from_iter(0..instants.len());
    rows.retain(|&row| !instants[row].is_nan() && !key(row).any(f64::is_nan));
    rows.sort_by(|&a, &b| compare(a, b).then(instants[a].total_cmp(&instants[b])));
    let station = |rows: &[usize]| {
        (key(rows[0]).collect(), rows.iter().map(|&row| (instants[row], row)).collect())
    };
    rows.chunk_by(|&a, &b| compare(a, b).is_eq()).map(station).collect()
}

pub(super) fn find_clock(
    table: &Table,
    schema: &Schema,
    source: TimeSource,
    stations: &[usize],
    values: ArrayView2<'_, f64>,
) -> Result<Clock> {
    // Opening hours follow the local clock, and so leave no timetable in instants.
    if let TimeSource::Time(column) = source
        && schema.time(column).is_some_and(|form| form.has_offsets())
        && let Ok(local) =
            find_clock(table, schema, TimeSource::LocalTime(column), stations, values)
        && local.has_timetable()
    {
        return Ok(local);
    }
    let stations = group(&source.instants(schema, values), stations, values);
    let steps =
        stations.iter().flat_map(|(_, rows)| rows.windows(2).map(|pair| pair[1].0 - pair[0].0));
    let steps: Vec<f64> = steps.filter(|&step| step > 0.0).collect();
    let mut instants = crate::model::columns::sorted(
        stations.iter().flat_map(|(_, rows)| rows.iter().map(|row| row.0)),
    );
    instants.dedup();
    if steps.is_empty() {
        return Err(table
            .problem("it has no two rows at different times: name its time column with `SeriesModelBuilder::time`"));
    }
    Ok(Clock::new(source, &instants, steps))
}

/// Puts each row at its tick. What is left out is logged if the caller `logs`.
pub(super) fn tracks(
    table: &Table,
    schema: &Schema,
    clock: &Clock,
    stations: &[usize],
    values: ArrayView2<'_, f64>,
    logs: bool,
) -> Result<Vec<Track>> {
    let (mut tracks, mut repeated, mut stray) = (Vec::new(), Vec::new(), Vec::new());
    for (station, instants) in group(&clock.source.instants(schema, values), stations, values) {
        let mut rows: Vec<(i64, usize)> = Vec::new();
        for (instant, row) in instants {
            let tick = clock.tick(instant);
            match tick.round() as i64 {
                _ if (tick - tick.round()).abs() > TICK_TOLERANCE || tick.abs() > 1e15 => {
                    stray.push(row)
                }
                tick if rows.last().is_some_and(|last| last.0 == tick) => repeated.push(row),
                tick => rows.push((tick, row)),
            }
        }
        tracks.extend((!rows.is_empty()).then_some(Track { station, rows }));
    }
    let (count, step) = (values.nrows(), clock.describe());
    let place = |rows: &[usize]| table.line(rows.iter().copied().min().unwrap_or(0));
    if repeated.len() as f64 > ODD_SHARE * count as f64 + 1.0 {
        let (repeats, place) = (repeated.len(), place(&repeated));
        return Err(table.problem(format!(
            "{repeats} of {count} rows repeat a time, first at {place}: name the column of stations with `SeriesModelBuilder::station`, or use `TableModel` for rows that are no series"
        )));
    }
    let pairs = || tracks.iter().flat_map(|track| track.rows.windows(2));
    let following = pairs().filter(|pair| pair[1].0 == pair[0].0 + 1).count();
    if stray.len() as f64 > ODD_SHARE * count as f64
        || (following as f64) < MIN_FOLLOWING * pairs().count() as f64
        || tracks.is_empty()
    {
        return Err(table.problem(format!(
            "its times are unevenly spaced, with only {following} of {count} rows one step of {step} after another: resample it evenly, or use `TableModel`"
        )));
    }
    if logs {
        let name = &table.origin.name;
        let untimed = count
            - tracks.iter().map(|track| track.rows.len()).sum::<usize>()
            - repeated.len()
            - stray.len();
        for (rows, why) in
            [(&repeated, "repeat a time, as at a clock change"), (&stray, "fall between the steps")]
        {
            rows.first().inspect(|_| {
                log::warn!(
                    "{name}: left out {} row(s) that {why}; the first is at {}",
                    rows.len(),
                    place(rows)
                )
            });
        }
        if untimed > 0 {
            log::warn!("{name}: left out {untimed} row(s) without a time or a station");
        }
        if 2 * pairs().filter(|pair| pair[1].1 < pair[0].1).count() > pairs().count() {
            log::info!("{name}: its newest rows come first, and runs are written oldest first");
        }
    }
    Ok(tracks)
}

/// Whether the first rows have dates, and most of them lie one same step after the one before.
/// Each date may have a row for each station.
pub(crate) fn is_in_time_order(table: &Table) -> bool {
    const ROWS: usize = 200;
    let Ok((schema, encoded)) =
        Schema::recognise(&table.with_rows(&Vec::from_iter(0..table.rows.min(ROWS))), &[])
    else {
        return false;
    };
    let source = TimeSource::find(&schema, encoded.values.view(), None);
    let instants = source.instants(&schema, encoded.values.view());
    let stations = instants.chunk_by(|a, b| a == b).next().map_or(1, <[f64]>::len);
    let instants = Vec::from_iter(instants.into_iter().step_by(stations));
    let steps: Vec<f64> = instants.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let is_even = |usual: f64| {
        steps.iter().filter(|&step| (step - usual).abs() < TICK_TOLERANCE * usual).count() as f64
            > MIN_FOLLOWING * steps.len() as f64
    };
    source.is_calendar()
        && !steps.is_empty()
        && is_even(crate::model::columns::median(steps.clone()))
}
