//! A table's rows in the order of their stations and their times.

use std::collections::HashSet;

use ndarray::ArrayView2;

use super::clock::{Clock, TICK_TOLERANCE, TimeSource};
use crate::table::{Schema, ValueShape};
use crate::{Result, Table};

/// The share of the rows that may repeat a time, or fall between two.
const ODD_SHARE: f64 = 0.05;

/// The share of the rows that must directly follow another.
const MIN_FOLLOWING: f64 = 0.6;

/// One station's rows, with their ticks in ascending order.
pub(super) struct Track {
    /// The station's value, or NaN if there is only one.
    pub station: f64,
    pub rows: Vec<(i64, usize)>,
}

/// The column that tells rows of equal times apart, if there are many such.
pub(super) fn find_station(
    schema: &Schema,
    source: &TimeSource,
    values: ArrayView2<'_, f64>,
) -> Option<usize> {
    let instants: Vec<u64> = (0..values.nrows())
        .map(|row| source.instant(schema, row, values.row(row)).to_bits())
        .collect();
    let distinct = |cells: &dyn Fn(usize) -> [u64; 2]| {
        (0..values.nrows()).map(cells).collect::<HashSet<_>>().len() as f64
    };
    let (rows, times) = (values.nrows() as f64, distinct(&|row| [instants[row], 0]));
    let is_station = |&column: &usize| {
        !source.columns().contains(&column)
            && distinct(&|row| [instants[row], values[[row, column]].to_bits()])
                >= (1.0 - ODD_SHARE) * rows
    };
    let levels = |&column: &usize| {
        (
            distinct(&|row| [0, values[[row, column]].to_bits()]) as usize,
            !matches!(schema.forms[column].shape, ValueShape::Levels { .. }),
        )
    };
    // A measurement tells rows apart too, but has many more values than there are rows to a time.
    let candidates =
        (0..schema.width()).filter(|_| times < (1.0 - ODD_SHARE) * rows).filter(is_station);
    candidates.min_by_key(levels).filter(|column| {
        !levels(column).1 || levels(column).0 as f64 <= 2.0 * (rows / times).ceil()
    })
}

/// Each station with its instants and their rows, in order. Rows that lack either are left out.
fn by_station(
    schema: &Schema,
    source: &TimeSource,
    station: Option<usize>,
    values: ArrayView2<'_, f64>,
) -> Vec<(f64, Vec<(f64, usize)>)> {
    let entry = |row: usize| {
        (
            station.map_or(0.0, |column| values[[row, column]]),
            source.instant(schema, row, values.row(row)),
            row,
        )
    };
    let mut entries: Vec<(f64, f64, usize)> =
        (0..values.nrows()).map(entry).filter(|entry| !(entry.0 + entry.1).is_nan()).collect();
    entries.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let track = |own: &[(f64, f64, usize)]| {
        (
            station.map_or(f64::NAN, |_| own[0].0),
            own.iter().map(|entry| (entry.1, entry.2)).collect(),
        )
    };
    entries.chunk_by(|a, b| a.0 == b.0).map(track).collect()
}

pub(super) fn find_clock(
    table: &Table,
    schema: &Schema,
    source: TimeSource,
    station: Option<usize>,
    values: ArrayView2<'_, f64>,
) -> Result<Clock> {
    let stations = by_station(schema, &source, station, values);
    let steps =
        stations.iter().flat_map(|(_, rows)| rows.windows(2).map(|pair| pair[1].0 - pair[0].0));
    let steps: Vec<f64> = steps.filter(|&step| step > 0.0).collect();
    let instants =
        crate::columns::sorted(stations.iter().flat_map(|(_, rows)| rows.iter().map(|row| row.0)));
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
    station: Option<usize>,
    values: ArrayView2<'_, f64>,
    logs: bool,
) -> Result<Vec<Track>> {
    let (mut tracks, mut repeated, mut stray) = (Vec::new(), Vec::new(), Vec::new());
    for (station, instants) in by_station(schema, &clock.source, station, values) {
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
pub(crate) fn is_in_time_order(table: &Table) -> bool {
    const ROWS: usize = 200;
    let Ok((schema, encoded)) =
        Schema::recognise(&table.with_rows(&Vec::from_iter(0..table.rows.min(ROWS))), &[])
    else {
        return false;
    };
    let source = TimeSource::find(&schema, encoded.values.view(), None);
    let instants: Vec<f64> =
        encoded.values.rows().into_iter().map(|row| source.instant(&schema, 0, row)).collect();
    let steps: Vec<f64> = instants.windows(2).map(|pair| pair[1] - pair[0]).collect();
    let is_even = |usual: f64| {
        steps.iter().filter(|&step| (step - usual).abs() < TICK_TOLERANCE * usual).count() as f64
            > MIN_FOLLOWING * steps.len() as f64
    };
    source.is_calendar() && !steps.is_empty() && is_even(crate::columns::median(steps.clone()))
}
