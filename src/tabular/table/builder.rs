//! From a table and options to a fitted model.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1, Axis};

use super::data::Table;
use super::encoder::TableEncoder;
use super::filling::GapFiller;
use super::forms::ColumnType;
use super::model::{TableMetadata, TableModel};
use super::schema::EncodedTable;
use crate::base::check;
use crate::base::messages::warn_of_unused;
use crate::model::columns::FEW_LEVELS;
use crate::model::rules::{Rule, Rules};
use crate::{ModelBuilder, Result};

impl TableModel {
    /// Fits a `table` with every choice left to its cells.
    ///
    /// # Errors
    /// If a column cannot be read as its type, or as for [`Model::fit`](crate::Model::fit).
    pub fn fit(table: &Table) -> Result<Self> {
        Self::builder().fit(table)
    }

    /// Starts from the defaults of [`fit`](Self::fit).
    pub fn builder() -> TableModelBuilder {
        TableModelBuilder::default()
    }
}

/// The choices for a fit of a whole table.
///
/// ```
/// use lsbs::{ColumnType, Model, Table, TableModel};
///
/// let model = TableModel::builder()
///     .column_type("quantity", ColumnType::Category)
///     .options(Model::builder().donors(20).find_rules(false))
///     .fit(&Table::read("examples/data/orders.csv")?)?;
/// assert!(model.rules().is_empty());
/// # Ok::<(), lsbs::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TableModelBuilder {
    pub(crate) types: Vec<(String, ColumnType)>,
    pub(crate) options: ModelBuilder,
}

impl TableModelBuilder {
    /// Reads some `columns`, listed as for [`Table::find`], as this type.
    pub fn column_type(mut self, columns: &str, column_type: ColumnType) -> Self {
        self.types.push((columns.into(), column_type));
        self
    }

    /// The backend, the monitor, the rules and the settings of the heads. Names and categorical
    /// columns come from the table instead.
    pub fn options(self, options: ModelBuilder) -> Self {
        Self { options, ..self }
    }

    /// Fits a `table`. Rows with gaps are learned from too.
    ///
    /// # Errors
    /// If a column cannot be read as its type, or as for [`Model::fit`](crate::Model::fit).
    pub fn fit(&self, table: &Table) -> Result<TableModel> {
        self.options.backend.install(|| {
            let ModelBuilder { names, categorical, rule_options, .. } = &self.options;
            warn_of_unused(
                "a table",
                [
                    (names.is_some(), "the column names"),
                    (!categorical.is_empty(), "categorical columns that are given by number"),
                ],
            );
            let (encoder, encoded) =
                TableEncoder::new(table, &self.types, rule_options, |width| {
                    self.options.check_width(width)
                })?;
            encoder.schema.announce(table);
            let TableEncoder { schema, layout, .. } = &encoder;
            let mut names: Vec<String> =
                (0..layout.width()).map(|part| layout.name(schema, part)).collect();
            let (mut rows, mut labels) =
                (layout.encode(schema, encoded.values.view()), layout.labels(schema));
            let mut rules = self.rules_of_parts(&encoder, &rows, &labels);
            let own_part = |column: usize| {
                layout.part_of(column).filter(|_| schema.forms[column].shape.is_label())
            };
            for (column, part) in
                (0..schema.width()).filter_map(|column| Some((column, own_part(column)?)))
            {
                rows.column_mut(part)
                    .zip_mut_with(&encoded.states.column(column), |cell, &state| {
                        *cell = if state > 0 { -f64::from(state) } else { *cell }
                    });
            }
            self.fill_gaps(&mut rows, &labels)?;

            let (states, owners) = distinct_states(&encoded, rows.ncols(), own_part);
            let mut extra: Vec<(String, Array1<f64>)> = owners
                .into_iter()
                .map(|owner| {
                    (schema.state_name(owner), encoded.states.column(owner).mapv(f64::from))
                })
                .collect();
            // A table of keys and constants still has rows to count.
            extra.extend(
                (names.is_empty() && extra.is_empty())
                    .then(|| (String::new(), Array1::zeros(rows.nrows()))),
            );
            for (name, cells) in extra {
                labels.push(names.len());
                names.push(name);
                rows.push_column(cells.view()).ok();
            }
            let rows = check::to_f64(rows.view());
            if !rule_options.finds_none {
                rules.extend(rules_of_gaps(&rows, &encoder, &encoded));
            }
            let mut rules = Rules::revised(rows.view(), &labels, false, |list| *list = rules);
            rule_options.dropped.iter().for_each(|rule| rules.drop_like(rule, Some(&names)));
            let mut options = self.options.clone().column_names(names).categorical(labels);
            options.leading = encoder.layout.dates();
            let model = options.fit_owned(rows, Some(rules))?;
            let metadata = TableMetadata { encoder: Arc::new(encoder), states, redrawn: 0.0 };
            TableModel::new(metadata, &model, &self.options.backend).checked(
                table,
                &encoded,
                &self.options,
            )
        })
    }

    /// Whatever fills a gap is blanked again when its state is drawn, so the law of the other cells
    /// does not depend on it. A good filling leaves the heads less to learn.
    fn fill_gaps(&self, rows: &mut Array2<f64>, labels: &[usize]) -> Result<()> {
        if !rows.iter().any(|cell| cell.is_nan()) {
            return Ok(());
        }
        let options = self.options.resolve(1.0)?;
        GapFiller::fill_for_training(rows, labels, 4, &options)
    }

    /// The table's one-hot groups, which shape the heads; and columns that repeat a part of a date.
    fn rules_of_parts(
        &self,
        encoder: &TableEncoder,
        rows: &Array2<f64>,
        labels: &[usize],
    ) -> Vec<Rule> {
        let (layout, rule_options) = (&encoder.layout, &self.options.rule_options);
        let is_plain = |part: usize| layout.is_plain(layout.column_of(part));
        let finds = !rule_options.finds_none && !(0..layout.width()).all(is_plain);
        let found = Rules::revised(rows.view(), labels, finds, |list| {
            // A part is never rounded, so a sum that is off by one only seems to hold.
            let is_loose = |rule: &Rule| {
                matches!(rule, Rule::Order { .. })
                    || matches!(rule, Rule::Sum { terms, slack, .. } if *slack > 0.0 && terms.iter().all(|term| term.1.abs() == 1.0))
            };
            let is_mixed =
                |rule: &Rule| matches!(rule.columns()[..], [a, b] if is_plain(a) != is_plain(b));
            list.retain(|rule| is_mixed(rule) && !is_loose(rule))
        });
        let groups = encoder.rules.list.iter().filter(|rule| matches!(rule, Rule::OneHot { .. }));
        groups
            .filter_map(|group| group.renumbered(|column| layout.part_of(column)))
            .chain(found.list)
            .collect()
    }
}

/// What levels say about gaps, as an open ticket does about its end. `rows` have their states.
fn rules_of_gaps(rows: &Array2<f64>, encoder: &TableEncoder, encoded: &EncodedTable) -> Vec<Rule> {
    let (TableEncoder { schema, layout, .. }, first_state) = (encoder, encoder.layout.width());
    if rows.ncols() == first_state {
        return Vec::new();
    }
    // Filled cells say nothing.
    let has_levels = |&column: &usize| {
        let values = crate::model::columns::sorted(encoded.values.column(column).iter());
        schema.forms[column].shape.is_label()
            || values.len() == rows.nrows() && values.chunk_by(|a, b| a == b).count() <= FEW_LEVELS
    };
    let levels = (0..schema.width()).filter(has_levels).filter_map(|column| layout.part_of(column));
    let columns = Vec::from_iter(levels.chain(first_state..rows.ncols()));
    let found = Rules::among_labels(rows.select(Axis(1), &columns).view());
    let is_about_gaps = |rule: &Rule| matches!(rule.columns()[..], [a, b] if (a < first_state) != (b < first_state));
    found
        .iter()
        .filter_map(|rule| rule.renumbered(|at| Some(columns[at])))
        .filter(is_about_gaps)
        .collect()
}

/// Per column the place of its state, in its own part or from `first` on; and a column that has each of the latter.
fn distinct_states(
    encoded: &EncodedTable,
    first: usize,
    own_part: impl Fn(usize) -> Option<usize>,
) -> (Vec<Option<usize>>, Vec<usize>) {
    let mut owners: Vec<usize> = Vec::new();
    let place = |(column, states): (usize, ArrayView1<'_, u8>)| {
        states.iter().any(|&state| state != 0).then(|| {
            if let Some(part) = own_part(column) {
                return part;
            }
            first
                + owners
                    .iter()
                    .position(|&owner| encoded.states.column(owner) == states)
                    .unwrap_or_else(|| {
                        owners.push(column);
                        owners.len() - 1
                    })
        })
    };
    (encoded.states.axis_iter(Axis(1)).enumerate().map(place).collect(), owners)
}
