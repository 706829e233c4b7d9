//! The rows that a head learns from, and their positions on its axes.

use pulp::Simd;

use super::target::Target;
use crate::backend::simd::{Padded, PaddedLoading, arch};
use crate::model::{Columns, Features, Outcome};

pub(super) struct Examples {
    /// Rows × sources, with each flag turned into the position of its loading.
    pub features: Vec<Features>,
    /// The position of each source's first loading.
    pub firsts: Vec<usize>,
    /// Those of the sources whose values have an order. Such a loading multiplies the score.
    pub ordered: Vec<usize>,
    /// In units of the typical residual.
    pub residuals: Vec<f32>,
    pub outcomes: Vec<u32>,
}

impl Examples {
    pub fn new(columns: &Columns, sources: &[usize], target: &Target, rows: &[usize]) -> Self {
        let after = |next: &mut usize, &source: &usize| {
            Some(std::mem::replace(next, *next + columns.loadings(source)))
        };
        let firsts: Vec<usize> = sources.iter().scan(0, after).collect();
        // Where each of the table's rows goes, so that the features can be read in order.
        let mut places = Vec::from_iter(rows.iter().copied().zip(0..));
        places.sort_unstable_by_key(|&(row, _): &(usize, usize)| row);
        let mut features = vec![Features::default(); rows.len() * sources.len()];
        let has_order = Vec::from_iter(sources.iter().map(|&at| columns.profiles[at].has_order()));
        for (row, place) in places {
            for (at, example) in
                features[place * sources.len()..][..sources.len()].iter_mut().enumerate()
            {
                let features = columns.features[sources[at]][row];
                let sized = if has_order[at] { features } else { Features::default() };
                *example = Features { flag: firsts[at] as u32 + 2 + features.flag, ..sized };
            }
        }
        let residual = |(&row, residual): (&usize, f64)| match target.outcomes[row] {
            Outcome::Number => (residual / target.unit) as f32,
            _ => 0.0,
        };
        let residuals =
            rows.iter().zip(target.residuals(columns, sources, rows)).map(residual).collect();
        let outcomes = rows.iter().map(|&row| target.outcomes[row].code()).collect();
        let ordered =
            firsts.iter().zip(has_order).filter(|first| first.1).map(|first| *first.0).collect();
        Self { features, firsts, ordered, residuals, outcomes }
    }

    pub fn len(&self) -> usize {
        self.outcomes.len()
    }

    #[inline(always)]
    pub fn of(&self, row: usize) -> impl Iterator<Item = (&Features, &usize)> {
        self.features[row * self.firsts.len()..].iter().zip(&self.firsts)
    }

    /// What a `row`'s features add up to under these `loadings`.
    #[inline(always)]
    pub fn sum<S: Simd, const N: usize>(&self, loadings: &[Padded<N>], row: usize) -> Padded<N> {
        let mut sum = Padded::default();
        for (features, &first) in self.of(row) {
            let term = loadings[features.flag as usize]
                .plus_scaled::<S>(features.x, &loadings[first + 1])
                .plus_scaled::<S>(features.score, &loadings[first]);
            sum = sum.plus(&term);
        }
        sum
    }

    /// The reverse: adds the `gradient` by that sum to those of the loadings that made it.
    #[inline(always)]
    pub fn spread<S: Simd, const N: usize>(
        &self,
        gradient: &Padded<N>,
        row: usize,
        sums: &mut [Padded<N>],
    ) {
        for (&Features { score, x, flag }, &first) in self.of(row) {
            sums[first + 1] = sums[first + 1].plus_scaled::<S>(x, gradient);
            sums[first] = sums[first].plus_scaled::<S>(score, gradient);
            sums[flag as usize] = sums[flag as usize].plus(gradient);
        }
    }
}

#[pulp::with_simd(project = arch())]
#[inline(always)]
pub(super) fn project_with<S: Simd>(
    _simd: S,
    examples: &Examples,
    loadings: &[PaddedLoading],
    rows: &[usize],
    out: &mut Vec<PaddedLoading>,
) {
    out.resize(rows.len(), PaddedLoading::default());
    // Touched first, so that the rows' cache misses overlap.
    let lines = rows.iter().flat_map(|&row| examples.of(row).step_by(5));
    std::hint::black_box(lines.fold(0, |bits, (features, _)| bits | features.flag));
    for (position, &row) in out.iter_mut().zip(rows) {
        *position = examples.sum::<S, _>(loadings, row);
    }
}

/// The reverse of [`project`]: adds each row's gradient to those of the loadings that made it.
#[pulp::with_simd(backpropagate = arch())]
#[inline(always)]
pub(super) fn backpropagate_with<S: Simd>(
    _simd: S,
    examples: &Examples,
    by_row: &[PaddedLoading],
    rows: &[usize],
    sums: &mut [PaddedLoading],
) {
    for (gradient, &row) in by_row.iter().zip(rows) {
        let gradient = PaddedLoading::new(&gradient.get());
        examples.spread::<S, _>(&gradient, row, sums);
    }
}
