//! The distinct cells of a column.

use std::collections::HashMap;

use crate::tabular::table::cell::bare;

/// Cells that differ only in the spaces around them are one level.
pub(super) struct LevelCounts<'a> {
    /// Each level in its commonest spelling, with its rows; in ascending order of the bare text.
    pub levels: Vec<(&'a str, usize)>,
    pub rows: usize,
}

impl<'a> LevelCounts<'a> {
    pub fn new(cells: impl Iterator<Item = &'a str>) -> Self {
        let mut counts: HashMap<&str, usize> = HashMap::new();
        cells.for_each(|text| *counts.entry(text).or_default() += 1);
        let mut spellings = Vec::from_iter(counts);
        spellings
            .sort_by_cached_key(|&(text, rows)| (bare(text), usize::MAX - rows, text.len(), text));
        let merged =
            |same: &[(&'a str, usize)]| (same[0].0, same.iter().map(|level| level.1).sum());
        let levels = Vec::from_iter(spellings.chunk_by(|a, b| bare(a.0) == bare(b.0)).map(merged));
        Self { rows: levels.iter().map(|level| level.1).sum(), levels }
    }

    pub fn distinct(&self) -> usize {
        self.levels.len()
    }

    pub fn bare(&self) -> impl Iterator<Item = &'a str> {
        self.levels.iter().map(|level| bare(level.0))
    }

    /// Whether the levels have two rows each on average.
    pub fn repeat(&self) -> bool {
        2 * self.distinct() <= self.rows
    }
}
