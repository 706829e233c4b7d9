//! Fills the gaps of a table, and leaves every other cell as it was.

use std::collections::HashMap;
use std::sync::Arc;

use ndarray::Array2;

use crate::base::messages::warn_of_unused;
use crate::base::monitor::Stage;
use crate::base::noise::Seed;
use crate::learning::builder::Use;
use crate::learning::options::FitOptions;
use crate::model::columns::blank_wild_cells;
use crate::model::rules::OPEN;
use crate::tabular::series::TemporalFiller;
use crate::tabular::table::{
    Cells, GapFiller, TableEncoder, Texts, ValueShape, Values, WIDTH, bare, digest,
    with_repeating_keys,
};
use crate::{
    Backend, ColumnType, Localization, Metric, Model, Monitor, Request, Result, Settings, Table,
    TableModel, TableModelBuilder,
};

const USE: Use = Use {
    name: "imputation",
    takes_localization: true,
    takes_categorical: false,
    takes_rules: true,
};

/// Draws the gaps of tables, given their other cells. Its cost does not depend on how many
/// patterns the gaps form, and no row needs to be complete. In a record in time, the rows before and
/// after a gap are used too.
///
/// ```
/// use lsbs::{Request, Table, TableModel};
///
/// let table = Table::read("examples/data/orders.csv")?;
/// let filled = TableModel::builder().imputer(&table)?.impute(&table, &Request::new(1).seed(1))?;
/// assert_eq!((filled.shape(), filled.cell(0, 0)), (table.shape(), table.cell(0, 0)));
/// # Ok::<(), lsbs::Error>(())
/// ```
#[derive(Clone)]
pub struct Imputer {
    encoder: Arc<TableEncoder>,
    training: Arc<Array2<f64>>,
    /// Absent if no column varies.
    filler: Option<Arc<GapFiller>>,
    backend: Backend,
}

impl TableModelBuilder {
    /// Learns only what filling gaps needs, which is quicker than a [`fit`](Self::fit).
    ///
    /// # Errors
    /// If a column cannot be read as its type, or as for [`Model::fit`](crate::Model::fit).
    pub fn imputer(&self, table: &Table) -> Result<Imputer> {
        self.options.backend.install(|| {
            let options = self.options.resolve_for(USE)?;
            let (encoder, encoded) =
                TableEncoder::new(table, &self.types, &self.options.rule_options, |width| {
                    WIDTH.check_limit(width)
                })?;
            encoder.schema.warn_of_ambiguous_dates(table);
            let Settings { localization, metric, .. } = &options.settings;
            let fits = localization.fits(encoder.layout.width());
            let is_paper = *metric == Metric::Euclidean && *localization != Localization::Auto;
            warn_of_unused("imputation", [(is_paper || !fits, "this localization")]);
            Imputer::new(Arc::new(encoder), encoded.values, &options)
        })
    }
}

impl TableModel {
    /// Fills gaps as the training rows suggest. Keep it, since it learns heads of its own.
    ///
    /// # Errors
    /// If the table has too many columns, or the work is cancelled.
    pub fn imputer(&self, monitor: &Monitor) -> Result<Imputer> {
        self.backend.install(|| {
            let options = FitOptions::of(self.sampler.model().settings(), &self.backend, monitor);
            Imputer::new(self.metadata.encoder.clone(), self.training().values.clone(), &options)
        })
    }
}

impl Table {
    /// The [`numeric_columns`](Self::numeric_columns), [with their gaps filled](Self::with_gaps_filled).
    ///
    /// # Errors
    /// As for those two.
    pub fn numeric_part(&self) -> Result<Self> {
        self.numeric_columns()?.with_gaps_filled(&[], &Backend::cpu())
    }

    /// A table of numbers that a [`Model`] can learn from, with each gap filled by an [`Imputer`].
    /// Leaving such rows out would bias the others. The `categorical` columns get only their own values.
    ///
    /// # Errors
    /// If a cell holds something else than a number, or a column is empty.
    pub fn with_gaps_filled(&self, categorical: &[usize], backend: &Backend) -> Result<Self> {
        let mut table = self.clone();
        let mut gaps = 0;
        let all = Vec::from_iter(0..table.columns.len());
        for columns in all.chunks(WIDTH.most as usize) {
            let part = table.with_columns(columns);
            let left = part.to_array()?.iter().filter(|cell| cell.is_nan()).count();
            if left > 0 {
                let mut builder =
                    TableModel::builder().options(Model::builder().backend(&backend.on_cpu()));
                let typed = |(at, column): (usize, &usize)| match categorical.contains(column) {
                    true => (part.reference(at), ColumnType::Category),
                    false => (part.reference(at), ColumnType::Number),
                };
                builder.types = columns.iter().enumerate().map(typed).collect();
                let filled = builder.imputer(&part)?.impute(&part, &Request::new(1).seed(0))?;
                for (&column, cells) in columns.iter().zip(filled.to_array()?.columns()) {
                    table.columns[column].cells = Cells::Numbers(cells.iter().copied().collect());
                }
            }
            gaps += left;
        }
        if gaps > 0 {
            log::info!(
                "{}: filled {gaps} gap(s) from the other cells of their rows",
                self.origin.name
            );
        }
        Ok(table)
    }
}

impl Imputer {
    fn new(
        encoder: Arc<TableEncoder>,
        training: Array2<f64>,
        options: &FitOptions,
    ) -> Result<Self> {
        let TableEncoder { schema, layout, .. } = &*encoder;
        let rows = layout.encode(schema, training.view());
        let filler = (layout.width() > 0)
            .then(|| {
                GapFiller::new(
                    rows.view(),
                    &with_repeating_keys(rows.view(), &layout.labels(schema)),
                    options,
                )
            })
            .transpose()?;
        Ok(Self {
            filler: filler.map(Arc::new),
            encoder,
            training: Arc::new(training),
            backend: options.backend.clone(),
        })
    }

    /// The same imputer, drawing on another `backend`.
    #[must_use]
    pub fn on(&self, backend: &Backend) -> Self {
        Self { backend: backend.clone(), ..self.clone() }
    }

    /// How each column was read, as lines for people.
    pub fn columns(&self) -> Vec<String> {
        self.encoder.schema.describe()
    }

    /// The [rules](crate::ModelBuilder::rule) that filled cells keep.
    pub fn rules(&self) -> Vec<String> {
        self.encoder.rules.texts(self.encoder.schema.names().as_deref())
    }

    /// The request's count of completed tables, one after another.
    ///
    /// # Errors
    /// If the table lacks a training column, the result is over a limit, the work is cancelled, or
    /// the device fails.
    pub fn impute(&self, table: &Table, request: &Request) -> Result<Table> {
        crate::base::check::RESULT_CELLS.check_limit(
            (request.count as usize).saturating_mul(table.rows * table.columns.len()),
        )?;
        let mut completions = self.completions(table, request)?;
        let first = completions.next().unwrap_or_else(|| Ok(table.with_rows(&[])))?;
        completions.try_fold(first, |mut all, next| {
            all.append(&next?);
            Ok(all)
        })
    }

    /// Like [`impute`](Self::impute), a table at a time. A shard has some of the tables.
    ///
    /// # Errors
    /// As for [`impute`](Self::impute).
    pub fn completions<'a>(
        &'a self,
        table: &'a Table,
        request: &'a Request,
    ) -> Result<impl Iterator<Item = Result<Table>> + 'a> {
        request.admit_without_chains("an imputation")?;
        let schema = &self.encoder.schema;
        let places: Vec<usize> = schema.places(table, false)?.into_iter().flatten().collect();
        let encoded = self.backend.install(|| {
            Ok(schema.read(table, &Vec::from_iter(places.iter().copied().map(Some))))
        })?;
        let mut is_gap = Array2::from_elem(encoded.values.dim(), false);
        for (column, &place) in places.iter().enumerate() {
            let (texts, shape) = (table.columns[place].texts(), &schema.forms[column].shape);
            let mut is_gap = is_gap.column_mut(column);
            (0..table.rows).for_each(|row| {
                is_gap[row] = encoded.states[[row, column]] != 0
                    && table.columns[place].heading.is_gap(shape, bare(texts.get(row)))
            });
            if let Some(row) = (0..table.rows)
                .find(|&row| encoded.states[[row, column]] == Values::UNKNOWN && !is_gap[row])
            {
                log::warn!(
                    "{}: {}: {:?} is unlike the training cells, and tells nothing about its row",
                    table.origin.name,
                    table.place(row, place),
                    texts.get(row)
                );
            }
            if matches!(shape, ValueShape::Levels { levels, placeholder: None, .. } if levels.is_empty())
            {
                log::warn!(
                    "{}: column {} has no cell to learn from, and stays empty",
                    table.origin.name,
                    table.label(place)
                );
                is_gap.fill(false);
            }
        }
        // A small part of a record has less to teach than the training rows.
        let (mut known, mut temporal) = (encoded.values, None);
        if let Some(filler) =
            self.filler.as_ref().filter(|_| 2 * table.rows >= self.training.nrows())
        {
            // Its neighbours in time would read a wild cell.
            let mut tame = known.clone();
            tame.columns_mut().into_iter().for_each(blank_wild_cells);
            temporal = self.backend.install(|| {
                let options = filler.options.on(&self.backend, &request.monitor);
                TemporalFiller::new(table, &self.encoder, tame.view(), &options)
            })?;
            known = if temporal.is_some() { tame } else { known };
        }
        let (numbers, streams) = (request.shard_of(request.count), streams(table, &places));
        let tracker = request.monitor.track(Stage::Sampling, numbers.end - numbers.start);
        Ok(numbers.map(move |number| {
            let values = self.backend.install(|| {
                self.fill(temporal.as_ref(), (&known, &is_gap), &streams, request, number)
            })?;
            tracker.advance(1)?;
            Ok(self.write(table, &places, &values, &is_gap, request.seed))
        }))
    }

    fn fill(
        &self,
        temporal: Option<&TemporalFiller>,
        (known, is_gap): (&Array2<f64>, &Array2<bool>),
        streams: &[u64],
        request: &Request,
        number: u64,
    ) -> Result<Array2<f64>> {
        let TableEncoder { schema, layout, .. } = &*self.encoder;
        let seed = |row: usize| Seed::chain(request.seed, streams[row].wrapping_add(number));
        let (mut rows, mut values) = (layout.encode(schema, known.view()), known.clone());
        let on = (&self.backend, &request.monitor);
        match (temporal, &self.filler) {
            (Some(filler), _) => filler.fill(&mut rows, &seed, request.count, on)?,
            (_, Some(filler)) => filler.fill(&mut rows, &seed, request.count, on)?,
            _ => {}
        }
        layout.decode(schema, rows.view(), &mut values);
        ndarray::Zip::from(&mut values)
            .and(known)
            .and(is_gap)
            .for_each(|value, &known, &is_gap| *value = if is_gap { *value } else { known });

        let limits = |row: usize| {
            known
                .row(row)
                .iter()
                .map(|&value| if value.is_nan() { OPEN } else { [value; 2] })
                .collect()
        };
        let failures = self.encoder.enforce_rules(
            &mut values,
            self.training.view(),
            limits,
            |row| seed(row).0[0],
            false,
        );
        if let Some(first) =
            failures.first().filter(|_| number == request.shard_of(request.count).start)
        {
            log::warn!(
                "{} row(s) have cells that break a rule whatever fills their gaps; in the first, {first}",
                failures.len()
            );
        }
        Ok(values)
    }

    fn write(
        &self,
        table: &Table,
        places: &[usize],
        values: &Array2<f64>,
        is_gap: &Array2<bool>,
        seed: u64,
    ) -> Table {
        let mut filled = table.clone();
        for column in &mut filled.columns {
            column.cells = Cells::Text(Arc::new(column.texts().into_owned()));
        }
        for (column, &place) in places.iter().enumerate() {
            let (form, old, mut texts) = (
                &self.encoder.schema.forms[column],
                filled.columns[place].texts(),
                Texts::default(),
            );
            for row in 0..table.rows {
                match is_gap[[row, column]] {
                    // The table keeps its real names, so a filled one is real too.
                    true if let Some(original) =
                        (form.shape.stand_ins()).and_then(|stand_ins| {
                            stand_ins.original(values[[row, column]] as usize)
                        }) =>
                    {
                        texts.push(original)
                    }
                    true => texts.push_with(|text| {
                        form.shape.write(values[[row, column]], row as u64, seed, text)
                    }),
                    false => texts.push(old.get(row)),
                }
            }
            filled.columns[place].cells = Cells::Text(Arc::new(texts));
        }
        filled
    }
}

/// Per row, the first of its streams of noise. It comes from the row's cells and not from its place,
/// so that rows get different noise even if each comes in a call of its own.
fn streams(table: &Table, places: &[usize]) -> Vec<u64> {
    let mut streams = vec![0; table.rows];
    for texts in places.iter().map(|&place| table.columns[place].texts()) {
        streams
            .iter_mut()
            .zip(texts.iter())
            .for_each(|(stream, text)| *stream = digest(*stream, text));
    }
    let mut twins: HashMap<u64, u64> = HashMap::new();
    for stream in &mut streams {
        let earlier = twins.entry(*stream).or_default();
        *earlier += 1;
        *stream = digest(stream.wrapping_add(*earlier), "");
    }
    streams
}

impl std::fmt::Debug for Imputer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Imputer").field("shape", &self.training.dim()).finish_non_exhaustive()
    }
}
