//! A head's kernel matrix T, recomputed tile by tile.
//!
//! An entry of T costs less to recompute than to fetch from memory. Each pair of tiles is visited
//! once, for both of its halves of T, and not at all if their boxes are far apart. With few axes, a
//! [`Grid`] multiplies by T in time linear in M. It covers the dense core only, and tiles serve any
//! long tails.

use ndarray::Array2;
use pulp::Simd;
use rayon::prelude::*;

use crate::backend::packed::{Line, TILE, Tiles, compact_order};
use crate::backend::shortcut::Grid;
use crate::backend::simd::lanes::{Floats, Total, parts, squared_distance};
use crate::backend::simd::{TILES_PER_GROUP, arch, vectorized};
use crate::{Head, Model, Monitor, Result};

/// How a kernel's products are divided, and how inexact they may be.
struct Products {
    /// The tiles are dealt into at most this many shares, whatever the number of threads.
    max_shares: usize,
    /// Tiles that are added in `f32`. With more, the rounding of repeated rows nears the tolerance.
    run: usize,
    /// The part of a product's accuracy that skipped tiles may add to a row sum of P.
    skipped: f64,
    /// The part that a grid may add to it.
    grid_error: f64,
    /// A larger grid would take too much memory.
    max_nodes: f64,
    /// Shares of the tiles to leave outside each end of each axis of a grid.
    trims: [f64; 6],
    /// Tiles whose neighbours are counted to judge a cost.
    sampled_tiles: usize,
}

const PRODUCTS: Products = Products {
    max_shares: 32,
    run: 24,
    skipped: 0.02,
    grid_error: 0.4,
    max_nodes: 3e7,
    trims: [0.0, 0.001, 0.003, 0.01, 0.03, 0.1],
    sampled_tiles: 16,
};

/// T for one head, as an operator.
pub(super) struct Kernel {
    /// In `order`.
    tiles: Tiles,
    order: Vec<u32>,
    /// Per tile, the range of each line.
    boxes: Vec<Vec<[f32; 2]>>,
}

/// A way to multiply by T.
pub(super) struct ProductMethod {
    /// The most that it adds to a row sum of P.
    pub error: f64,
    /// Its cost, in entries of T.
    pub pairs: f64,
    /// Where a grid is accurate enough, and cheaper than the tiles.
    grid: Option<Grid>,
    /// Per tile, whether the grid has it. A pair of such tiles is left to the grid.
    is_core: Vec<bool>,
    /// log₂ of the most that one skipped tile may add to a row sum of P.
    negligible: f32,
}

impl Kernel {
    pub fn new(tiles: &Tiles) -> Self {
        let order = compact_order(tiles);
        let tiles = tiles.reordered(&order);
        let box_of =
            |tile: usize| (0..tiles.stride).map(|line| tiles.range(line, tile..tile + 1)).collect();
        let boxes = (0..tiles.count()).map(box_of).collect();
        Self { tiles, order, boxes }
    }

    /// The cheapest way to row sums of P within `accuracy`.
    pub fn product_method(&self, accuracy: f64) -> ProductMethod {
        let negligible = (PRODUCTS.skipped * accuracy / self.tiles.count() as f64).log2() as f32;
        let is_core = vec![false; self.tiles.count()];
        let by_tiles = self.pairs_beyond(&is_core, negligible);
        let (pairs, share, grid, is_core) = match self.cheapest_grid(accuracy, negligible) {
            Some((pairs, grid, is_core)) if pairs < by_tiles => {
                (pairs, PRODUCTS.grid_error, Some(grid), is_core)
            }
            _ => (by_tiles, PRODUCTS.skipped, None, is_core),
        };
        ProductMethod { error: share * accuracy, pairs, grid, is_core, negligible }
    }

    /// With its cost, and the tiles that it has.
    fn cheapest_grid(&self, accuracy: f64, negligible: f32) -> Option<(f64, Grid, Vec<bool>)> {
        let (&Tiles { width, stride, rows, .. }, count) = (&self.tiles, self.tiles.count());
        if width > Grid::AXES || stride > width + 1 || accuracy < 1e-5 {
            return None;
        }
        let sorted_ends = |axis: usize| {
            [0, 1].map(|end| {
                let mut ends: Vec<f32> =
                    self.boxes.iter().map(|extents| extents[axis][end]).collect();
                ends.sort_unstable_by(f32::total_cmp);
                ends
            })
        };
        let ends: Vec<[Vec<f32>; 2]> = (0..width).map(sorted_ends).collect();
        let mut trims = PRODUCTS.trims.map(|share| (share * count as f64) as usize).to_vec();
        trims.dedup();
        let offer = |trimmed: usize| {
            let ranges: Vec<[f32; 2]> =
                ends.iter().map(|[low, high]| [low[trimmed], high[count - 1 - trimmed]]).collect();
            // The grid's share of the error leaves room for the tiles that are skipped.
            let grid = Grid::new(
                &ranges,
                Grid::spacing_for((PRODUCTS.grid_error - PRODUCTS.skipped) * accuracy, width),
            );
            let is_within = |extents: &Vec<[f32; 2]>| {
                extents
                    .iter()
                    .zip(&ranges)
                    .all(|(extent, range)| range[0] <= extent[0] && extent[1] <= range[1])
            };
            let is_core: Vec<bool> = self.boxes.iter().map(is_within).collect();
            // A tap of the blur costs about a quarter of a pair, and a node of a row's stencil four.
            let blur = grid.size() * (width * grid.taps()) as f64 / 4.0;
            let stencils = 4.0 * rows as f64 * 4f64.powi(width as i32);
            (grid.size() < PRODUCTS.max_nodes)
                .then(|| (blur + stencils + self.pairs_beyond(&is_core, negligible), grid, is_core))
        };
        trims.into_iter().filter_map(offer).min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// About how many pairs are left to the tiles.
    fn pairs_beyond(&self, is_core: &[bool], negligible: f32) -> f64 {
        let outer: Vec<usize> = (0..is_core.len()).filter(|&tile| !is_core[tile]).collect();
        let sample = outer.iter().step_by(outer.len().div_ceil(PRODUCTS.sampled_tiles).max(1));
        let near = |&a: &usize| {
            let near = (0..is_core.len()).filter(move |&b| -self.least_exponent(a, b) > negligible);
            near.map(|b| if is_core[b] { 1.0 } else { 0.5 })
        };
        (outer.len() * TILE * TILE) as f64 * sample.clone().flat_map(near).sum::<f64>()
            / sample.len().max(1) as f64
    }

    /// Adds the product between the core's rows to `sums`.
    fn add_by_grid(&self, grid: &Grid, is_core: &[bool], u: &[f32], sums: &mut [f64]) {
        let nodes =
            grid.tabulate(&self.tiles, |row| [if is_core[row / TILE] { u[row] } else { 0.0 }]);
        vectorized!({
            for (tile, sums) in sums.chunks_mut(TILE).enumerate().filter(|&(tile, _)| is_core[tile])
            {
                let found = grid.interpolate(&nodes, self.tiles.tile(tile));
                sums.iter_mut().zip(found.0).for_each(|(sum, found)| *sum += f64::from(found));
            }
        });
    }

    /// Tu, where no entry of `u` is larger than that of the scaling `v`.
    pub fn product(
        &self,
        product_method: &ProductMethod,
        u: &[f64],
        v: &[f64],
        monitor: &Monitor,
    ) -> Result<Vec<f64>> {
        monitor.check()?;
        let (u, mut product) = (self.sorted(u), vec![0.0; v.len()]);
        let mut sums = self.by_tiles(product_method, &u, &self.sorted(v), monitor)?;
        if let Some(grid) = &product_method.grid {
            self.add_by_grid(grid, &product_method.is_core, bytemuck::cast_slice(&u), &mut sums);
        }
        self.order.iter().zip(sums).for_each(|(&row, sum)| product[row as usize] = sum);
        Ok(product)
    }

    fn sorted(&self, values: &[f64]) -> Vec<Line> {
        let mut lines = vec![Line::default(); self.tiles.count()];
        for (value, &row) in
            bytemuck::cast_slice_mut::<_, f32>(&mut lines).iter_mut().zip(&self.order)
        {
            *value = values[row as usize] as f32;
        }
        lines
    }

    fn by_tiles(
        &self,
        product_method: &ProductMethod,
        u: &[Line],
        v: &[Line],
        monitor: &Monitor,
    ) -> Result<Vec<f64>> {
        let (count, ProductMethod { is_core, negligible, .. }) =
            (self.tiles.count(), product_method);
        let sizes: Vec<f32> =
            v.iter().map(|line| line.iter().copied().fold(0.0, f32::max).log2()).collect();
        let matters = |a: usize, b: usize| {
            sizes[a] + sizes[b] + TILE.ilog2() as f32 - self.least_exponent(a, b) > *negligible
        };
        let outer: Vec<usize> = (0..count).filter(|&tile| !is_core[tile]).collect();
        let shares = outer.len().div_ceil(TILES_PER_GROUP).min(PRODUCTS.max_shares);
        let share = |first: usize| {
            let mut sums = vec![[0.0; TILE]; count];
            let mut others = Vec::new();
            for &home in outer[first..].iter().step_by(shares) {
                monitor.check()?;
                others.clear();
                let unvisited = (0..count).filter(|&other| other >= home || is_core[other]);
                others.extend(unvisited.filter(|&other| other == home || matters(home, other)));
                others
                    .chunks(PRODUCTS.run)
                    .for_each(|others| cross(&self.tiles, u, home, others, &mut sums));
            }
            Ok(sums.into_flattened())
        };
        let shares: Vec<Vec<f64>> =
            (0..shares).into_par_iter().map(share).collect::<Result<_>>()?;
        Ok((0..self.tiles.rows).map(|row| shares.iter().map(|share| share[row]).sum()).collect())
    }

    /// The least −log₂ T between two tiles.
    fn least_exponent(&self, a: usize, b: usize) -> f32 {
        let (a, b, width) = (&self.boxes[a], &self.boxes[b], self.tiles.width);
        let gap = |(a, b): (&[f32; 2], &[f32; 2])| (a[0] - b[1]).max(b[0] - a[1]).max(0.0).powi(2);
        let distance: f32 = a[..width].iter().zip(b).map(gap).sum();
        a.get(width + 1).map_or(distance, |widths| 2.0 * distance / (widths[1] + b[width + 1][1]))
    }
}

/// Adds the blocks of T between one tile and each of `others`, and their transposes, to `sums`.
fn cross(tiles: &Tiles, v: &[Line], home: usize, others: &[usize], sums: &mut [[f64; TILE]]) {
    let mut transposed = [Line::default(); PRODUCTS.run];
    macro_rules! by_width {
        ($($width:literal)+) => {
            match (tiles.width, tiles.stride - tiles.width) {
                $(($width, 1) => cross_as(Width::<$width>, tiles, v, home, others, &mut transposed),)+
                _ => cross_as(Width::<0>, tiles, v, home, others, &mut transposed),
            }
        };
    }
    let direct = by_width!(1 2 3 4 5 6 7 8);
    let mut add = |tile: usize, line: &Line| {
        sums[tile].iter_mut().zip(line.iter()).for_each(|(sum, &term)| *sum += f64::from(term));
    };
    add(home, &direct);
    let off_diagonal = others.iter().zip(&transposed).filter(|&(&other, _)| other != home);
    off_diagonal.for_each(|(&other, line)| add(other, line));
}

/// A width that the compiler knows. Zero stands for any, with or without a variable bandwidth.
struct Width<const WIDTH: usize>;

#[pulp::with_simd(cross_as = arch())]
#[inline(always)]
fn cross_with<S: Simd, const WIDTH: usize>(
    simd: S,
    _width: Width<WIDTH>,
    tiles: &Tiles,
    v: &[Line],
    home: usize,
    others: &[usize],
    transposed: &mut [Line],
) -> Line {
    let (width, stride) = if WIDTH > 0 { (WIDTH, WIDTH + 1) } else { (tiles.width, tiles.stride) };
    let (mut direct, mut point) = (Line::default(), vec![0.0; stride]);
    for lane in 0..TILE {
        point.iter_mut().zip(tiles.tile(home)).for_each(|(value, line)| *value = line[lane]);
        let (own_v, mut total) = (Floats::splat(simd, v[home][lane]), Total::zero(simd));
        for (&other, sums) in others.iter().zip(&mut *transposed) {
            let tile = &tiles.lines[other * stride..][..stride];
            for part in parts::<S>() {
                let entries = entries(simd, tile, part, &point, width);
                total.add_product(entries, Floats::load(simd, &v[other], part));
                entries.mul_add(own_v, Floats::load(simd, sums, part)).store(sums, part);
            }
        }
        direct[lane] = total.value();
    }
    direct
}

/// T between one part of a tile and `point`, which has a value for every line.
#[inline(always)]
fn entries<S: Simd>(simd: S, tile: &[Line], part: usize, point: &[f32], width: usize) -> Floats<S> {
    let distance = squared_distance(simd, tile, part, &point[..width]);
    match tile.get(width + 1) {
        Some(factors) => {
            (distance * -2.0 / (Floats::load(simd, factors, part) + point[width + 1])).exp2()
        }
        None => (distance * -1.0).exp2(),
    }
}

pub(super) fn kernel_matrix(model: &Model, head: &Head) -> Array2<f64> {
    let tiles = Tiles::unweighted(model, head, &head.fit);
    let mut matrix = Array2::zeros([tiles.rows; 2]);
    let rows = crate::base::check::cells(&mut matrix).par_chunks_mut(tiles.rows);
    rows.enumerate().for_each(|(row, out)| kernel_row(&tiles, row, out));
    matrix
}

#[pulp::with_simd(kernel_row = arch())]
#[inline(always)]
fn kernel_row_with<S: Simd>(simd: S, tiles: &Tiles, row: usize, out: &mut [f64]) {
    let point: Vec<f32> = (0..tiles.stride).map(|line| tiles.get(line, row)).collect();
    let mut line = Line::default();
    for (tile, out) in tiles.lines.chunks_exact(tiles.stride).zip(out.chunks_mut(TILE)) {
        for part in parts::<S>() {
            entries(simd, tile, part, &point, tiles.width).store(&mut line, part);
        }
        out.iter_mut().zip(line.iter()).for_each(|(out, &entry)| *out = f64::from(entry));
    }
}
