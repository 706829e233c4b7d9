"""The project's own tests and criterion benchmarks."""

import json
import re
from functools import partial

from processes import BUNDLE, Runner
from steps import Finding, Options, Steps

# Each binary's filter in a full run, and in a quick one.
TESTS = {
    "backends": ("gpu::", "gpu::vectors"),
    "cli": ("", "released_files"),
}
BENCHES = {
    "backends": ("^(split-step|data-aware)/gpu/M=1000,d=32,N=4096", "^fit/gpu/M=250,d=8"),
    "jobs": ("^(bimodal/gpu|series/runs-gpu)", "^series/runs-gpu"),
}


def run_tests(runner: Runner, name: str, chosen: str) -> Finding:
    ending = runner.run(BUNDLE / f"bin/test-{name}", chosen)
    verdicts = re.findall(r"^test (\S+) +\.\.\. (ok|FAILED)", ending.output, re.MULTILINE)
    failed = [test for test, verdict in verdicts if verdict != "ok"]
    summary = f"{len(verdicts) - len(failed)} passed" + (f" of {chosen}" if chosen else "")
    if ending.code == 0 and verdicts:
        return Finding("ok", summary, dict(verdicts))
    return Finding("failed", f"{summary}; {', '.join(failed) or ending.fault}", dict(verdicts))


def tests(options: Options) -> Steps:
    return {
        name: partial(run_tests, name=name, chosen=filters[options.is_quick])
        for name, filters in TESTS.items()
    }


def run_benches(runner: Runner, name: str, chosen: str) -> Finding:
    home = runner.scratch / f"criterion-{name}"
    runner.require("env", f"CRITERION_HOME={home}", BUNDLE / f"bin/bench-{name}", "--bench", chosen)
    rates = {}
    for path in sorted(home.glob("**/new/benchmark.json")):
        about = json.loads(path.read_text())
        nanoseconds = json.loads(path.with_name("estimates.json").read_text())["median"]
        elements = about["throughput"]["Elements"]
        rates[about["full_id"]] = 1e9 * elements / nanoseconds["point_estimate"]
    summary = ", ".join(f"{name.split('/M=')[0]} {rate:.2g}/s" for name, rate in rates.items())
    return Finding("ok" if rates else "failed", summary or f"nothing matches {chosen}", rates)


def criterion(options: Options) -> Steps:
    return {
        name: partial(run_benches, name=name, chosen=filters[options.is_quick])
        for name, filters in BENCHES.items()
    }
