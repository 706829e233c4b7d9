//! Models of rows.

use lsbs::ndarray::ArrayView2;
use lsbs::{ModelBuilder, Request, Sampler};
use wasm_bindgen::prelude::*;

use crate::reporting::{OnProgress, monitor};
use crate::{Backend, Prepared};

/// What has been learned from rows of numbers.
#[wasm_bindgen]
pub struct Model(lsbs::Model, Prepared<Sampler>);

fn rows(cells: &[f64], columns: usize) -> Result<ArrayView2<'_, f64>, JsError> {
    let rows = cells.len().checked_div(columns).filter(|rows| rows * columns == cells.len());
    let rows = rows.ok_or_else(|| {
        JsError::new(&format!("{} cells make no whole rows of {columns} columns", cells.len()))
    })?;
    Ok(ArrayView2::from_shape((rows, columns), cells)?)
}

pub fn options(epsilon: Option<f64>, on_progress: Option<OnProgress>) -> ModelBuilder {
    let builder = lsbs::Model::builder().monitor(&monitor(on_progress));
    epsilon.into_iter().fold(builder, ModelBuilder::epsilon)
}

#[wasm_bindgen]
impl Model {
    /// Learns the default model, or with an `epsilon` the paper's. It runs on the cpu, so call it in a worker.
    pub fn fit(
        cells: &[f64],
        columns: usize,
        epsilon: Option<f64>,
        #[wasm_bindgen(js_name = onProgress)] on_progress: Option<OnProgress>,
    ) -> Result<Model, JsError> {
        Ok(Self(options(epsilon, on_progress).fit(rows(cells, columns)?)?, Prepared::new()))
    }

    /// Draws `count` rows. With rows of `given` cells, in which NaN marks a free one, it draws so many for each.
    pub async fn sample(
        &self,
        backend: &Backend,
        count: usize,
        seed: u32,
        given: Option<Vec<f64>>,
        #[wasm_bindgen(js_name = onProgress)] on_progress: Option<OnProgress>,
    ) -> Result<Vec<f64>, JsError> {
        let mut request = Request::new(count).seed(seed.into()).monitor(&monitor(on_progress));
        if let Some(given) = given {
            request = request.given(rows(&given, self.0.rows().ncols())?);
        }
        let sampler = self.1.on(backend, |backend| Sampler::new(&self.0, backend));
        let drawn = sampler.sample_async(&request).await?;
        Ok(drawn.into_raw_vec_and_offset().0)
    }
}
