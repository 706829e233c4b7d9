//! Real and drawn rows in one form, as every measure takes them.

use ndarray::{Array2, Axis, concatenate};

use crate::base::check;
use crate::model::columns::median;
use crate::model::rules::RuleOptions;
use crate::tabular::table::{
    ColumnType, EncodedTable, Schema, TableEncoder, ValueShape, Values, bare,
};
use crate::{Result, Table};

/// A column's values, or a part of a date such as its weekday.
pub(super) struct Feature {
    pub name: String,
    /// The column, if these are its values.
    pub column: Option<usize>,
    pub is_label: bool,
}

/// Each pair is the real rows' and then the drawn ones'.
pub(super) struct AlignedTables {
    /// With the same columns, in the same order.
    pub tables: [Table; 2],
    pub encoder: TableEncoder,
    pub encoded_tables: [EncodedTable; 2],
    pub features: Vec<Feature>,
    /// Rows × features, with NaN for gaps.
    pub cells: [Array2<f64>; 2],
}

impl AlignedTables {
    pub fn new(real: &Table, drawn: &Table, types: &[(String, ColumnType)]) -> Result<Self> {
        check::enough_rows("the table of drawn rows", drawn.rows, 1)?;
        let [mut real, mut drawn] = shared_columns(real, drawn)?;
        let has_gaps =
            |table: &Table| Some(table.to_array().ok()?.iter().any(|cell| cell.is_nan()));
        // `sample` draws complete rows of numbers, and is judged by what it learns from.
        if has_gaps(&drawn) == Some(false) && has_gaps(&real) == Some(true) {
            [real, drawn] = shared_columns(&real.numeric_part()?, &drawn)?;
        }
        let (encoder, encoded) =
            TableEncoder::new(&real, types, &RuleOptions::default(), |width| {
                check::CORRELATED_COLUMNS.check_limit(width)
            })?;
        let places = Vec::from_iter((0..drawn.columns.len()).map(Some));
        let encoded_tables = [encoded, encoder.schema.read(&drawn, &places)];

        let TableEncoder { schema, layout, .. } = &encoder;
        let mut columns: Vec<usize> =
            (0..schema.width()).filter(|&at| !schema.forms[at].shape.is_made_up()).collect();
        columns.extend(columns.is_empty().then_some(0));
        let parts: Vec<usize> =
            (0..layout.width()).filter(|&part| !layout.is_plain(layout.column_of(part))).collect();
        let name = |at: usize| {
            if schema.style.has_header { schema.name(at) } else { format!("column {at}") }
        };
        let of_column = |&at: &usize| Feature {
            name: name(at),
            column: Some(at),
            is_label: schema.forms[at].shape.is_label(),
        };
        let of_part = |&part: &usize| Feature {
            name: layout.name(schema, part),
            column: None,
            is_label: false,
        };
        let features = columns.iter().map(of_column).chain(parts.iter().map(of_part)).collect();
        let drawn_values = with_new_levels(schema, &drawn, &encoded_tables[1]);
        let cells = [&encoded_tables[0].values, &drawn_values].map(|values| {
            let both = [
                values.select(Axis(1), &columns),
                layout.encode(schema, values.view()).select(Axis(1), &parts),
            ];
            concatenate(Axis(1), &[both[0].view(), both[1].view()]).unwrap_or_default()
        });
        Ok(Self { tables: [real, drawn], encoder, encoded_tables, features, cells })
    }

    pub fn counts(&self) -> [f64; 2] {
        self.cells.each_ref().map(|cells| cells.nrows() as f64)
    }

    /// The cells with the real median in each gap.
    pub fn filled(&self) -> [Array2<f64>; 2] {
        let usual = |cells: ndarray::ArrayView1<'_, f64>| {
            Some(Vec::from_iter(cells.iter().copied().filter(|cell| !cell.is_nan())))
                .filter(|cells| !cells.is_empty())
                .map_or(0.0, median)
        };
        let usual: Vec<f64> = self.cells[0].columns().into_iter().map(usual).collect();
        self.cells.each_ref().map(|cells| {
            Array2::from_shape_fn(cells.dim(), |at| {
                if cells[at].is_nan() { usual[at.1] } else { cells[at] }
            })
        })
    }

    /// A feature's value, as the table spells it.
    pub fn show(&self, feature: usize, value: f64) -> String {
        match self.features[feature].column.map(|column| &self.encoder.schema.forms[column].shape) {
            Some(ValueShape::Number(_)) | None => super::charts::short(value),
            Some(shape) => shape.show(value),
        }
    }
}

/// The drawn values, where a level that no real row has is no gap, but lies between its neighbours.
/// Any second sample has such levels, if some are rare.
fn with_new_levels(schema: &Schema, drawn: &Table, encoded: &EncodedTable) -> Array2<f64> {
    let mut values = encoded.values.clone();
    for (column, form) in schema.forms.iter().enumerate() {
        let ValueShape::Levels { levels, .. } = &form.shape else { continue };
        for (row, text) in drawn.columns[column].texts().iter().map(bare).enumerate() {
            if encoded.states[[row, column]] == Values::UNKNOWN && !form.shape.is_gap(text) {
                values[[row, column]] =
                    levels.partition_point(|level| bare(level) < text) as f64 - 0.5;
            }
        }
    }
    values
}

/// Columns that were left out of the fit need not be named again.
fn shared_columns(real: &Table, drawn: &Table) -> Result<[Table; 2]> {
    let Some(names) = real.names().filter(|_| drawn.style.has_header) else {
        let real = if real.columns.len() > drawn.columns.len() {
            real.numeric_columns()?
        } else {
            real.clone()
        };
        if drawn.columns.len() == real.columns.len() {
            return Ok([real, drawn.clone()]);
        }
        let numbers =
            Table::from_array(&drawn.to_array_for(real.columns.len(), None, true)?, None)?;
        return Ok([real, numbers]);
    };
    let found = drawn.matching(&names, !real.origin.is_chosen)?;
    let (kept, absent): (Vec<usize>, Vec<usize>) =
        (0..names.len()).partition(|&column| found[column].is_some());
    real.notice_left_out(&absent, "which the drawn rows lack");
    Ok([real.with_columns(&kept), drawn.with_columns(&Vec::from_iter(found.into_iter().flatten()))])
}
