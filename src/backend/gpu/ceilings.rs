//! The most that a device can do, as far as WGSL and wgpu reach it.

use std::time::Instant;

use wgpu::{BindGroup, BufferUsages};

use super::context::{Context, LANES};
use super::shaders::{Bindings, CEILING_SIZES, Shader};
use crate::Result;

/// Work is repeated until it has taken this long, but at most so often.
const SECONDS: f64 = 0.1;
const MAX_REPEATS: usize = 1 << 12;

/// Far more than any cache holds.
const COPIED_BYTES: usize = 1 << 30;
const READ_BYTES: usize = 1 << 26;

/// One limit of a device.
#[derive(Clone, Debug)]
pub struct Ceiling {
    /// What was timed.
    pub name: &'static str,
    /// Of the value.
    pub unit: &'static str,
    /// The best that was seen.
    pub value: f64,
}

/// The least seconds for one repeat, when `work` does so many of them.
fn seconds_each(mut work: impl FnMut(usize) -> Result<()>) -> Result<f64> {
    work(1)?;
    let mut least = f64::INFINITY;
    for repeats in (0..=MAX_REPEATS.ilog2()).map(|doublings| 1 << doublings) {
        let began = Instant::now();
        work(repeats)?;
        let seconds = began.elapsed().as_secs_f64();
        least = least.min(seconds / repeats as f64);
        if seconds > SECONDS {
            break;
        }
    }
    Ok(least)
}

fn seconds_per_dispatch(
    context: &Context,
    entry: &'static str,
    bindings: &BindGroup,
    workgroups: usize,
) -> Result<f64> {
    let pipeline = context.pipeline(Shader::Ceilings, entry)?;
    seconds_each(|repeats| {
        let mut submission = context.begin();
        submission.pass.set_bind_group(0, bindings, &[]);
        for _ in 0..repeats {
            context.run(&mut submission.pass, &pipeline, |pass| context.dispatch(pass, workgroups));
        }
        context.wait(context.submit(submission)?)
    })
}

pub(super) fn ceilings(context: &Context) -> Result<Vec<Ceiling>> {
    let limits = context.device.limits();
    let most = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size);
    let bytes = most.min(COPIED_BYTES as u64) as usize / 32 * 32;
    let buffer = context.buffer(bytes, BufferUsages::STORAGE | BufferUsages::COPY_SRC);
    let bindings = context.bind(Bindings::Output, &[&buffer]);
    let dispatch = |entry, workgroups| seconds_per_dispatch(context, entry, &bindings, workgroups);
    let read = |words: usize| {
        let (staging, mut copy) = (context.staging(words), vec![0; words]);
        let mut keep = |words: &[u32]| {
            std::hint::black_box(&mut copy).copy_from_slice(words);
            Ok(())
        };
        seconds_each(|repeats| {
            (0..repeats).try_for_each(|_| context.read(&buffer, 0..words, &staging, &mut keep))
        })
    };

    let workgroups = context.tuning.busy_invocations / 4;
    let per_invocation: usize = CEILING_SIZES.iter().map(|(_, size)| size).product();
    let operations = (4 * per_invocation * LANES * workgroups) as f64;
    let read_bytes = READ_BYTES.min(bytes / 2);
    let figures = [
        ("multiply-adds", "per second", operations / dispatch("multiply_adds", workgroups)?),
        ("exp2", "per second", operations / dispatch("exponentials", workgroups)?),
        ("bandwidth", "bytes/s", bytes as f64 / dispatch("copy", bytes.div_ceil(32 * LANES))?),
        ("a dispatch", "seconds", dispatch("copy", 1)?),
        ("a readback", "seconds", read(1)?),
        ("a large readback", "bytes/s", read_bytes as f64 / read(read_bytes / 4)?),
    ];
    Ok(figures.map(|(name, unit, value)| Ceiling { name, unit, value }).into())
}
