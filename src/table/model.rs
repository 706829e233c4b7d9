//! A model of a whole table.

use std::fmt;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use super::copies::RealRows;
use super::data::Table;
use super::encoder::TableEncoder;
use super::schema::EncodedTable;
use crate::persist::{self, Metadata};
use crate::rules::Rule;
use crate::{Backend, Model, ModelKind, Result, Sampler};

/// Draws tables that can stand in for the one that it learned from: the same columns, in order and
/// spelled as they were, with their gaps and their rules.
///
/// **It contains the training rows,** apart from keys and free text. Clones share their data.
///
/// ```
/// use lsbs::{Given, Request, Table, TableModel};
///
/// let table = Table::read("examples/data/orders.csv")?;
/// let model = TableModel::fit(&table)?;
/// let drawn = model.sample(&Request::new(100).seed(1), &Given::new().cell("region", "north"))?;
/// assert_eq!((drawn.shape().0, drawn.names()), (100, table.names()));
/// # Ok::<(), lsbs::Error>(())
/// ```
#[derive(Clone)]
pub struct TableModel {
    pub(crate) metadata: Arc<TableMetadata>,
    /// Its columns are the learned parts, and then the states.
    pub(crate) sampler: Sampler,
    pub(crate) backend: Backend,
    training: Arc<OnceLock<EncodedTable>>,
    real_rows: Arc<OnceLock<RealRows>>,
}

/// All but the heads.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct TableMetadata {
    #[serde(rename = "blueprint")]
    pub encoder: Arc<TableEncoder>,
    /// Per column, where its state is learned. A category's is its own part, whose gaps are negative
    /// levels. Other columns have one beside the parts, which they share if their gaps coincide.
    pub states: Vec<Option<usize>>,
    /// The chance that a copy of a lone training row is [made new](super::copies).
    #[serde(default)]
    pub redrawn: f64,
}

impl TableMetadata {
    /// What stands for a `state` at a place in the inner model's rows; NaN if any value does.
    pub fn code(&self, at: usize, state: u8) -> f64 {
        match state {
            _ if at >= self.encoder.layout.width() => state.into(),
            0 => f64::NAN,
            _ => -f64::from(state),
        }
    }
}

impl TableModel {
    pub(super) fn new(metadata: TableMetadata, model: &Model, backend: &Backend) -> Self {
        Self {
            metadata: Arc::new(metadata),
            sampler: Sampler::new(model, backend),
            backend: backend.clone(),
            training: Arc::default(),
            real_rows: Arc::default(),
        }
    }

    /// The same model, with this chance that a copy is made new.
    pub(super) fn redrawing(&self, redrawn: f64) -> Self {
        let metadata = Arc::new(TableMetadata { redrawn, ..TableMetadata::clone(&self.metadata) });
        Self { metadata, ..self.clone() }
    }

    /// The same model, drawing on another `backend`.
    #[must_use]
    pub fn on(&self, backend: &Backend) -> Self {
        Self {
            sampler: Sampler::new(self.sampler.model(), backend),
            backend: backend.clone(),
            ..self.clone()
        }
    }

    /// The numbers of training rows and of columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.sampler.model().rows().nrows(), self.metadata.encoder.schema.width())
    }

    /// The names of the columns, if the table had a header.
    pub fn names(&self) -> Option<Vec<String>> {
        self.metadata.encoder.schema.names()
    }

    /// How each column was read, as lines for people.
    pub fn columns(&self) -> Vec<String> {
        self.metadata.encoder.schema.describe()
    }

    /// The [rules](crate::ModelBuilder::rule) that drawn rows keep.
    pub fn rules(&self) -> Vec<String> {
        let model = self.sampler.model();
        let of_parts = model
            .rules
            .list
            .iter()
            .zip(model.rules())
            .filter(|(rule, _)| !matches!(rule, Rule::OneHot { .. }));
        self.metadata
            .encoder
            .rules
            .texts(self.names().as_deref())
            .into_iter()
            .chain(of_parts.map(|(_, text)| text))
            .collect()
    }

    /// The training rows, with new keys and with placeholders for free text.
    pub fn rows(&self) -> Table {
        let EncodedTable { values, states } = self.training();
        self.metadata.encoder.schema.write(values.view(), states.view(), 0, 0)
    }

    pub(crate) fn training(&self) -> &EncodedTable {
        // Built unlocked, since it hands work to threads that may come back here.
        self.training.get().unwrap_or_else(|| {
            let encoded =
                self.decode(self.sampler.model().rows(), Array2::from_elem(self.shape(), f64::NAN));
            self.training.get_or_init(|| encoded)
        })
    }

    pub(super) fn real_rows(&self) -> &RealRows {
        let training = self.training();
        self.real_rows.get_or_init(|| RealRows::new(&self.metadata.encoder, training))
    }

    /// The cells behind the inner model's `rows`. `values` has those that are known, and else NaN.
    pub(super) fn decode(
        &self,
        rows: ArrayView2<'_, f64>,
        mut values: Array2<f64>,
    ) -> EncodedTable {
        let TableMetadata { encoder, states, .. } = &*self.metadata;
        encoder.layout.decode(&encoder.schema, rows, &mut values);
        let state = |row: usize, at: usize| if at < encoder.layout.width() { -rows[[row, at]] } else { rows[[row, at]] } as u8;
        let states = Array2::from_shape_fn(values.dim(), |(row, column)| {
            states[column].map_or(0, |at| state(row, at))
        });
        values.zip_mut_with(&states, |value, &state| {
            *value = if state == 0 { *value } else { f64::NAN }
        });
        EncodedTable { values, states }
    }

    /// The contents of a model file.
    ///
    /// # Errors
    /// If the model is too large for the format.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        persist::model::encode(
            self.sampler.model(),
            ModelKind::Table,
            Some(Metadata::new(&*self.metadata)?),
        )
    }

    /// Reads the contents of a model file. It draws on [`Backend::auto`].
    ///
    /// # Errors
    /// [`Error::DamagedModel`](crate::Error::DamagedModel) or
    /// [`Error::NewerModel`](crate::Error::NewerModel), or if the model is of another kind.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (model, metadata): (Model, TableMetadata) =
            persist::open_with_metadata(bytes, ModelKind::Table, persist::model::decode)?;
        let TableMetadata { encoder, states, .. } = &metadata;
        let is_valid = encoder.is_valid()
            && encoder.layout.width() <= model.rows().ncols()
            && states.len() == encoder.schema.width()
            && states.iter().flatten().all(|&at| at < model.rows().ncols());
        persist::require(is_valid, "columns")?;
        Ok(Self::new(metadata, &model, &Backend::auto()))
    }

    /// Writes the model to `path`, whole or not at all.
    ///
    /// # Errors
    /// [`Error::Io`](crate::Error::Io), which leaves an existing file as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        persist::write(path.as_ref(), &self.to_bytes()?)
    }

    /// Reads a model file. It draws the same rows as the one saved.
    ///
    /// # Errors
    /// [`Error::Io`](crate::Error::Io), or as for [`from_bytes`](Self::from_bytes).
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_bytes(&persist::read(path.as_ref())?)
    }
}

impl fmt::Debug for TableModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TableModel")
            .field("shape", &self.shape())
            .field("names", &self.names())
            .finish_non_exhaustive()
    }
}
