//! From a record and options to fitted dynamics.

use std::sync::Arc;

use ndarray::{AsArray, Ix2};

use super::design::Design;
use super::model::Dynamics;
use super::record::Record;
use super::validation::validated_fit;
use crate::base::check::{self, Limit};
use crate::learning::builder::Use;
use crate::learning::options::FitOptions;
use crate::model::Data;
use crate::{Error, Localization, Metric, ModelBuilder, Result, Settings};

const USE: Use = Use {
    name: "a series of numbers",
    takes_localization: true,
    takes_categorical: true,
    takes_rules: false,
};

/// Heads read a row and at least the one before it.
pub(crate) const COLUMNS: Limit = Limit {
    most: check::CORRELATED_COLUMNS.most / 2,
    what: "columns in a series",
    remedy: "drop some",
};

impl Dynamics {
    /// Fits a `record`, one row per time step, with every choice left to the data. A row with a NaN
    /// is a gap, which no window spans; so one also parts several records.
    ///
    /// # Errors
    /// If the rows are too few, too many or not finite, an option is out of range, or the fit is
    /// cancelled or does not converge.
    pub fn fit<'a, T: Copy + Into<f64> + 'a>(record: impl AsArray<'a, T, Ix2>) -> Result<Self> {
        Self::builder().fit(record)
    }

    /// Starts from the defaults of [`fit`](Self::fit).
    pub fn builder() -> DynamicsBuilder {
        DynamicsBuilder::default()
    }
}

/// The choices for a fit of [`Dynamics`]. The memory is chosen on held-out stretches.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct DynamicsBuilder {
    periods: Vec<f64>,
    drivers: Vec<usize>,
    options: ModelBuilder,
}

impl DynamicsBuilder {
    /// Adds a season of so many `rows`, which need not be whole. Its phase is zero at the first row.
    pub fn period(mut self, rows: f64) -> Self {
        self.periods.push(rows);
        self
    }

    /// The columns that runs may be [given](crate::Runs::set_given), and that the others follow.
    pub fn drivers(self, columns: impl IntoIterator<Item = usize>) -> Self {
        Self { drivers: columns.into_iter().collect(), ..self }
    }

    /// The backend, the monitor, the categorical columns, the donors, the weights, and how many
    /// columns a head may read. A series has no paper's model, and so takes no ε.
    pub fn options(self, options: ModelBuilder) -> Self {
        Self { options, ..self }
    }

    /// Fits a `record`, as [`Dynamics::fit`] describes.
    ///
    /// # Errors
    /// If the rows are too few, too many or not finite, an option is out of range, or the fit is
    /// cancelled or does not converge.
    pub fn fit<'a, T: Copy + Into<f64> + 'a>(
        &self,
        record: impl AsArray<'a, T, Ix2>,
    ) -> Result<Dynamics> {
        let rows = record.into();
        Data::check_limit(rows.dim())?;
        let (rows, labels) = (check::to_f64(rows), self.options.categorical.clone());
        check::finite_or_blank("the record", rows.view())?;
        let times = (0..rows.nrows()).map(|row| row as f64).collect();
        let record = Arc::new(Record { times, rows, labels, blurred: None });
        let options = self.options.resolve_for(USE)?;
        let design = Design {
            periods: self.periods.clone(),
            drivers: self.drivers.clone(),
            ..Design::plain(record.rows.ncols())
        };
        fit(&record, design, &options)
    }
}

pub(crate) fn fit(
    record: &Arc<Record>,
    mut design: Design,
    options: &FitOptions,
) -> Result<Dynamics> {
    let Design { periods, drivers, .. } = &mut design;
    let (Settings { metric, localization, .. }, width) = (&options.settings, record.rows.ncols());
    if *metric != Metric::Conditional
        || !matches!(localization, Localization::Learn { .. } | Localization::Full)
    {
        return Err(Error::unsupported(
            "a series takes the default model with learned sets: leave out the epsilon and the localization",
        ));
    }
    COLUMNS.check_limit(width)?;
    if let Some(period) = periods.iter().find(|period| !(2.0..1e15).contains(*period)) {
        return Err(Error::setting("a period", period, "at least 2 rows"));
    }
    drivers.sort_unstable();
    drivers.dedup();
    if let Some(driver) = drivers.last().filter(|&&driver| driver >= width) {
        return Err(Error::setting(
            "a driver",
            driver,
            format!("a column from 0 to {}", width - 1),
        ));
    }
    options.backend.install(|| validated_fit(record, &design, options))
}
