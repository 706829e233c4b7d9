//! What a series remembers, and where that lies among the columns that its heads read.

use std::f64::consts::{SQRT_2, TAU};
use std::ops::Range;
use std::sync::Arc;

use crate::model::columns::{Cell, Profile};
use crate::sampler::conditional::MemoryUpdate;

/// Fourier terms per period, if it has at least four rows for each.
const HARMONICS: usize = 3;

/// A *window* is a row, then its `lags` earlier rows, running means over each of the `spans`, and
/// Fourier terms that tell the phase of each of the `periods`.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "persist", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Memory {
    /// The columns of a row, and those of them that have running means.
    pub width: usize,
    pub averaged: Vec<usize>,
    pub lags: usize,
    pub spans: Vec<usize>,
    /// In rows.
    pub periods: Vec<f64>,
}

impl Memory {
    pub fn means(&self) -> Range<usize> {
        let first = self.width * (1 + self.lags);
        first..first + self.spans.len() * self.averaged.len()
    }

    pub fn fourier_terms(&self) -> Range<usize> {
        self.means().end..self.means().end + self.frequencies().count()
    }

    /// The rows that must come before a window's, with no gap.
    pub fn warm_up(&self) -> usize {
        self.lags.max(self.spans.last().map_or(0, |span| span / 4))
    }

    fn frequencies(&self) -> impl Iterator<Item = f64> {
        let harmonics = |&period: &f64| {
            (1..=((period / 4.0) as usize).clamp(1, HARMONICS))
                .map(move |harmonic| harmonic as f64 / period)
        };
        self.periods.iter().flat_map(harmonics)
    }

    /// At a `time` in rows. One cell carries both a cosine and a sine, each of unit variance.
    pub fn fourier_terms_at(&self, time: f64) -> impl Iterator<Item = Cell> {
        self.frequencies().map(move |frequency| {
            let (sine, cosine) = libm::sincos(TAU * (frequency * time).fract());
            Cell { x: SQRT_2 * cosine, score: SQRT_2 * sine, ..Cell::default() }
        })
    }

    /// The oldest lag first.
    pub fn memory_updates(&self) -> Vec<MemoryUpdate> {
        let lags = (self.width..self.means().start).rev().map(|to| MemoryUpdate {
            to,
            from: to - self.width,
            rate: 1.0,
        });
        let sources = self
            .spans
            .iter()
            .flat_map(|&span| self.averaged.iter().map(move |&from| (from, (span as f32).recip())));
        lags.chain(self.means().zip(sources).map(|(to, (from, rate))| MemoryUpdate {
            to,
            from,
            rate,
        }))
        .collect()
    }
}

/// A window that moves along a record, on the host.
pub(super) struct LagBuffer<'a> {
    profiles: &'a [Arc<Profile>],
    memory_updates: Vec<MemoryUpdate>,
    pub cells: Vec<Cell>,
    /// Rows since it last forgot.
    pub age: usize,
}

impl<'a> LagBuffer<'a> {
    /// `profiles` are those of a row.
    pub fn new(memory: &Memory, profiles: &'a [Arc<Profile>]) -> Self {
        let mut cells = vec![Cell::default(); memory.fourier_terms().end];
        for (cell, profile) in cells[..memory.means().start].iter_mut().zip(profiles.iter().cycle())
        {
            *cell = profile.cell(profile.spec.centre);
        }
        Self { profiles, memory_updates: memory.memory_updates(), cells, age: 0 }
    }

    /// Takes in a row. A NaN keeps the cell before it.
    pub fn set_row(&mut self, row: impl Iterator<Item = f64>) {
        for ((cell, profile), value) in
            self.cells.iter_mut().zip(self.profiles).zip(row).filter(|(_, value)| !value.is_nan())
        {
            *cell = profile.cell(value);
        }
    }

    /// Moves the row into memory. A young mean is the plain mean of the rows so far.
    pub fn shift(&mut self) {
        self.age += 1;
        let least = (self.age as f32).recip().min(1f32.next_down());
        for &memory_update in &self.memory_updates {
            MemoryUpdate { rate: memory_update.rate.max(least), ..memory_update }
                .apply(&mut self.cells);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::columns::ProfileSpec;

    fn memory() -> Memory {
        Memory { width: 2, averaged: vec![1], lags: 2, spans: vec![4], periods: vec![8.0] }
    }

    #[test]
    fn a_window_holds_lags_then_means_then_harmonics() {
        assert_eq!((memory().means(), memory().fourier_terms()), (6..7, 7..9));
        let memory = memory();
        let at_a_quarter = memory
            .fourier_terms_at(2.0)
            .map(|cell| [cell.x, cell.score].map(|x| (x / SQRT_2).round()));
        assert!(at_a_quarter.eq([[0.0, 1.0], [-1.0, 0.0]]));
    }

    #[test]
    fn rows_move_through_the_lags_and_a_young_mean_is_plain() {
        let spec = ProfileSpec {
            is_categorical: false,
            atoms: Vec::new(),
            centre: 0.0,
            scale: 1.0,
            grid: None,
        };
        let profile = Arc::new(Profile::new(&[-5.0, 0.0, 5.0], spec));
        let profiles = [profile.clone(), profile];
        let mut buffer = LagBuffer::new(&memory(), &profiles);
        for row in [[1.0, 1.0], [2.0, 5.0], [f64::NAN, 3.0]] {
            buffer.set_row(row.into_iter());
            buffer.shift();
        }
        assert!(buffer.cells[2..6].iter().map(|cell| cell.x).eq([2.0, 3.0, 2.0, 5.0]));
        assert!((buffer.cells[6].x - 3.0).abs() < 1e-6);
    }
}
