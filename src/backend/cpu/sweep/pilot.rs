//! The bridge from a model's own queries to its donors.
//!
//! A sweep's queries are drawn rows. Small errors move those towards the dense middle, and each head
//! would add to that. So a *pilot* of rows is drawn, and each head in turn scales its donors until the
//! pilot's queries use them equally often: a rectangular Sinkhorn problem in each leaf.

use std::sync::Arc;

use pulp::Simd;
use rayon::prelude::*;

use super::column::PackedColumn;
use super::draw::{Queries, QuerySource};
use super::head::CpuHead;
use super::leaf::{Exponents, Leaf, LeafWeights, MAX_TILES};
use crate::backend::packed::Line;
use crate::backend::packed::numbers::PackedCell;
use crate::backend::simd::lanes::{Floats, Total, parts};
use crate::backend::simd::{PaddedLoading, arch};
use crate::base::noise::{Purpose, Seed, hash32, uniform};
use crate::model::{Columns, MAX_BRIDGE, SweepHead};
use crate::{Monitor, Result};

/// The pilot has so many rows for each training row, until it has so many in all. It has at least one for each.
const ROWS_PER_DONOR: usize = 3;
const ENOUGH_ROWS: usize = 1 << 16;

/// More would fit the pilot's own noise.
const ITERATIONS: usize = 8;

/// Each donor counts as used so often already, and keeps this share of its factor at each iteration.
/// Both keep a donor that no query comes near from growing without bound.
const IMAGINED_USES: f32 = 0.6;
const MEMORY: f32 = 0.99;

/// Rows that one thread takes at a time.
const BLOCK: usize = 1024;

/// Bridges those of the `heads` that are `wanted`. They come in the order of drawing, and the cells
/// that none of them draws are those of training rows. `donors` is the least effective number.
pub(crate) fn bridge(
    columns: &Columns,
    heads: &mut [Arc<SweepHead>],
    wanted: impl Fn(usize) -> bool,
    donors: usize,
    monitor: &Monitor,
) -> Result<()> {
    let (training, donors) = (columns.data.len(), donors as f32);
    let rows = training * (ENOUGH_ROWS / training).clamp(1, ROWS_PER_DONOR);
    let mut cells: Vec<Vec<PackedCell>> = vec![Vec::new(); columns.profiles.len()];
    for &source in heads.iter().flat_map(|head| &head.sources) {
        if cells[source].is_empty() && heads.iter().all(|head| head.column != source) {
            let (values, profile) = (columns.data.rows.column(source), &columns.profiles[source]);
            let given = Vec::from_iter(values.iter().map(|&value| profile.cell(value).into()));
            cells[source] = given.repeat(rows / training);
        }
    }
    let needed = (0..heads.len()).rfind(|&at| wanted(at)).map_or(0, |last| last + 1);
    let mut points = vec![PaddedLoading::default(); rows];
    for (at, model) in heads[..needed].iter_mut().enumerate() {
        monitor.check()?;
        let (mut head, column) = (CpuHead::new(columns, model), model.column);
        points.par_chunks_mut(BLOCK).enumerate().for_each(|(block, points)| {
            project(&head, &cells, block * BLOCK, points);
        });
        let noise = Seed::FIXED.derive(Purpose::Learning, 9, column).0;
        let mut factors = Vec::new();
        if wanted(at) && !model.sources.is_empty() {
            factors = balance(&mut head, &points, noise[0], donors);
        }
        let (packed, mut drawn) = (
            PackedColumn::new(&columns.profiles[column], false),
            vec![PackedCell::default(); rows],
        );
        let blocks = drawn.par_chunks_mut(BLOCK).zip(points.par_chunks(BLOCK)).enumerate();
        blocks.for_each_init(Queries::default, |queries, (block, (drawn, points))| {
            let mut block = Block { cells: &cells, first: block * BLOCK, drawn };
            draw(queries, (&head, &packed), points, (noise, donors), &mut block);
        });
        cells[column] = drawn;
        // It shares the model, which would be copied.
        drop(head);
        if !factors.is_empty() {
            Arc::make_mut(model).bridge = factors;
        }
    }
    Ok(())
}

/// Scales the `head`'s donors for the queries at these `points`, and returns the factors.
fn balance(head: &mut CpuHead, points: &[PaddedLoading], seed: u32, donors: f32) -> Vec<f32> {
    let leaf = |(row, point): (usize, &PaddedLoading)| {
        head.model.tree.descend(&point.0, hash32(seed, row as u32))
    };
    let mut queries = vec![Vec::new(); head.leaves.len()];
    for (leaf, point) in
        points.par_iter().enumerate().map(leaf).collect::<Vec<_>>().into_iter().zip(points)
    {
        queries[leaf].push(point);
    }
    let solve = |matrix: &mut Vec<Line>, (leaf, queries): (&mut Leaf, Vec<&PaddedLoading>)| {
        let factors = solve(leaf, &queries, donors, matrix);
        leaf.set_bridge(&factors);
        factors
    };
    head.leaves.par_iter_mut().zip(queries).map_init(Vec::new, solve).flatten_iter().collect()
}

#[pulp::with_simd(project = arch())]
#[inline(always)]
fn project_with<S: Simd>(
    _simd: S,
    head: &CpuHead,
    cells: &[Vec<PackedCell>],
    first: usize,
    points: &mut [PaddedLoading],
) {
    for (row, point) in (first..).zip(points) {
        *point = head.project::<S>(
            #[inline(always)]
            |source| cells[source][row],
        );
    }
}

#[pulp::with_simd(solve = arch())]
#[inline(always)]
fn solve_with<S: Simd>(
    simd: S,
    leaf: &Leaf,
    queries: &[&PaddedLoading],
    donors: f32,
    matrix: &mut Vec<Line>,
) -> Vec<f32> {
    let (mut weights, mut exponents) = (LeafWeights::default(), Exponents::default());
    matrix.clear();
    for query in queries {
        weights.attend(simd, leaf, &query.get(), donors, &mut exponents);
        matrix.extend_from_slice(&weights.weights[..leaf.tiles]);
    }
    let mut factors = [Line([1.0; _]); MAX_TILES];
    let due = queries.len() as f32 / leaf.donors as f32 + IMAGINED_USES;
    for _ in 0..ITERATIONS {
        let mut uses = [Line::default(); MAX_TILES];
        for row in matrix.chunks_exact(leaf.tiles) {
            let mut total = Total::zero(simd);
            for (weights, factors) in row.iter().zip(&factors) {
                for part in parts::<S>() {
                    total.add_product(
                        Floats::load(simd, weights, part),
                        Floats::load(simd, factors, part),
                    );
                }
            }
            let share = Floats::splat(simd, total.value().max(f32::MIN_POSITIVE).recip());
            for (weights, uses) in row.iter().zip(&mut uses) {
                for part in parts::<S>() {
                    Floats::load(simd, weights, part)
                        .mul_add(share, Floats::load(simd, uses, part))
                        .store(uses, part);
                }
            }
        }
        for (factors, uses) in factors[..leaf.tiles].iter_mut().zip(&uses) {
            for (factor, uses) in factors.0.iter_mut().zip(uses.0) {
                *factor *= due / (IMAGINED_USES + *factor * uses);
                *factor = MEMORY * *factor + (1.0 - MEMORY);
            }
        }
    }
    let places = (0..leaf.donors).map(|donor| leaf.place(donor));
    places.map(|(tile, lane)| factors[tile][lane].clamp(MAX_BRIDGE.recip(), MAX_BRIDGE)).collect()
}

/// Some of the pilot's rows, whose cell in one column is being drawn.
struct Block<'a> {
    cells: &'a [Vec<PackedCell>],
    first: usize,
    drawn: &'a mut [PackedCell],
}

#[pulp::with_simd(draw = arch())]
#[inline(always)]
fn draw_with<S: Simd>(
    simd: S,
    queries: &mut Queries,
    head: (&CpuHead, &PackedColumn),
    points: &[PaddedLoading],
    settings: ([u32; 2], f32),
    block: &mut Block<'_>,
) {
    let (([paths, shares], donors), first) = (settings, block.first as u32);
    points.clone_into(&mut queries.points);
    queries.paths.clear();
    queries.paths.extend((first..).take(points.len()).map(|row| hash32(paths, row)));
    queries.shares.reshape(3, points.len());
    for (row, share) in (first..).zip(&mut queries.shares[0][..points.len()]) {
        *share = uniform(hash32(shares, row)) as f32;
    }
    queries.draw(simd, head, donors, block);
}

impl QuerySource for Block<'_> {
    #[inline(always)]
    fn tilt<S: Simd>(
        &mut self,
        _: S,
        _: usize,
        _: &PaddedLoading,
        _: &Leaf,
        _: (&mut LeafWeights, &mut Exponents),
    ) {
    }

    #[inline(always)]
    fn value(&self, query: usize, source: usize) -> f32 {
        self.cells[source][self.first + query].x
    }

    #[inline(always)]
    fn store(&mut self, query: usize, _: u32, cell: PackedCell) {
        self.drawn[query] = cell;
    }
}
