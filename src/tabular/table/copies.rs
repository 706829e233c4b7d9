//! Keeps drawn rows from repeating training rows more often than further real rows would.
//!
//! Where columns have few values, a head's donors often agree with the whole row so far. A drawn row
//! that equals a lone training row then takes a cell from a near one, if that makes it new. Drawing
//! it afresh would favour rare values, since rows with those repeat least.

use std::collections::HashMap;

use ndarray::{Array2, ArrayView1};

use super::encoder::TableEncoder;
use super::schema::{EncodedTable, Schema};
use crate::base::noise::{Purpose, Seed, Stream, below, hash32};
use crate::diagnostics::Tally;
use crate::model::columns::{mid_rank, sorted};

/// The training rows among which near ones are sought, at most, and how many of those are tried.
const CANDIDATES: usize = 512;
const NEIGHBOURS: usize = 8;

/// The distance between two labels, where the ends of a column of numbers are 1 apart.
const LABEL_DISTANCE: f32 = 0.5;

/// A row's values and states.
type Row<'a> = (ArrayView1<'a, f64>, ArrayView1<'a, u8>);

fn row(table: &EncodedTable, at: usize) -> Row<'_> {
    (table.values.row(at), table.states.row(at))
}

/// Equal for rows whose `cells` have equal values and states.
pub(crate) fn row_digest(cells: impl Iterator<Item = (f64, u8)>) -> u64 {
    cells.fold(0, |hash: u64, (value, state)| {
        let bits = match state {
            // Without the last bits, which the parts of a time do not add up to.
            0 if !value.is_nan() => (value + 0.0).to_bits().wrapping_add(8) >> 4,
            _ => !u64::from(state),
        };
        (hash ^ bits).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29)
    })
}

/// The columns whose cells are copied out. A real row under a stand-in is still real.
pub(super) struct CopiedColumns(Vec<usize>);

impl CopiedColumns {
    pub fn new(schema: &Schema) -> Self {
        Self((0..schema.width()).filter(|&at| !schema.forms[at].shape.is_made_up()).collect())
    }

    fn digest(&self, (values, states): Row<'_>) -> u64 {
        row_digest(self.0.iter().map(|&column| (values[column], states[column])))
    }

    /// Of the rows of a real table and a drawn one.
    pub fn tally(&self, tables: [&EncodedTable; 2]) -> Tally<u64> {
        Tally::new(
            tables
                .map(|table| (0..table.values.nrows()).map(move |at| self.digest(row(table, at)))),
        )
    }

    /// The share of copies that chance gives: among further real rows; or, as in an experiment that
    /// tries each setting once, with the columns shuffled.
    pub fn share_by_chance(&self, real: &EncodedTable, tried: usize) -> f64 {
        let (rows, width) = real.values.dim();
        let mut random = Seed::FIXED.derive(Purpose::Subsample, 7, 0).stream();
        let sources =
            Array2::from_shape_fn((tried, width), |(_, column)| (random.below(rows), column));
        let shuffled = EncodedTable {
            values: sources.mapv(|at| real.values[at]),
            states: sources.mapv(|at| real.states[at]),
        };
        let tally = self.tally([real, &shuffled]);
        tally.twins().max(tally.copied())
    }
}

/// The training rows, ready to lend their cells.
pub(crate) struct RealRows {
    copied: CopiedColumns,
    /// By its digest, how often a row occurs, and where.
    known: HashMap<u64, (u32, usize)>,
    /// Rows × those columns: a number's rank as a share, or a whole number for a label or a gap.
    places: Array2<f32>,
    /// Columns that rules tie together.
    groups: Vec<Vec<usize>>,
}

impl RealRows {
    pub fn new(encoder: &TableEncoder, training: &EncodedTable) -> Self {
        let shape = |column: usize| &encoder.schema.forms[column].shape;
        let copied = CopiedColumns::new(&encoder.schema);
        let columns = &copied.0;
        let mut places = Array2::zeros((training.values.nrows(), columns.len()));
        for (mut places, &column) in places.columns_mut().into_iter().zip(columns) {
            let values = sorted(training.values.column(column));
            for (at, place) in places.iter_mut().enumerate() {
                let (value, state) = (training.values[[at, column]], training.states[[at, column]]);
                *place = match state {
                    0 if shape(column).is_label() => value as f32,
                    0 => (mid_rank(&values, value) / values.len() as f64) as f32,
                    _ => -f32::from(state),
                };
            }
        }
        let mut groups: Vec<Vec<usize>> = Vec::new();
        for &column in columns {
            if !groups.iter().any(|group| group.contains(&column)) {
                groups.push(encoder.rules.linked_to(vec![column]));
            }
        }
        groups.retain(|group| group.len() > 1);
        let mut known = HashMap::new();
        for at in 0..training.values.nrows() {
            known.entry(copied.digest(row(training, at))).or_insert((0, at)).0 += 1;
        }
        Self { copied, known, places, groups }
    }

    /// New values for a `drawn` row that is a lone one of the `training` rows, if some are `allowed`.
    /// Gaps stay as they are, since rows with many of them repeat most easily and would grow rare.
    pub(super) fn substitute(
        &self,
        drawn: Row<'_>,
        training: &EncodedTable,
        is_allowed: impl Fn(&[f64]) -> bool,
        random: &mut Stream,
    ) -> Option<Vec<f64>> {
        let &(1, original) = self.known.get(&self.copied.digest(drawn))? else { return None };
        for neighbour in self.neighbours(original, random) {
            let mut changes = Vec::from_iter(self.gaps(original, neighbour).zip(0..));
            changes.retain(|change| change.0 > 0.0);
            let count = changes.len();
            random.shuffle_front(&mut changes, count);
            changes.sort_by(|a, b| a.0.total_cmp(&b.0));
            let has_both = |&&column: &&usize| {
                drawn.1[column] == 0 && training.states[[neighbour, column]] == 0
            };
            // The least change first: of one cell, or else of all that are tied to it.
            let choices = changes.iter().flat_map(|&(_, at)| {
                let group = self.groups.iter().find(|group| group.contains(&self.copied.0[at]));
                [&self.copied.0[at..=at]].into_iter().chain(group.map(Vec::as_slice))
            });
            for columns in choices {
                let mut values = drawn.0.to_vec();
                for &column in columns.iter().filter(has_both) {
                    values[column] = training.values[[neighbour, column]];
                }
                let digest = self.copied.digest(((&values).into(), drawn.1.view()));
                if !self.known.contains_key(&digest) && is_allowed(&values) {
                    return Some(values);
                }
            }
        }
        None
    }

    /// Between two training rows, in each column.
    fn gaps(&self, row: usize, other: usize) -> impl Iterator<Item = f32> {
        let cells = self.places.row(row).into_iter().zip(self.places.row(other));
        cells.map(|(a, b)| (a - b).abs()).map(|gap| if gap < 1.0 { gap } else { LABEL_DISTANCE })
    }

    /// Of a training `row`, the nearest first. One that differs in a single cell has nothing new to give.
    fn neighbours(&self, row: usize, random: &mut Stream) -> impl Iterator<Item = usize> + use<> {
        let (rows, word) = (self.places.nrows(), random.bits()[0]);
        let measured = |at: u32| {
            let other = below(hash32(word, at), rows);
            let add = |(sum, count), gap: f32| (sum + gap, count + u32::from(gap > 0.0));
            let (distance, differences) = self.gaps(row, other).fold((0.0f32, 0), add);
            (differences > 1).then_some((distance.to_bits(), other))
        };
        let mut others = Vec::from_iter((0..CANDIDATES.min(rows) as u32).filter_map(measured));
        if others.len() > NEIGHBOURS {
            others.select_nth_unstable(NEIGHBOURS);
            others.truncate(NEIGHBOURS);
        }
        others.sort_unstable();
        others.into_iter().map(|(_, other)| other)
    }
}
