//! Cells as a few ranks, which serve numbers, labels and gaps alike.

use std::collections::HashMap;

use rayon::prelude::*;

use super::aligned::AlignedTables;
use crate::base::noise::{Purpose, Seed};

/// Some rows of both tables. Bin 0 holds the gaps.
pub(super) struct Bins {
    /// Per feature: the real rows, and then the drawn ones.
    pub cells: Vec<Vec<u8>>,
    /// The rows that were taken from each table.
    pub rows: [Vec<usize>; 2],
    /// Above the last bin.
    pub count: usize,
}

impl Bins {
    pub fn new(aligned: &AlignedTables, most_rows: usize, count: usize) -> Self {
        let rows = [0, 1].map(|side| {
            Seed::FIXED
                .derive(Purpose::Subsample, 4, side)
                .stream()
                .choose(most_rows, aligned.cells[side].nrows())
        });
        let feature = |feature: usize| {
            let cells: Vec<f64> = (0..2)
                .flat_map(|side| {
                    rows[side].iter().map(move |&row| aligned.cells[side][[row, feature]] + 0.0)
                })
                .collect();
            let sorted = crate::model::columns::sorted(cells.iter());
            let mut runs: Vec<&[f64]> = sorted.chunk_by(|a, b| a == b).collect();
            let is_label = aligned.features[feature].is_label;
            if is_label {
                runs.sort_by_key(|run| std::cmp::Reverse(run.len()));
            }
            let (mut below, is_few) = (0, runs.len() <= count);
            let bin = |(rank, run): (usize, &&[f64])| {
                below += run.len();
                let bin = if is_label || is_few {
                    rank.min(count - 1)
                } else {
                    (2 * below - run.len()) * count / (2 * sorted.len())
                };
                (run[0].to_bits(), 1 + bin as u8)
            };
            let bins: HashMap<u64, u8> = runs.iter().enumerate().map(bin).collect();
            cells.iter().map(|cell| bins.get(&cell.to_bits()).copied().unwrap_or(0)).collect()
        };
        Self {
            cells: (0..aligned.features.len()).into_par_iter().map(feature).collect(),
            rows,
            count: count + 1,
        }
    }
}
