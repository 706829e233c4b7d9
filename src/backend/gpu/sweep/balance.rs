//! Sinkhorn's iteration in all leaves of all heads together. Each leaf decides for itself when it
//! is done, so the host looks only now and then.

use std::ops::Range;

use wgpu::{Buffer, BufferUsages};

use super::pages::Leaves;
use crate::backend::gpu::context::Context;
use crate::backend::gpu::error_log::device_error;
use crate::backend::gpu::records::{Balance, check_convergence};
use crate::backend::gpu::shaders::{Bindings, Shader};
use crate::backend::gpu::submitter::Submitter;
use crate::backend::packed::TILE;
use crate::backend::sinkhorn::StoppingRule;
use crate::base::monitor::Tracker;
use crate::model::{AXES, Columns, Fit, LEAF_ROWS, SweepHead};
use crate::{Convergence, Result};

pub(in crate::backend::gpu) fn balance(
    context: &Context,
    columns: &Columns,
    heads: &[SweepHead],
    stopping: StoppingRule,
    tracker: &Tracker,
) -> Result<Vec<Fit>> {
    let mut fits = vec![Fit::default(); heads.len()];
    for width in 1..=AXES {
        let alike = || heads.iter().enumerate().filter(move |(_, head)| head.width == width);
        let mut leaves = Leaves::new(width);
        alike().for_each(|(_, head)| leaves.add(columns, head));
        let mut owners = alike()
            .flat_map(|(index, head)| head.tree.leaves().map(move |leaf| (index, leaf.len())));
        context.with_error_scopes(|| {
            for (range, tiles) in leaves.upload(context)? {
                let solved = solve(context, &leaves, range, &tiles, stopping, tracker)?;
                for ((log_scaling, end), (index, donors)) in solved.into_iter().zip(&mut owners) {
                    fits[index].log_scaling.extend(&log_scaling[..donors]);
                    fits[index].convergence =
                        Some(Convergence::worse(fits[index].convergence, end));
                }
            }
            Ok(())
        })?;
        tracker.advance(alike().count() as u64)?;
    }
    Ok(fits)
}

/// Log v, with padding, and the ending of each leaf in a page.
fn solve(
    context: &Context,
    leaves: &Leaves,
    page: Range<usize>,
    tiles: &Buffer,
    stopping: StoppingRule,
    tracker: &Tracker,
) -> Result<Vec<(Vec<f64>, Convergence)>> {
    let (bounds, count) = (&leaves.bounds[page.start..=page.end], page.len());
    let spans: Vec<[u32; 2]> = bounds
        .windows(2)
        .map(|pair| [pair[0] - bounds[0], pair[1] - pair[0]].map(|tiles| tiles as u32))
        .collect();
    let words = 4 * count + 2 * TILE * (bounds[count] - bounds[0]);
    let scalings = context.buffer(4 * words, BufferUsages::STORAGE | BufferUsages::COPY_SRC);
    let (staging, table) = (context.staging(words), context.upload(&spans, BufferUsages::STORAGE));

    let cost = context.cost_model.pairs(leaves.width, LEAF_ROWS * LEAF_ROWS);
    let at_once = ((context.submission_cost() / cost) as usize).clamp(1, context.grid[1]);
    let bind = |first_leaf: usize| {
        let record = Balance { first_leaf: first_leaf as u32, ..Balance::new(stopping, count) };
        let record = context.upload(&[record], BufferUsages::UNIFORM);
        (
            context.bind(Bindings::Balance, &[&record, tiles, &table, &scalings]),
            at_once.min(count - first_leaf),
        )
    };
    let dispatches: Vec<_> = (0..count).step_by(at_once).map(bind).collect();
    let (pipeline, mut submitter) = (
        context.pipeline(Shader::Balance { width: leaves.width }, "iterate")?,
        Submitter::default(),
    );

    for _ in 0..stopping.max_iterations.div_ceil(StoppingRule::ROUND) {
        for (bindings, leaves) in (0..StoppingRule::ROUND).flat_map(|_| &dispatches) {
            tracker.monitor.check()?;
            let pass = submitter.pass(context, cost * *leaves as f64)?;
            pass.set_bind_group(0, bindings, &[]);
            context.run(pass, &pipeline, |pass| pass.dispatch_workgroups(*leaves as u32, 1, 1));
        }
        submitter.flush(context)?;
        let quads: Vec<[f32; 4]> = context.read(&scalings, 0..words, &staging, |words| {
            Ok(bytemuck::cast_slice(words).to_vec())
        })?;
        let (statuses, quads) = quads.split_at(count);
        let ends: Option<Vec<Convergence>> =
            statuses.iter().map(|&status| check_convergence(status, stopping)).collect();
        if let Some(ends) = ends {
            let log_scaling = |&[first, tiles]: &[u32; 2]| {
                let leaf_quads = quads[first as usize * TILE / 2..][..tiles as usize * TILE / 2]
                    .iter()
                    .step_by(2);
                leaf_quads.flatten().map(|&log_v| log_v.into()).collect()
            };
            return Ok(spans.iter().map(log_scaling).zip(ends).collect());
        }
    }
    Err(device_error("the fit did not stop"))
}
