//! Queries with exact answers, against which shortcuts are checked.

use crate::backend::packed::{KernelShape, PackedHead, Spread};
use crate::backend::simd::narrow::{self, Query};
use crate::base::noise::{Purpose, Seed, Stream};

const SCATTERED: usize = 384;

/// More probes go near the scattered ones of least weight, so that the thin edges of the data,
/// which few of those find, are checked too.
const OUTLYING: usize = 128;
const OUTLYING_CENTRES: usize = 16;

pub(super) const COUNT: usize = SCATTERED + OUTLYING;

/// Probes lie at training rows plus this many times a step's noise, in turn. Chains mostly stay
/// within the first; the others reach the gaps between rows, where errors gather.
const REACHES: [f32; 3] = [1.0, 2.0, 3.0];

pub(super) struct Probes {
    pub list: Vec<Probe>,
    pub tolerance: f64,
    shape: KernelShape,
    noise: f32,
}

pub(super) struct Probe {
    /// The training row that it came from.
    pub row: usize,
    pub query: Query,
    /// Whether it lies where chains do.
    pub typical: bool,
    /// The total weight, the means and the spread.
    pub exact: Vec<f32>,
}

impl Probes {
    pub fn new(head: &PackedHead, noise: f32, tolerance: f64) -> Self {
        let mut random = Seed::FIXED.derive(Purpose::Probes, 0, head.index).stream();
        let near = |random: &mut Stream, mut query: Query, reach: f32| {
            let axes = query[..head.shape.width].iter_mut();
            axes.for_each(|coordinate| *coordinate += reach * noise * random.normal() as f32);
            query
        };
        let scattered = |index: usize| {
            let (row, reach) = (random.below(head.tiles.rows), REACHES[index % REACHES.len()]);
            let at = |axis| if axis < head.shape.width { head.tiles.get(axis, row) } else { 0.0 };
            let query = near(&mut random, std::array::from_fn(at), reach);
            Probe { row, query, typical: reach == REACHES[0], exact: Vec::new() }
        };
        let mut list = solved(head, (0..SCATTERED).map(scattered).collect());

        list.sort_by(|a, b| a.exact[0].total_cmp(&b.exact[0]));
        let outlying = list.iter().take(OUTLYING_CENTRES).cycle().take(OUTLYING).map(|centre| {
            let query = near(&mut random, centre.query, 1.0);
            Probe { row: centre.row, query, typical: false, exact: Vec::new() }
        });
        list.extend(solved(head, outlying.collect()));
        Self { list, tolerance, shape: head.shape, noise }
    }

    /// The typical probes, moved back to their rows along some axes.
    pub fn held(&self, head: &PackedHead, axes: &[usize]) -> Self {
        let hold = |probe: &Probe| {
            let mut query = probe.query;
            axes.iter().for_each(|&axis| query[axis] = head.tiles.get(axis, probe.row));
            Probe { query, exact: Vec::new(), ..*probe }
        };
        let list = self.list.iter().filter(|probe| probe.typical).map(hold).collect();
        Self { list: solved(head, list), ..*self }
    }

    /// The squared error of `moments`, in units of the tolerance. Means count in units of √(2ε);
    /// an error δ in a covariance moves its root by about δ / (2√(2ε)).
    pub fn squared_error(&self, probe: &Probe, moments: &[f32]) -> f64 {
        let tracked = self.shape.tracked;
        let mean_square = |range: std::ops::Range<usize>, unit: f32| {
            let count = range.len() as f64;
            let errors = range.map(|at| f64::from((moments[at] - probe.exact[1 + at]) / unit));
            errors.map(|error| error * error).sum::<f64>() / count
        };
        let mut error = mean_square(0..tracked, self.noise);
        if self.shape.spread == Spread::Covariance {
            error = error.max(mean_square(tracked..self.shape.moments(), 2.0 * self.noise.powi(2)));
        }
        error / self.tolerance.powi(2)
    }
}

/// Drops the probes whose plain sum fails, since no shortcut answers those either.
fn solved(head: &PackedHead, mut probes: Vec<Probe>) -> Vec<Probe> {
    let queries: Vec<Query> = probes.iter().map(|probe| probe.query).collect();
    let mut sums = Vec::new();
    narrow::sum_all(false, head.shape, &head.tiles, &queries, &mut sums);
    let mut sums = sums.chunks_exact(head.shape.channels());
    probes.retain_mut(|probe| {
        probe.exact = sums.next().unwrap_or_default().to_vec();
        narrow::normalise(head.shape, &probe.query, &mut probe.exact)
    });
    probes
}
