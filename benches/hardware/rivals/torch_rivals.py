"""PyTorch: plain, compiled, and through its attention kernels."""

import torch
from arrays import Array
from dense import Dense, Formula, extended
from rival import Function
from torch_arrays import TorchArrays, pad


class Eager(Dense):
    def open(self) -> TorchArrays:
        return TorchArrays(tf32=self.precision == "tf32")


class Compiled(Eager):
    compiles = True

    def open(self) -> TorchArrays:
        # Earlier cases would count towards the limit on recompilations.
        torch.compiler.reset()
        return super().open()

    def compile(self, formula: Formula) -> Formula:
        compiled: Formula = torch.compile(formula, dynamic=False, fullgraph=True)
        return compiled


class Attention(Eager):
    """Means are attention, with the rows as keys. The walk's fit is plain PyTorch's."""

    tasks = ("means", "walk")
    rough = "f16"

    def means(self, rows: Array, log_scaling: Array) -> Function:
        dtype = torch.float16 if self.precision == "f16" else torch.float32
        points, values = self.heads.points(rows), self.heads.values(rows)
        # A mask would rule out the fastest kernels, so the bias is two more keys: what the format
        # can hold of it, and the rest.
        biases = log_scaling - (points**2).sum(-1)
        rounded = biases.to(dtype).float()
        points = extended(self.arrays, points, rounded, biases - rounded)
        # Those kernels want a batch axis, and one width that is a multiple of 8.
        width = -(-max(points.shape[-1], values.shape[-1]) // 8) * 8
        keys, wide_values = (pad(table.to(dtype), width)[None] for table in (points, values))

        def apply(states: Array) -> Array:
            queries = pad((2 * self.heads.points(states)).to(dtype), width, value=1.0)[None]
            attend = torch.nn.functional.scaled_dot_product_attention
            means = attend(queries, keys, wide_values, scale=1.0)
            return self.heads.table(means[0, :, :, : values.shape[-1]]).float()

        return apply
