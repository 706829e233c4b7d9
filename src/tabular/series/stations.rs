//! Finds the columns that tell the series of a panel apart.

use ndarray::ArrayView2;
use rayon::prelude::*;

use super::clock::TICK_TOLERANCE;
use super::time_source::TimeSource;
use super::timeline::{MIN_FOLLOWING, Track, group};
use crate::model::columns::{median, sorted};
use crate::tabular::table::Schema;
use crate::{Result, Table};

/// The share of the rows that clock changes can make repeat a time.
const CLOCK_CHANGES: f64 = 0.002;

/// How well some columns split the rows into series. The greater is the better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Split {
    /// Rows that lie one usual step after another of their station.
    following: usize,
    stations: usize,
    /// Rows at the time of another of their station.
    repeats: usize,
}

impl Split {
    fn of(instants: &[f64], columns: &[usize], values: ArrayView2<'_, f64>) -> Self {
        let stations = group(instants, columns, values);
        let steps =
            stations.iter().flat_map(|(_, rows)| rows.windows(2).map(|two| two[1].0 - two[0].0));
        let (steps, repeats): (Vec<f64>, Vec<f64>) = steps.partition(|&step| step > 0.0);
        let usual = if steps.is_empty() { 0.0 } else { median(steps.clone()) };
        let following = steps.iter().filter(|&step| (step - usual).abs() < TICK_TOLERANCE * usual);
        Self { following: following.count(), stations: stations.len(), repeats: repeats.len() }
    }
}

/// While times repeat, this adds the column under which most rows follow each other. A measurement
/// tells equal times apart too, but breaks the series up.
pub(super) fn find(
    table: &Table,
    schema: &Schema,
    source: &TimeSource,
    values: ArrayView2<'_, f64>,
) -> Result<Vec<usize>> {
    let (instants, rows) = (source.instants(schema, values), values.nrows());
    let split = |columns: &[usize]| Split::of(&instants, columns, values);
    let (mut chosen, mut best) = (Vec::new(), split(&[]));
    let may_be_station = |&column: &usize| {
        let distinct = sorted(values.column(column)).chunk_by(|a, b| a == b).count();
        !source.columns().contains(&column) && 2 * distinct <= rows
    };
    let candidates =
        Vec::from_iter((0..schema.width()).filter(|_| best.repeats > 0).filter(may_be_station));
    while best.repeats > 0 {
        // Among equals, a label and then the first column wins.
        let tried = candidates.par_iter().map(|&column| {
            let is_label = schema.forms[column].shape.is_label();
            (split(&[&chosen[..], &[column]].concat()), is_label, std::cmp::Reverse(column))
        });
        let gains =
            |split: &Split| split.following > best.following && split.repeats < best.repeats;
        let Some((found, _, column)) = tried.filter(|trial| gains(&trial.0)).max() else { break };
        chosen.push(column.0);
        best = found;
    }
    for column in chosen.clone() {
        let others = Vec::from_iter(chosen.iter().copied().filter(|&other| other != column));
        if let without = split(&others)
            && without.repeats <= best.repeats
        {
            (chosen, best) = (others, without);
        }
    }
    chosen.sort_unstable();
    let is_even = best.following as f64 >= MIN_FOLLOWING * (rows - best.stations) as f64;
    if chosen.is_empty() || is_even && best.repeats as f64 <= CLOCK_CHANGES * rows as f64 {
        return Ok(chosen);
    }
    Err(table.problem(
        "its times repeat, and no columns clearly tell its series apart: name those of its stations with `SeriesModelBuilder::station`, or use `TableModel` for rows that are no series",
    ))
}

/// The other columns that never change within a station, such as a patient's age.
pub(super) fn attributes(
    tracks: &[Track],
    stations: &[usize],
    values: ArrayView2<'_, f64>,
) -> Vec<usize> {
    let is_attribute = |column: &usize| {
        let is_constant = |track: &Track| {
            let cells = track.rows.iter().map(|&(_, row)| values[[row, *column]]);
            let mut cells = cells.filter(|cell| !cell.is_nan());
            cells.next().is_none_or(|first| cells.all(|cell| cell == first))
        };
        tracks.len() > 1 && !stations.contains(column) && tracks.iter().all(is_constant)
    };
    (0..values.ncols()).filter(is_attribute).collect()
}
