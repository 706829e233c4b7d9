//! `lsbs bench`: checks this machine's GPU against the reference, and times it beside the cpu.

mod checks;
mod rows;
mod timings;

use lsbs::Backend;
use serde_json::json;

use self::checks::Check;
use self::timings::Timing;
use crate::failure::{Failure, Result};
use crate::output::print;

/// Without a `gpu`, the cpu is checked instead.
pub fn run(gpu: Option<&Backend>, cpu: &Backend, as_json: bool) -> Result<()> {
    let subject = gpu.unwrap_or(cpu);
    log::info!("checking {}", subject.name());
    let checks = checks::run(subject, gpu.is_some())?;
    let passed = checks.iter().all(Check::passes);
    log::info!("timing");
    // A device that fails its checks has no speed worth knowing.
    let timings = timings::run(gpu.filter(|_| passed), cpu)?;

    let names = [gpu.map(Backend::name), Some(cpu.name())];
    print(&if as_json {
        to_json(&names, passed, &checks, &timings)
    } else {
        to_text(&names, &checks, &timings)
    })?;
    if passed { Ok(()) } else { Err(Failure::Check(subject.name())) }
}

fn to_json(
    [gpu, cpu]: &[Option<String>; 2],
    passed: bool,
    checks: &[Check],
    timings: &[Timing],
) -> String {
    let check = |check: &Check| json!({ "name": check.name, "error": check.error.as_ref().ok(), "fault": check.error.as_ref().err(), "allowed": check.allowed, "passed": check.passes() });
    let timing = |timing: &Timing| json!({ "name": timing.name, "unit": timing.unit, "gpu": timing.gpu, "cpu": timing.cpu, "better_choice": timing.better_choice() });
    let (checks, timings): (Vec<_>, Vec<_>) =
        (checks.iter().map(check).collect(), timings.iter().map(timing).collect());
    format!(
        "{:#}\n",
        json!({ "gpu": gpu, "cpu": cpu, "passed": passed, "checks": checks, "timings": timings })
    )
}

fn to_text(names: &[Option<String>; 2], checks: &[Check], timings: &[Timing]) -> String {
    let mut lines: Vec<String> = names.iter().flatten().cloned().collect();
    if names[0].as_ref().is_some_and(|name| name.contains("software")) {
        lines
            .push("This adapter runs on the processor: its timings say nothing of a GPU's.".into());
    }
    lines.push(format!("\n{:36}{:>10}{:>10}", "against the reference", "error", "allowed"));
    lines.extend(checks.iter().map(|check| match &check.error {
        Ok(error) => format!(
            "{:36}{error:10.1e}{:10.1e}  {}",
            check.name,
            check.allowed,
            if check.passes() { "ok" } else { "FAILED" }
        ),
        Err(fault) => format!("{:36}FAILED: {fault}", check.name),
    }));
    lines.push(format!("\n{:36}{:>10}{:>10}{:>10}", "per second", "gpu", "cpu", "ratio"));
    lines.extend(timings.iter().map(|Timing { name, unit, gpu, cpu, .. }| {
        let [rate, ratio] = gpu.map_or(["-".into(), "-".into()], |gpu| {
            [format!("{gpu:.2e}"), format!("{:.2}", gpu / cpu)]
        });
        format!("{:36}{rate:>10}{cpu:10.2e}{ratio:>10}", format!("{name}, {unit}"))
    }));
    lines.extend(timings.iter().filter_map(|timing| {
        let (name, better) = (timing.name, timing.better_choice()?);
        Some(format!(
            "For {name}, auto takes the slower device here: give --backend {better} for long jobs."
        ))
    }));
    lines.join("\n") + "\n"
}
