#!/usr/bin/env python3
"""Compile every Triton kernel and config for an H100, without one.

usage: python3 benches/hardware/rivals/compile_ahead.py RIVAL DIR
The interpreter accepts code that the compiler refuses. Here the rival makes its usual calls on the
cases in DIR, and Triton tunes and compiles as usual but launches nothing.
"""

import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import torch
import triton
import triton.testing
from case import Case
from race import RIVALS
from rival import Rival
from torch_arrays import TorchArrays
from triton.backends.compiler import GPUTarget

SHARED_MEMORY = 227 * 1024
DRIVER = SimpleNamespace(
    get_current_target=lambda: GPUTarget("cuda", 90, 32),
    get_current_device=lambda: 0,
    get_current_stream=lambda device: 0,
)


def call_once(launch: Callable[[], object], **_: object) -> float:
    launch()
    return 1.0


def call_kernels(kind: type[Rival], case: Case) -> None:
    for precision in kind.precisions(case):
        rival = kind(case, precision)
        rows = rival.centred()[0]
        if case.task != "means":
            points = rival.heads.points(rows)[: rival.heads_at_once()].contiguous()
            rival.product(points)(torch.ones_like(points[..., 0]))
        if case.task != "fit":
            model = rival.load(case.log_scaling)
            model.means(model.enter(case.states))


def compile_all(name: str, cases: Path) -> list[Any]:
    kernels, run = {}, triton.JITFunction.run

    def compile_only(*args: object, **options: object) -> None:
        kernel = run(*args, **options | {"warmup": True})
        kernels[kernel.hash] = kernel

    triton.runtime.driver.set_active(DRIVER)
    with (
        patch.object(triton.JITFunction, "run", compile_only),
        patch.object(triton.testing, "do_bench", call_once),
        patch.object(torch.Tensor, "is_cuda", True),
        patch("tuning.triton_arrays", TorchArrays),
    ):
        module, _, attribute = RIVALS[name].partition(".")
        kind = getattr(importlib.import_module(module), attribute)
        for path in sorted(cases.glob("*/case.json")):
            if (case := Case.read(path.parent)).task in kind.tasks:
                call_kernels(kind, case)
    return list(kernels.values())


if __name__ == "__main__":
    for kernel in compile_all(sys.argv[1], Path(sys.argv[2])):
        about = kernel.metadata
        print(f"{about.name}: {about.num_warps} warps, {about.shared} bytes of shared memory")
        if about.shared > SHARED_MEMORY:
            sys.exit(f"an H100 has only {SHARED_MEMORY}")
