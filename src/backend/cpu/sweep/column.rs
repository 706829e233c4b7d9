//! From what a donor gives to a finished cell.

use crate::backend::packed::numbers::{self, Entry, PackedCell};
use crate::model::columns::Profile;

pub(super) struct PackedColumn {
    pub entries: Vec<Entry>,
    pub atoms: usize,
    step: f32,
    /// What numbers are clipped to.
    range: [f32; 2],
}

/// The search for a query's number `x` among a column's.
#[derive(Clone, Copy, Default)]
pub(super) struct Search {
    pub query: u32,
    pub x: f32,
    /// It starts at 0, and ends at the first number that is not below `x`, or else at the last.
    pub above: u32,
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
        let mut search = [Search { x, ..Search::default() }];
        self.search(&mut search);
        self.found(search[0])
    }

    /// Binary searches that take each step together, so that their cache misses overlap.
    #[inline(always)]
    pub fn search(&self, searches: &mut [Search]) {
        searches.iter_mut().for_each(|search| search.x = self.clipped(search.x));
        let numbers = &self.entries[self.atoms..];
        let mut left = numbers.len();
        while left > 1 {
            let half = left / 2;
            for Search { x, above, .. } in &mut *searches {
                let is_below = numbers[*above as usize + half - 1].x < *x;
                *above += std::hint::select_unpredictable(is_below, half as u32, 0);
            }
            left -= half;
        }
    }

    /// The cell at the end of a [`search`](Self::search).
    #[inline(always)]
    pub fn found(&self, Search { x, above, .. }: Search) -> PackedCell {
        let (above, numbers) = (above as usize, &self.entries[self.atoms..]);
        let below = above.saturating_sub(1);
        let (low, high) = (numbers[below], numbers[above]);
        let share =
            if high.x > low.x { ((x - low.x) / (high.x - low.x)).clamp(0.0, 1.0) } else { 0.0 };
        let nearer = if share < 0.5 { below } else { above };
        let score = low.score + share * (high.score - low.score);
        PackedCell { score, ..self.offset_from(self.atoms + nearer, x - numbers[nearer].x) }
    }
}
