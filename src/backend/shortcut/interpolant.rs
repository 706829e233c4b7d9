//! A head's sums on a grid, so that a step costs the same whatever the number of rows.

use std::f32::consts::TAU;

use super::cost::{self, CostModel};
use super::grid::Grid;
use super::prefetch::Prefetch;
use super::probes::Probes;
use crate::backend::packed::{KernelShape, PackedHead, Spread, triangle};
use crate::backend::simd::LaneMatrix;

/// Where a table lies, and how it is judged.
struct Tabulation {
    /// How far the table reaches past the outermost rows, in deviations of the kernel.
    margin: f32,
    /// Rows that are left off the grid are at least this far from any query that it answers.
    clearance: f32,
    /// Shares of the rows to leave outside each end of each axis, so that outliers cost no memory.
    trims: [f64; 4],
    /// Probes of similar total weight that are judged together.
    window: usize,
}

const TABULATION: Tabulation =
    Tabulation { margin: 4.0, clearance: 6.5, trims: [0.0, 0.001, 0.005, 0.025], window: 24 };

#[derive(Debug)]
pub(crate) struct Interpolant {
    pub grid: Grid,
    /// Per axis, the positions between which the table answers.
    pub region: [[f32; 2]; Grid::AXES],
    /// The point about which moments are taken.
    pub centre: [f32; Grid::AXES],
    /// Where the total weight is lower, the table is not accurate enough.
    pub floor: f32,
    /// [`Interpolant::stride`] values per node: the total weight, then the raw moments.
    pub values: Vec<f32>,
    pub(super) prefetch: Prefetch,
}

/// What a table competes with.
#[derive(Clone, Copy)]
pub(super) struct CostBaseline {
    pub queries: f64,
    /// The cost of a query without the table.
    pub cost_without_table: f64,
    /// The cost of a query that the table declines.
    pub miss: f64,
    pub memory: usize,
    pub cost_model: CostModel,
}

impl Interpolant {
    /// Even, so that four nodes fill whole vectors.
    pub fn stride(shape: KernelShape) -> usize {
        shape.channels().next_multiple_of(2)
    }

    /// A table that beats the baseline over the whole job, and the cost of a query.
    pub(super) fn calibrate(
        head: &PackedHead,
        probes: &Probes,
        baseline: CostBaseline,
    ) -> Option<(Self, f64)> {
        let (shape, rows) = (head.shape, head.tiles.rows);
        if shape.width > Grid::AXES {
            return None;
        }
        let sorted = |axis: usize| {
            let mut values: Vec<f32> = (0..rows).map(|row| head.tiles.get(axis, row)).collect();
            values.sort_unstable_by(f32::total_cmp);
            values
        };
        let sorted: Vec<Vec<f32>> = (0..shape.width).map(sorted).collect();
        let bytes = |table: &Self| 4.0 * table.grid.size() * Self::stride(shape) as f64;
        let per_query = |table: &Self, misses: f64| {
            baseline.cost_model.lookup_in(shape, bytes(table)) + misses * baseline.miss
        };

        let (mut best, mut to_beat) = (None, baseline.cost_without_table * baseline.queries);
        let coarsest = (0.5 * (probes.tolerance as f32 / 1e-3).powf(0.25)).min(Grid::COARSEST);
        for spacing in [coarsest, 0.7 * coarsest, 0.5 * coarsest] {
            let offer = |trim: f64| {
                let trimmed = (trim * rows as f64) as usize;
                let table = Self::layout(&sorted, trimmed, spacing);
                let outside = (2 * shape.width * trimmed) as f64 / rows as f64;
                let building = cost::tabulating(shape, rows, table.grid.size(), table.grid.taps());
                let total = building + baseline.queries * per_query(&table, outside);
                (bytes(&table) <= baseline.memory as f64 && total < to_beat)
                    .then_some((total, outside, table))
            };
            let cheapest =
                TABULATION.trims.into_iter().filter_map(offer).min_by(|a, b| a.0.total_cmp(&b.0));
            let Some((_, outside, mut table)) = cheapest else { break };
            table.fill(head);
            let seen = table.set_floor(shape, probes);
            let cost = per_query(&table, outside + seen.max(table.share_below_floor(shape, rows)));
            if cost * baseline.queries < to_beat {
                (best, to_beat) = (Some((table, cost)), cost * baseline.queries);
            }
        }
        if let Some((table, _)) = best.as_mut().filter(|_| baseline.cost_model.is_cpu) {
            table.prefetch = Prefetch::of(&table.values, Self::stride(shape));
        }
        best
    }

    /// An empty table for all but the `trimmed` outermost rows at each end of each axis.
    fn layout(sorted: &[Vec<f32>], trimmed: usize, spacing: f32) -> Self {
        // Per end: how far queries may go, and how far the grid must.
        let end = |inner: f32, outer: f32, sign: f32| match (outer - inner).abs() / Grid::DEVIATION
        {
            beyond if beyond < TABULATION.clearance => {
                [outer + sign * TABULATION.margin * Grid::DEVIATION; 2]
            }
            _ => [inner, inner + sign * TABULATION.clearance * Grid::DEVIATION],
        };
        let ends = |values: &Vec<f32>| {
            let last = values.len() - 1;
            [end(values[trimmed], values[0], -1.0), end(values[last - trimmed], values[last], 1.0)]
        };
        let ends: Vec<[[f32; 2]; 2]> = sorted.iter().map(ends).collect();
        let ranges: Vec<[f32; 2]> = ends.iter().map(|[low, high]| [low[1], high[1]]).collect();
        let grid = Grid::new(&ranges, spacing);
        let (mut region, mut centre) = ([[0.0; 2]; Grid::AXES], [0.0; Grid::AXES]);
        for (axis, values) in sorted.iter().enumerate() {
            region[axis] = ends[axis].map(|end| grid.position(axis, end[0]).max(0.5));
            centre[axis] = values[values.len() / 2];
        }
        let (values, prefetch) = Default::default();
        Self { grid, region, centre, floor: f32::MIN_POSITIVE, values, prefetch }
    }

    fn fill(&mut self, head: &PackedHead) {
        self.values = match Self::stride(head.shape) {
            2 => self.tabulate::<2>(head),
            4 => self.tabulate::<4>(head),
            6 => self.tabulate::<6>(head),
            _ => self.tabulate::<10>(head),
        };
    }

    fn tabulate<const STRIDE: usize>(
        &self,
        PackedHead { shape, tiles, .. }: &PackedHead,
    ) -> Vec<f32> {
        self.grid.tabulate(tiles, |row| {
            let mut terms = [0.0; STRIDE];
            let offset = |axis: usize| tiles.get(axis, row) - self.centre[axis];
            terms[0] = tiles.get(shape.width, row).exp2();
            for a in 0..shape.tracked {
                terms[1 + a] = terms[0] * offset(a);
                for b in (0..=a).filter(|_| shape.spread == Spread::Covariance) {
                    terms[1 + shape.tracked + triangle(a, b)] = terms[1 + a] * offset(b);
                }
            }
            terms
        })
    }

    /// Lowers the floor for as long as probes of that total weight meet the tolerance. Returns
    /// the share of the typical probes that stay below it.
    fn set_floor(&mut self, shape: KernelShape, probes: &Probes) -> f64 {
        let count = probes.list.len();
        let (mut queries, mut moments) =
            (LaneMatrix::default(), LaneMatrix::zeros(shape.moments(), count));
        queries.fill(shape.width, count, |probe, axis| probes.list[probe].query[axis]);
        let mut declined = Vec::new();
        self.lookup(shape, &queries, count, &mut moments, &mut declined);

        let judge = |at: usize| {
            let found: Vec<f32> = (0..shape.moments()).map(|moment| moments[moment][at]).collect();
            (probes.list[at].exact[0], probes.squared_error(&probes.list[at], &found))
        };
        let answered = (0..count).filter(|&at| declined.binary_search(&(at as u32)).is_err());
        let mut judged: Vec<(f32, f64)> = answered.map(judge).collect();
        judged.sort_by(|a, b| b.0.total_cmp(&a.0));
        let passes = |window: &&[(f32, f64)]| {
            window.iter().map(|probe| probe.1).sum::<f64>() <= TABULATION.window as f64
        };
        // The middle of the last window that passes: its lower half vouches for what lies above.
        let last = judged.windows(TABULATION.window).take_while(passes).last();
        self.floor = last.map_or(f32::MAX, |window| window[TABULATION.window / 2].0);

        let typical = probes.list.iter().filter(|probe| probe.typical);
        let below = typical.clone().filter(|probe| probe.exact[0] < self.floor).count();
        below as f64 / typical.count().max(1) as f64
    }

    /// The share of the queries that fall below the floor, which may be too small for probes to
    /// show. Queries scatter about the rows as the kernel does, so where rows are sparse, and so
    /// have no bias, the total weight is their density.
    fn share_below_floor(&self, shape: KernelShape, rows: usize) -> f64 {
        let totals = self.values.iter().step_by(Self::stride(shape));
        let mass: f32 = totals.filter(|&&total| total < self.floor).sum();
        let cell = self.grid.spacing / (TAU.sqrt() * Grid::DEVIATION);
        f64::from(mass * cell.powi(shape.width as i32)) / rows as f64
    }
}
