//! A cell of a grid in eight bytes, as `grid.wgsl` reads it too.

use bytemuck::{Pod, Zeroable};

use crate::model::columns::{Cell, FEATURE_CLIP, Profile};
use crate::model::sweep::Features;

#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct GridCell {
    /// The standardised value.
    pub x: f32,
    /// The normal score in fixed point, above the bits of the flag.
    pub tag: i32,
}

impl GridCell {
    pub const FLAG_BITS: u32 = 10;
    /// Units of the tag's upper part in a score of 1. Scores then range over ±8.
    pub const SCORE_UNIT: f32 = (1 << 18) as f32;

    /// One more flag stands for a number, and the last for no cell at all.
    pub const MAX_ATOMS: usize = (1 << Self::FLAG_BITS) - 2;
    pub const UNKNOWN: Self = Self { x: 0.0, tag: -1 };

    #[inline(always)]
    pub fn new(x: f32, score: f32, flag: u32) -> Self {
        let score = (score * Self::SCORE_UNIT).round_ties_even() as i32;
        Self { x, tag: score << Self::FLAG_BITS | flag.cast_signed() }
    }

    /// NaN gives [`UNKNOWN`](Self::UNKNOWN).
    pub fn of(profile: &Profile, value: f64) -> Self {
        if value.is_nan() {
            return Self::UNKNOWN;
        }
        let Cell { entry, x, score, .. } = profile.cell(value);
        Self::new(x as f32, score as f32, entry.min(profile.atoms()) as u32)
    }

    /// The position among the atoms, or their number if the cell is none of them.
    #[inline(always)]
    pub fn flag(self) -> u32 {
        self.tag.cast_unsigned() % (1 << Self::FLAG_BITS)
    }

    #[inline(always)]
    pub fn score(self) -> f32 {
        (self.tag >> Self::FLAG_BITS) as f32 / Self::SCORE_UNIT
    }

    pub fn features(self) -> Features {
        let farthest = FEATURE_CLIP as f32;
        Features { score: self.score(), x: self.x.clamp(-farthest, farthest), flag: self.flag() }
    }

    /// In the data's units, and one that the channel could have held.
    #[inline(always)]
    pub fn value(self, profile: &Profile) -> f64 {
        match profile.spec.atoms.get(self.flag() as usize) {
            Some(&atom) => atom,
            None => profile.plausible(profile.unstandardise(self.x.into())),
        }
    }
}
