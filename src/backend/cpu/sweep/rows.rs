//! Queries that come from the rows of a block's chains.

use pulp::Simd;

use super::column::PackedColumn;
use super::draw::{Queries, QuerySource};
use super::head::{CpuHead, Tilt, WidenedWindow};
use super::leaf::{Exponents, Leaf, LeafWeights};
use crate::backend::packed::numbers::PackedCell;
use crate::backend::simd::{LaneMatrix, PaddedLoading, arch};
use crate::backend::sweep::{Condition, Conditions, Draw};
use crate::base::noise::hash32;
use crate::model::Outcome;

/// The chains of a block, at one state each.
#[derive(Default)]
pub(super) struct ChainStates {
    /// One row per slot.
    pub xi: LaneMatrix,
    pub paths: Vec<u32>,
    /// Chains × d.
    pub cells: Vec<PackedCell>,
    pub log_weights: Vec<f32>,
}

pub(super) struct DrawTask<'a> {
    pub draw: &'a Draw,
    pub head: &'a CpuHead,
    pub column: &'a PackedColumn,
    pub donors: f32,
    pub conditions: &'a Conditions,
    /// The position of the block's first chain among the conditions.
    pub first_chain: usize,
}

#[derive(Default)]
pub(super) struct Scratch {
    queries: Queries,
    /// Per query: its chain, and its window if the draw has any.
    chains: Vec<u32>,
    windows: Vec<Option<WidenedWindow>>,
}

struct Rows<'a> {
    task: &'a DrawTask<'a>,
    states: &'a mut ChainStates,
    width: usize,
    chains: &'a [u32],
    windows: &'a [Option<WidenedWindow>],
}

#[pulp::with_simd(take = arch())]
#[inline(always)]
pub(super) fn take_with<S: Simd>(
    simd: S,
    task: &DrawTask<'_>,
    states: &mut ChainStates,
    scratch: &mut Scratch,
) {
    let Scratch { queries, chains, windows } = scratch;
    let DrawTask { draw, head, column, donors, conditions, first_chain } = *task;
    let width = states.cells.len() / states.paths.len();
    queries.points.clear();
    queries.paths.clear();
    chains.clear();
    windows.clear();
    for (chain, (row, &path)) in states.cells.chunks_exact(width).zip(&states.paths).enumerate() {
        let case = conditions.cases[first_chain + chain] as usize;
        let window = match conditions.cells[case * width + head.model.column] {
            _ if conditions.patterns[case] != draw.pattern => continue,
            Condition::Given(_) => continue,
            Condition::Free => None,
            Condition::Within(window) => Some(window),
        };
        let point = head.project::<S>(
            #[inline(always)]
            |source| row[source],
        );
        let mut widened = None;
        if let Some(window) = window {
            let known: f32 =
                draw.mix.iter().map(|&(column, weight)| weight as f32 * row[column].x).sum();
            let window =
                [window.low as f32 - known, window.high as f32 - known, window.softness as f32];
            widened = Some(head.widened(simd, column, window, point.scale()));
        }
        queries.points.push(point);
        queries.paths.push(hash32(path, draw.slot as u32));
        chains.push(chain as u32);
        windows.extend(draw.has_window.then_some(widened));
    }
    queries.shares.reshape(3, chains.len());
    let noise = &states.xi[draw.slot];
    queries.shares[1].iter_mut().zip(&*chains).for_each(|(xi, &chain)| *xi = noise[chain as usize]);
    queries.set_probabilities(simd, 0);
    queries.draw(simd, (head, column), donors, &mut Rows { task, states, width, chains, windows });
}

impl QuerySource for Rows<'_> {
    #[inline(always)]
    fn tilt<S: Simd>(
        &mut self,
        simd: S,
        query: usize,
        point: &PaddedLoading,
        leaf: &Leaf,
        (weights, exponents): (&mut LeafWeights, &mut Exponents),
    ) {
        let Some(&Some(widened)) = self.windows.get(query) else { return };
        let (chain, &DrawTask { draw, head, column, .. }) =
            (self.chains[query] as usize, self.task);
        let row = &self.states.cells[chain * self.width..][..self.width];
        let log_chance =
            Tilt { head, column, leaf, row, point, widened }.apply(simd, weights, exponents);
        self.states.log_weights[chain] += if draw.is_weighted { log_chance } else { 0.0 };
    }

    #[inline(always)]
    fn value(&self, query: usize, source: usize) -> f32 {
        self.states.cells[self.chains[query] as usize * self.width + source].x
    }

    #[inline(always)]
    fn store(&mut self, query: usize, outcome: u32, mut cell: PackedCell) {
        if let Some(Some(widened)) = self.windows.get(query)
            && outcome == Outcome::NUMBER
            && widened.pull_in(cell.x) != cell.x
        {
            cell = self.task.column.nearest(widened.pull_in(cell.x));
        }
        let column = self.task.head.model.column;
        self.states.cells[self.chains[query] as usize * self.width + column] = cell;
    }
}
