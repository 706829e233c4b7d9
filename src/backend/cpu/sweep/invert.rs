//! The inverse of the sweep: the noise that gives a row, or one as near to it as the donors allow.

use ndarray::ArrayView2;
use pulp::Simd;
use rayon::prelude::*;

use super::head::CpuHead;
use super::leaf::LeafWeights;
use crate::backend::packed::numbers::PackedCell;
use crate::backend::simd::arch;
use crate::backend::sweep::{LatentStates, Schedule};
use crate::base::noise::hash32;
use crate::model::columns::normal;
use crate::model::{Outcome, SHIFT};

/// `rows` are in the data's units. Each has its pattern, and its path through the trees.
pub(super) fn invert(
    schedule: &Schedule,
    heads: &[CpuHead],
    rows: ArrayView2<'_, f64>,
    patterns: &[u32],
    paths: Vec<u32>,
) -> LatentStates {
    let mut noise = vec![0.0; rows.nrows() * schedule.slots];
    noise.par_chunks_mut(schedule.slots.max(1)).enumerate().for_each_init(
        LeafWeights::default,
        |weights, (chain, noise)| {
            let (row, profiles) = (rows.row(chain), &schedule.columns.profiles);
            let cells: Vec<PackedCell> = profiles
                .iter()
                .zip(row)
                .map(|(profile, &value)| profile.cell(value).into())
                .collect();
            for draw in schedule.draws.iter().filter(|draw| draw.pattern == patterns[chain]) {
                let head = &heads[draw.head];
                let (column, path) = (head.model.column, hash32(paths[chain], draw.slot as u32));
                let atom = (cells[column].entry as usize).min(profiles[column].atoms());
                let gives_row = |code: u32| match Outcome::of(code) {
                    Outcome::Atom(entry) => entry == atom,
                    Outcome::Copy(source) => row[source] == row[column],
                    Outcome::Number => false,
                };
                let share =
                    share_below(head, &cells, path, schedule.donors as f32, &gives_row, weights);
                noise[draw.slot] = normal::score(f64::from(share).clamp(1e-7, 1.0 - 1e-7)) as f32;
            }
        },
    );
    LatentStates { noise, paths }
}

/// The running share of the weight at the middle of the donors that give the cell exactly, or
/// else at the one whose number is nearest.
#[pulp::with_simd(share_below = arch())]
#[inline(always)]
fn share_below_with<S: Simd>(
    simd: S,
    head: &CpuHead,
    cells: &[PackedCell],
    path: u32,
    least: f32,
    gives_row: &dyn Fn(u32) -> bool,
    weights: &mut LeafWeights,
) -> f32 {
    let (point, cell) = (head.project::<S>(|source| cells[source]), cells[head.model.column]);
    let leaf = &head.leaves[head.model.tree.descend(&point.0, path)];
    weights.attend(simd, leaf, &point.get(), least, &mut Default::default());
    let total = weights.total;
    let donors = &head.model.donors[leaf.first_donor..][..leaf.donors];
    let weight = |donor: usize| {
        let (tile, lane) = leaf.place(donor);
        weights.weights[tile][lane]
    };
    let coordinate = if head.model.is_linear { cell.x } else { cell.score };
    let residual = (coordinate - point.0[SHIFT]) / point.scale();
    // A donor too light for `f32` noise to reach would not come back.
    let reachable = || (0..donors.len()).filter(|&donor| weight(donor) > 1e-5 * total);
    let run = match reachable().find(|&donor| gives_row(donors[donor].outcome)) {
        Some(first) => {
            first..donors.partition_point(|donor| donor.outcome <= donors[first].outcome)
        }
        None => {
            let miss = |donor: usize| match donors[donor].outcome {
                Outcome::NUMBER => (donors[donor].residual - residual).abs(),
                other => 1e6 + other.abs_diff(cell.entry) as f32,
            };
            let nearest = reachable().min_by(|&a, &b| miss(a).total_cmp(&miss(b))).unwrap_or(0);
            nearest..nearest + 1
        }
    };
    ((0..run.start).map(weight).sum::<f32>() + 0.5 * run.map(weight).sum::<f32>())
        / total.max(f32::MIN_POSITIVE)
}
