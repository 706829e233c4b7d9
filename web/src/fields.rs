//! Pictures, their files, and models of them.

use lsbs::ndarray::ArrayView3;
use lsbs::raster::{Examples, Format, Raster, Style, Writer};
use lsbs::{Field, Region, Request};
use wasm_bindgen::prelude::*;

use crate::reporting::{OnProgress, monitor};
use crate::rows::options;
use crate::{Backend, Prepared};

/// An example from a file, with the style in which it was stored.
#[wasm_bindgen]
pub struct Picture {
    examples: Examples,
    /// Whether the file had more than was kept.
    #[wasm_bindgen(readonly, js_name = isCropped)]
    pub is_cropped: bool,
}

#[wasm_bindgen]
impl Picture {
    /// Reads the contents of a PNG, TIFF, JPEG or NPY file, and keeps its middle up to this `side`.
    pub fn parse(name: &str, bytes: &[u8], side: usize) -> Result<Picture, JsError> {
        let raster = Raster::parse(name, bytes)?;
        let is_cropped = raster.shape().iter().any(|&length| length > side);
        let examples = Examples::new(vec![raster.cropped(side)])?;
        match examples.style().dimensions().0 {
            2 => Ok(Self { examples, is_cropped }),
            _ => Err(JsError::new(&format!("{name} is a line or a volume: use the lsbs command"))),
        }
    }

    #[wasm_bindgen(getter)]
    pub fn height(&self) -> usize {
        self.examples.fields()[0].size()[0]
    }

    #[wasm_bindgen(getter)]
    pub fn width(&self) -> usize {
        self.examples.fields()[0].size()[1]
    }

    /// Height × width × variables, with NaN for gaps. With a palette, they are positions in it.
    #[wasm_bindgen(getter)]
    pub fn values(&self) -> Vec<f64> {
        self.examples.fields()[0].view().iter().copied().collect()
    }

    /// Red, green, blue and opacity for each cell of such `values`, for a canvas.
    pub fn colours(&self, values: &[f64]) -> Vec<u8> {
        let pixel = |cell: &[f64]| {
            self.style().colour(cell).map_or([0; 4], |[red, green, blue]| [red, green, blue, 255])
        };
        values.chunks_exact(self.style().dimensions().1).flat_map(pixel).collect()
    }

    /// The contents of a file with this `name`, in which such `values` are stored as this picture was.
    pub fn encode(
        &self,
        name: &str,
        values: &[f64],
        height: usize,
        width: usize,
    ) -> Result<Vec<u8>, JsError> {
        let field = field(values, [height, width])?;
        let format = Format::of(name).unwrap_or(Format::Png);
        Ok(Writer::new(self.style(), format, field.size())?.encode(&field)?)
    }

    /// Learns from it. That runs on the cpu, so call it in a worker.
    pub fn fit(
        &self,
        #[wasm_bindgen(js_name = onProgress)] on_progress: Option<OnProgress>,
    ) -> Result<FieldModel, JsError> {
        Ok(FieldModel(self.examples.fit(options(None, on_progress))?, Prepared::new()))
    }

    fn style(&self) -> &Style {
        self.examples.style()
    }
}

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
        let options = options(None, on_progress).categorical(labels);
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
