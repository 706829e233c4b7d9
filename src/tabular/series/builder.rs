//! From a record and options to a fitted model.

use std::sync::Arc;

use ndarray::Axis;

use super::adjustment::Adjustment;
use super::coupling::Panel;
use super::model::{SeriesMetadata, SeriesModel};
use super::neighbours::{TemporalFiller, Times};
use super::series_schema::{History, SeriesOptions, SeriesSchema};
use crate::dynamics::{self, Record};
use crate::learning::builder::Use;
use crate::learning::options::FitOptions;
use crate::{Result, Table, TableModelBuilder};

const USE: Use =
    Use { name: "a series", takes_localization: true, takes_categorical: false, takes_rules: true };

/// A longer gap in a column is an outage. What is imputed there would teach more than it saves.
const LONG_GAP: usize = 48;

impl SeriesModel {
    /// Fits a `record` with every choice left to its cells.
    ///
    /// # Errors
    /// As for [`SeriesModelBuilder::fit`].
    pub fn fit(record: &Table) -> Result<Self> {
        Self::builder().fit(record)
    }

    /// Starts from the defaults of [`fit`](Self::fit).
    pub fn builder() -> SeriesModelBuilder {
        SeriesModelBuilder::default()
    }
}

/// The choices for a fit of a [`SeriesModel`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct SeriesModelBuilder {
    pub(crate) options: SeriesOptions,
}

impl SeriesModelBuilder {
    /// The `column` of times, by name or index. The default is the first of dates; or a year, a
    /// month and so on; or one that counts evenly; or else the order of the rows.
    pub fn time(mut self, column: &str) -> Self {
        self.options.time = Some(column.into());
        self
    }

    /// The `column` that tells several records apart, or a list as for [`Table::find`]. They are
    /// sought if times repeat.
    pub fn station(mut self, column: &str) -> Self {
        self.options.station = Some(column.into());
        self
    }

    /// The lengths of seasons, in rows. They replace those of the calendar, but for longer ones that
    /// show in the record. With none, it has no seasons.
    pub fn periods(mut self, rows: impl IntoIterator<Item = f64>) -> Self {
        self.options.periods = Some(rows.into_iter().collect());
        self
    }

    /// The types of columns, the rules, the backend and the other options.
    pub fn table(mut self, table: TableModelBuilder) -> Self {
        self.options.table = table;
        self
    }

    /// Fits a `record`.
    ///
    /// # Errors
    /// If its times are unevenly spaced, or repeat with no station to tell them apart.
    pub fn fit(&self, record: &Table) -> Result<SeriesModel> {
        let (table, options) = (record, self.options.table.options.resolve_for(USE)?);
        options.backend.install(|| {
            let (series_schema, history) = SeriesSchema::new(table, &self.options, true)?;
            dynamics::COLUMNS.check_limit(history.record.rows.ncols())?;
            series_schema.encoder.schema.announce(table);
            let adjustment =
                Adjustment::new(&series_schema, &history, &series_schema.cycles(&self.options));
            let periods = series_schema.periods(&self.options, &adjustment.cycles());
            let mut record = adjustment.record(&history, adjustment.starts());
            fill_gaps(&mut record, &series_schema, &history, &options)?;
            let (segments, gains) = (history.segments, Vec::new());
            let mut metadata = SeriesMetadata { series_schema, segments, adjustment, gains };
            let design = metadata.design(&periods, Vec::new(), record.rows.nrows());
            let dynamics = dynamics::fit(&Arc::new(record), design, &options)?;
            let panel = Panel::new(&dynamics, &metadata.segments, &metadata.adjustment);
            let gains = panel.as_ref().map_or(Ok(Vec::new()), Panel::gains)?;
            let coupling = panel.map(|panel| panel.coupling(&gains));
            metadata.gains = gains;
            Ok(SeriesModel::new(metadata, dynamics, coupling))
        })
    }
}

/// Imputes the cells that a row lacks. Leaving such rows out would bias the other columns, since
/// instruments fail most in storms. Rows with no value stay gaps.
fn fill_gaps(
    record: &mut Record,
    series_schema: &SeriesSchema,
    history: &History,
    options: &FitOptions,
) -> Result<()> {
    let has_value = |&row: &usize| {
        let mut cells = series_schema.learned().zip(history.record.rows.row(row));
        cells.any(|(learned, cell)| !series_schema.is_fixed(learned.0) && !cell.is_nan())
    };
    let (mut present, mut tracks) = (Vec::new(), Vec::new());
    for segment in &history.segments {
        let first = present.len();
        present.extend(segment.rows.clone().filter(has_value));
        tracks.push(Vec::from_iter(
            (first..present.len()).map(|at| (history.ticks[present[at]], at)),
        ));
    }
    let mut rows = record.rows.select(Axis(0), &present);
    let mut is_kept = vec![true; present.len()];
    for cells in rows.columns() {
        for gap in tracks
            .iter()
            .flat_map(|track| track.chunk_by(|a, b| cells[a.1].is_nan() && cells[b.1].is_nan()))
        {
            gap.iter().for_each(|&(_, at)| is_kept[at] &= gap.len() <= LONG_GAP);
        }
    }
    if 2 * is_kept.iter().filter(|&&kept| kept).count() < present.len() {
        log::warn!(
            "most rows of the record lack some cell, so the model partly learns from imputed ones"
        );
        is_kept.fill(true);
    }
    if rows.indexed_iter().any(|((at, _), cell)| is_kept[at] && cell.is_nan()) {
        let moments = present.iter().map(|&row| history.moments[row]).collect();
        let times = Times { tracks, moments, cycles: Vec::new() };
        TemporalFiller::fill_for_training(&mut rows, &record.labels, times, options)?;
        for at in (0..present.len()).filter(|&at| is_kept[at]) {
            record.rows.row_mut(present[at]).assign(&rows.row(at));
        }
    }
    Ok(())
}
