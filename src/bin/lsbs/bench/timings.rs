//! Times a job, grown until it is at its full size or takes long enough.

use std::time::Instant;

use lsbs::{Backend, Sampler};

use super::jobs::{Job, Run};
use crate::arguments::Bench;
use crate::failure::Result;

/// The cpu is there for comparison, so its runs are kept below this many seconds.
const CPU_SECONDS: f64 = 0.5;

/// At its last size, a job is repeated for this many seconds, or so often.
const REPEATED_SECONDS: f64 = 0.5;
const MAX_REPEATS: usize = 20;

/// A run with no time at all only shows that the jobs work, so they learn from fewer examples.
const HURRIED_HALVINGS: u32 = 4;

const LONG_SECONDS: f64 = 60.0;

/// Timings that differ by less may be noise.
const CLEAR_RATIO: f64 = 1.25;

/// The best run of a job on one backend.
pub struct Timed {
    pub size: String,
    pub is_full_size: bool,
    pub seconds: f64,
    /// Units per second.
    pub rate: f64,
}

/// One more run, in which the device timed its kernels. That slows it a little.
pub struct Profile {
    pub seconds: f64,
    /// Each one's name, dispatches and seconds, the slowest first.
    pub kernels: Vec<(String, usize, f64)>,
}

impl Profile {
    /// Of the time in which no kernel ran: the host's own work, transfers and waits.
    pub fn host_share(&self) -> f64 {
        (1.0 - self.kernels.iter().map(|kernel| kernel.2).sum::<f64>() / self.seconds).max(0.0)
    }
}

pub struct Timing {
    pub job: &'static Job,
    pub gpu: Option<Timed>,
    pub cpu: Timed,
    pub profile: Option<Profile>,
    /// Whether `auto` takes the GPU for such a job of [`LONG_SECONDS`] on the cpu.
    is_gpu_chosen: Option<bool>,
}

impl Timing {
    pub fn new(
        job: &'static Job,
        gpu: Option<&Backend>,
        cpu: &Backend,
        options: &Bench,
    ) -> Result<Self> {
        let halvings = if options.seconds == 0.0 { HURRIED_HALVINGS } else { 0 };
        let (prepare, subject) = ((job.set_up)(halvings)?, gpu.unwrap_or(cpu));
        let (timed, level, mut run) =
            grow(|level| prepare(subject, level), [job.last_level, 0], options.seconds)?;
        if let Some((folder, case)) = options.export.as_ref().zip(run.case.as_ref()) {
            case.write(&folder.join(job.name), subject, timed.seconds)?;
        }
        if gpu.is_none() {
            return Ok(Self { job, gpu: None, cpu: timed, profile: None, is_gpu_chosen: None });
        }

        let profile = if options.profile { profile(subject, &mut run)? } else { None };
        // The cpu's fit gains with the size, so it never gets a larger one than the GPU did.
        let seconds = options.seconds.min(CPU_SECONDS);
        let (cpu, ..) = grow(|level| prepare(cpu, level), [job.last_level, level], seconds)?;
        let chosen = run.longer.map(|longer| {
            let (model, request) = longer(cpu.rate * LONG_SECONDS);
            Sampler::new(&model, &Backend::auto()).batches(&request)
        });
        let is_gpu_chosen = chosen.transpose()?.map(|job| job.plan().backend.starts_with("gpu"));
        Ok(Self { job, gpu: Some(timed), cpu, profile, is_gpu_chosen })
    }

    /// The faster device, if it is clearly not the one that `auto` takes.
    pub fn better_choice(&self) -> Option<&'static str> {
        match (self.gpu.as_ref()?.rate / self.cpu.rate, self.is_gpu_chosen?) {
            (ratio, false) if ratio > CLEAR_RATIO => Some("gpu"),
            (ratio, true) if ratio < CLEAR_RATIO.recip() => Some("cpu"),
            _ => None,
        }
    }
}

fn time(run: &mut Run) -> Result<f64> {
    let began = Instant::now();
    (run.work)()?;
    Ok(began.elapsed().as_secs_f64())
}

/// From the `smallest` level towards the `largest`, while a run should take at most `limit` seconds.
/// Also returns the level that it reached, and the run there.
fn grow(
    prepare: impl Fn(u32) -> lsbs::Result<Run>,
    [smallest, largest]: [u32; 2],
    limit: f64,
) -> Result<(Timed, u32, Run)> {
    let mut level = smallest;
    loop {
        let mut run = prepare(level)?;
        // The first run compiles shaders.
        time(&mut run)?;
        let mut seconds = time(&mut run)?;
        if level > largest && 4.0 * seconds <= limit {
            level -= 1;
            continue;
        }
        for _ in 0..MAX_REPEATS.min((REPEATED_SECONDS.min(limit) / seconds) as usize) {
            seconds = seconds.min(time(&mut run)?);
        }
        let (size, rate) = (run.size.clone(), run.units / seconds);
        return Ok((Timed { size, is_full_size: level == 0, seconds, rate }, level, run));
    }
}

/// Absent if the device has no timestamps.
#[cfg(feature = "gpu")]
fn profile(backend: &Backend, run: &mut Run) -> Result<Option<Profile>> {
    let Some(gpu) = backend.instruments().filter(|gpu| gpu.can_profile()) else { return Ok(None) };
    let (began, mut seconds) = (Instant::now(), 0.0);
    let kernels = gpu.profile(|| (run.work)().map(|()| seconds = began.elapsed().as_secs_f64()))?;
    let kernels = kernels
        .into_iter()
        .map(|kernel| (kernel.name, kernel.dispatches, kernel.seconds))
        .collect();
    Ok(Some(Profile { seconds, kernels }))
}

#[cfg(not(feature = "gpu"))]
fn profile(_: &Backend, _: &mut Run) -> Result<Option<Profile>> {
    Ok(None)
}
