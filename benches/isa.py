#!/usr/bin/env python3
"""Count what the hot kernels compile to on AMD's Navi 21, with no GPU present.

usage: python3 benches/isa.py      needs: a C compiler, mesa-vulkan-drivers and libvulkan-dev
It fails if a kernel is over its budget. `docs/performance.md` explains the columns.
"""

import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / "target/shaders"

# The uniform and storage buffers of each bind group.
STEP, FIT, BALANCE = "uuss uss -", "ussss - -", "usss - -"
DRAW, BINNED = "us usss -", "us usss sss"


@dataclass(frozen=True)
class Kernel:
    shader: str
    entry: str
    bindings: str
    # What a pair needs: a subtraction and a multiply-add per axis, an exponential, and its sums.
    arithmetic: int | None = None
    most_per_pair: float | None = None
    # A kernel that shares its loads reads no storage in its loop, and skips absent queries there.
    shares_loads: bool = False

    @property
    def budget(self) -> float | None:
        return self.most_per_pair or (self.arithmetic and 1.5 * self.arithmetic)


KERNELS = [
    Kernel("sum-3-mean", "sum", STEP, 9, 12),
    Kernel("sum-3-mean", "sum_and_finish", STEP, 9, 12),
    Kernel("sum-8-mean", "sum", STEP, 19),
    Kernel("sum-3-covariance", "sum", STEP, 20),
    Kernel("sum-8-covariance", "sum", STEP, 70),
    Kernel("sinkhorn-3", "multiply_afresh", FIT, 8),
    Kernel("sinkhorn-8", "multiply_afresh", FIT, 18),
    Kernel("balance-3", "iterate", BALANCE, 8),
    Kernel("balance-8", "iterate", BALANCE, 18),
    Kernel("draw-1", "draw", DRAW, 7),
    Kernel("draw-3", "draw", DRAW, 11),
    Kernel("draw-8", "draw", DRAW, 21),
    Kernel("draw-8-window", "draw", DRAW, 21),
    Kernel("binned-3", "weigh", BINNED, 11, shares_loads=True),
    Kernel("binned-8", "weigh", BINNED, 21, shares_loads=True),
    Kernel("binned-8-last", "weigh", BINNED, 22, shares_loads=True),
    Kernel("binned-8", "choose", BINNED),
    Kernel("sort", "locate", BINNED),
    Kernel("sort-layer", "locate", BINNED),
    Kernel("search-3-mean", "search", STEP),
    Kernel("lookup-2-mean", "lookup", STEP),
    Kernel("root-3", "root", STEP),
    Kernel("root-8", "root", STEP),
]


def hottest_loop(listing: str) -> list[str]:
    """The instructions of the innermost loop that has the most exponentials."""
    code: list[str] = []
    labels: dict[str, int] = {}
    loops: dict[int, int] = {}
    for line in listing[listing.index("\nBB0:") :].splitlines():
        if label := re.fullmatch(r"(BB\d+):", line):
            labels[label[1]] = len(code)
        elif instruction := re.match(r"\t(\w+) ?(BB\d+)?", line):
            code.append(instruction[1])
            if instruction[2] in labels:
                loops[labels[instruction[2]]] = len(code)
    innermost = [
        code[start:end]
        for start, end in loops.items()
        if not any(start < other < end for other in loops)
    ]
    return max(innermost, key=exponentials, default=[])


def exponentials(code: list[str]) -> int:
    return sum(name.startswith("v_exp_f32") for name in code)


def loads(code: list[str], kind: str) -> float:
    """Per pair. Scalar loads are left out, since a whole wave shares each of them."""
    return sum(re.match(kind, name) is not None for name in code) / exponentials(code)


def branches_within_rows(code: list[str]) -> int:
    """Between the first arithmetic on a row and the last exponential; a loop's own lie outside."""
    first = next(at for at, name in enumerate(code) if name.startswith(("v_sub_f32", "v_fma")))
    last = max(at for at, name in enumerate(code) if name.startswith("v_exp_f32"))
    return sum("branch" in name for name in code[first:last])


def measure(kernel: Kernel) -> bool:
    """Prints a kernel's line, and returns whether it is within its budget."""
    settings = {"RADV_FORCE_FAMILY": "navi21", "RADV_DEBUG": "shaders"}
    groups = kernel.bindings.split()
    run = subprocess.run(
        [FOLDER / "isa", FOLDER / f"{kernel.shader}.spv", kernel.entry, *groups],
        env=os.environ | settings | {"MESA_SHADER_CACHE_DISABLE": "true"},
        check=True,
        capture_output=True,
        text=True,
    )
    figures = {name: int(count) for name, count in re.findall(r"(.+): (\d+)", run.stdout)}
    line = f"{kernel.shader:18}{kernel.entry:16}{figures['VGPRs']:10}{figures['Scratch size']:9}"
    line += f"{figures['Instructions']:14}{figures['Branches']:10}"
    passes = figures["Scratch size"] == 0
    if kernel.budget:
        loop = hottest_loop(run.stderr)
        per_pair, branches = len(loop) / exponentials(loop), branches_within_rows(loop)
        line += f"{per_pair:10.1f}{kernel.arithmetic:12}{branches:10}"
        storage, shared = loads(loop, "(buffer|global)_load"), loads(loop, "ds_(read|load)")
        line += f"{storage:15.2f}{shared:14.2f}"
        passes &= per_pair <= kernel.budget and (storage if kernel.shares_loads else branches) == 0
    print(line + ("" if passes else "   over budget"), flush=True)
    return passes


if __name__ == "__main__":
    export = ["cargo", "test", "--quiet", "--tests", "every_shader_translates"]
    environment = os.environ | {"LSBS_SHADERS": str(FOLDER)}
    subprocess.run(export, cwd=ROOT, env=environment, check=True, stdout=subprocess.DEVNULL)
    subprocess.run(["cc", ROOT / "benches/isa.c", "-o", FOLDER / "isa", "-lvulkan"], check=True)
    print("kernel" + " " * 29 + "registers  scratch  instructions  branches", end="")
    print("  per pair  arithmetic  in a row  storage loads  shared loads")
    if over := [kernel.shader for kernel in KERNELS if not measure(kernel)]:
        sys.exit(f"over budget: {', '.join(over)}")
