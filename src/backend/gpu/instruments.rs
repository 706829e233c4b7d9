//! Ways into a GPU backend, for `lsbs bench` and the tests. They may change in any release.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use wgpu::{BufferUsages, CommandEncoder};

use super::ceilings::{Ceiling, ceilings};
use super::context::Context;
use super::profiler::{Profiler, QUERIES_PER_SET, TIMESTAMPS};
use super::variant::Variant;
use crate::base::monitor::lock;
use crate::{Error, Result};

/// The time that a device spent in one kernel.
#[derive(Clone, Debug, Default)]
pub struct KernelTime {
    /// Its shader and its entry point.
    pub name: String,
    /// How often it ran.
    pub dispatches: usize,
    /// For all of those.
    pub seconds: f64,
}

/// The insides of a GPU backend.
pub struct Instruments(pub(crate) Arc<Context>);

impl Instruments {
    /// Submits what `record` puts into an encoder, as an application would, and waits for it.
    ///
    /// # Errors
    /// If that or the device fails.
    pub fn run(&self, record: impl FnOnce(&mut CommandEncoder) -> Result<()>) -> Result<()> {
        self.0.with_error_scopes(|| {
            let mut encoder = self.0.device.create_command_encoder(&Default::default());
            record(&mut encoder)?;
            self.0.wait(self.0.queue.submit([encoder.finish()]))
        })
    }

    /// The same device with other kernels.
    pub(crate) fn vary(&self, variant: Variant) -> Arc<Context> {
        Arc::new(Context::new(self.0.device.clone(), self.0.queue.clone(), variant))
    }

    /// Makes the backend as new but for its pipelines, and has it lose a submission as a faulty
    /// driver would. They count from 1.
    pub fn drop_submission(&self, number: u32) {
        *lock(&self.0.receipt) = None;
        self.0.is_lost.store(false, Relaxed);
        self.0.to_drop.store(number, Relaxed);
    }

    /// Whether that submission is still to come.
    pub fn will_drop(&self) -> bool {
        self.0.to_drop.load(Relaxed) > 0
    }

    /// Times the device's arithmetic, its memory and its overheads, each alone.
    ///
    /// # Errors
    /// If the device fails.
    pub fn ceilings(&self) -> Result<Vec<Ceiling>> {
        self.0.with_error_scopes(|| ceilings(&self.0))
    }

    /// Whether the device has timestamps within a pass.
    pub fn can_profile(&self) -> bool {
        self.0.device.features().contains(TIMESTAMPS)
    }

    /// Runs `work`, which must submit all that it records. Returns its kernels, the slowest first.
    ///
    /// # Errors
    /// If the work or the device fails, or the device has no timestamps.
    pub fn profile(&self, work: impl FnOnce() -> Result<()>) -> Result<Vec<KernelTime>> {
        if !self.can_profile() {
            return Err(Error::unsupported("this adapter has no timestamps within a pass"));
        }
        let context = &self.0;
        *lock(&context.profiler) = Some(Profiler::default());
        let outcome = work();
        let Profiler { sets, kernels } = lock(&context.profiler).take().unwrap_or_default();
        outcome?;

        let tick = 1e-9 * f64::from(context.queue.get_timestamp_period());
        let mut totals = BTreeMap::<&str, KernelTime>::new();
        for (set, kernels) in sets.iter().zip(kernels.chunks(QUERIES_PER_SET / 2)) {
            let stamps = context.with_error_scopes(|| resolve(context, set, 2 * kernels.len()))?;
            for (kernel, [began, ended]) in kernels.iter().zip(stamps.as_chunks().0) {
                let total = totals.entry(kernel).or_default();
                total.dispatches += 1;
                total.seconds += tick * ended.saturating_sub(*began) as f64;
            }
        }
        let named = |(name, total): (&str, _)| KernelTime { name: name.into(), ..total };
        let mut times = Vec::from_iter(totals.into_iter().map(named));
        times.sort_by(|a, b| b.seconds.total_cmp(&a.seconds));
        Ok(times)
    }
}

/// The first so many timestamps of a `set`.
fn resolve(context: &Context, set: &wgpu::QuerySet, count: usize) -> Result<Vec<u64>> {
    let buffer = context.buffer(8 * count, BufferUsages::QUERY_RESOLVE | BufferUsages::COPY_SRC);
    let mut encoder = context.device.create_command_encoder(&Default::default());
    encoder.resolve_query_set(set, 0..count as u32, &buffer, 0);
    context.queue.submit([encoder.finish()]);
    context.read(&buffer, 0..2 * count, &context.staging(2 * count), |words| {
        Ok(words.as_chunks::<2>().0.iter().map(|&stamp| bytemuck::cast(stamp)).collect())
    })
}
