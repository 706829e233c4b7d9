//! Tables of any types, their text files, and models of them.

use lsbs::{Given, Request, TableFormat, TableReader, TableWriter};
use wasm_bindgen::prelude::*;

use crate::reporting::{OnProgress, monitor};
use crate::rows::options;
use crate::{Backend, Prepared};

/// Columns of any type, with gaps.
#[wasm_bindgen]
pub struct Table(lsbs::Table);

#[wasm_bindgen]
impl Table {
    /// Reads the contents of a CSV file in any dialect and encoding, or of an NPY file.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Table, JsError> {
        Ok(Self(TableReader::new().parse(name, bytes)?))
    }

    /// The contents of a file with this `name`, in the dialect that the table was read in.
    pub fn encode(&self, name: &str) -> Result<Vec<u8>, JsError> {
        let format = TableFormat::of(name).unwrap_or(TableFormat::Csv);
        let mut writer = TableWriter::new(format, self.rows() as u64);
        Ok([writer.encode(&self.0)?, writer.finish()?].concat())
    }

    #[wasm_bindgen(getter)]
    pub fn rows(&self) -> usize {
        self.0.shape().0
    }

    #[wasm_bindgen(getter)]
    pub fn columns(&self) -> usize {
        self.0.shape().1
    }

    /// Those of the columns, if it has a header.
    #[wasm_bindgen(getter)]
    pub fn names(&self) -> Option<Vec<String>> {
        self.0.names()
    }

    /// A cell as it is written.
    pub fn cell(&self, row: usize, column: usize) -> Option<String> {
        self.0.cell(row, column)
    }

    /// A column's numbers, with NaN where a cell holds none.
    pub fn numbers(&self, column: usize) -> Vec<f64> {
        self.0.column_numbers(column).unwrap_or_default()
    }
}

/// What has been learned from a whole table.
#[wasm_bindgen]
pub struct TableModel(lsbs::TableModel, Prepared<lsbs::TableModel>);

#[wasm_bindgen]
impl TableModel {
    /// Learns the default model, or with an `epsilon` the paper's. It runs on the cpu, so call it in a worker.
    pub fn fit(
        table: &Table,
        epsilon: Option<f64>,
        #[wasm_bindgen(js_name = onProgress)] on_progress: Option<OnProgress>,
    ) -> Result<TableModel, JsError> {
        let builder = lsbs::TableModel::builder().options(options(epsilon, on_progress));
        Ok(Self(builder.fit(&table.0)?, Prepared::new()))
    }

    /// How each column was read, as lines for people.
    #[wasm_bindgen(getter)]
    pub fn columns(&self) -> Vec<String> {
        self.0.columns()
    }

    /// The rules that drawn rows keep.
    #[wasm_bindgen(getter)]
    pub fn rules(&self) -> Vec<String> {
        self.0.rules()
    }

    /// Draws `count` rows, with the table's columns and spelling.
    pub async fn sample(
        &self,
        backend: &Backend,
        count: usize,
        seed: u32,
        #[wasm_bindgen(js_name = onProgress)] on_progress: Option<OnProgress>,
    ) -> Result<Table, JsError> {
        let request = Request::new(count).seed(seed.into()).monitor(&monitor(on_progress));
        let model = self.1.on(backend, |backend| self.0.on(backend));
        Ok(Table(model.sample_async(&request, &Given::new()).await?))
    }
}
