//! From what a donor gives to a finished cell.

use crate::backend::packed::numbers::{self, Entry, PackedCell};
use crate::columns::Profile;

pub(super) struct PackedColumn {
    pub entries: Vec<Entry>,
    pub atoms: usize,
    step: f32,
    /// What numbers are clipped to.
    range: [f32; 2],
}

impl PackedColumn {
    pub fn new(profile: &Profile, raw: bool) -> Self {
        let (step, range) = (numbers::step(profile, raw), numbers::range(profile, raw));
        Self { entries: numbers::entries(profile), atoms: profile.atoms(), step, range }
    }

    #[inline(always)]
    pub fn clipped(&self, x: f32) -> f32 {
        x.max(self.range[0]).min(self.range[1])
    }

    #[inline(always)]
    pub fn offset_from(&self, entry: usize, offset: f32) -> PackedCell {
        let Entry { x, score, .. } = self.entries[entry];
        let offset = if self.step > 0.0 {
            (offset / self.step).round_ties_even() * self.step
        } else {
            offset
        };
        PackedCell { entry: entry as u32, offset, x: x + offset, score }
    }

    /// The number whose stretch holds this `share` of all numbers, moved by so many `ranks`; and
    /// where within it.
    #[inline(always)]
    pub fn rank(&self, share: f32, ranks: f32) -> (usize, f32) {
        let count = self.entries.len() - self.atoms;
        let position = share * count as f32 + ranks;
        let rank = (position as usize).min(count - 1);
        (self.atoms + rank, position - rank as f32 - 0.5)
    }

    #[inline(always)]
    pub fn ranked(&self, share: f32, ranks: f32) -> PackedCell {
        let (entry, within) = self.rank(share, ranks);
        self.offset_from(entry, within * self.entries[entry].width)
    }

    /// The number `x`, clipped and rounded.
    #[inline(always)]
    pub fn nearest(&self, x: f32) -> PackedCell {
        let (x, numbers) = (self.clipped(x), &self.entries[self.atoms..]);
        let above = numbers.partition_point(|entry| entry.x < x).min(numbers.len() - 1);
        let below = above.saturating_sub(1);
        let (low, high) = (numbers[below], numbers[above]);
        let share =
            if high.x > low.x { ((x - low.x) / (high.x - low.x)).clamp(0.0, 1.0) } else { 0.0 };
        let nearer = if share < 0.5 { below } else { above };
        let score = low.score + share * (high.score - low.score);
        PackedCell { score, ..self.offset_from(self.atoms + nearer, x - numbers[nearer].x) }
    }
}
