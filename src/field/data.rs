//! The cells of one line, picture or volume.

use std::fmt;

use ndarray::{ArcArray, Array4, ArrayViewD, AsArray, Axis, Dimension, Ix4};

use crate::base::check::{self, Limit};
use crate::base::messages::spelled;
use crate::model::Index;
use crate::{Error, Result};

pub(super) const CELLS: Limit = Limit {
    most: 1 << 30,
    what: "values in one field",
    remedy: "make it smaller, or draw it in parts with the last part's edge as known cells",
};

/// A line, a picture or a volume, with one or more variables in each cell. NaN marks a cell that is
/// not known. Clones share their values.
///
/// ```
/// use lsbs::{Field, ndarray::Array3};
///
/// let cells = Array3::<f32>::zeros((48, 64, 3));
/// assert_eq!(Field::new(&cells)?.size(), [48, 64, 3]);
/// assert_eq!(Field::of_variables(&cells)?.size(), [48, 64]);
/// # Ok::<(), lsbs::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct Field {
    /// z × y × x × variables, in row order.
    pub(crate) values: ArcArray<f64, Ix4>,
    /// The last so many of z, y and x are its own.
    pub(crate) axes: usize,
    pub(crate) has_variable_axis: bool,
}

impl Field {
    /// One variable, from an array of one, two or three axes.
    ///
    /// # Errors
    /// If the array has other axes, is empty or too large, or holds an infinite value.
    pub fn new<'a, T: Copy + Into<f64> + 'a, D: Dimension>(
        cells: impl AsArray<'a, T, D>,
    ) -> Result<Self> {
        Self::from_view(cells.into().into_dyn(), false)
    }

    /// Several variables, such as colours, along one more axis at the end.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
    pub fn of_variables<'a, T: Copy + Into<f64> + 'a, D: Dimension>(
        cells: impl AsArray<'a, T, D>,
    ) -> Result<Self> {
        Self::from_view(cells.into().into_dyn(), true)
    }

    fn from_view<T: Copy + Into<f64>>(
        cells: ArrayViewD<'_, T>,
        has_variable_axis: bool,
    ) -> Result<Self> {
        let axes = cells.ndim().saturating_sub(has_variable_axis.into());
        if !(1..=3).contains(&axes) || cells.is_empty() {
            let expected = "that of a line, a picture or a volume with some cells";
            return Err(Error::setting(
                "a field's shape",
                format!("{:?}", cells.shape()),
                expected,
            ));
        }
        CELLS.check_limit(cells.len())?;
        let ([z, y, x], values) = (in_three_axes(&cells.shape()[..axes]), cells.iter());
        let values = Vec::from_iter(values.map(|&value| value.into() + 0.0));
        if let Some(value) = values.iter().find(|&&value| check::is_too_large(value)) {
            let expected = "a number below 1e150, or NaN for a gap";
            return Err(Error::setting("a cell of a field", format!("{value:e}"), expected));
        }
        let values = Array4::from_shape_vec((z, y, x, values.len() / (z * y * x)), values);
        Ok(Self { values: values.expect("it has the view's size").into(), axes, has_variable_axis })
    }

    /// The cells along each axis.
    pub fn size(&self) -> &[usize] {
        &self.values.shape()[3 - self.axes..3]
    }

    /// The values in each cell.
    pub fn variables(&self) -> usize {
        self.values.dim().3
    }

    /// The values, in row order. There is an axis of variables if the field, or the example that it
    /// was drawn from, was made with one.
    pub fn view(&self) -> ArrayViewD<'_, f64> {
        let all = self.values.view().into_dyn();
        let spatial = (self.axes..3).fold(all, |view, _| view.remove_axis(Axis(0)));
        if self.has_variable_axis { spatial } else { spatial.remove_axis(Axis(self.axes)) }
    }

    pub(crate) fn extent(&self) -> Index {
        in_three_axes(self.size())
    }

    /// As the driver of a field of this `size`: how many cells each of its own covers along each axis.
    pub(super) fn refinement(&self, size: &[usize]) -> Result<Index> {
        let divides = |(coarse, length): (&usize, &usize)| length.is_multiple_of(*coarse);
        if self.axes != size.len() || !self.size().iter().zip(size).all(divides) {
            let expected = format!("{}, or a whole fraction of that", spelled(size));
            return Err(Error::setting("a driver's size", spelled(self.size()), expected));
        }
        Ok([0, 1, 2].map(|axis| in_three_axes(size)[axis] / self.extent()[axis]))
    }

    /// A `variable` at a cell of a grid that is so many times finer. Numbers are interpolated: a head
    /// cannot know where in a coarse cell it is, so steps would tell it less than slopes do.
    pub(super) fn refined(
        &self,
        at: Index,
        factors: Index,
        variable: usize,
        is_label: bool,
    ) -> f64 {
        let nearest = [0, 1, 2].map(|axis| at[axis] / factors[axis]);
        let value = |[z, y, x]: Index| self.values[[z, y, x, variable]];
        let slope = |axis: usize| {
            let offset = ((at[axis] % factors[axis]) as f64 + 0.5) / factors[axis] as f64 - 0.5;
            let other = nearest[axis].saturating_add_signed(if offset < 0.0 { -1 } else { 1 });
            (other.min(self.extent()[axis] - 1), offset.abs())
        };
        if is_label || factors == [1; 3] {
            return value(nearest);
        }
        let slopes = [0, 1, 2].map(slope);
        let change = |corner: usize| {
            let (mut at, mut weight) = (nearest, 1.0);
            for (axis, (other, share)) in slopes.into_iter().enumerate() {
                let is_other = corner >> axis & 1 == 1;
                at[axis] = if is_other { other } else { at[axis] };
                weight *= if is_other { share } else { 1.0 - share };
            }
            weight * (value(at) - value(nearest))
        };
        value(nearest) + (1..8).map(change).sum::<f64>()
    }
}

pub(super) fn in_three_axes(size: &[usize]) -> Index {
    std::array::from_fn(|axis| (axis + size.len()).checked_sub(3).map_or(1, |place| size[place]))
}

impl fmt::Debug for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Field")
            .field("size", &self.size())
            .field("variables", &self.variables())
            .finish_non_exhaustive()
    }
}
