"""Fused Triton kernels, with all heads in one launch."""

import math
from collections.abc import Callable

import torch
import triton
from arrays import Array, Arrays
from case import Case
from narrow_kernels import narrow_means, narrow_products
from rival import Function, Rival
from torch_arrays import pad
from tuning import triton_arrays
from wide_kernels import wide_means, wide_products

LOG2_E = math.log2(math.e)
# Rows are padded to a multiple of every tile with rows of no weight, so kernels need no masks.
PADDING = 512
# A program of the fit meets so many rows. Short programs share out a triangle evenly.
SPAN = 4096


class Fused(Rival):
    @classmethod
    def precisions(cls, case: Case) -> list[str]:
        if case.narrow:
            return ["f32"]
        return ["f16", "f16x3"] if case.task == "means" else ["f16x3"]

    def __init__(self, case: Case, precision: str) -> None:
        super().__init__(case, precision)
        # The kernels work in base 2.
        self.heads = self.heads._replace(factors=self.heads.factors * LOG2_E**0.5)
        self.count = len(case.rows)
        self.length = triton.cdiv(self.count, PADDING) * PADDING

    def open(self) -> Arrays:
        return triton_arrays()

    def operands(self, table: Array) -> tuple[int, list[Array]]:
        """A table of heads × rows × width as the kernels read it, and its width there."""
        if self.case.narrow:
            return table.shape[-1], [pad(table.mT, self.length)]
        width = max(16, triton.next_power_of_2(table.shape[-1]))
        table = pad(table, self.length, width)
        high = table.half()
        return width, [high, (table - high).half()]

    def product(self, points: Array) -> Function:
        kernel = narrow_products if self.case.narrow else wide_products
        keys, tables = self.operands(points)
        norms = pad((points**2).sum(-1), self.length)
        padded = torch.zeros_like(norms)
        launch = kernel[grid(self.count, triton.cdiv(self.count, SPAN), len(points))]

        def apply(scaling: Array) -> Array:
            padded[:, : self.count] = scaling
            products = torch.zeros_like(norms)
            launch(*tables, norms, padded, products, self.count, self.length, KEYS=keys, SPAN=SPAN)
            return products[:, : self.count]

        return apply

    def means(self, rows: Array, log_scaling: Array) -> Function:
        heads, points = self.heads, self.heads.points(rows)
        biases = pad(LOG2_E * log_scaling - (points**2).sum(-1), self.length, value=-math.inf)
        (keys, points), (outputs, values) = map(self.operands, (points, heads.values(rows)))
        # A spare output's values are zero, so it needs a mark that keeps it from being stored.
        columns = (pad(heads.keys, keys), pad(heads.factors, keys))
        model = (*columns, pad(heads.outputs, outputs, value=-1), *points, biases, *values)
        kernel, constants = narrow_means, {"KEYS": keys}
        if not self.case.narrow:
            kernel = wide_means
            constants |= {"OUTPUTS": outputs, "SPLIT": self.precision == "f16x3"}

        def apply(states: Array) -> Array:
            means, sizes = torch.empty_like(states), (*states.shape, self.count, self.length)
            kernel[grid(len(states), len(biases))](states, means, *model, *sizes, **constants)
            return means

        return apply


def grid(queries: int, *more: int) -> Callable[[dict[str, int]], tuple[int, ...]]:
    return lambda config: (triton.cdiv(queries, config["QUERIES"]), *more)
