//! A column's profile and a chain's cells in `f32`.

use bytemuck::{Pod, Zeroable};

use crate::model::columns::{Cell, Profile};

#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct PackedCell {
    pub entry: u32,
    pub offset: f32,
    pub x: f32,
    pub score: f32,
}

impl From<Cell> for PackedCell {
    fn from(Cell { entry, offset, x, score }: Cell) -> Self {
        Self { entry: entry as u32, offset: offset as f32, x: x as f32, score: score as f32 }
    }
}

/// An entry's standardised value, its [`width`](Profile::width), its score, and its value.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Entry {
    pub x: f32,
    pub width: f32,
    pub score: f32,
    value: f32,
}

pub(crate) fn entries(profile: &Profile) -> Vec<Entry> {
    let entry = |(entry, (&value, &score)): (usize, (&f64, &f64))| Entry {
        x: profile.standardise(value) as f32,
        width: profile.width(entry) as f32,
        score: score as f32,
        value: (value as f32).clamp(f32::MIN, f32::MAX),
    };
    profile.values.iter().zip(&profile.scores).enumerate().map(entry).collect()
}

/// What standardised numbers are clipped to.
pub(crate) fn range(profile: &Profile, raw: bool) -> [f32; 2] {
    match *profile.numbers() {
        [first, .., last] if !raw => [first, last].map(|end| profile.standardise(end) as f32),
        _ => [-1e30, 1e30],
    }
}

/// The standardised grid spacing, or zero where values are not rounded or `f32` could not.
pub(crate) fn step(profile: &Profile, raw: bool) -> f32 {
    if raw || profile.step() < 1e-20 { 0.0 } else { profile.step() as f32 }
}

/// The factor and the term that turn a standardised value of `source` into one of `target`.
pub(crate) fn conversion(source: &Profile, target: &Profile) -> [f32; 2] {
    [(source.spec.scale / target.spec.scale).min(1e8), target.standardise(source.spec.centre)]
        .map(|value| value as f32)
}
