"""The parts that `lsbs bench` does: checks, ceilings, jobs and variants."""

from functools import partial
from typing import Any

from processes import Runner
from steps import Finding, Options, Steps

JOBS = [
    "draw",
    "draw-to-host",
    "closure",
    "field",
    "means",
    "fit",
    "bimodal",
    "wide-means",
    "wide-fit",
]

# What is raced unless the caller names others.
VARIANTS = ["lane_queries=2,sum_registers=32", "lane_queries=8,sum_registers=128"]
VARIED_JOBS = ["draw", "means"]


def size_flags(options: Options) -> list[str]:
    """A real GPU takes every job to its full size."""
    return ["--seconds", "0" if options.is_quick else "5"]


def failed_checks(figures: dict[str, Any]) -> str:
    return ", ".join(check["name"] for check in figures["checks"] if not check["passed"])


def checks(_: Options) -> Steps:
    def step(runner: Runner) -> Finding:
        figures = runner.bench("--only", "checks")
        if failed := failed_checks(figures):
            return Finding("failed", failed, figures["checks"])
        return Finding(
            "ok", f"{len(figures['checks'])} agree with the reference", figures["checks"]
        )

    return {"": step}


def ceilings(_: Options) -> Steps:
    def step(runner: Runner) -> Finding:
        found = runner.bench("--only", "ceilings")["ceilings"]
        return Finding(
            "ok", ", ".join(f"{ceiling['name']} {ceiling['value']:.2g}" for ceiling in found), found
        )

    return {"": step}


def time_job(runner: Runner, job: str, options: Options) -> Finding:
    flags = ["--profile", "--export", str(runner.scratch / "cases"), *size_flags(options)]
    [timing] = runner.bench("--only", job, *flags)["timings"]
    summary = f"{1e3 * timing['seconds']:.3g} ms, {timing['gpu']:.2g} {timing['unit']}/s"
    summary += f", {timing['gpu'] / timing['cpu']:.2g}x the cpu"
    if profile := timing["profile"]:
        top = profile["kernels"][0]
        summary += f"; host {profile['host_share']:.0%}"
        summary += f", {top['name']} {top['seconds'] / profile['seconds']:.0%}"
    if not timing["full_size"]:
        summary += f"; only {timing['size']}"
    if timing["better_choice"]:
        summary += f"; auto should take the {timing['better_choice']}"
    return Finding("ok", summary, timing)


def jobs(options: Options) -> Steps:
    return {job: partial(time_job, job=job, options=options) for job in options.jobs or JOBS}


def variants(options: Options) -> Steps:
    """Each is checked before it is timed, and its speed is given as a multiple of the usual one."""
    raced, usual = ",".join(options.jobs or VARIED_JOBS), dict[str, float]()

    def time_usual(runner: Runner) -> Finding:
        timings = runner.bench("--only", raced, *size_flags(options))["timings"]
        usual.update({timing["name"]: timing["gpu"] for timing in timings})
        return Finding(
            "ok", ", ".join(f"{job} {rate:.2g}/s" for job, rate in usual.items()), timings
        )

    def race(runner: Runner, variant: str) -> Finding:
        flags = ["--variant", variant, "--profile", *size_flags(options)]
        figures = runner.bench("--only", f"checks,{raced}", *flags)
        if failed := failed_checks(figures):
            return Finding("failed", f"wrong: {failed}", figures)
        rates = {timing["name"]: timing["gpu"] for timing in figures["timings"]}
        gains = [
            f"{job} {rate / usual[job]:.2f}x" if usual else f"{job} {rate:.2g}/s"
            for job, rate in rates.items()
        ]
        return Finding("ok", ", ".join(gains), figures["timings"])

    chosen = options.variants or (["hardware"] if options.is_quick else VARIANTS)
    return {"usual": time_usual} | {variant: partial(race, variant=variant) for variant in chosen}
