//! Sinkhorn's iteration, with few exact products.
//!
//! T is linear, so an iteration need only multiply what has changed since the last exact product. A
//! rough route does that, and its error shrinks with the change. Two exact products usually suffice.

use super::kernel::Kernel;
use crate::backend::packed::Tiles;
use crate::backend::sinkhorn::{StoppingRule, Update};
use crate::base::monitor::Tracker;
use crate::model::{Bandwidth, Fit};
use crate::{Head, Model, Monitor, Result, Weights};

/// The accuracy of the coarsest grid.
const ROUGH: f64 = 0.03;

/// The share of the tolerance that rough products may always use up.
const DRIFT: f64 = 0.2;

/// About how many products a fit takes, and how many of them are exact.
pub(in crate::backend) const PRODUCTS: f64 = 8.0;
const EXACT_PRODUCTS: f64 = 2.0;

/// The nanoseconds in which a core adds an entry of T to both of its sums.
pub(in crate::backend) fn pair_cost(head: &Head) -> f64 {
    0.04 * (head.width() + 2) as f64
}

/// The nanoseconds that one core needs to balance a `model` with a constant bandwidth. One head of
/// each width is planned, and stands for the others.
pub(in crate::backend) fn estimate(model: &Model, stopping: StoppingRule) -> f64 {
    let mut heads = Vec::from_iter(model.heads());
    heads.sort_by_key(|head| head.width());
    let cost = |alike: &[&Head]| {
        let kernel = Kernel::new(&Tiles::unweighted(model, alike[0], &Fit::default()));
        let [rough, exact] = [ROUGH, accuracy(stopping)].map(|to| kernel.product_method(to).pairs);
        let pairs = EXACT_PRODUCTS * exact + (PRODUCTS - EXACT_PRODUCTS) * rough;
        alike.len() as f64 * pairs * pair_cost(alike[0])
    };
    heads.chunk_by(|a, b| a.width() == b.width()).map(cost).sum()
}

/// Of an exact product.
fn accuracy(stopping: StoppingRule) -> f64 {
    stopping.tolerance.min(1e-3)
}

pub(super) fn fit(
    model: &Model,
    head: &Head,
    stopping: StoppingRule,
    tracker: &Tracker,
) -> Result<Fit> {
    let (rows, settings, monitor) = (model.data.len(), &model.settings, &tracker.monitor);
    let mut fit = Fit { log_scaling: vec![0.0; rows], ..Fit::default() };
    let accuracy = accuracy(stopping);
    if settings.bandwidth_exponent != 0.0 {
        let (kernel, ones) = (Kernel::new(&Tiles::for_density(model, head)), vec![1.0; rows]);
        let densities = kernel.product(&kernel.product_method(accuracy), &ones, &ones, monitor)?;
        fit.bandwidth = Some(Bandwidth::new(&densities, settings.bandwidth_exponent));
    }
    if settings.weights == Weights::Bridge {
        balance(
            &Kernel::new(&Tiles::unweighted(model, head, &fit)),
            &mut fit,
            stopping,
            accuracy,
            monitor,
        )?;
    }
    tracker.advance(1)?;
    Ok(fit)
}

fn balance(
    kernel: &Kernel,
    fit: &mut Fit,
    stopping: StoppingRule,
    accuracy: f64,
    monitor: &Monitor,
) -> Result<()> {
    let (rough, exact, rows) =
        (kernel.product_method(ROUGH), kernel.product_method(accuracy), fit.log_scaling.len());
    // The scaling at the last exact product, and that product. T times zero is known.
    let (mut anchor, mut anchored) = (vec![0.0; rows], vec![0.0; rows]);
    let (mut v, mut changes, mut residual) = (vec![1.0; rows], vec![0.0; rows], 1.0f64);
    for iterations in 1.. {
        let moved = v
            .iter()
            .zip(&anchor)
            .map(|(v, anchor)| (1.0f64 - anchor / v).abs())
            .fold(f64::MIN_POSITIVE, f64::max);
        let mut drift = rough.error * moved;
        let mut sums =
            if drift > residual.max(DRIFT * accuracy) || iterations == stopping.max_iterations {
                (anchored, drift) = (kernel.product(&exact, &v, &v, monitor)?, 0.0);
                anchor.clone_from(&v);
                anchored.clone()
            } else {
                let moves: Vec<f64> =
                    v.iter().zip(&anchor).map(|(v, anchor)| (v - anchor) / moved).collect();
                let effects = kernel.product(&rough, &moves, &v, monitor)?;
                anchored.iter().zip(effects).map(|(sum, effect)| sum + moved * effect).collect()
            };
        sums.iter_mut().zip(&v).for_each(|(sum, v)| *sum *= v);
        residual = sums.iter().map(|sum| (sum - 1.0).abs()).fold(0.0, f64::max);
        fit.convergence = stopping.check_convergence(iterations, residual + exact.error + drift);
        if fit.convergence.is_some() {
            break;
        }
        let Update { step, momentum } = Update::after(iterations);
        for row in 0..rows {
            changes[row] = momentum * changes[row] - step * sums[row].ln();
            fit.log_scaling[row] += changes[row];
            v[row] = fit.log_scaling[row].exp();
        }
    }
    Ok(())
}
