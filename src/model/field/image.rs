//! The examples that a model of fields has learned from.

use std::sync::Arc;

use ndarray::{Array2, Array5};
use rayon::prelude::*;

use super::cell::GridCell;
use super::stencil::{Index, Neighbour, Stencil};
use crate::model::columns::{Profile, ProfileSpec};
use crate::model::data::Data;
use crate::model::sweep::Columns;

/// Values in a channel's profile, at most. More would only miss the cache.
const PROFILE_VALUES: usize = 1 << 16;

/// A *place* is a position among the cells of one channel.
#[derive(Clone, Debug)]
pub(crate) struct TrainingImage {
    /// Channels × examples × z × y × x. NaN is a gap, or pads a smaller example.
    pub values: Array5<f64>,
    pub profiles: Vec<Arc<Profile>>,
    /// In the same order. A gap repeats the cell before it.
    pub cells: Vec<GridCell>,
}

impl TrainingImage {
    /// `spec` receives each channel's number and sorted values, of which it must have some.
    pub fn new(values: Array5<f64>, spec: impl Fn(usize, &[f64]) -> ProfileSpec + Sync) -> Self {
        let (mut profiles, mut cells) = (Vec::new(), Vec::with_capacity(values.len()));
        for (channel, plane) in values.outer_iter().enumerate() {
            let plane = plane.as_standard_layout();
            let plane = plane.as_slice().unwrap_or_default();
            let mut sorted = Vec::from_iter(plane.iter().copied().filter(|value| !value.is_nan()));
            sorted.par_sort_unstable_by(f64::total_cmp);
            let kept = sorted.len().min(PROFILE_VALUES);
            let rank = |at: usize| at as u64 * (sorted.len() as u64 - 1) / (kept as u64 - 1).max(1);
            let thinned = Vec::from_iter((0..kept).map(|at| sorted[rank(at) as usize]));
            let profile = Profile::new(&thinned, spec(channel, &sorted));

            let mut last = GridCell::of(&profile, sorted[sorted.len() / 2]);
            cells.par_extend(plane.par_iter().map(|&value| GridCell::of(&profile, value)));
            for cell in &mut cells[channel * plane.len()..] {
                last = if *cell == GridCell::UNKNOWN { last } else { *cell };
                *cell = last;
            }
            profiles.push(Arc::new(profile));
        }
        Self { values, profiles, cells }
    }

    /// That of the largest example.
    pub fn size(&self) -> Index {
        let (_, _, z, y, x) = self.values.dim();
        [z, y, x]
    }

    pub fn examples(&self) -> usize {
        self.values.dim().1
    }

    pub fn places(&self) -> usize {
        self.values.len() / self.profiles.len()
    }

    /// The values in the order of the cells.
    pub fn flat(&self) -> &[f64] {
        self.values.as_slice().expect("the crate's own arrays are in row order")
    }

    /// From a place to the position of its neighbour among all cells.
    pub fn displacement(&self, Neighbour { offset, channel }: Neighbour) -> isize {
        let [_, rows, columns] = self.size().map(|length| length as isize);
        let [z, y, x] = offset.map(|offset| offset as isize);
        (channel * self.places()) as isize + (z * rows + y) * columns + x
    }

    /// Whether a `stencil` at a `place` lies within one example, and meets no gap.
    pub fn fits(&self, stencil: &Stencil) -> impl Fn(usize) -> bool + Sync {
        let ([below, above], size, values) = (stencil.extent(), self.size(), self.flat());
        let displacements =
            Vec::from_iter(stencil.columns().map(|source| self.displacement(source)));
        move |place| {
            let at =
                [place / (size[1] * size[2]) % size[0], place / size[2] % size[1], place % size[2]];
            let is_present = |&by: &isize| !values[place.wrapping_add_signed(by)].is_nan();
            place < self.places()
                && (0..3).all(|axis| at[axis] >= below[axis] && at[axis] + above[axis] < size[axis])
                && displacements.iter().all(is_present)
        }
    }

    /// One row for each of the `places`, which the `stencil` must fit.
    pub fn columns(&self, stencil: &Stencil, places: &[u32]) -> Columns {
        let displacements =
            Vec::from_iter(stencil.columns().map(|source| self.displacement(source)));
        let at = |place: u32, by: isize| (place as usize).wrapping_add_signed(by);
        let values = self.flat();
        let rows = Array2::from_shape_fn((places.len(), displacements.len()), |(row, column)| {
            values[at(places[row], displacements[column])]
        });
        let features = |&by: &isize| {
            places.iter().map(|&place| self.cells[at(place, by)].features()).collect()
        };
        Columns {
            data: Arc::new(Data::bare(rows)),
            profiles: stencil
                .columns()
                .map(|source| self.profiles[source.channel].clone())
                .collect(),
            features: displacements.iter().map(features).collect(),
        }
    }

    /// The place from which a field with these random `bits` takes its first guess `at` a position.
    pub fn place_for(&self, bits: [u32; 2], at: Index) -> usize {
        let shifts = [bits[0] >> 16, bits[1] & 0xFFFF, bits[1] >> 16];
        let size = self.size();
        (0..3).fold((bits[0] & 0xFFFF) as usize % self.examples(), |place, axis| {
            place * size[axis] + (at[axis] + shifts[axis] as usize) % size[axis]
        })
    }
}
