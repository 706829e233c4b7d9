"""Conditions and column types, as the library reads them."""

import datetime
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np

from . import _lsbs
from ._containers import native
from ._errors import InputError

Backend = Literal["auto", "gpu", "cpu", "reference"]
ColumnType = Literal["number", "category", "key", "text", "date", "dmy", "mdy"]
Column = str | int
Conditions = tuple[list[tuple[str, str]], _lsbs.Table | None]


def _to_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, np.datetime64):
        return str(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value)


def conditions(given: Any, executor: _lsbs.Executor) -> Conditions | None:
    """From a mapping of values and (low, high) pairs, or from a table."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        return [], native(given, executor, keeps_times=True)
    cells = []
    for column, wanted in given.items():
        is_pair = isinstance(wanted, tuple) and len(wanted) == 2
        if not is_pair and np.ndim(wanted) > 0:
            raise InputError(f"{column!r} is given as {wanted!r}: use a value or (low, high)")
        cells.append((str(column), "..".join(map(_to_text, wanted if is_pair else [wanted]))))
    return cells, None


def types(
    declared: Mapping[Any, ColumnType] | None, categorical: Iterable[Column] | None = None
) -> list[tuple[str, str]]:
    """Pairs of a column and its type."""
    labels = [(str(column), "category") for column in listed(categorical)]
    return labels + [(str(column), kind) for column, kind in (declared or {}).items()]


def listed(columns: Iterable[Column] | None) -> list[Column]:
    """A lone name is a list of one."""
    return [] if columns is None else [columns] if isinstance(columns, str) else list(columns)


def position(column: Column, names: list[str] | None) -> int:
    """Of a column that is given by name or index."""
    if names and str(column) in names:
        return names.index(str(column))
    if isinstance(column, str):
        raise InputError(f"there is no column {column!r}: use one of {names or 'their indices'}")
    return int(column)


def count(name: str, value: Any) -> int:
    """A whole number from 0 on."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not 0 <= value < 2**63:
        raise InputError(f"{name} is {value!r}, but must be a whole number from 0 on")
    return int(value)
