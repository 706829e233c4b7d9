//! What a file holds, before its axes are known.

use std::collections::BTreeSet;

use ndarray::{ArrayD, ArrayView1, Axis, AxisDescription, IxDyn, Slice};

use super::axes;
use super::sample::Sample;
use crate::{Error, Field, Result};

/// As many as a field may have.
const MAX_VALUES: usize = 1 << 30;

/// Beyond this, `f64` skips whole numbers.
const MAX_EXACT: f64 = (1u64 << 53) as f64;

pub(super) type Palette = Vec<[u8; 3]>;

/// The values in a file or an array, with all that it says about them.
#[derive(Clone, Debug)]
#[must_use]
pub struct Raster {
    /// For messages.
    pub(super) name: String,
    /// NaN is a gap.
    pub(super) values: ArrayD<f64>,
    /// The letters of its axes, if the format knows them. Pages are z.
    pub(super) axes: Option<String>,
    /// Those that the caller gave.
    pub(super) named_axes: Option<String>,
    pub(super) sample: Sample,
    /// Present if the values are positions in it.
    pub(super) palette: Option<Palette>,
    /// Whether its three variables are red, green and blue.
    pub(super) is_rgb: bool,
    pub(super) no_data: Option<f64>,
}

impl Raster {
    /// `values` have NaN for gaps. Fields that are drawn from them are written as this `sample`.
    pub fn from_array(values: ArrayD<f64>, sample: Sample) -> Self {
        let (axes, named_axes, palette, no_data) = Default::default();
        let name = "the array".into();
        Self { name, values, axes, named_axes, sample, palette, is_rgb: false, no_data }
    }

    /// The length of each axis, in the file's order.
    pub fn shape(&self) -> &[usize] {
        self.values.shape()
    }

    /// Says what the axes of an example are, with a letter for each: n for examples, z, y and x for
    /// space, and c for variables. An array with a short axis needs this.
    ///
    /// # Errors
    /// If a letter is unknown or repeats, or none is one of space.
    pub fn axes(self, letters: &str) -> Result<Self> {
        let letters = axes::parse(letters).map_err(|problem| self.problem(problem))?;
        Ok(Self { named_axes: Some(letters), ..self })
    }

    /// Makes gaps of the cells that hold this `value`, besides those that the file marks.
    pub fn no_data(mut self, value: f64) -> Self {
        self.remove(value);
        Self { no_data: self.no_data.or(Some(value)), ..self }
    }

    /// Its middle, with at most so many values along each axis but that of its variables.
    pub fn cropped(self, most: usize) -> Self {
        let letters = self.named_axes.as_ref().or(self.axes.as_ref());
        let variables = letters.and_then(|letters| letters.find('c'));
        let middle = |AxisDescription { axis, len, .. }| {
            let kept = if Some(axis.0) == variables { len } else { len.min(most) };
            Slice::from((len - kept) / 2..len.midpoint(kept))
        };
        let values = self.values.slice_each_axis(middle).to_owned();
        Self { values, ..self }
    }

    pub(super) fn problem(&self, problem: impl std::fmt::Display) -> Error {
        Error::raster(&self.name, problem)
    }

    /// One for each example, if the axes have these `letters`.
    pub(super) fn fields(&self, letters: &str) -> Result<Vec<Field>> {
        if !matches!(self.sample, Sample::Float(_))
            && self.values.iter().any(|value| value.abs() > MAX_EXACT)
        {
            return Err(self.problem("it has integers beyond 2^53: number its labels from 0, or name its gaps with `Raster::no_data`"));
        }
        Self::check_size(self.shape()).map_err(|problem| self.problem(problem))?;
        axes::split(&self.values, letters).map_err(|problem| self.problem(problem))
    }

    pub(super) fn check_size(shape: &[usize]) -> Result<usize, String> {
        let count = shape.iter().try_fold(1usize, |all, &length| all.checked_mul(length));
        count
            .filter(|count| (1..=MAX_VALUES).contains(count))
            .ok_or_else(|| format!("its shape is {shape:?}: give one of 1 to {MAX_VALUES} values"))
    }

    /// From `values` in the `shape` pages × rows × columns × samples.
    pub(super) fn of_picture(
        shape: [usize; 4],
        values: Vec<f64>,
        sample: Sample,
    ) -> Result<Self, String> {
        let is_kept = |&axis: &usize| shape[axis] > 1 || axis == 1 || axis == 2;
        let (kept, letters) = (Vec::from_iter((0..4).filter(is_kept)), ['z', 'y', 'x', 'c']);
        let lengths = Vec::from_iter(kept.iter().map(|&axis| shape[axis]));
        let values = ArrayD::from_shape_vec(IxDyn(&lengths), values)
            .map_err(|_| "it is cut short: copy the file again")?;
        let axes = Some(kept.iter().map(|&axis| letters[axis]).collect());
        Ok(Self { axes, ..Self::from_array(values, sample) })
    }

    /// Takes the last sample of a picture for its opacity, and makes gaps where that is zero.
    pub(super) fn remove_alpha(&mut self, name: &str) {
        let last = Axis(self.values.ndim() - 1);
        let (colours, opaque) = (
            self.values.len_of(last) - 1,
            self.values
                .index_axis(last, self.values.len_of(last) - 1)
                .fold(0.0, |most: f64, &alpha| most.max(alpha)),
        );
        let mut is_partial = false;
        for mut cell in self.values.lanes_mut(last) {
            is_partial |= cell[colours] != 0.0 && cell[colours] != opaque;
            if cell[colours] == 0.0 {
                cell.fill(f64::NAN);
            }
        }
        if is_partial {
            log::warn!("{name}: cells that are partly transparent count as opaque");
        }
        self.values.slice_axis_inplace(last, (..colours).into());
        if colours == 1 {
            self.keep_first_variable();
        }
    }

    fn keep_first_variable(&mut self) {
        self.values.index_axis_inplace(Axis(self.values.ndim() - 1), 0);
        self.axes.iter_mut().for_each(|axes| axes.retain(|letter| letter != 'c'));
        self.is_rgb = false;
    }

    /// A colour is a gap only if all its parts hold `no_data`.
    pub(super) fn remove(&mut self, no_data: f64) {
        // A file of `f32` names its marker with more digits than it stores.
        let no_data =
            if self.sample == Sample::Float(32) { f64::from(no_data as f32) } else { no_data };
        if self.is_rgb {
            let cells = self.values.rows_mut().into_iter();
            let gaps = cells.filter(|cell| cell.iter().all(|&value| value == no_data));
            return gaps.for_each(|mut cell| cell.fill(f64::NAN));
        }
        self.values.mapv_inplace(|value| if value == no_data { f64::NAN } else { value });
    }

    /// The same picture with its colours in place of their positions.
    pub(super) fn expanded(self) -> Self {
        let Some(palette) = &self.palette else { return self };
        let colour = |&value: &f64| {
            let colour = palette.get(value as usize).filter(|_| !value.is_nan());
            colour.map_or([f64::NAN; 3], |colour| colour.map(f64::from))
        };
        let shape = [self.values.shape(), &[3]].concat();
        let values = ArrayD::from_shape_vec(shape, self.values.iter().flat_map(colour).collect());
        let (values, axes) =
            (values.expect("each cell has three values"), self.axes.map(|axes| axes + "c"));
        Self {
            values,
            axes,
            sample: Sample::Unsigned(8),
            palette: None,
            is_rgb: true,
            no_data: None,
            ..self
        }
    }

    /// A colour picture as one of grey, if it has nothing else.
    pub(super) fn grey_if_possible(&mut self) {
        let is_grey = |cell: ArrayView1<'_, f64>| {
            cell[0].is_nan() || cell[0] == cell[1] && cell[0] == cell[2]
        };
        if self.is_rgb && self.values.rows().into_iter().all(is_grey) {
            self.keep_first_variable();
        }
    }

    /// A palette's order is arbitrary, so this gives each position's grey, or its colour as one number.
    pub(super) fn without_palette(mut self) -> Self {
        let Some(palette) = self.palette.take() else { return self };
        let number = |&[red, green, blue]: &[u8; 3]| match red == green && red == blue {
            true => f64::from(red),
            false => f64::from(u32::from_be_bytes([1, red, green, blue])),
        };
        self.values.mapv_inplace(|at| {
            palette.get(at as usize).filter(|_| !at.is_nan()).map_or(f64::NAN, number)
        });
        self
    }

    /// The colours of a picture of 8 bits that has at most so many.
    pub(super) fn few_colours(&self, most: usize) -> Option<Palette> {
        let mut colours = BTreeSet::new();
        let is_few = |cell: ArrayView1<'_, f64>| {
            colours.extend((!cell[0].is_nan()).then(|| [0, 1, 2].map(|at| cell[at] as u8)));
            colours.len() <= most
        };
        let is_few = self.is_rgb
            && self.sample == Sample::Unsigned(8)
            && self.values.rows().into_iter().all(is_few);
        is_few.then(|| colours.into_iter().collect())
    }

    /// A picture of any kind as positions in a `palette`. Other values are taken to be that already.
    pub(super) fn indexed(self, palette: &Palette) -> Result<Self> {
        if self.palette.as_ref().map_or(!self.is_rgb, |stored| stored == palette) {
            let is_foreign =
                |at: &&f64| at.fract() > 0.0 || **at < 0.0 || **at >= palette.len() as f64;
            return match self.values.iter().find(is_foreign) {
                Some(at) => Err(self.problem(format!(
                    "it holds {at}, which is no position in the example's palette: save it with that palette"
                ))),
                None => Ok(self),
            };
        }
        let mut picture = self.expanded();
        for mut cell in picture.values.rows_mut().into_iter().filter(|cell| !cell[0].is_nan()) {
            let colour = [0, 1, 2].map(|at| cell[at]);
            let Some(position) = palette.iter().position(|entry| entry.map(f64::from) == colour)
            else {
                let problem = format!(
                    "it has the colour {colour:?}, which the example lacks: use only the example's"
                );
                return Err(Error::raster(&picture.name, problem));
            };
            cell[0] = position as f64;
        }
        picture.keep_first_variable();
        Ok(Self { palette: Some(palette.clone()), ..picture })
    }
}

/// The samples of `rows` that each begin on a byte, and hold so many of up to 8 bits.
pub(super) fn unpacked(bytes: &[u8], per_row: usize, bits: u8) -> Vec<f64> {
    let bits = usize::from(bits);
    let sample = |row: &[u8], at: usize| {
        f64::from(row[at * bits / 8] >> (8 - bits - at * bits % 8) & u8::MAX >> (8 - bits))
    };
    bytes
        .chunks_exact((per_row * bits).div_ceil(8))
        .flat_map(|row| (0..per_row).map(move |at| sample(row, at)))
        .collect()
}
