//! Keeps drawn rows from repeating training rows more often than further real rows would.
//!
//! Where columns have few values, a head's donors often agree with the whole row so far. A drawn row
//! that equals a lone training row then gives way to a second draw, if that one is new.

use std::collections::HashMap;

use ndarray::{Array2, Axis};

use super::schema::EncodedTable;
use crate::noise::{Purpose, Seed};

/// How often each training row occurs, by its digest.
pub(crate) struct RowCounts(HashMap<u64, u32>);

/// The shares of some rows that equal a lone training row, and that equal none.
pub(super) struct Shares {
    pub lone: f64,
    pub new: f64,
}

fn digest(table: &EncodedTable, row: usize) -> u64 {
    let cells = table.values.row(row).into_iter().zip(table.states.row(row));
    cells.fold(0, |hash: u64, (value, &state)| {
        // Without the last bits, which the parts of a time do not add up to.
        let bits = if state == 0 {
            (value + 0.0).to_bits().wrapping_add(8) >> 4
        } else {
            !u64::from(state)
        };
        (hash ^ bits).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29)
    })
}

impl RowCounts {
    pub fn new(training: &EncodedTable) -> Self {
        let mut counts = HashMap::new();
        (0..training.values.nrows())
            .for_each(|row| *counts.entry(digest(training, row)).or_default() += 1);
        Self(counts)
    }

    fn of(&self, table: &EncodedTable, row: usize) -> u32 {
        self.0.get(&digest(table, row)).copied().unwrap_or(0)
    }

    pub(super) fn shares(&self, table: &EncodedTable) -> Shares {
        let rows = table.values.nrows();
        let counts = Vec::from_iter((0..rows).map(|row| self.of(table, row)));
        let share =
            |count: u32| counts.iter().filter(|&&own| own == count).count() as f64 / rows as f64;
        Shares { lone: share(1), new: share(0) }
    }

    /// The share of lone rows that chance repeats: among further real rows, by Good and Turing; or,
    /// as in an experiment that tries each setting once, with the columns shuffled.
    pub(super) fn lone_by_chance(&self, training: &EncodedTable, tried: usize) -> f64 {
        let (rows, width) = training.values.dim();
        let mut random = Seed::FIXED.derive(Purpose::Subsample, 7, 0).stream();
        let sources =
            Array2::from_shape_fn((tried, width), |(_, column)| (random.below(rows), column));
        let shuffled = EncodedTable {
            values: sources.mapv(|at| training.values[at]),
            states: sources.mapv(|at| training.states[at]),
        };
        let twins = self.0.values().filter(|&&count| count == 2).count();
        (2.0 * twins as f64 / rows as f64).max(self.shares(&shuffled).lone)
    }

    /// Puts a new row of the `spares` in the place of each lone training row that `may_yield`. Gaps stay
    /// as they are, since rows with many of them repeat most easily and would grow rare.
    pub(super) fn replace(
        &self,
        drawn: &mut EncodedTable,
        spares: &EncodedTable,
        may_yield: impl Fn(usize) -> bool,
    ) {
        for row in 0..drawn.values.len_of(Axis(0)) {
            let has_same_gaps = drawn.states.row(row) == spares.states.row(row);
            if may_yield(row)
                && has_same_gaps
                && self.of(drawn, row) == 1
                && self.of(spares, row) == 0
            {
                drawn.values.row_mut(row).assign(&spares.values.row(row));
            }
        }
    }
}
