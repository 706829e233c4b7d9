//! How one column follows from earlier ones.

use ndarray::Array2;
use rayon::prelude::*;

use super::columns::{AXES, Columns, Features, Loading, Projection};
use super::layer::Layer;
use super::tree::Tree;
use crate::base::check;
use crate::model::head::{Fit, Head};

/// A query's weights count for nothing if they sum to less than this. Squares of such weights are
/// still within `f32`.
pub(crate) const MIN_TOTAL: f32 = 1.0 / (1u64 << 40) as f32;

/// While a query has only a share s of the effective donors that it needs, its exponents are
/// multiplied by √s times the second of these, or by the first if that is more.
pub(crate) const FLATTENING: [f32; 2] = [0.25, 0.85];
pub(crate) const MAX_FLATTENINGS: usize = 24;

/// A bridge makes a donor at most so many times heavier or lighter.
pub(crate) const MAX_BRIDGE: f32 = 1024.0;

/// What a donor gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// This entry of the column's profile.
    Atom(usize),
    /// The chain's own cell in this earlier column.
    Copy(usize),
    /// The value at the chain's prediction plus the donor's residual, on the chain's scale.
    Number,
}

impl Outcome {
    pub const FIRST_COPY: u32 = 1 << 23;
    pub const NUMBER: u32 = 1 << 24;

    /// Exact in `f32` too.
    pub fn code(self) -> u32 {
        match self {
            Self::Atom(entry) => entry as u32,
            Self::Copy(column) => Self::FIRST_COPY + column as u32,
            Self::Number => Self::NUMBER,
        }
    }

    #[inline(always)]
    pub fn of(code: u32) -> Self {
        match code {
            ..Self::FIRST_COPY => Self::Atom(code as usize),
            Self::FIRST_COPY..Self::NUMBER => Self::Copy((code - Self::FIRST_COPY) as usize),
            _ => Self::Number,
        }
    }
}

/// A training row as one head uses it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Donor {
    pub row: u32,
    /// The [`code`](Outcome::code) of its outcome.
    pub outcome: u32,
    /// Its coordinate less its prediction, over its scale; zero unless it gives a number.
    pub residual: f32,
}

/// At a query z, donor j weighs uⱼ vⱼ 2^(−|z − zⱼ|²).
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SweepHead {
    pub column: usize,
    /// The columns that it reads, in ascending order.
    pub sources: Vec<usize>,
    /// [`Columns::loadings`] for each source in turn.
    pub loadings: Vec<Loading>,
    pub layer: Option<Box<Layer>>,
    /// The axes in use, at least 1.
    pub width: usize,
    /// Whether a number's coordinate is its standardised value, and not its normal score.
    pub is_linear: bool,
    /// The distance between residuals that the data cannot resolve.
    pub resolution: f32,
    pub tree: Tree,
    /// Leaf by leaf, and within each by outcome and residual.
    pub donors: Vec<Donor>,
    /// The v that balances the donors against themselves, in their order.
    pub fit: Fit,
    /// The u that then balances them against drawn queries, or nothing if all are 1. Flattening leaves
    /// it alone: the queries that are flattened are the remote ones, which need it most.
    pub bridge: Vec<f32>,
}

fn to_f64(loadings: &[Loading]) -> Vec<[f64; AXES + 1]> {
    loadings.iter().map(|loading| loading.map(f64::from)).collect()
}

impl SweepHead {
    /// Each source with its loadings.
    pub fn terms<'a>(
        &'a self,
        columns: &'a Columns,
    ) -> impl Iterator<Item = (usize, &'a [Loading])> {
        columns.by_source(&self.sources, &self.loadings)
    }

    /// A `source`'s loadings, which begin as zeros if it was none.
    pub fn loadings_for(&mut self, columns: &Columns, source: usize) -> &mut [Loading] {
        let at = self.sources.partition_point(|&other| other < source);
        let (first, count) = (
            self.sources[..at].iter().map(|&other| columns.loadings(other)).sum(),
            columns.loadings(source),
        );
        if self.sources.get(at) != Some(&source) {
            self.sources.insert(at, source);
            self.loadings.splice(first..first, vec![Loading::default(); count]);
        }
        &mut self.loadings[first..first + count]
    }

    /// A `donor`'s u.
    pub fn bridge_factor(&self, donor: usize) -> f32 {
        self.bridge.get(donor).copied().unwrap_or(1.0)
    }

    /// That of a row with these `features` per column.
    pub fn project(&self, columns: &Columns, features: impl Fn(usize) -> Features) -> Projection {
        let mut sum = Projection::default();
        for (source, loadings) in self.terms(columns) {
            features(source).add_to(&mut sum, loadings);
        }
        if let Some(layer) = &self.layer {
            layer.add_to::<f64>(&mut sum, columns, features);
        }
        sum
    }

    /// The same for training rows, which it reads fastest in ascending order.
    pub fn project_rows(&self, columns: &Columns, rows: &[usize]) -> Vec<Projection> {
        /// Rows whose sums stay cached while one source after another is added.
        const BLOCK: usize = 256;
        let terms = Vec::from_iter(
            self.terms(columns).map(|(source, loadings)| (source, to_f64(loadings))),
        );
        let mut sums = vec![Projection::default(); rows.len()];
        let blocks = sums.par_chunks_mut(BLOCK).zip(rows.par_chunks(BLOCK)).with_min_len(4);
        blocks.for_each(|(sums, rows)| {
            for (source, loadings) in &terms {
                let features = &columns.features[*source];
                for (sum, &row) in sums.iter_mut().zip(rows) {
                    features[row].add_to(sum, loadings);
                }
            }
            if let Some(layer) = &self.layer {
                for (sum, &row) in sums.iter_mut().zip(rows) {
                    layer.add_to::<f32>(sum, columns, |source| columns.features[source][row]);
                }
            }
        });
        sums
    }

    /// The donors on the axes: M × width.
    pub fn points(&self, columns: &Columns) -> Array2<f64> {
        let mut donor_of = vec![None; columns.data.len()];
        (0..)
            .zip(&self.donors)
            .for_each(|(at, donor)| donor_of[donor.row as usize] = Some::<u32>(at));
        let rows = Vec::from_iter((0..donor_of.len()).filter(|&row| donor_of[row].is_some()));
        let mut points = Array2::zeros((self.donors.len(), self.width));
        let cells = check::cells(&mut points);
        for (point, &donor) in
            self.project_rows(columns, &rows).iter().zip(donor_of.iter().flatten())
        {
            cells[donor as usize * self.width..][..self.width]
                .copy_from_slice(&point[..self.width]);
        }
        points
    }

    /// As callers see it.
    pub fn summary(&self) -> Head {
        let mut keys = [&self.sources[..], &[self.column]].concat();
        keys.sort_unstable();
        let mut fit = self.fit.clone();
        for (donor, &log_scaling) in self.donors.iter().zip(&self.fit.log_scaling) {
            fit.log_scaling[donor.row as usize] = log_scaling;
        }
        Head { keys, outputs: vec![self.column], fit }
    }
}
