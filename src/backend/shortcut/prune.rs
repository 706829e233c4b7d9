//! Skipping the tiles that cannot matter.
//!
//! A tile's weight is at most its mass at the nearest point of its box. By Jensen's inequality it
//! is at least its mass at its centroid, less its variance. A tile is skipped when its upper bound
//! lies far below the best lower bound.

use pulp::Simd;

use super::probes::Probes;
use crate::backend::packed::{Line, PackedHead, TILE, Tiles};
use crate::backend::simd::arch;
use crate::backend::simd::lanes::{Floats, parts, squared_distance};
use crate::backend::simd::narrow::{self, CHANNELS, Query};

/// Depths to try, in steps of one bit from the shallowest.
const ATTEMPTS: usize = 16;

#[derive(Debug)]
pub(crate) struct Pruning {
    /// One "row" per tile. With w axes, the lines are w of centroids, w of lower and w of upper
    /// corners, log₂ of the mass, and that less the variance.
    pub bounds: Tiles,
    /// How many powers of two a tile must lie below the best.
    pub depth: f32,
}

/// Scratch for [`Pruning::sum`].
#[derive(Debug, Default)]
pub(crate) struct PruneScratch {
    upper: Vec<Line>,
    tiles: Vec<u32>,
}

impl Pruning {
    /// With a depth at which nothing is skipped.
    pub fn new(tiles: &Tiles) -> Self {
        let width = tiles.width;
        let describe = |index: usize| {
            let tile = tiles.tile(index);
            let weights = tile[width].map(|bias| f64::from(bias).exp2());
            let mass: f64 = weights.iter().sum();
            let mean = |value: &dyn Fn(usize) -> f64| {
                weights.iter().enumerate().map(|(lane, weight)| weight * value(lane)).sum::<f64>()
                    / mass
            };
            let mut lines = vec![mass.log2() as f32; 3 * width + 2];
            for axis in 0..width {
                let centroid = mean(&|lane| f64::from(tile[axis][lane]));
                lines[axis] = centroid as f32;
                [lines[width + axis], lines[2 * width + axis]] =
                    tiles.range(axis, index..index + 1);
                lines[3 * width + 1] -=
                    mean(&|lane| (f64::from(tile[axis][lane]) - centroid).powi(2)) as f32;
            }
            lines
        };
        let described: Vec<Vec<f32>> = (0..tiles.count()).map(describe).collect();
        let mut bounds = Tiles::default();
        bounds.refill(3 * width, 3 * width + 2, tiles.count(), |line, tile| described[tile][line]);
        Self { bounds, depth: 1e30 }
    }

    /// The shallowest depth that keeps the probes within half the tolerance, and the rows that a
    /// typical query then sums.
    pub(super) fn calibrate(head: &PackedHead, probes: &Probes) -> Option<(Self, f64)> {
        let mut pruning = Self::new(&head.tiles);
        let (mut prune_scratch, mut channels) = (PruneScratch::default(), [0.0; CHANNELS]);
        // However well the probes do, no skipped tile may carry more than a few tolerances.
        let shallowest = (-(4.0 * probes.tolerance).log2()).max(2.0) as f32;
        let allowed = 0.25 * probes.list.len() as f64;
        'depths: for deeper in 0..ATTEMPTS {
            pruning.depth = shallowest + deeper as f32;
            let (mut errors, mut kept, mut typical) = (0.0, 0, 0);
            for probe in &probes.list {
                let channels = &mut channels[..head.shape.channels()];
                if pruning.sum(head, &probe.query, &mut prune_scratch, channels) {
                    errors += probes.squared_error(probe, &channels[1..]);
                }
                if errors > allowed {
                    continue 'depths;
                }
                kept += usize::from(probe.typical) * prune_scratch.tiles.len() * TILE;
                typical += usize::from(probe.typical);
            }
            return (typical > 0).then(|| (pruning, kept as f64 / typical as f64));
        }
        None
    }

    /// Writes the total and the moments at `query`, and returns whether they can be trusted.
    pub fn sum(
        &self,
        head: &PackedHead,
        query: &Query,
        prune_scratch: &mut PruneScratch,
        out: &mut [f32],
    ) -> bool {
        let PruneScratch { upper, tiles } = prune_scratch;
        upper.resize(self.bounds.count(), Line::default());
        let cut = bound(&self.bounds, &query[..head.shape.width], upper) - self.depth;
        tiles.resize(self.bounds.rows, 0);
        let mut count = 0;
        for (tile, &upper) in
            bytemuck::cast_slice::<_, f32>(upper)[..tiles.len()].iter().enumerate()
        {
            tiles[count] = tile as u32;
            count += usize::from(upper >= cut);
        }
        tiles.truncate(count);
        narrow::sum(head.shape, &head.tiles.lines, tiles, std::slice::from_ref(query), out);
        narrow::normalise(head.shape, query, out)
    }
}

/// Writes each tile's upper bound and returns the best lower bound, as powers of two.
#[pulp::with_simd(bound = arch())]
#[inline(always)]
fn bound_with<S: Simd>(simd: S, bounds: &Tiles, query: &[f32], upper: &mut [Line]) -> f32 {
    let width = query.len();
    let mut best = Floats::splat(simd, f32::MIN);
    for (lines, upper) in bounds.lines.chunks_exact(bounds.stride).zip(upper) {
        let (lows, highs) = (&lines[width..2 * width], &lines[2 * width..3 * width]);
        for part in parts::<S>() {
            let mut most = Floats::load(simd, &lines[3 * width], part);
            for ((low, high), &coordinate) in lows.iter().zip(highs).zip(query) {
                let inside = Floats::splat(simd, coordinate).max(Floats::load(simd, low, part));
                let gap = inside.min(Floats::load(simd, high, part)) - coordinate;
                most = most.less_product(gap, gap);
            }
            most.store(upper, part);
            let least = Floats::load(simd, &lines[3 * width + 1], part);
            best = best.max(least - squared_distance(simd, lines, part, query));
        }
    }
    best.largest()
}
