//! From a record and options to a fitted model.

use std::sync::Arc;

use ndarray::{Array2, s};

use super::adjustment::Adjustment;
use super::model::{SeriesMetadata, SeriesModel};
use super::series_schema::{SeriesOptions, SeriesSchema};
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

    /// The `column` that tells several records apart, or a list as for [`Table::find`]. They are
    /// sought if times repeat.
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
            series_schema.encoder.announce(table);
            for (column, _) in series_schema.learned().filter(|(_, transform)| transform.trends()) {
                let (name, label) = (&table.origin.name, table.label(column));
                log::warn!("{name}: column {label} trends, so runs may leave its range");
            }
            let adjustment =
                Adjustment::new(&series_schema, &history, &series_schema.cycles(&self.options));
            let periods = series_schema.periods(&self.options, &adjustment.cycles());
            let mut record = adjustment.record(&history, adjustment.starts());
            let is_present = |row: usize| {
                let cells = series_schema.learned().zip(history.record.rows.row(row));
                cells
                    .into_iter()
                    .any(|(own, cell)| !series_schema.is_fixed(own.0) && !cell.is_nan())
            };
            fill_scattered_gaps(&mut record, is_present, &options)?;
            let metadata = SeriesMetadata { series_schema, segments: history.segments, adjustment };
            let design = metadata.design(&periods, Vec::new(), record.rows.nrows());
            Ok(SeriesModel::new(
                Arc::new(metadata),
                dynamics::fit(&Arc::new(record), design, &options)?,
            ))
        })
    }
}

/// Each is drawn given the rest of its row and the rows on either side. Rows with no value stay gaps.
fn fill_scattered_gaps(
    record: &mut Record,
    is_present: impl Fn(usize) -> bool,
    options: &FitOptions,
) -> Result<()> {
    let (rows, width) = (&record.rows, record.rows.ncols());
    let present: Vec<usize> = (0..rows.nrows()).filter(|&row| is_present(row)).collect();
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
