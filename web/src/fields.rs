//! Models of pictures.

use lsbs::ndarray::ArrayView3;
use lsbs::{Field, Region, Request};
use wasm_bindgen::prelude::*;

use crate::reporting::{OnProgress, monitor};
use crate::{Backend, Prepared};

/// What has been learned from one picture.
#[wasm_bindgen]
pub struct FieldModel(lsbs::FieldModel, Prepared<lsbs::FieldModel>);

fn field(values: &[f64], [height, width]: [usize; 2]) -> Result<Field, JsError> {
    let cells = height.saturating_mul(width);
    let variables = values.len().checked_div(cells).filter(|each| each * cells == values.len());
    let variables = variables.ok_or_else(|| {
        JsError::new(&format!(
            "{} values make no picture of {height} × {width} cells",
            values.len()
        ))
    })?;
    Ok(Field::of_variables(ArrayView3::from_shape((height, width, variables), values)?)?)
}

#[wasm_bindgen]
impl FieldModel {
    /// Learns from height × width × variables `values`, in which NaN marks a gap. It runs on the cpu,
    /// so call it in a worker.
    pub fn fit(
        values: &[f64],
        height: usize,
        width: usize,
        #[wasm_bindgen(js_name = areLabels)] are_labels: bool,
        #[wasm_bindgen(js_name = onProgress)] on_progress: Option<OnProgress>,
    ) -> Result<FieldModel, JsError> {
        let example = field(values, [height, width])?;
        let labels = 0..if are_labels { example.variables() } else { 0 };
        let options = lsbs::Model::builder().categorical(labels).monitor(&monitor(on_progress));
        Ok(Self(lsbs::FieldModel::builder().options(options).fit(&[example])?, Prepared::new()))
    }

    /// Draws one picture. It keeps the `known` values, which have its size and NaN in the free cells.
    pub async fn sample(
        &self,
        backend: &Backend,
        height: usize,
        width: usize,
        seed: u32,
        known: Option<Vec<f64>>,
        #[wasm_bindgen(js_name = onProgress)] on_progress: Option<OnProgress>,
    ) -> Result<Vec<f64>, JsError> {
        let mut region = Region::new(&[height, width]);
        if let Some(known) = known {
            region = region.given(&field(&known, [height, width])?);
        }
        let request = Request::new(1).seed(seed.into()).monitor(&monitor(on_progress));
        let model = self.1.on(backend, |backend| self.0.on(backend));
        let fields = model.sample_async(&request, &region).await?;
        Ok(fields.iter().flat_map(|field| field.view().into_iter().copied()).collect())
    }
}
