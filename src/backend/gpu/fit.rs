//! Sinkhorn's iteration for many heads at once. Only their residuals come back between iterations.

use ndarray::Array2;

use super::context::LANES;
use super::context::{Context, fault};
use super::kernel::{Bound, Kernels, Sections, Storage};
use crate::backend::Options;
use crate::backend::packed::{Tiles, density_sharpness};
use crate::backend::sinkhorn::{Stopping, Update};
use crate::model::{Bandwidth, Fit};
use crate::monitor::Tracker;
use crate::{Head, Model, Monitor, Result, Weights};

/// `f16` rounds an entry by up to 5e-4, so below this residual its matrices have no more to give,
const HALF_RESIDUAL: f64 = 1e-3;

/// and they always get there within this many iterations.
const HALF_ITERATIONS: usize = 8;

pub(super) fn fit(
    context: &Context,
    options: Options,
    model: &Model,
    stopping: Stopping,
    tracker: &Tracker,
) -> Result<Vec<Fit>> {
    let (heads, rows, settings) = (model.heads(), model.data.len(), &model.settings);
    let mut fits = vec![Fit { log_scaling: vec![0.0; rows], ..Fit::default() }; heads.len()];
    let sections = Sections::new(1, rows);
    let storage = if options.half_precision { Storage::Half } else { Storage::Single };
    let (storage, by_budget) =
        match options.memory_budget / (sections.length.pow(2) * storage.entry_bytes()) {
            0 => (Storage::None, usize::MAX),
            heads => (storage, heads),
        };

    let mut order: Vec<usize> = (0..heads.len()).collect();
    order.sort_by_key(|&head| heads[head].width());
    for alike in order.chunk_by(|&a, &b| heads[a].width() == heads[b].width()) {
        let words = sections.end.max((heads[alike[0]].width() + 2) * sections.length);
        let by_grid = context.grid[0] * context.grid[1] * LANES * 4 / sections.length;
        for batch in
            alike.chunks((context.binding_bytes / (4 * words)).min(by_budget).min(by_grid).max(1))
        {
            let tiles = |fits: &[Fit]| -> Vec<Tiles> {
                batch
                    .iter()
                    .map(|&head| Tiles::unweighted(model, &heads[head], &fits[head]))
                    .collect()
            };
            if settings.bandwidth_exponent != 0.0 {
                let tiles = tiles(&fits);
                let densities = context.guard(|| {
                    densities(context, &tiles, density_sharpness(model), &tracker.monitor)
                })?;
                for (&head, densities) in batch.iter().zip(densities) {
                    fits[head].bandwidth =
                        Some(Bandwidth::new(&densities, settings.bandwidth_exponent));
                }
            }
            if settings.weights == Weights::Bridge {
                let tiles = tiles(&fits);
                let solved = context
                    .guard(|| solve(context, &tiles, storage, stopping, &tracker.monitor))?;
                for (&head, solved) in batch.iter().zip(solved) {
                    fits[head] = Fit { bandwidth: fits[head].bandwidth.take(), ..solved };
                }
            }
            tracker.advance(batch.len() as u64)?;
        }
    }
    Ok(fits)
}

fn bind_all(kernels: &Kernels<'_>) -> Vec<Bound> {
    kernels.parts.iter().map(|part| kernels.bind(part)).collect()
}

fn on_parts(
    kernels: &mut Kernels<'_>,
    entry: &'static str,
    parts: &[Bound],
    monitor: &Monitor,
) -> Result<()> {
    parts.iter().try_for_each(|part| monitor.check().and_then(|()| kernels.on_part(entry, part)))
}

/// One vector per head, from the section at `first`. Both v and T1 are positive.
fn read_vectors(kernels: &mut Kernels<'_>, first: usize, rows: usize) -> Result<Vec<Vec<f64>>> {
    let values = kernels.read(&kernels.vectors.clone(), first..first + kernels.sections.product)?;
    let vector =
        |values: &[f32]| match values[..rows].iter().all(|&value| value > 0.0 && value.is_finite())
        {
            true => Ok(values[..rows].iter().map(|&value| f64::from(value)).collect()),
            false => Err(fault("the driver dropped part of the fit")),
        };
    values.chunks_exact(kernels.sections.length).map(vector).collect()
}

fn densities(
    context: &Context,
    heads: &[Tiles],
    sharpness: f64,
    monitor: &Monitor,
) -> Result<Vec<Vec<f64>>> {
    let mut kernels = Kernels::new(context, heads, sharpness, Storage::None)?;
    let (parts, product) = (bind_all(&kernels), kernels.sections.product);
    on_parts(&mut kernels, "multiply_afresh", &parts, monitor)?;
    read_vectors(&mut kernels, product, heads[0].rows)
}

fn solve(
    context: &Context,
    heads: &[Tiles],
    mut storage: Storage,
    stopping: Stopping,
    monitor: &Monitor,
) -> Result<Vec<Fit>> {
    let mut kernels = Kernels::new(context, heads, 1.0, storage)?;
    let (parts, vectors) = (bind_all(&kernels), kernels.vectors.clone());
    let Sections { residuals, orders, .. } = kernels.sections;
    if storage != Storage::None {
        on_parts(&mut kernels, "store", &parts, monitor)?;
    }

    let mut verdicts = vec![None; heads.len()];
    for iterations in 1.. {
        if storage == Storage::Half
            && (iterations > HALF_ITERATIONS || iterations >= stopping.most_iterations)
        {
            storage = Storage::None;
        }
        let entry = if storage == Storage::None { "multiply_afresh" } else { "multiply_stored" };
        on_parts(&mut kernels, entry, &parts, monitor)?;
        kernels.on_vectors("measure", &parts[0])?;
        let measured = kernels.read(&vectors, residuals..orders)?;

        let mut worst: f64 = 0.0;
        let per_head =
            measured.as_chunks::<4>().0.chunks_exact((orders - residuals) / 4 / heads.len());
        for (verdict, blocks) in
            verdicts.iter_mut().zip(per_head).filter(|(verdict, _)| verdict.is_none())
        {
            if blocks.iter().any(|&[_, marker, ..]| marker != iterations as f32) {
                return Err(fault("the driver dropped part of the fit"));
            }
            let residual =
                blocks.iter().map(|&[residual, ..]| f64::from(residual)).fold(0.0, f64::max);
            *verdict = stopping.verdict(iterations, residual).filter(|_| storage != Storage::Half);
            worst = worst.max(residual);
        }
        if verdicts.iter().all(Option::is_some) {
            break;
        }
        if storage == Storage::Half && worst < HALF_RESIDUAL {
            storage = Storage::None;
        }
        let Update { step, momentum } = Update::after(iterations);
        let order = |verdict: &Option<_>| {
            [step, momentum, (iterations + 1) as f64, f64::from(verdict.is_none())]
                .map(|x| x as f32)
        };
        context.write(&vectors, orders, &verdicts.iter().map(order).collect::<Vec<_>>());
        kernels.on_vectors("update", &parts[0])?;
    }

    let fit = |(v, convergence): (Vec<f64>, _)| Fit {
        log_scaling: v.into_iter().map(f64::ln).collect(),
        convergence,
        bandwidth: None,
    };
    Ok(read_vectors(&mut kernels, 0, heads[0].rows)?.into_iter().zip(verdicts).map(fit).collect())
}

pub(super) fn kernel_matrix(context: &Context, model: &Model, head: &Head) -> Result<Array2<f64>> {
    let tiles = [Tiles::unweighted(model, head, &head.fit)];
    let mut matrix = Array2::zeros([model.data.len(); 2]);
    context.guard(|| {
        let mut kernels = Kernels::new(context, &tiles, 1.0, Storage::Single)?;
        for part in std::mem::take(&mut kernels.parts) {
            let bound = kernels.bind(&part);
            kernels.on_part("store", &bound)?;
            let entries = kernels.read(&bound.stored, 0..part.own.len() * part.other.len())?;
            for (row, entries) in part.other.zip(entries.chunks_exact(part.own.len())) {
                for (column, &entry) in part.own.clone().zip(entries) {
                    if let Some(cell) = matrix.get_mut([row, column]) {
                        *cell = f64::from(entry);
                    }
                }
            }
        }
        Ok(())
    })?;
    match matrix.diag().iter().all(|&entry| entry > 0.0) {
        true => Ok(matrix),
        false => Err(fault("the driver dropped part of the matrix")),
    }
}
