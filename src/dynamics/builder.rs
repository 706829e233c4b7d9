//! From a record and wishes to fitted dynamics.

use std::sync::Arc;

use ndarray::{AsArray, Ix2};

use super::audition::Audition;
use super::model::{Dynamics, Recipe, learn};
use super::record::Record;
use crate::model::Data;
use crate::rules::Rules;
use crate::{Error, Localization, Metric, ModelBuilder, Result, check};

/// A run that moves slowly meets the same donors for many steps, and their mean acts as a force.
const SLOW_DONORS: usize = 32;

impl Dynamics {
    /// Fits a `record`, one row per time step, with every choice left to the data. A row with a NaN
    /// is a gap, which no window spans; so one also parts several records.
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
    pub fn fit<'a, T: Copy + Into<f64> + 'a>(
        &self,
        record: impl AsArray<'a, T, Ix2>,
    ) -> Result<Dynamics> {
        let rows = record.into();
        Data::admit(rows.dim())?;
        let (rows, labels) = (check::widen(rows), self.options.categorical.clone());
        check::finite_or_blank("the record", rows.view())?;
        self.fit_record(
            Arc::new(Record {
                times: (0..rows.nrows()).map(|row| row as f64).collect(),
                rows,
                labels,
                blurred: None,
            }),
            &Rules::default(),
        )
    }

    /// The `rules` are one-hot groups, which shape the heads.
    pub(crate) fn fit_record(&self, record: Arc<Record>, rules: &Rules) -> Result<Dynamics> {
        let Self { periods, drivers, options } = self;
        if let Some(period) = periods.iter().find(|period| !(2.0..1e15).contains(*period)) {
            return Err(Error::setting("a period", period, "at least 2 rows"));
        }
        let (mut drivers, width) = (drivers.clone(), record.rows.ncols());
        drivers.sort_unstable();
        drivers.dedup();
        if let Some(driver) = drivers.last().filter(|&&driver| driver >= width) {
            return Err(Error::setting(
                "a driver",
                driver,
                format!("a column from 0 to {}", width - 1),
            ));
        }
        let learn = |record: &Arc<Record>, recipe| self.learn(record, recipe, &drivers, rules);
        let audition =
            Audition { periods, drivers: &drivers, learn: &learn, monitor: &options.monitor };
        Ok(options.backend.install(|| audition.choose(&record))?.on(&options.backend))
    }

    fn learn(
        &self,
        record: &Arc<Record>,
        recipe: Recipe,
        drivers: &[usize],
        rules: &Rules,
    ) -> Result<Dynamics> {
        let options = &self.options;
        let windows = Arc::new(record.windows(&recipe.memory, None)?);
        let settings = options.settings(&windows.data);
        settings.validate()?;
        if settings.metric != Metric::Conditional
            || !matches!(settings.localization, Localization::Learn { .. } | Localization::Full)
        {
            return Err(Error::unsupported(
                "a series takes the default model with learned sets: leave out the epsilon and the localization",
            ));
        }
        let heads = learn(
            &windows,
            &recipe,
            drivers,
            (&settings, rules),
            &options.backend,
            &options.monitor,
        )?;
        let donors = options
            .donors
            .or(record.blurred.is_some().then_some(SLOW_DONORS))
            .unwrap_or(settings.donors);
        Ok(Dynamics::new(record.clone(), recipe.memory, drivers.into(), windows, heads, donors))
    }
}
