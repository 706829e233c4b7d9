"""A job as `lsbs bench --export` writes it: the inputs, and lsbs's own results."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

Table = NDArray[np.float64]

# Up to this many keys, sums over the keys beat a matrix product.
NARROW = 8


@dataclass(frozen=True)
class Case:
    folder: Path
    task: str
    epsilon: float
    keys: list[list[int]]
    outputs: list[list[int]]
    residual: float
    steps: int
    rows: Table
    log_scaling: Table

    @classmethod
    def read(cls, folder: Path) -> Self:
        about = json.loads((folder / "case.json").read_text())
        return cls(
            folder,
            task=about["task"],
            epsilon=about["epsilon"],
            keys=about["keys"],
            outputs=about["outputs"],
            residual=about["residual"],
            steps=about.get("steps") or 0,
            rows=read_table(folder / "rows.npy"),
            log_scaling=read_table(folder / "log_scaling.npy"),
        )

    @cached_property
    def states(self) -> Table:
        return read_table(self.folder / "states.npy")

    @cached_property
    def means(self) -> Table:
        """The means at the first few states."""
        return read_table(self.folder / "means.npy")

    @cached_property
    def paths(self) -> Table:
        return read_table(self.folder / "paths.npy")

    @cached_property
    def narrow(self) -> bool:
        return max(map(len, self.keys)) <= NARROW and max(map(len, self.outputs)) == 1


def read_table(path: Path) -> Table:
    return np.ascontiguousarray(np.load(path), np.float64)
