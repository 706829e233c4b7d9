//! What fields to draw: their size, and what is known about them.

use std::sync::Arc;

use rayon::prelude::*;

use super::data::{CELLS, Field, in_three_axes};
use super::lookahead;
use super::model::FieldModel;
use crate::base::check::{self, Limit};
use crate::base::messages::spelled;
use crate::model::{FieldSchedule, Fronts, GridCell, Index, Layout};
use crate::{Error, Result};

/// Positions have to fit 32 bits on a GPU.
const PADDED: Limit = Limit {
    most: 1 << 31,
    what: "values in one field with its margin",
    remedy: "make it smaller or less narrow",
};

/// Small fields are drawn together, up to this many values with their margins.
const BATCH_VALUES: usize = 1 << 22;

/// The size of the fields to draw, and what is known about them.
///
/// ```
/// use lsbs::{Field, Region, ndarray::Array2};
///
/// let mut wells = Array2::from_elem((200, 300), f64::NAN);
/// wells[[20, 150]] = 2.0;
/// let region = Region::new(&[200, 300]).given(&Field::new(&wells)?);
/// # Ok::<(), lsbs::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Region {
    size: Vec<usize>,
    pub(super) given: Option<Field>,
    driver: Option<Field>,
    is_periodic: bool,
}

impl Region {
    /// So many cells along each axis, of which there are as many as in the examples.
    pub fn new(size: &[usize]) -> Self {
        Self { size: size.into(), given: None, driver: None, is_periodic: false }
    }

    /// Known cells, in a field of this size that is NaN elsewhere. Every drawn field has them exactly.
    pub fn given(self, known: &Field) -> Self {
        Self { given: Some(known.clone()), ..self }
    }

    /// What the fields follow, as the examples followed [theirs](crate::FieldModelBuilder::drivers).
    pub fn driver(self, driver: &Field) -> Self {
        Self { driver: Some(driver.clone()), ..self }
    }

    /// Whether opposite edges join. That works best if each length is a multiple of the model's
    /// [`spacing`](FieldModel::spacing); otherwise a few lines of the next such size are left out.
    pub fn periodic(self, is_periodic: bool) -> Self {
        Self { is_periodic, ..self }
    }

    /// Refuses at once what no model with so many `axes` and `variables` could draw.
    ///
    /// # Errors
    /// If the size is empty or over the limit, or the known cells or the driver do not suit it.
    pub fn check(&self, axes: usize, variables: usize) -> Result<()> {
        if self.size.len() != axes || self.size.contains(&0) {
            let expected = format!("{axes} length(s) from 1 on, one for each axis of the example");
            return Err(Error::setting("the size", spelled(&self.size), expected));
        }
        CELLS.check_limit(
            self.size.iter().fold(variables, |all, &length| all.saturating_mul(length)),
        )?;
        if let Some(given) = &self.given {
            check::size("variables in each known cell", given.variables(), variables)?;
            if given.size() != self.size {
                let expected = format!("that of the fields, {}", spelled(&self.size));
                return Err(Error::setting(
                    "the size of the known cells",
                    spelled(given.size()),
                    expected,
                ));
            }
        }
        self.driver.iter().try_for_each(|driver| driver.refinement(&self.size).map(drop))
    }

    /// `count` is the whole job's.
    pub(super) fn schedule(&self, model: &FieldModel, count: u64) -> Result<Arc<FieldSchedule>> {
        self.check(model.shape.axes, model.variables())?;
        let (heads, size) = (model.heads(), in_three_axes(&self.size));
        let stencils = Vec::from_iter(heads.stages.iter().map(|stage| &stage.stencil));
        let has_axis = heads.image.size().map(|length| length > 1);
        if (0..3).any(|axis| size[axis] > 1 && !has_axis[axis]) {
            let expected = "1 along each axis on which the example has one cell";
            return Err(Error::setting("the size", spelled(&self.size), expected));
        }
        let layout = Layout::new(&stencils, has_axis, size, self.is_periodic);
        let values = layout.cells().saturating_mul(heads.variables);
        PADDED.check_limit(values)?;

        let mut shared = self.driver_planes(model, &layout)?;
        let known = shared.len();
        shared.extend(self.known_planes(model, &layout)?);
        let fronts =
            |(stage, stencil): (usize, &&_)| Fronts::new(stencil, layout.drawn(stage, stencil));
        let fronts = Vec::from_iter(stencils.iter().enumerate().map(fronts));
        let lookaheads = lookahead::plan(heads, &layout, &fronts, &shared[known..]);
        let batch = (BATCH_VALUES / values).max(1).min(count.max(1) as usize);
        Ok(Arc::new(FieldSchedule {
            heads: heads.clone(),
            layout,
            shared,
            fronts,
            lookaheads,
            batch,
        }))
    }

    /// Beyond the field's edge, a driver stays as it is there.
    fn driver_planes(&self, model: &FieldModel, layout: &Layout) -> Result<Vec<GridCell>> {
        let driver = match (&self.driver, model.drivers()) {
            (None, 0) => return Ok(Vec::new()),
            (Some(driver), 1..) => driver,
            (None, _) => {
                return Err(Error::unsupported(
                    "the model follows a driver: give `Region::driver`",
                ));
            }
            (Some(_), _) => {
                return Err(Error::unsupported(
                    "the examples had no driver: fit with `FieldModelBuilder::drivers`",
                ));
            }
        };
        check::size("values in each cell of the driver", driver.variables(), model.drivers())?;
        if driver.values.iter().any(|value| value.is_nan()) {
            return Err(Error::unsupported("the driver has gaps: give it a value in every cell"));
        }
        check_values(model, driver, model.variables(), "the driver")?;
        let lines = [0, 1, 2].map(|axis| {
            let latest = |last: &mut usize, line: Option<usize>| {
                *last = line.unwrap_or(*last);
                Some(Some(*last))
            };
            layout.lines(axis).into_iter().scan(0, latest).collect()
        });
        let (profiles, factors) = (&model.heads().image.profiles, driver.refinement(&self.size)?);
        let value = |at: Index, channel: usize| {
            driver.refined(
                at,
                factors,
                channel,
                profiles[model.variables() + channel].numbers().is_empty(),
            )
        };
        Ok(planes(model, model.variables()..profiles.len(), &lines, value))
    }

    fn known_planes(&self, model: &FieldModel, layout: &Layout) -> Result<Vec<GridCell>> {
        let Some(given) =
            self.given.as_ref().filter(|field| field.values.iter().any(|value| !value.is_nan()))
        else {
            return Ok(Vec::new());
        };
        check_values(model, given, 0, "the known cells")?;
        let value = |[z, y, x]: Index, variable| given.values[[z, y, x, variable]];
        Ok(planes(model, 0..model.variables(), &[0, 1, 2].map(|axis| layout.lines(axis)), value))
    }
}

/// One for each of the `channels`. `lines` says where each position takes its `value` from.
fn planes(
    model: &FieldModel,
    channels: std::ops::Range<usize>,
    lines: &[Vec<Option<usize>>; 3],
    value: impl Fn(Index, usize) -> f64 + Sync,
) -> Vec<GridCell> {
    let ([planes, rows, columns], profiles) =
        (lines.each_ref().map(Vec::len), &model.heads().image.profiles);
    let cell = |at: usize| {
        let [z, y, x] = [
            lines[0][at / (rows * columns) % planes],
            lines[1][at / columns % rows],
            lines[2][at % columns],
        ];
        let channel = at / (planes * rows * columns);
        let value = z.zip(y).zip(x).map_or(f64::NAN, |((z, y), x)| value([z, y, x], channel));
        GridCell::of(&profiles[channels.start + channel], value)
    };
    (0..channels.len() * planes * rows * columns).into_par_iter().map(cell).collect()
}

/// Refuses a label that no example has, and warns of numbers far beyond theirs. The `field`'s
/// variables are the channels from `first` on.
fn check_values(model: &FieldModel, field: &Field, first: usize, what: &str) -> Result<()> {
    let profiles = &model.heads().image.profiles[first..];
    for (variable, (values, profile)) in
        field.values.axis_iter(ndarray::Axis(3)).zip(profiles).enumerate()
    {
        let ([low, high], mut values) =
            (profile.range(), values.iter().filter(|value| !value.is_nan()));
        if profile.numbers().is_empty() {
            if let Some(label) = values.find(|&&value| !profile.spec.is_atom(value)) {
                return Err(Error::Unsupported(format!(
                    "variable {variable} of {what} holds {label}, which is none of the example's {} \
                     labels from {low} to {high}: use one of those",
                    profile.atoms()
                )));
            }
        } else if let Some(far) =
            values.find(|&&value| (low - value).max(value - high) > 0.5 * (high - low))
        {
            log::warn!(
                "variable {variable} of {what} holds {far}, far beyond the example's range of {low} to {high}: check its units"
            );
        }
    }
    Ok(())
}
