//! From a record and options to a fitted model.

use std::sync::Arc;

use ndarray::{Array2, s};

use super::model::{SeriesMetadata, SeriesModel, groups};
use super::series_schema::{History, SeriesOptions, SeriesSchema};
use crate::dynamics::{self, Record};
use crate::fitting::Use;
use crate::options::FitOptions;
use crate::table::GapFiller;
use crate::{Result, Table, TableModelBuilder};

/// Single cells are filled in if their gaps would cost more than half the windows of so many rows.
const WINDOW: usize = 3;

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

    /// The `column` that tells several records apart. It is sought if many times repeat.
    pub fn station(mut self, column: &str) -> Self {
        self.options.station = Some(column.into());
        self
    }

    /// The lengths of all seasons, in rows. The default is those of a day, a week and a year that
    /// show in the record.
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
        let (table, options) = (record, self.options.table.options.resolve_for(Use::Series)?);
        options.backend.install(|| {
            let (series_schema, history) = SeriesSchema::new(table, &self.options, true)?;
            let History { mut record, segments, sources, .. } = history;
            series_schema.encoder.announce(table);
            for (column, _) in series_schema.learned().filter(|(_, transform)| transform.trends()) {
                let (name, label) = (&table.origin.name, table.label(column));
                log::warn!(
                    "{name}: column {label} trends, so its changes are modelled, and runs may leave its range"
                );
            }
            fill_scattered_gaps(&mut record, &sources, &options)?;
            let station = series_schema.learned().position(|(column, _)| series_schema.station == Some(column));
            let (periods, drivers) = (series_schema.periods(&record, &self.options), Vec::from_iter(station));
            let dynamics = dynamics::fit(&Arc::new(record), &periods, drivers, &groups(&series_schema), &options)?;
            Ok(SeriesModel::new(Arc::new(SeriesMetadata { series_schema, segments }), dynamics))
        })
    }
}

/// Each is drawn given the rest of its row and the rows on either side. Rows with no value stay gaps.
fn fill_scattered_gaps(
    record: &mut Record,
    sources: &[Option<usize>],
    options: &FitOptions,
) -> Result<()> {
    let (rows, width) = (&record.rows, record.rows.ncols());
    let has_value = |row: usize| {
        sources[row].is_some()
            && (0..width).any(|at| {
                !rows[[row, at]].is_nan()
                    && (width == record.labels.len() || !record.labels.contains(&at))
            })
    };
    let present: Vec<usize> = (0..rows.nrows()).filter(|&row| has_value(row)).collect();
    let possible =
        present.windows(WINDOW).filter(|rows| rows[WINDOW - 1] - rows[0] < WINDOW).count();
    if 2 * record.ages().into_iter().filter(|&age| age >= Some(WINDOW - 1)).count() >= possible {
        return Ok(());
    }
    let cell = |(at, column): (usize, usize)| {
        rows.get([(present[at] + column / width).wrapping_sub(1), column % width])
            .copied()
            .unwrap_or(f64::NAN)
    };
    let mut around = Array2::from_shape_fn((present.len(), WINDOW * width), cell);
    if around.columns().into_iter().any(|cells| cells.iter().all(|cell| cell.is_nan())) {
        return Ok(());
    }
    log::warn!(
        "most stretches of the record lack some cell, so those were imputed before learning"
    );
    let labels: Vec<usize> =
        (0..around.ncols()).filter(|column| record.labels.contains(&(column % width))).collect();
    GapFiller::fill_for_training(&mut around, &labels, 7, options)?;
    present.iter().zip(around.rows()).for_each(|(&row, filled)| {
        record.rows.row_mut(row).assign(&filled.slice(s![width..2 * width]))
    });
    Ok(())
}
