"""Checks, times and profiles this machine's GPU. It prints a table, and writes JSON and a log."""

import argparse
import json
import os
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import agreement
import races
import suites
import timings
from processes import BUNDLE, LSBS, Failed, Runner
from steps import Finding, Options, Step, Steps
from vulkan import find_adapter

# In their order, each with its share of the time. What one does not use goes to those after it.
PARTS: dict[str, tuple[int, Callable[[Options], Steps]]] = {
    "checks": (12, timings.checks),
    "ceilings": (2, timings.ceilings),
    "jobs": (20, timings.jobs),
    "tables": (6, agreement.tables),
    "rivals": (32, races.rivals),
    "tests": (18, suites.tests),
    "variants": (7, timings.variants),
    "criterion": (3, suites.criterion),
}

# No step that has others after it may take more of its part's remaining time.
STEP_SHARE = 0.6


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="run", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; the default is all")
    parser.add_argument("--quick", action="store_true", help="the least sizes, and a few tests")
    parser.add_argument("--seconds", type=float, default=465, help="for the whole run")
    parser.add_argument("--jobs", default="", help=f"a list out of {','.join(timings.JOBS)}")
    parser.add_argument(
        "--variant",
        action="append",
        default=[],
        help="one to race, such as lane_queries=8,sweep/binned=variants/mine.wgsl; may be repeated",
    )
    parser.add_argument("--out", type=Path, default="results", help="the folder for JSON and log")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}: choose among {', '.join(PARTS)}")
    if not LSBS.exists():
        parser.error("this is no bundle: make one with benches/hardware/bundle, and unpack it")
    return arguments


def attempt(step: Step, runner: Runner) -> Finding:
    try:
        return step(runner)
    except Failed as fault:
        return Finding("failed", str(fault))
    except Exception as fault:  # noqa: BLE001 (the other steps must still run)
        traceback.print_exc(file=runner.log)
        return Finding("failed", f"{type(fault).__name__}: {fault}")


def take_steps(runner: Runner, parts: list[str], options: Options, end: float) -> Iterator[Any]:
    for at, part in enumerate(parts):
        share, steps = PARTS[part][0] / sum(PARTS[name][0] for name in parts[at:]), PARTS[part][1]
        part_end = time.monotonic() + share * (end - time.monotonic())
        left = list(steps(options).items())
        while left:
            (name, step), began = left.pop(0), time.monotonic()
            runner.deadline = began + (part_end - began) * (STEP_SHARE if left else 1)
            finding = attempt(step, runner)
            yield {"part": part, "step": name, "seconds": time.monotonic() - began, **vars(finding)}


def main() -> int:
    arguments = parse()
    end = time.monotonic() + arguments.seconds
    options = Options(arguments.quick, arguments.jobs.replace(",", " ").split(), arguments.variant)
    arguments.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, (arguments.out / "log.txt").open("w") as log:
        paths = [str(BUNDLE / "packages"), os.environ.get("PYTHONPATH")]
        settings = {
            "CARGO_BIN_EXE_lsbs": str(LSBS),
            "PYTHONPATH": os.pathsep.join(filter(None, paths)),
            # A test that finds no adapter then fails, and is not skipped.
            "CI": "true",
        }
        runner = Runner({"XDG_RUNTIME_DIR": scratch, **os.environ, **settings}, Path(scratch), log)
        adapter = find_adapter(runner)
        if adapter is None:
            sys.exit(
                f"no adapter was found: see {log.name}, and name the driver in VK_DRIVER_FILES"
            )
        commit = (BUNDLE / "commit").read_text().strip()
        print(f"lsbs {commit} on {adapter}, beside {os.cpu_count()} cores")
        if "software" in adapter:
            print("This adapter runs on the processor: its timings say nothing of a GPU's.")
        if options.is_quick:
            print("A quick run skips full sizes, most tests and most benchmarks.")

        results = {"commit": commit, "adapter": adapter, "quick": options.is_quick}
        parts, steps = [part for part in PARTS if part in (arguments.parts or PARTS)], []
        for step in take_steps(runner, parts, options, end):
            name, status = f"{step['part']} {step['step']}", step["status"]
            print(f"{name:28} {status:8}{step['seconds']:4.0f} s  {step['summary']}", flush=True)
            steps.append(step)
            # After every step, in case the machine is taken away.
            text = json.dumps(results | {"steps": steps}, indent=1)
            (arguments.out / "figures.json").write_text(text)
    return int(any(step["status"] == "failed" for step in steps))


if __name__ == "__main__":
    sys.exit(main())
