//! A model of fields.

use std::fmt;
use std::sync::Arc;

use ndarray::s;

use super::data::Field;
use crate::Backend;
use crate::model::{FieldHeads, Index};
use crate::sampler::conditional::ConditionalField;

/// How the examples were given, and so how fields are handed back.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "persist", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Shape {
    pub axes: usize,
    pub has_variable_axis: bool,
    /// Of each example.
    pub sizes: Vec<Index>,
    /// The cells of the first example that one cell of its driver covers, along each axis.
    pub refinement: Index,
}

/// The default model on a grid: it learns from one example, or a few, and draws fields of any size.
///
/// It is for textures and other laws that are the same everywhere. Clones share their data.
/// **A model contains its examples.**
///
/// ```
/// use lsbs::{Field, FieldModel, Region, Request, ndarray::Array2};
///
/// let waves = Array2::from_shape_fn((48, 48), |(y, x)| (0.5 * y as f64 + (0.2 * x as f64).sin()).sin());
/// let model = FieldModel::fit(&Field::new(&waves)?)?;
/// let fields = model.sample(&Request::new(2).seed(1), &Region::new(&[60, 100]))?;
/// assert_eq!(fields[0].view().shape(), [60, 100]);
/// # Ok::<(), lsbs::Error>(())
/// ```
#[derive(Clone)]
pub struct FieldModel {
    pub(crate) conditional: ConditionalField,
    pub(crate) shape: Arc<Shape>,
    pub(crate) note: Arc<str>,
    pub(crate) backend: Backend,
}

impl FieldModel {
    pub(crate) fn new(heads: FieldHeads, shape: Shape, note: &str, backend: &Backend) -> Self {
        let conditional = ConditionalField::new(Arc::new(heads));
        Self { conditional, shape: Arc::new(shape), note: note.into(), backend: backend.clone() }
    }

    pub(crate) fn heads(&self) -> &Arc<FieldHeads> {
        &self.conditional.heads
    }

    /// The same model, drawing on another `backend`.
    #[must_use]
    pub fn on(&self, backend: &Backend) -> Self {
        let conditional = ConditionalField::new(self.heads().clone());
        Self { conditional, backend: backend.clone(), ..self.clone() }
    }

    /// The size of its first example.
    pub fn size(&self) -> &[usize] {
        &self.shape.sizes[0][3 - self.shape.axes..]
    }

    /// The size of the fields that a `driver` covers, if it is as coarse as the first example's was.
    /// Without one, that is the example's [`size`](Self::size).
    pub fn size_for(&self, driver: Option<&Field>) -> Vec<usize> {
        let Some(driver) = driver else { return self.size().into() };
        let factors = &self.shape.refinement[3 - driver.axes..];
        driver
            .size()
            .iter()
            .zip(factors)
            .map(|(length, &factor)| length.saturating_mul(factor))
            .collect()
    }

    /// The values that it draws in each cell.
    pub fn variables(&self) -> usize {
        self.heads().variables
    }

    /// The values that a [driver](crate::Region::driver) must have in each cell; zero if it takes none.
    pub fn drivers(&self) -> usize {
        self.heads().image.profiles.len() - self.variables()
    }

    /// The values that a `variable` can take, if it is one of labels and not of numbers.
    pub fn labels(&self, variable: usize) -> Option<&[f64]> {
        let profile = self.heads().image.profiles[..self.variables()].get(variable)?;
        profile.numbers().is_empty().then_some(&profile.spec.atoms)
    }

    /// The distance along each axis between the cells that are drawn first.
    pub fn spacing(&self) -> &[usize] {
        &self.heads().stages[0].stencil.step[3 - self.shape.axes..]
    }

    /// What was [stored](crate::FieldModelBuilder::note) with it.
    pub fn note(&self) -> &str {
        &self.note
    }

    /// Copies of what it learned from, without the drivers.
    pub fn examples(&self) -> Vec<Field> {
        let example = |(number, &[z, y, x]): (usize, &Index)| {
            let channels =
                self.heads().image.values.slice(s![..self.variables(), number, ..z, ..y, ..x]);
            self.field(channels.permuted_axes([1, 2, 3, 0]).as_standard_layout().into_owned())
        };
        self.shape.sizes.iter().enumerate().map(example).collect()
    }

    pub(super) fn field(&self, values: ndarray::Array4<f64>) -> Field {
        let Shape { axes, has_variable_axis, .. } = *self.shape;
        Field { values: values.into(), axes, has_variable_axis }
    }
}

impl fmt::Debug for FieldModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FieldModel")
            .field("size", &self.size())
            .field("variables", &self.variables())
            .field("drivers", &self.drivers())
            .field("spacing", &self.spacing())
            .finish_non_exhaustive()
    }
}
