//! A model of a whole table.

use std::fmt;
use std::sync::{Arc, OnceLock};

use ndarray::{Array2, ArrayView2};
use serde::{Deserialize, Serialize};

use super::copies::RealRows;
use super::data::Table;
use super::encoder::TableEncoder;
use super::schema::EncodedTable;
use crate::model::rules::{Rule, Rules};
use crate::{Backend, Model, Sampler};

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

/// One of a model's rules.
#[derive(PartialEq)]
pub(super) struct TableRule {
    pub rule: Rule,
    /// Whether its columns are the inner model's, such as parts of dates and gaps, or the table's.
    pub is_of_parts: bool,
    pub text: String,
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

    /// From the parts that a file holds, unless they do not fit together.
    pub(crate) fn checked_parts(model: &Model, metadata: TableMetadata) -> Option<Self> {
        let TableMetadata { encoder, states, .. } = &metadata;
        let is_valid = encoder.is_valid()
            && encoder.layout.width() <= model.rows().ncols()
            && states.len() == encoder.schema.width()
            && states.iter().flatten().all(|&at| at < model.rows().ncols());
        is_valid.then(|| Self::new(metadata, model, &Backend::auto()))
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
        self.table_rules().map(|rule| rule.text).collect()
    }

    /// The same, in the same order.
    pub(super) fn table_rules(&self) -> impl Iterator<Item = TableRule> {
        let (of_values, model) = (&self.metadata.encoder.rules, self.sampler.model());
        let listed = |rules: &Rules, texts: Vec<String>, is_of_parts: bool| {
            let named = rules.list.clone().into_iter().zip(texts);
            named.map(move |(rule, text)| TableRule { rule, is_of_parts, text })
        };
        // The heads have a copy of each one-hot group.
        let of_parts = listed(&model.rules, model.rules(), true)
            .filter(|named| !matches!(named.rule, Rule::OneHot { .. }));
        listed(of_values, of_values.texts(self.names().as_deref()), false).chain(of_parts)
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
}

impl fmt::Debug for TableModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TableModel")
            .field("shape", &self.shape())
            .field("names", &self.names())
            .finish_non_exhaustive()
    }
}
