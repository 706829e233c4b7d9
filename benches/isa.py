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

STEP, FIT, DRAW, BALANCE = ("uuss", "uss"), ("ussss", "-"), ("us", "usss"), ("usss", "-")


@dataclass(frozen=True)
class Kernel:
    shader: str
    entry: str
    bindings: tuple[str, str]
    # What a pair needs: a subtraction and a multiply-add per axis, an exponential, and its sums.
    arithmetic: int | None = None
    most_per_pair: float | None = None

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
    Kernel("draw-1", "draw", DRAW, 6),
    Kernel("draw-3", "draw", DRAW, 10),
    Kernel("draw-8", "draw", DRAW, 20),
    Kernel("draw-8-window", "draw", DRAW, 20),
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


def branches_within_rows(code: list[str]) -> int:
    """Between the first arithmetic on a row and the last exponential; a loop's own lie outside."""
    first = next(at for at, name in enumerate(code) if name.startswith(("v_sub_f32", "v_fma")))
    last = max(at for at, name in enumerate(code) if name.startswith("v_exp_f32"))
    return sum("branch" in name for name in code[first:last])


def measure(kernel: Kernel) -> bool:
    """Prints a kernel's line, and returns whether it is within its budget."""
    settings = {"RADV_FORCE_FAMILY": "navi21", "RADV_DEBUG": "shaders"}
    run = subprocess.run(
        [FOLDER / "isa", FOLDER / f"{kernel.shader}.spv", kernel.entry, *kernel.bindings],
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
        passes &= per_pair <= kernel.budget and branches == 0
    print(line + ("" if passes else "   over budget"), flush=True)
    return passes


if __name__ == "__main__":
    export = ["cargo", "test", "--quiet", "--tests", "every_shader_translates"]
    environment = os.environ | {"LSBS_SHADERS": str(FOLDER)}
    subprocess.run(export, cwd=ROOT, env=environment, check=True, stdout=subprocess.DEVNULL)
    subprocess.run(["cc", ROOT / "benches/isa.c", "-o", FOLDER / "isa", "-lvulkan"], check=True)
    print("kernel" + " " * 29 + "registers  scratch  instructions  branches", end="")
    print("  per pair  arithmetic  in a row")
    if over := [kernel.shader for kernel in KERNELS if not measure(kernel)]:
        sys.exit(f"over budget: {', '.join(over)}")
