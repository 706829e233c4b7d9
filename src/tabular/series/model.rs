//! A model of a record of any types.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::adjustment::Adjustment;
use super::coupling::{Coupling, Panel};
use super::cycle::Cycle;
use super::series_schema::{Segment, SeriesSchema};
use crate::base::lru_cache::LruCache;
use crate::dynamics::{Design, Sources};
use crate::model::rules::{Rule, Rules};
use crate::{Backend, Dynamics, Monitor, Result, dynamics};

/// Learns from one long record, or one per station, and then simulates and forecasts it in the
/// record's own columns and spelling. It copes with gaps, clock changes and trends.
///
/// Clones share their data. **A model contains its record.**
///
/// ```
/// use lsbs::{Horizon, Request, SeriesModel, Table};
///
/// let model = SeriesModel::fit(&Table::read("examples/data/load.csv")?)?;
/// let forecast = model.simulate(&Request::new(20).seed(1), &Horizon::new(48).continued())?;
/// assert_eq!(forecast.shape(), (20 * 48, 1 + 3));
/// # Ok::<(), lsbs::Error>(())
/// ```
#[derive(Clone)]
pub struct SeriesModel {
    pub(crate) metadata: Arc<SeriesMetadata>,
    pub(super) dynamics: Dynamics,
    /// By their drivers.
    driven: Arc<LruCache<Vec<usize>, Dynamics>>,
    /// Present if its stations move together. It follows from the record, and is not saved.
    pub(super) coupling: Option<Arc<Coupling>>,
}

/// All but the heads.
#[derive(Serialize, Deserialize)]
pub(crate) struct SeriesMetadata {
    #[serde(rename = "chronicle")]
    pub(super) series_schema: SeriesSchema,
    #[serde(rename = "stays")]
    pub(super) segments: Vec<Segment>,
    /// Format 2 has none.
    #[serde(default)]
    pub(super) adjustment: Adjustment,
    /// Of the [`Coupling`], if there is one. Formats 2 and 3 have none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) gains: Vec<f64>,
}

impl SeriesMetadata {
    /// How the heads of a record of so many `rows` are to be learned.
    pub fn design(&self, periods: &[f64], mut drivers: Vec<usize>, rows: usize) -> Design {
        let Self { series_schema, adjustment, .. } = self;
        let learned = series_schema.learned().enumerate().map(|(at, (column, _))| {
            if series_schema.is_fixed(column) {
                Sources::None
            } else {
                adjustment.sources(at, rows)
            }
        });
        let sources = Vec::from_iter(
            learned.chain(std::iter::repeat_n(Sources::None, adjustment.covariates())),
        );
        drivers.extend((0..sources.len()).filter(|&at| sources[at] == Sources::None));
        let name = |(column, _)| format!("{:?}", series_schema.schema().name(column));
        Design {
            time: adjustment.reads_time().then(|| sources.len() - 1),
            periods: periods.into(),
            drivers,
            sources,
            groups: groups(series_schema),
            names: series_schema.learned().map(name).collect(),
        }
    }
}

impl SeriesModel {
    pub(super) fn new(
        metadata: SeriesMetadata,
        dynamics: Dynamics,
        coupling: Option<Coupling>,
    ) -> Self {
        let coupling = coupling.map(Arc::new);
        Self { metadata: metadata.into(), dynamics, driven: LruCache::new(2).into(), coupling }
    }

    /// The same model, drawing on another `backend`.
    #[must_use]
    pub fn on(&self, backend: &Backend) -> Self {
        let (dynamics, driven) = (self.dynamics.on(backend), LruCache::new(2).into());
        Self { dynamics, driven, ..self.clone() }
    }

    /// The names of the columns, if the record had a header.
    pub fn names(&self) -> Option<Vec<String>> {
        self.metadata.series_schema.schema().names()
    }

    /// How each column was read, and which seasons and trend it has, as lines for people.
    pub fn columns(&self) -> Vec<String> {
        self.metadata.series_schema.describe(|column| {
            let cycles = self
                .metadata
                .adjustment
                .of(column)
                .map(|decomposition| decomposition.cycles())
                .unwrap_or_default();
            let phrase = |(cycles, verb): (&Vec<Cycle>, &str)| {
                let names = Vec::from_iter(cycles.iter().map(Cycle::describe));
                (!names.is_empty()).then(|| format!("; {verb} {}", names.join(" and ")))
            };
            let is_coupled = self.coupling.as_ref().is_some_and(|coupling| coupling.joins(column));
            let seasons = cycles.iter().zip(["follows", "its spread follows"]).filter_map(phrase);
            seasons.chain(is_coupled.then(|| "; its stations move together".into())).collect()
        })
    }

    /// The [rules](crate::ModelBuilder::rule) that drawn rows keep.
    pub fn rules(&self) -> Vec<String> {
        self.metadata.series_schema.encoder.rules.texts(self.names().as_deref())
    }

    /// The model of what seasons and trends leave of the columns, with its memory and its periods.
    pub fn dynamics(&self) -> &Dynamics {
        &self.dynamics
    }

    /// With these learned columns among its drivers. Other heads are learned if need be.
    pub(super) fn driven_by(&self, mut drivers: Vec<usize>, monitor: &Monitor) -> Result<Dynamics> {
        let usual = &self.dynamics;
        drivers.extend(&usual.drivers);
        drivers.sort_unstable();
        drivers.dedup();
        if drivers == usual.drivers {
            return Ok(usual.clone());
        }
        self.driven.get_or_try(&drivers, || {
            // With the same donors, whether or not this fit blurs the record too.
            let mut options = usual.options.on(&usual.options.backend, monitor);
            (options.settings.donors, options.has_donors) = (usual.heads.donors(), true);
            let design =
                self.metadata.design(usual.periods(), drivers.clone(), usual.rows().nrows());
            dynamics::fit(&usual.record, design, &options)
        })
    }

    /// From the parts that a file holds, unless they do not fit together.
    pub(crate) fn checked_parts(dynamics: Dynamics, metadata: SeriesMetadata) -> Option<Self> {
        let (SeriesMetadata { series_schema, segments, adjustment, gains }, (rows, width)) =
            (&metadata, dynamics.rows().dim());
        let is_valid = |segment: &Segment| {
            segment.rows.start <= segment.rows.end
                && segment.rows.end <= rows
                && [segment.start, segment.end].iter().all(|tick| tick.unsigned_abs() < 1 << 53)
                && segment.station.len() == series_schema.stations.len()
                && segment.levels.iter().all(|levels| levels.len() == series_schema.roles.len())
        };
        let fits = series_schema.is_valid()
            && series_schema.learned().count() + adjustment.covariates() == width
            && adjustment.is_valid(segments.len(), width - adjustment.covariates())
            && [0, width].contains(&gains.len())
            && gains.iter().all(|gain| (0.0..=100.0).contains(gain))
            && !segments.is_empty()
            && segments.iter().all(is_valid);
        fits.then_some(())?;
        let panel = (!gains.is_empty()).then(|| Panel::new(&dynamics, segments, adjustment));
        let coupling = panel.flatten().map(|panel| panel.coupling(gains));
        Some(Self::new(metadata, dynamics, coupling))
    }
}

/// The one-hot groups among the learned columns, as a learner takes them.
fn groups(series_schema: &SeriesSchema) -> Rules {
    let groups =
        series_schema.encoder.rules.list.iter().filter(|rule| matches!(rule, Rule::OneHot { .. }));
    let mut rules = Rules::default();
    rules.list.extend(groups.filter_map(|group| {
        group
            .renumbered(|column| series_schema.learned().position(|(learned, _)| learned == column))
    }));
    rules
}

impl fmt::Debug for SeriesModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SeriesModel")
            .field("names", &self.names())
            .field("dynamics", &self.dynamics)
            .finish_non_exhaustive()
    }
}
