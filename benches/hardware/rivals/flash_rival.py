"""FlashSinkhorn's log-sum-exp kernel, inside the iteration that every rival uses.

Its own solvers would be slower here: they update two potentials where symmetry needs one, and
have no momentum. Nor can they stop at a residual.
"""

from functools import partial

import torch
from arrays import Array, Arrays
from case import Case
from flash_sinkhorn.kernels.sinkhorn_flashstyle_sqeuclid import flashsinkhorn_lse
from rival import Function, Rival
from tuning import INTERPRETED, measure, triton_arrays

# Its autotuner compiles 44 configs, which takes longer than the whole race. We try its default
# and these three of the 44.
TILES: list[dict[str, int]] = [
    {},
    {"block_m": 128, "block_n": 128, "num_warps": 8, "num_stages": 3},
    {"block_m": 128, "block_n": 64, "num_warps": 4, "num_stages": 3},
    {"block_m": 64, "block_n": 64, "num_warps": 4, "num_stages": 3},
]

# It insists on CUDA tensors, though the interpreter can run its kernel on any.
Interpreted = type("Interpreted", (torch.Tensor,), {"is_cuda": True})


class Flash(Rival):
    tasks = ("fit",)
    tiles: dict[str, int] | None = None

    def open(self) -> Arrays:
        return triton_arrays()

    def heads_at_once(self) -> int:
        return 1

    def product(self, points: Array) -> Function:
        tf32, points = self.precision == "tf32", points[0]
        if tf32:
            # As its front end does, so that norms and dot products see the same points.
            points = ((points.view(torch.int32) + 2**12) & -(2**13)).view(torch.float32)
        norms = (points**2).sum(-1)
        if INTERPRETED:
            points = points.as_subclass(Interpreted)
        # −log Σ exp(2 q · y + bias)
        soft_min = partial(flashsinkhorn_lse, points, points, allow_tf32=tf32, autotune=False)
        if self.tiles is None:
            self.tiles = min(
                TILES, key=lambda tiles: measure(lambda: soft_min(-norms, 1.0, **tiles))
            )
        tuned = partial(soft_min, eps=1.0, **self.tiles)
        return lambda scaling: torch.exp(-tuned(scaling[0].log() - norms) - norms)[None]


class FlashTf32(Flash):
    @classmethod
    def precisions(cls, case: Case) -> list[str]:
        return ["tf32"]
