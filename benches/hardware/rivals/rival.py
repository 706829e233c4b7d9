"""The fit and the walk, for any rival that can multiply by T and take means."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import sinkhorn
from arrays import Array, Arrays
from case import Case, Table

Function = Callable[[Array], Array]


class Heads(NamedTuple):
    """All heads, padded to one shape: a spare key has the factor 0, and a spare output repeats."""

    keys: Array  # heads × keys, the columns
    factors: Array  # heads × keys, which make a weight v exp(−|q − y|²)
    outputs: Array  # heads × outputs, the columns
    order: Array  # per column, its place among all heads' outputs

    def points(self, table: Array) -> Array:
        """heads × rows × keys"""
        return (table[:, self.keys] * self.factors).swapaxes(0, 1)

    def values(self, table: Array) -> Array:
        """heads × rows × outputs"""
        return table[:, self.outputs].swapaxes(0, 1)

    def table(self, values: Array) -> Array:
        """The inverse of `values`."""
        return values.swapaxes(0, 1).reshape(values.shape[1], -1)[:, self.order]


@dataclass(frozen=True)
class Model:
    """On the device, states and means are centred and in f32."""

    arrays: Arrays
    centre: Array
    means: Function

    def enter(self, states: Table) -> Array:
        return self.arrays.put(self.arrays.put(states, "float64") - self.centre, "float32")

    def leave(self, states: Array) -> Table:
        return self.arrays.fetch(states + self.centre)


class Rival:
    tasks: ClassVar[tuple[str, ...]] = ("means", "fit", "walk")
    # A faster format, which may be accurate enough for the means of wide heads.
    rough: ClassVar[str]

    @classmethod
    def precisions(cls, case: Case) -> list[str]:
        """The fastest first. The first to pass the checks is timed, or else the last."""
        return [cls.rough, "f32"] if case.task == "means" and not case.narrow else ["f32"]

    def __init__(self, case: Case, precision: str) -> None:
        self.case, self.precision = case, precision
        self.arrays = arrays = self.open()
        keys, outputs = padded(case.keys), padded(case.outputs)
        used = np.arange(len(keys[0])) < np.array([[len(listed)] for listed in case.keys])
        self.heads = Heads(
            arrays.put(keys, "int32"),
            arrays.put(used / (4 * case.epsilon) ** 0.5, "float32"),
            arrays.put(outputs, "int32"),
            arrays.put(np.unique(outputs, return_index=True)[1], "int32"),
        )

    def open(self) -> Arrays:
        """The framework, set to this rival's precision."""
        raise NotImplementedError

    def product(self, points: Array) -> Function:
        """v ↦ Tv, where v is heads × rows."""
        raise NotImplementedError

    def means(self, rows: Array, log_scaling: Array) -> Function:
        """states ↦ their means, where both are chains × columns."""
        raise NotImplementedError

    def heads_at_once(self) -> int:
        return len(self.case.keys)

    def centred(self) -> tuple[Array, Array]:
        """The rows in f32, and the centre that was taken from them in f64."""
        rows = self.arrays.put(self.case.rows, "float64")
        centre = rows.mean(0)
        return self.arrays.put(rows - centre, "float32"), centre

    def balance(self, rows: Array, heads: int) -> Array:
        """log v of the first `heads` heads."""
        xp, group = self.arrays.xp, self.heads_at_once()
        points = self.arrays.contiguous(self.heads.points(rows))
        groups = (points[first : first + group] for first in range(0, heads, group))
        return xp.concatenate(
            [
                sinkhorn.solve(
                    xp, self.product(group), xp.ones_like(group[..., 0]), self.case.residual
                )
                for group in groups
            ]
        )

    def fit(self, heads: int) -> Table:
        return self.arrays.fetch(self.balance(self.centred()[0], heads))

    def load(self, log_scaling: Table | None = None) -> Model:
        """A model with this log v, or else with a fit of its own."""
        rows, centre = self.centred()
        fitted = self.balance(rows, len(self.case.keys)) if log_scaling is None else log_scaling
        return Model(self.arrays, centre, self.means(rows, self.arrays.put(fitted, "float32")))

    def walk(self, starts: Table, steps: int) -> Table:
        """The fit, then split steps. No step waits for the device, so launches run ahead of it."""
        model, spread = self.load(), (2 * self.case.epsilon) ** 0.5
        states = model.enter(starts)
        for _ in range(steps):
            states = model.means(states + spread * self.arrays.normal(states))
        return model.leave(states)


def padded(lists: list[list[int]]) -> list[list[int]]:
    width = max(map(len, lists))
    return [listed + listed[-1:] * (width - len(listed)) for listed in lists]
