//! Sinkhorn's iteration in each leaf of a head. A leaf's matrix fits the cache, so it is stored.

use pulp::Simd;
use rayon::prelude::*;

use super::leaf::Leaf;
use crate::backend::packed::Line;
use crate::backend::simd::arch;
use crate::backend::simd::lanes::{Floats, Total, parts};
use crate::backend::sinkhorn::{StoppingRule, Update};
use crate::model::{Columns, Fit, Loading, SweepHead};
use crate::{Convergence, Monitor, Result};

pub(crate) fn balance(
    columns: &Columns,
    head: &SweepHead,
    stopping: StoppingRule,
    monitor: &Monitor,
) -> Result<Fit> {
    let (points, mut fit) = (head.points(columns), Fit::default());
    let solve = |matrix: &mut Vec<Line>, leaf: usize| {
        monitor.check()?;
        let donors = head.tree.donors(leaf);
        let value = |donor: usize, axis: usize| {
            points.get([donors.start + donor, axis]).map_or(0.0, |&value| value as f32)
        };
        let queries: Vec<Loading> =
            (0..donors.len()).map(|donor| std::array::from_fn(|axis| value(donor, axis))).collect();
        Ok(solve(&Leaf::new(donors, &points, |_| 0.0), &queries, stopping, matrix))
    };
    let solved: Vec<_> = (0..head.tree.leaves().len())
        .into_par_iter()
        .map_init(Vec::new, solve)
        .collect::<Result<_>>()?;
    for (log_scaling, end) in solved {
        fit.log_scaling.extend(log_scaling);
        fit.convergence = Some(Convergence::worse(fit.convergence, end));
    }
    Ok(fit)
}

#[pulp::with_simd(solve = arch())]
#[inline(always)]
fn solve_with<S: Simd>(
    simd: S,
    leaf: &Leaf,
    queries: &[Loading],
    stopping: StoppingRule,
    matrix: &mut Vec<Line>,
) -> (Vec<f64>, Convergence) {
    matrix.resize(leaf.donors * leaf.tiles, Line::default());
    for (row, query) in matrix.chunks_exact_mut(leaf.tiles).zip(queries) {
        leaf.exponents(simd, query, true, row);
        for line in row {
            for part in parts::<S>() {
                Floats::load(simd, line, part).exp2().store(line, part);
            }
        }
    }

    let (mut log_v, mut changes) = (vec![0.0f32; leaf.donors], vec![0.0f32; leaf.donors]);
    let (mut v, mut row_sums) = (vec![Line::default(); leaf.tiles], changes.clone());
    let mut iterations = 0;
    loop {
        for (donor, log_v) in log_v.iter().enumerate() {
            let (tile, lane) = leaf.place(donor);
            v[tile][lane] = log_v.exp();
        }
        let mut residual = 0.0f32;
        for (donor, (row, row_sum)) in
            matrix.chunks_exact(leaf.tiles).zip(&mut row_sums).enumerate()
        {
            let (mut product, (tile, lane)) = (Total::zero(simd), leaf.place(donor));
            for (entries, v) in row.iter().zip(&v) {
                for part in parts::<S>() {
                    product.add(Floats::load(simd, entries, part) * Floats::load(simd, v, part));
                }
            }
            *row_sum = v[tile][lane] * product.value();
            residual = residual.max((*row_sum - 1.0).abs());
        }
        iterations += 1;
        if let Some(end) = stopping.check_convergence(iterations, residual.into()) {
            return (log_v.into_iter().map(f64::from).collect(), end);
        }
        let Update { step, momentum } = Update::after(iterations);
        for ((log_v, change), row_sum) in log_v.iter_mut().zip(&mut changes).zip(&row_sums) {
            *change = momentum as f32 * *change - step as f32 * row_sum.ln();
            *log_v += *change;
        }
    }
}
