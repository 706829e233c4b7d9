"""Fitting and loading, with the kind of model left to the input."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _lsbs
from ._arguments import Backend, ColumnType
from ._containers import Container, Output, cells, is_array
from ._fields import FieldModel
from ._numbers import Model
from ._series import Dynamics, SeriesModel
from ._tables import TableModel

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._options import FitOptions


def fit(
    table: Any, *, types: Mapping[Any, ColumnType] | None = None, **options: Unpack[FitOptions]
) -> Any:
    """Learn from a table, whose kind, names and types every drawn one then has.

    A pandas, Polars or Arrow table, a file, or an array with NaN gives a `TableModel`. Any other
    array gives a `Model`, which also draws posteriors; `Model.fit` does that for a frame of numbers.
    """
    if types is None and is_array(table) and not np.isnan(cells(table)).any():
        return Model.fit(table, **options)
    return TableModel.fit(table, types=types, **options)


def load(
    path: str | os.PathLike[str],
    *,
    output: Output | None = None,
    backend: Backend = "auto",
    threads: int | None = None,
    tolerance: float | None = None,
) -> Any:
    """Read a model file of any kind, from Python, Rust or the command.

    By default a model whose columns have names draws the first of pandas, Polars and Arrow tables
    that is installed, and any other draws arrays.
    """
    contents = Path(path).read_bytes()
    kinds: dict[str, Any] = {
        "Numbers": Model,
        "Table": TableModel,
        "Series": SeriesModel,
        "Dynamics": Dynamics,
        "Field": FieldModel,
    }
    model = kinds[_lsbs.kind_of(contents)]._from_bytes(
        contents, Container("numpy"), (backend, threads, tolerance)
    )
    if output or getattr(model, "names", None):
        model._container = Container.named(output)
    return model
