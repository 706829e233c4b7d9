"""The rivals, on the cases that `lsbs bench` has exported."""

import json
import subprocess
import sys
from functools import partial
from typing import Any

from processes import BUNDLE, Runner
from steps import Finding, Options, Steps
from timings import size_flags

RACE = [sys.executable, "-B", str(BUNDLE / "rivals/race.py")]

RACED_JOBS = ["means", "fit", "bimodal", "wide-means", "wide-fit"]


def export(runner: Runner, options: Options) -> Finding:
    """Those that the part `jobs` has not left behind."""
    cases = runner.scratch / "cases"
    wanted = [job for job in options.jobs or RACED_JOBS if job in RACED_JOBS]
    if missing := [job for job in wanted if not (cases / job / "case.json").exists()]:
        runner.bench("--only", ",".join(missing), "--export", cases, *size_flags(options))
    return Finding("ok", "each figure below is the rival's time over ours")


def describe(outcome: dict[str, Any]) -> str:
    if outcome["status"] == "failed":
        return f"{outcome['job']} failed"
    remark = " (inaccurate)" if outcome["status"] == "inaccurate" else ""
    return f"{outcome['job']} {outcome['seconds'] / outcome['our_seconds']:.2g}x{remark}"


def race(runner: Runner, rival: str) -> Finding:
    cases = runner.scratch / "cases"
    ending = runner.run(*RACE, rival, cases)
    # A rival that ran out of time has still printed the cases that it finished.
    outcomes = [json.loads(line) for line in ending.output.splitlines() if line.startswith("{")]
    for outcome in outcomes:
        case = json.loads((cases / outcome["job"] / "case.json").read_text())
        outcome["our_seconds"] = case["seconds"]
    words = [describe(outcome) for outcome in outcomes if outcome["status"] != "skipped"]
    if ending.code != 0:
        return Finding("failed", ", ".join([*words, ending.fault]), outcomes)
    if not words:
        return Finding("skipped", outcomes[0]["note"], outcomes)
    has_failed = any(outcome["status"] == "failed" for outcome in outcomes)
    return Finding("failed" if has_failed else "ok", ", ".join(words), outcomes)


def rivals(options: Options) -> Steps:
    names = subprocess.run([*RACE, "--list"], check=True, capture_output=True, text=True).stdout
    races: Steps = {name: partial(race, rival=name) for name in names.split()}
    return {"cases": partial(export, options=options), **races}
