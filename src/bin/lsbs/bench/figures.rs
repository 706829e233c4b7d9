//! What `bench` has found, as text or as JSON.

use lsbs::{Backend, Check};
use serde_json::{Value, json};

use super::timings::{Profile, Timed, Timing};

/// The text leaves out kernels that take less than this share of a job.
const SHOWN_SHARE: f64 = 0.005;

pub struct Figures {
    gpu: Option<String>,
    cpu: String,
    pub checks: Vec<Check>,
    /// Each one's name, unit and value.
    pub ceilings: Vec<(&'static str, &'static str, f64)>,
    pub timings: Vec<Timing>,
}

impl Figures {
    pub fn new(gpu: Option<&Backend>, cpu: &Backend) -> Self {
        let (gpu, cpu) = (gpu.map(Backend::name), cpu.name());
        Self { gpu, cpu, checks: Vec::new(), ceilings: Vec::new(), timings: Vec::new() }
    }

    pub fn passed(&self) -> bool {
        self.checks.iter().all(Check::passes)
    }

    pub fn to_json(&self) -> String {
        let check = |check: &Check| {
            json!({
                "name": check.name,
                "error": check.error.as_ref().ok(),
                "fault": check.error.as_ref().err(),
                "allowed": check.allowed,
                "passed": check.passes(),
            })
        };
        let ceiling = |&(name, unit, value)| json!({ "name": name, "unit": unit, "value": value });
        let figures = json!({
            "gpu": self.gpu,
            "cpu": self.cpu,
            "passed": self.passed(),
            "checks": Vec::from_iter(self.checks.iter().map(check)),
            "ceilings": Vec::from_iter(self.ceilings.iter().map(ceiling)),
            "timings": Vec::from_iter(self.timings.iter().map(timing_json)),
        });
        format!("{figures:#}\n")
    }

    pub fn to_text(&self) -> String {
        let mut lines = Vec::from_iter(self.gpu.iter().chain([&self.cpu]).cloned());
        if self.gpu.as_ref().is_some_and(|name| name.contains("software")) {
            let warning = "This adapter runs on the processor: its timings say nothing of a GPU's.";
            lines.push(warning.into());
        }
        let mut section = |heading: String, rows: Vec<String>| {
            if !rows.is_empty() {
                lines.extend([String::new(), heading].into_iter().chain(rows));
            }
        };
        section(
            format!("{:44}{:>10}{:>10}", "against the reference", "error", "allowed"),
            self.checks.iter().map(check_line).collect(),
        );
        let ceiling = |&(name, unit, value): &_| format!("{name:44}{value:10.2e}  {unit}");
        section("the device's ceilings".into(), self.ceilings.iter().map(ceiling).collect());
        section(
            format!("{:44}{:>10}{:>10}{:>10}", "per second", "gpu", "cpu", "ratio"),
            self.timings.iter().map(timing_line).collect(),
        );
        for Timing { job, profile, .. } in &self.timings {
            section(
                format!("{:44}{:>10}{:>10}{:>12}", job.name, "ms", "share", "dispatches"),
                profile.iter().flat_map(profile_lines).collect(),
            );
        }
        lines.extend(self.timings.iter().filter_map(|timing| {
            let (name, better) = (timing.job.name, timing.better_choice()?);
            Some(format!(
                "For {name}, auto takes the slower device here: give --backend {better} for long jobs."
            ))
        }));
        lines.join("\n") + "\n"
    }
}

/// The GPU's run, if there is one.
fn subject(timing: &Timing) -> &Timed {
    timing.gpu.as_ref().unwrap_or(&timing.cpu)
}

fn timing_json(timing: &Timing) -> Value {
    let kernel = |(name, dispatches, seconds): &(String, usize, f64)| json!({ "name": name, "dispatches": dispatches, "seconds": seconds });
    let profile = |profile: &Profile| {
        json!({
            "seconds": profile.seconds,
            "host_share": profile.host_share(),
            "kernels": Vec::from_iter(profile.kernels.iter().map(kernel)),
        })
    };
    let Timed { size, is_full_size, seconds, .. } = subject(timing);
    json!({
        "name": timing.job.name,
        "unit": timing.job.unit,
        "size": size,
        "full_size": is_full_size,
        "seconds": seconds,
        "gpu": timing.gpu.as_ref().map(|gpu| gpu.rate),
        "cpu": timing.cpu.rate,
        "cpu_size": timing.cpu.size,
        "better_choice": timing.better_choice(),
        "profile": timing.profile.as_ref().map(profile),
    })
}

fn check_line(check: &Check) -> String {
    let (name, verdict) = (check.name, if check.passes() { "ok" } else { "FAILED" });
    match &check.error {
        Ok(error) => format!("{name:44}{error:10.1e}{:10.1e}  {verdict}", check.allowed),
        Err(fault) => format!("{name:44}{verdict}: {fault}"),
    }
}

fn timing_line(timing: &Timing) -> String {
    let (job, cpu) = (timing.job, timing.cpu.rate);
    let [gpu, ratio] = timing.gpu.as_ref().map_or(["-".into(), "-".into()], |gpu| {
        [format!("{:.2e}", gpu.rate), format!("{:.2}", gpu.rate / cpu)]
    });
    let what = format!("{} ({}), {}", job.name, subject(timing).size, job.unit);
    format!("{what:44}{gpu:>10}{cpu:10.2e}{ratio:>10}")
}

fn profile_lines(profile: &Profile) -> Vec<String> {
    let line = |name: &str, share: f64| {
        format!("  {name:42}{:10.2}{:9.1}%", 1e3 * share * profile.seconds, 100.0 * share)
    };
    let kernels = profile.kernels.iter().filter(|kernel| kernel.2 > SHOWN_SHARE * profile.seconds);
    let kernels = kernels.map(|(name, dispatches, seconds)| {
        format!("{}{dispatches:12}", line(name, seconds / profile.seconds))
    });
    kernels.chain([line("the host, transfers and waits", profile.host_share())]).collect()
}
