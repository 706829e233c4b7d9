//! A model is plain data: training rows, heads and their scalings. It knows no device.

mod column;
mod conditional;
mod data;
mod head;
mod settings;

use std::fmt;
use std::sync::Arc;

use ndarray::ArrayView2;

pub(crate) use column::{Column, median};
pub(crate) use conditional::{LONGEST_PULL, MOST_NEIGHBOURS, suits_one_euclidean_head};
pub(crate) use data::Data;
pub(crate) use head::{Bandwidth, Fit};
pub use head::{Convergence, Head};
pub use settings::{Metric, Scale, Scheme, Settings, Weights};

use crate::{Error, Localization, Result, check};

/// Under the Euclidean metric each further key thins the rows near a query.
const MOST_EUCLIDEAN_NEIGHBOURS: usize = 4;

/// So few columns make one head, which keeps dependence that no correlation shows, as on a circle.
const NEEDS_NO_SETS: usize = 3;

/// The data's extent must be within this factor of √ε, either way, for `f32` to square it.
const WIDEST_RATIO: f64 = 1e12;

/// A fitted model. Build one with [`Model::builder`], and draw from it with a
/// [`Sampler`](crate::Sampler).
///
/// Clones share their data. **A model contains its training rows.**
#[derive(Clone)]
pub struct Model {
    pub(crate) data: Arc<Data>,
    pub(crate) heads: Arc<[Head]>,
    pub(crate) settings: Arc<Settings>,
    pub(crate) names: Option<Arc<[String]>>,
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

    /// Lays out the heads, which a backend then has to fit.
    pub(crate) fn unfitted(data: Arc<Data>, mut settings: Settings) -> Result<Self> {
        settings.validate()?;
        let usual = match settings.metric {
            Metric::Euclidean => MOST_EUCLIDEAN_NEIGHBOURS,
            Metric::Conditional => MOST_NEIGHBOURS,
        };
        let is_narrow = settings.metric == Metric::Euclidean && data.width() <= NEEDS_NO_SETS;
        if settings.localization == Localization::Auto && is_narrow {
            settings.localization = Localization::Full;
        }
        let learn =
            |most: Option<usize>| Ok(data.dependence()?.neighbourhoods(most.unwrap_or(usual)));
        let sets = settings.localization.sets(data.width(), learn)?;
        if settings.localization == Localization::Auto {
            let neighbours = sets.iter().map(|set| set.len() - 1).max().unwrap_or(0);
            settings.localization = Localization::Learn { neighbours };
        }
        let heads = match settings.metric {
            Metric::Euclidean => Head::group(sets),
            Metric::Conditional => conditional::heads(&data, &sets, &settings)?,
        };
        let model = Self { data, heads: heads.into(), settings: Arc::new(settings), names: None };
        model.check_size()?;
        Ok(model)
    }

    /// Refuses a model that would not fit memory, or the range of `f32`.
    pub(crate) fn check_size(&self) -> Result<()> {
        let lines: usize = self.heads.iter().map(|head| head.width() + 3).sum();
        check::PACKED_CELLS.admit(lines.saturating_mul(self.data.len()))?;

        let extent = |(column, unit): (usize, &f64)| {
            let [low, high] = self.data.range(column);
            (column, (high - low) / unit)
        };
        let widest = self.units().iter().enumerate().map(extent).max_by(|a, b| a.1.total_cmp(&b.1));
        let (column, extent) = widest.unwrap_or_default();
        let extent = if extent > 0.0 { extent } else { 1.0 };
        let [least, most] =
            [1.0 / WIDEST_RATIO, WIDEST_RATIO].map(|ratio| (extent * ratio).powi(2));
        match self.settings.epsilon {
            epsilon if (least..=most).contains(&epsilon) => Ok(()),
            epsilon => {
                let Column { low, high, .. } = self.data.columns[column];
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

    /// Per column, the scaled length that ε is relative to: 1 under the Euclidean metric.
    pub(crate) fn units(&self) -> Vec<f64> {
        let mut units = vec![1.0; self.data.width()];
        for head in self.heads() {
            head.outputs.iter().for_each(|&output| units[output] = head.unit(output));
        }
        units
    }

    /// Per column, the same length in the data's units: zero for a standardised constant.
    pub(crate) fn lengths(&self) -> Vec<f64> {
        self.units().iter().zip(&self.data.scales).map(|(unit, scale)| unit * scale).collect()
    }

    /// Per column, the scaled change that a unit gradient in the data's units adds to a step.
    pub(crate) fn pushes(&self) -> Vec<f64> {
        let push = |(unit, length): (&f64, f64)| self.settings.epsilon * unit * length;
        self.units().iter().zip(self.lengths()).map(push).collect()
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
