//! A model of a record of any types.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::adjustment::Adjustment;
use super::coupling::{Coupling, Panel};
use super::cycle::Cycle;
use super::series_schema::{Segment, SeriesSchema};
use crate::dynamics::{Design, Sources};
use crate::lru_cache::LruCache;
use crate::persist::{self, Metadata};
use crate::rules::{Rule, Rules};
use crate::{Backend, Dynamics, ModelKind, Monitor, Result, dynamics};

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
    pub(super) metadata: Arc<SeriesMetadata>,
    pub(super) dynamics: Dynamics,
    /// By their drivers.
    driven: Arc<LruCache<Vec<usize>, Dynamics>>,
    /// Present if its stations move together. It follows from the record, and is not saved.
    pub(super) coupling: Option<Arc<Coupling>>,
}

/// All but the heads.
#[derive(Serialize, Deserialize)]
pub(super) struct SeriesMetadata {
    #[serde(rename = "chronicle")]
    pub series_schema: SeriesSchema,
    #[serde(rename = "stays")]
    pub segments: Vec<Segment>,
    /// Format 2 has none.
    #[serde(default)]
    pub adjustment: Adjustment,
    /// Of the [`Coupling`], if there is one. Formats 2 and 3 have none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gains: Vec<f64>,
}

impl SeriesMetadata {
    /// How the heads of a record of so many `rows` are to be learned.
    pub fn design(&self, periods: &[f64], mut drivers: Vec<usize>, rows: usize) -> Design {
        let Self { series_schema, adjustment, .. } = self;
        let own = series_schema.learned().enumerate().map(|(at, (column, _))| {
            if series_schema.is_fixed(column) {
                Sources::None
            } else {
                adjustment.sources(at, rows)
            }
        });
        let sources =
            Vec::from_iter(own.chain(std::iter::repeat_n(Sources::None, adjustment.covariates())));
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
            let cycles =
                self.metadata.adjustment.of(column).map(|own| own.cycles()).unwrap_or_default();
            let phrase = |(cycles, verb): (&Vec<Cycle>, &str)| {
                let names = Vec::from_iter(cycles.iter().map(Cycle::describe));
                (!names.is_empty()).then(|| format!("; {verb} {}", names.join(" and ")))
            };
            let is_coupled = self.coupling.as_ref().is_some_and(|own| own.joins(column));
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
        let own = &self.dynamics;
        drivers.extend(&own.drivers);
        drivers.sort_unstable();
        drivers.dedup();
        if drivers == own.drivers {
            return Ok(own.clone());
        }
        self.driven.get_or_try(&drivers, || {
            // With the same donors, whether or not this fit blurs the record too.
            let mut options = own.options.on(&own.options.backend, monitor);
            (options.settings.donors, options.has_donors) = (own.heads.donors(), true);
            let design = self.metadata.design(own.periods(), drivers.clone(), own.rows().nrows());
            dynamics::fit(&own.record, design, &options)
        })
    }

    /// The contents of a model file.
    ///
    /// # Errors
    /// If the model is too large for the format.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        persist::dynamics::encode(
            &self.dynamics,
            ModelKind::Series,
            Some(Metadata::new(&*self.metadata)?),
        )
    }

    /// Reads the contents of a model file. It draws on [`Backend::auto`].
    ///
    /// # Errors
    /// [`Error::DamagedModel`](crate::Error::DamagedModel) or
    /// [`Error::NewerModel`](crate::Error::NewerModel), or if the model is of another kind.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (dynamics, metadata): (Dynamics, SeriesMetadata) =
            persist::open_with_metadata(bytes, ModelKind::Series, persist::dynamics::decode)?;
        let (SeriesMetadata { series_schema, segments, adjustment, gains }, (rows, width)) =
            (&metadata, dynamics.rows().dim());
        let is_valid = |segment: &Segment| {
            segment.rows.start <= segment.rows.end
                && segment.rows.end <= rows
                && [segment.start, segment.end].iter().all(|tick| tick.unsigned_abs() < 1 << 53)
                && segment.station.len() == series_schema.stations.len()
                && segment.levels.iter().all(|levels| levels.len() == series_schema.roles.len())
        };
        persist::require(
            series_schema.is_valid()
                && series_schema.learned().count() + adjustment.covariates() == width
                && adjustment.is_valid(segments.len(), width - adjustment.covariates())
                && [0, width].contains(&gains.len())
                && gains.iter().all(|gain| (0.0..=100.0).contains(gain))
                && !segments.is_empty()
                && segments.iter().all(is_valid),
            "columns",
        )?;
        let panel = (!gains.is_empty()).then(|| Panel::new(&dynamics, segments, adjustment));
        let coupling = panel.flatten().map(|own| own.coupling(gains));
        Ok(Self::new(metadata, dynamics, coupling))
    }

    /// Writes the model to `path`, whole or not at all.
    ///
    /// # Errors
    /// [`Error::Io`](crate::Error::Io), which leaves an existing file as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        persist::write(path.as_ref(), &self.to_bytes()?)
    }

    /// Reads a model file. It draws the same runs as the one saved.
    ///
    /// # Errors
    /// [`Error::Io`](crate::Error::Io), or as for [`from_bytes`](Self::from_bytes).
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_bytes(&persist::read(path.as_ref())?)
    }
}

/// The one-hot groups among the learned columns, as a learner takes them.
fn groups(series_schema: &SeriesSchema) -> Rules {
    let groups =
        series_schema.encoder.rules.list.iter().filter(|rule| matches!(rule, Rule::OneHot { .. }));
    let mut rules = Rules::default();
    rules.list.extend(groups.filter_map(|group| {
        group.renumbered(|column| series_schema.learned().position(|(own, _)| own == column))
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
