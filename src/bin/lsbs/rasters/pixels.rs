//! What a file holds, before its axes are known.

use std::path::Path;

use lsbs::ndarray::{ArrayD, Axis, IxDyn};
use serde::{Deserialize, Serialize};

/// As many as a field may have.
const MAX_VALUES: usize = 1 << 30;

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Npy,
    Png,
    Tiff,
}

impl Format {
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_lowercase().as_str() {
            "npy" => Some(Self::Npy),
            "png" => Some(Self::Png),
            "tif" | "tiff" => Some(Self::Tiff),
            _ => None,
        }
    }

    pub fn in_bytes(bytes: &[u8]) -> Option<Self> {
        match bytes {
            [0x89, b'P', b'N', b'G', ..] => Some(Self::Png),
            [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Some(Self::Tiff),
            _ => bytes.starts_with(crate::npy::MAGIC).then_some(Self::Npy),
        }
    }
}

/// How a value is stored.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Sample {
    Bool,
    /// With so many bits.
    Unsigned(u8),
    Signed(u8),
    Float(u8),
}

impl Sample {
    pub fn bytes(self) -> usize {
        match self {
            Self::Bool => 1,
            Self::Unsigned(bits) | Self::Signed(bits) => {
                usize::from(bits.div_ceil(8)).next_power_of_two().min(8)
            }
            Self::Float(bits) => {
                if bits > 32 {
                    8
                } else {
                    4
                }
            }
        }
    }

    /// Whether it holds a `value`; a float does so to its own precision.
    pub fn holds(self, value: f64) -> bool {
        let (low, bits) = match self {
            Self::Bool => (0.0, 1),
            Self::Unsigned(bits) => (0.0, bits),
            Self::Signed(bits) => (-2f64.powi(i32::from(bits) - 1), bits),
            Self::Float(_) => return self.bytes() == 8 || (value as f32).is_finite(),
        };
        value.fract() == 0.0 && (low..low + 2f64.powi(bits.into())).contains(&value)
    }

    /// Appends a value, with its least byte first.
    pub fn push(self, value: f64, out: &mut Vec<u8>) {
        let bits = match self {
            Self::Float(_) if self.bytes() == 8 => value.to_bits(),
            Self::Float(_) => (value as f32).to_bits().into(),
            Self::Signed(_) => (value as i64).cast_unsigned(),
            _ => value as u64,
        };
        out.extend(&bits.to_le_bytes()[..self.bytes()]);
    }
}

pub type Palette = Vec<[u8; 3]>;

pub struct Pixels {
    /// NaN is a gap.
    pub values: ArrayD<f64>,
    /// The letters of its axes, if the format knows them. Pages are z.
    pub axes: Option<String>,
    pub sample: Sample,
    /// Present if the values are positions in it.
    pub palette: Option<Palette>,
    /// Whether its three variables are red, green and blue.
    pub is_rgb: bool,
    pub no_data: Option<f64>,
}

impl Pixels {
    pub fn check_size(shape: &[usize]) -> Result<usize, String> {
        let count = shape.iter().try_fold(1usize, |all, &length| all.checked_mul(length));
        count
            .filter(|count| (1..=MAX_VALUES).contains(count))
            .ok_or_else(|| format!("its shape is {shape:?}: give one of 1 to {MAX_VALUES} values"))
    }

    /// From `values` in the `shape` pages × rows × columns × samples.
    pub fn of_picture(shape: [usize; 4], values: Vec<f64>, sample: Sample) -> Result<Self, String> {
        let is_kept = |&axis: &usize| shape[axis] > 1 || axis == 1 || axis == 2;
        let (kept, letters) = (Vec::from_iter((0..4).filter(is_kept)), ['z', 'y', 'x', 'c']);
        let lengths = Vec::from_iter(kept.iter().map(|&axis| shape[axis]));
        Ok(Self {
            values: ArrayD::from_shape_vec(IxDyn(&lengths), values)
                .map_err(|_| "it is cut short: copy the file again")?,
            axes: Some(kept.iter().map(|&axis| letters[axis]).collect()),
            sample,
            palette: None,
            is_rgb: false,
            no_data: None,
        })
    }

    /// Takes the last sample of a picture for its opacity, and makes gaps where that is zero.
    pub fn remove_alpha(&mut self, name: &Path) {
        let last = Axis(self.values.ndim() - 1);
        let (colours, opaque) = (
            self.values.len_of(last) - 1,
            self.values
                .index_axis(last, self.values.len_of(last) - 1)
                .fold(0.0, |most: f64, &own| most.max(own)),
        );
        let mut is_partial = false;
        for mut cell in self.values.lanes_mut(last) {
            is_partial |= cell[colours] != 0.0 && cell[colours] != opaque;
            if cell[colours] == 0.0 {
                cell.fill(f64::NAN);
            }
        }
        if is_partial {
            log::warn!("{}: cells that are partly transparent count as opaque", name.display());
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
    pub fn remove(&mut self, no_data: f64) {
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
    pub fn expanded(self) -> Self {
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
        }
    }

    /// A colour picture as one of grey, if it has nothing else.
    pub fn grey_if_possible(&mut self) {
        let is_grey = |cell: lsbs::ndarray::ArrayView1<'_, f64>| {
            cell[0].is_nan() || cell[0] == cell[1] && cell[0] == cell[2]
        };
        if self.is_rgb && self.values.rows().into_iter().all(is_grey) {
            self.keep_first_variable();
        }
    }

    /// A palette's order is arbitrary, so this gives each position's grey, or its colour as one number.
    pub fn without_palette(mut self) -> Self {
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
    pub fn few_colours(&self, most: usize) -> Option<Palette> {
        let mut colours = std::collections::BTreeSet::new();
        let is_few = |cell: lsbs::ndarray::ArrayView1<'_, f64>| {
            colours.extend((!cell[0].is_nan()).then(|| [0, 1, 2].map(|at| cell[at] as u8)));
            colours.len() <= most
        };
        let is_few = self.is_rgb
            && self.sample == Sample::Unsigned(8)
            && self.values.rows().into_iter().all(is_few);
        is_few.then(|| colours.into_iter().collect())
    }

    /// A picture of any kind as positions in a `palette`. Other values are taken to be that already.
    pub fn indexed(self, palette: &Palette) -> Result<Self, String> {
        if self.palette.as_ref().map_or(!self.is_rgb, |own| own == palette) {
            let is_foreign =
                |at: &&f64| at.fract() > 0.0 || **at < 0.0 || **at >= palette.len() as f64;
            let problem = |at| {
                format!(
                    "it holds {at}, which is no position in the example's palette: save it with that palette"
                )
            };
            return self.values.iter().find(is_foreign).map(problem).map_or(Ok(self), Err);
        }
        let mut own = self.expanded();
        for mut cell in own.values.rows_mut().into_iter().filter(|cell| !cell[0].is_nan()) {
            let colour = [0, 1, 2].map(|at| cell[at]);
            let position = palette.iter().position(|own| own.map(f64::from) == colour);
            let unknown = || {
                format!(
                    "it has the colour {colour:?}, which the example lacks: use only the example's"
                )
            };
            cell[0] = position.ok_or_else(unknown)? as f64;
        }
        own.keep_first_variable();
        Ok(Self { palette: Some(palette.clone()), ..own })
    }
}

/// The samples of `rows` that each begin on a byte, and hold so many of up to 8 bits.
pub fn unpacked(bytes: &[u8], per_row: usize, bits: u8) -> Vec<f64> {
    let bits = usize::from(bits);
    let sample = |row: &[u8], at: usize| {
        f64::from(row[at * bits / 8] >> (8 - bits - at * bits % 8) & u8::MAX >> (8 - bits))
    };
    bytes
        .chunks_exact((per_row * bits).div_ceil(8))
        .flat_map(|row| (0..per_row).map(move |at| sample(row, at)))
        .collect()
}
