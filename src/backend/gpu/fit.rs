//! Sinkhorn's iteration for many heads at once. Each decides on the device when it is done.

use ndarray::Array2;

use super::context::{Context, LANES};
use super::error_log::device_error;
use super::kernel::{BoundBlock, Kernels, Sections, Storage};
use super::records::check_convergence;
use crate::backend::engine::NARROW;
use crate::backend::options::BackendOptions;
use crate::backend::packed::Tiles;
use crate::backend::sinkhorn::StoppingRule;
use crate::base::monitor::Tracker;
use crate::model::{Bandwidth, Fit};
use crate::{Head, Model, Monitor, Result, Weights};

pub(super) fn fit(
    context: &Context,
    options: BackendOptions,
    model: &Model,
    stopping: StoppingRule,
    tracker: &Tracker,
) -> Result<Vec<Fit>> {
    let (heads, rows, settings) = (model.heads(), model.data.len(), &model.settings);
    let mut fits = vec![Fit { log_scaling: vec![0.0; rows], ..Fit::default() }; heads.len()];
    let sections = Sections::new(1, rows, 1);
    let mut order: Vec<usize> = (0..heads.len()).collect();
    order.sort_by_key(|&head| heads[head].width());
    for alike in order.chunk_by(|&a, &b| heads[a].width() == heads[b].width()) {
        // Narrow heads cost less to recompute than to read back, unless the caller wants them stored.
        let storage = if options.half_precision { Storage::Half } else { Storage::Single };
        let is_cheap = heads[alike[0]].width() <= NARROW && !options.half_precision;
        let (storage, by_budget) =
            match options.memory_budget / (sections.length.pow(2) * storage.entry_bytes()) {
                heads if heads > 0 && !is_cheap => (storage, heads),
                _ => (Storage::None, usize::MAX),
            };
        let words = sections.end.max((heads[alike[0]].width() + 2) * sections.length);
        let by_grid = context.grid[0] * context.grid[1] * LANES * 4 / sections.length;
        for batch in
            alike.chunks((context.binding_bytes / (4 * words)).min(by_budget).min(by_grid).max(1))
        {
            if settings.bandwidth_exponent != 0.0 {
                let tiles: Vec<Tiles> =
                    batch.iter().map(|&head| Tiles::for_density(model, &heads[head])).collect();
                let densities =
                    context.with_error_scopes(|| densities(context, &tiles, &tracker.monitor))?;
                for (&head, densities) in batch.iter().zip(densities) {
                    fits[head].bandwidth =
                        Some(Bandwidth::new(&densities, settings.bandwidth_exponent));
                }
            }
            if settings.weights == Weights::Bridge {
                let tiles: Vec<Tiles> = batch
                    .iter()
                    .map(|&head| Tiles::unweighted(model, &heads[head], &fits[head]))
                    .collect();
                let solved = context.with_error_scopes(|| {
                    solve(context, &tiles, storage, stopping, &tracker.monitor)
                })?;
                for (&head, solved) in batch.iter().zip(solved) {
                    fits[head] = Fit { bandwidth: fits[head].bandwidth.take(), ..solved };
                }
            }
            tracker.advance(batch.len() as u64)?;
        }
    }
    Ok(fits)
}

fn bind_all(kernels: &Kernels<'_>) -> Vec<BoundBlock> {
    kernels.parts.iter().map(|part| kernels.bind(part)).collect()
}

fn on_parts(
    kernels: &mut Kernels<'_>,
    entry: &'static str,
    parts: &[BoundBlock],
    monitor: &Monitor,
) -> Result<()> {
    parts.iter().try_for_each(|part| monitor.check().and_then(|()| kernels.on_part(entry, part)))
}

/// One vector per head, from the section at `first`.
fn read_vectors(kernels: &mut Kernels<'_>, first: usize, rows: usize) -> Result<Vec<Vec<f64>>> {
    let values =
        kernels.read(&kernels.vectors.clone(), first..first + kernels.sections.product / 2)?;
    let vector = |values: &[f32]| values[..rows].iter().map(|&value| f64::from(value)).collect();
    Ok(values.chunks_exact(kernels.sections.length).map(vector).collect())
}

fn densities(context: &Context, heads: &[Tiles], monitor: &Monitor) -> Result<Vec<Vec<f64>>> {
    let mut kernels = Kernels::new(context, heads, Storage::None, None)?;
    let (parts, product) = (bind_all(&kernels), kernels.sections.product);
    on_parts(&mut kernels, "multiply_afresh", &parts, monitor)?;
    read_vectors(&mut kernels, product, heads[0].rows)
}

fn solve(
    context: &Context,
    heads: &[Tiles],
    storage: Storage,
    stopping: StoppingRule,
    monitor: &Monitor,
) -> Result<Vec<Fit>> {
    let mut kernels = Kernels::new(context, heads, storage, Some(stopping))?;
    let (parts, vectors) = (bind_all(&kernels), kernels.vectors.clone());
    let Sections { statuses, end, .. } = kernels.sections;
    if storage != Storage::None {
        on_parts(&mut kernels, "store", &parts, monitor)?;
    }

    let (mut convergences, mut iterations) = (vec![None], 0);
    while convergences.contains(&None) {
        if iterations >= stopping.max_iterations {
            return Err(device_error("the fit did not stop"));
        }
        for _ in 0..StoppingRule::ROUND.min(stopping.max_iterations) {
            let multiplication = kernels.multiplication(iterations);
            on_parts(&mut kernels, multiplication, &parts, monitor)?;
            ["measure", "decide", "update"]
                .into_iter()
                .try_for_each(|entry| kernels.on_vectors(entry, &parts[0]))?;
            iterations += 1;
        }
        let statuses = kernels.read(&vectors, statuses..end)?;
        convergences = statuses
            .as_chunks()
            .0
            .iter()
            .map(|&status| check_convergence(status, stopping))
            .collect();
    }

    let fit = |(v, convergence): (Vec<f64>, _)| Fit {
        log_scaling: v.into_iter().map(f64::ln).collect(),
        convergence,
        bandwidth: None,
    };
    Ok(read_vectors(&mut kernels, 0, heads[0].rows)?
        .into_iter()
        .zip(convergences)
        .map(fit)
        .collect())
}

pub(super) fn kernel_matrix(context: &Context, model: &Model, head: &Head) -> Result<Array2<f64>> {
    let tiles = [Tiles::unweighted(model, head, &head.fit)];
    let mut matrix = Array2::zeros([model.data.len(); 2]);
    context.with_error_scopes(|| {
        let mut kernels = Kernels::new(context, &tiles, Storage::Single, None)?;
        for part in std::mem::take(&mut kernels.parts) {
            let bound = kernels.bind(&part);
            kernels.on_part("store", &bound)?;
            let entries = kernels.read(&bound.stored, 0..part.targets.len() * part.other.len())?;
            for (row, entries) in part.other.zip(entries.chunks_exact(part.targets.len())) {
                for (column, &entry) in part.targets.clone().zip(entries) {
                    if let Some(cell) = matrix.get_mut([row, column]) {
                        *cell = f64::from(entry);
                    }
                }
            }
        }
        Ok(())
    })?;
    Ok(matrix)
}
