//! `lsbs bench`: checks this machine's GPU against the reference, and times it beside the cpu.

mod export;
mod figures;
mod jobs;
mod timings;
#[cfg(feature = "gpu")]
mod variant;

use lsbs::Backend;

use self::figures::Figures;
use self::jobs::JOBS;
use self::timings::Timing;
use crate::arguments::Bench;
use crate::failure::{Failure, Result};
use crate::output::print;
use lsbs::internal::warn_of_unused;

/// Without a `gpu`, the cpu is checked instead.
pub fn run(options: &Bench, gpu: Option<Backend>, cpu: &Backend) -> Result<()> {
    let mut parts = vec!["checks", "ceilings"];
    parts.extend(JOBS.iter().map(|job| job.name));
    if let Some(unknown) = options.only.iter().find(|name| !parts.contains(&name.as_str())) {
        let parts = parts.join(", ");
        return Err(Failure::Usage(format!("there is no part {unknown}: choose among {parts}")));
    }
    let is_named = |part: &str| options.only.iter().any(|name| name == part);
    let is_wanted = |part: &str| options.only.is_empty() || is_named(part);
    if gpu.is_none() {
        let flags = [(options.profile, "--profile"), (!options.variant.is_empty(), "--variant")];
        warn_of_unused("the cpu", flags);
    }
    #[cfg(feature = "gpu")]
    let gpu = gpu.map(|gpu| variant::vary(&gpu, &options.variant)).transpose()?;

    let subject = gpu.as_ref().unwrap_or(cpu);
    let mut figures = Figures::new(gpu.as_ref(), cpu);
    if is_wanted("checks") {
        log::info!("checking {}", subject.name());
        figures.checks = subject.check()?;
    }
    // A device that fails its checks has no speed worth knowing.
    let timed = gpu.as_ref().filter(|_| figures.passed());
    #[cfg(feature = "gpu")]
    if let Some(gpu) = timed.and_then(Backend::instruments) {
        if options.profile && !gpu.can_profile() {
            log::warn!("this adapter has no timestamps within a pass, so no kernel is timed");
        }
        if is_named("ceilings") || options.profile && is_wanted("ceilings") {
            let ceilings = gpu.ceilings()?.into_iter();
            figures.ceilings =
                ceilings.map(|ceiling| (ceiling.name, ceiling.unit, ceiling.value)).collect();
        }
    }
    for job in JOBS.iter().filter(|job| is_wanted(job.name)) {
        log::info!("timing {}", job.name);
        figures.timings.push(Timing::new(job, timed, cpu, options)?);
    }

    print(&if options.json { figures.to_json() } else { figures.to_text() })?;
    if figures.passed() { Ok(()) } else { Err(Failure::Check(subject.name())) }
}
