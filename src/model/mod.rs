//! A model is plain data: training rows, heads and their scalings. It knows no device.

pub(crate) mod columns;
mod data;
mod field;
mod head;
pub(crate) mod localization;
pub(crate) mod rules;
mod settings;
mod sweep;

use std::any::Any;
use std::fmt;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use ndarray::ArrayView2;

pub(crate) use data::Data;
pub(crate) use field::{
    FieldHeads, FieldSchedule, FieldStage, Front, Fronts, GridCell, Index, Layout, Lookahead,
    Neighbour, Stencil, TILT, TrainingImage,
};
pub(crate) use head::{Bandwidth, Fit};
pub use head::{Convergence, Head};
pub(crate) use settings::MAX_SOURCES;
pub use settings::{Metric, Scale, Scheme, Settings, Weights};
pub(crate) use sweep::{
    AXES, Columns, Donor, FLATTENING, Features, LEAF_ROWS, LOG_SCALE, Layer, Loading, MAX_BRIDGE,
    MAX_FLATTENINGS, MAX_LOG_SCALE, MIN_TOTAL, Outcome, Prediction, Projection, SHIFT, Split,
    Sweep, SweepHead, Tree, UNITS,
};

use self::columns::Summary;
use self::rules::Rules;
use crate::base::check;
use crate::{Error, Localization, Result};

/// Each further key thins the rows near a query.
const MAX_NEIGHBOURS: usize = 4;

/// So few columns make one head, which keeps dependence that no correlation shows, as on a circle.
const NEEDS_NO_SETS: usize = 3;

/// The data's extent must be within this factor of √ε, either way, for `f32` to square it.
const WIDEST_RATIO: f64 = 1e12;

/// A fitted model. Build one with [`Model::builder`], and draw from it with
/// [`sample`](Self::sample). A [`Sampler`](crate::Sampler) also gives batches, chains and means.
///
/// Clones share their data. **A model contains its training rows.**
#[derive(Clone)]
pub struct Model {
    pub(crate) data: Arc<Data>,
    pub(crate) heads: Arc<[Head]>,
    pub(crate) settings: Arc<Settings>,
    pub(crate) names: Option<Arc<[String]>>,
    pub(crate) rules: Arc<Rules>,
    /// Absent from the paper's model. Where it is present, `heads` only describes it.
    pub(crate) sweep: Option<Arc<Sweep>>,
    /// The backend of [`sample`](Self::sample). Its type is hidden, since backends depend on models.
    pub(crate) placement: Option<Arc<dyn Any + Send + Sync + RefUnwindSafe>>,
}

impl Model {
    /// The training rows, M × d.
    pub fn rows(&self) -> ArrayView2<'_, f64> {
        self.data.rows.view()
    }

    /// The column names, if the builder was given any.
    pub fn column_names(&self) -> Option<&[String]> {
        self.names.as_deref()
    }

    /// The settings, with every automatic choice resolved.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The heads, in the order of their first outputs. Every column is the output of exactly one.
    pub fn heads(&self) -> &[Head] {
        &self.heads
    }

    /// The columns that were declared [`categorical`](crate::ModelBuilder::categorical).
    pub fn categorical(&self) -> &[usize] {
        &self.data.categorical
    }

    /// The [rules](crate::ModelBuilder::rule) that drawn rows keep, such as `low <= high`.
    pub fn rules(&self) -> Vec<String> {
        self.rules.texts(self.column_names())
    }

    pub(crate) fn of_sweep(sweep: Sweep, settings: Settings) -> Self {
        let mut heads: Vec<Head> = sweep.heads.iter().map(|head| head.summary()).collect();
        heads.sort_by_key(|head| head.outputs[0]);
        let (data, settings) = (sweep.columns.data.clone(), Arc::new(settings));
        Self {
            data,
            heads: heads.into(),
            settings,
            names: None,
            rules: Arc::default(),
            sweep: Some(Arc::new(sweep)),
            placement: None,
        }
    }

    /// Lays out the paper's heads, which a backend then has to fit.
    pub(crate) fn unfitted(data: Arc<Data>, mut settings: Settings) -> Result<Self> {
        settings.validate()?;
        if settings.localization == Localization::Auto && data.width() <= NEEDS_NO_SETS {
            settings.localization = Localization::Full;
        }
        let learn = |most: Option<usize>| {
            Ok(data.dependence()?.neighbourhoods(most.unwrap_or(MAX_NEIGHBOURS)))
        };
        let sets = settings.localization.sets(data.width(), learn)?;
        if settings.localization == Localization::Auto {
            let neighbours = sets.iter().map(|set| set.len() - 1).max().unwrap_or(0);
            settings.localization = Localization::Learn { neighbours };
        }
        let heads = Head::group(sets).into();
        let model = Self {
            data,
            heads,
            settings: Arc::new(settings),
            names: None,
            rules: Arc::default(),
            sweep: None,
            placement: None,
        };
        model.check_size()?;
        Ok(model)
    }

    /// Refuses a model that would not fit memory, or the range of `f32`.
    pub(crate) fn check_size(&self) -> Result<()> {
        let lines: usize = self.heads.iter().map(|head| head.width() + 3).sum();
        check::PACKED_CELLS.check_limit(lines.saturating_mul(self.data.len()))?;

        let extent = |column: usize| {
            let [low, high] = self.data.range(column);
            (column, high - low)
        };
        let widest = (0..self.data.width()).map(extent).max_by(|a, b| a.1.total_cmp(&b.1));
        let (column, extent) = widest.unwrap_or_default();
        let extent = if extent > 0.0 { extent } else { 1.0 };
        let [least, most] =
            [1.0 / WIDEST_RATIO, WIDEST_RATIO].map(|ratio| (extent * ratio).powi(2));
        match self.settings.epsilon {
            epsilon if (least..=most).contains(&epsilon) => Ok(()),
            epsilon => {
                let Summary { low, high, .. } = self.data.columns[column];
                let expected = format!(
                    "from {least:.0e} to {most:.0e} while column {column} runs from {low:.1e} to \
                     {high:.1e}: change it, or remove any value that stands for \"unknown\""
                );
                Err(Error::setting("epsilon", format!("{epsilon:e}"), expected))
            }
        }
    }

    pub(crate) fn with_fits(self, fits: Vec<Fit>) -> Self {
        let heads = self.heads.iter().zip(fits).map(|(head, fit)| Head { fit, ..head.clone() });
        Self { heads: heads.collect(), ..self }
    }

    /// Per column, the scaled change that a unit gradient in the data's units adds to a step.
    pub(crate) fn pushes(&self) -> Vec<f64> {
        self.data.scales.iter().map(|scale| self.settings.epsilon * scale).collect()
    }

    /// A column's name in quotes, or else its index.
    pub(crate) fn label(&self, column: usize) -> String {
        self.names
            .as_ref()
            .map_or_else(|| column.to_string(), |names| format!("{:?}", names[column]))
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model")
            .field("shape", &self.rows().dim())
            .field("heads", &self.heads.len())
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}
