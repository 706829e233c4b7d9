"""Where Triton's kernels run, and their autotuning on a short budget."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import triton
import triton.testing
from outcome import Unavailable
from torch_arrays import TorchArrays

INTERPRETED: bool = triton.knobs.runtime.interpret


def triton_arrays() -> TorchArrays:
    arrays = TorchArrays()
    if INTERPRETED:
        if triton.__version__.startswith("3.6.") and np.lib.NumpyVersion(np.__version__) >= "2.4.0":
            raise Unavailable("the interpreter of Triton 3.6 needs NumPy below 2.4")
        arrays.name = "Triton's interpreter"
    elif not arrays.on_gpu:
        raise Unavailable("no CUDA device, and TRITON_INTERPRET is not 1")
    return arrays


def measure(launch: Callable[[], object], **_: object) -> float:
    """Milliseconds per launch. In the interpreter all configs tie, and the first wins."""
    if INTERPRETED:
        return 0.0
    return float(triton.testing.do_bench(launch, warmup=5, rep=20, return_mode="median"))


def tiles(queries: int, rows: int, warps: int, stages: int = 1, **more: bool) -> triton.Config:
    """A program holds `queries` queries, and meets `rows` rows at a time."""
    sizes = {"QUERIES": queries, "ROWS": rows}
    return triton.Config(sizes | more, num_warps=warps, num_stages=stages)


def autotune(
    configs: Sequence[triton.Config], key: Sequence[str], sums_into: Sequence[str] = ()
) -> Callable[[Any], Any]:
    """Each config takes about a second to compile, so a kernel has only a few."""
    tuner: Callable[[Any], Any]
    tuner = triton.autotune(configs, key, reset_to_zero=sums_into, do_bench=measure)
    return tuner
