"""Takes tables from NumPy, pandas, Polars and Arrow, and gives them back as they came."""

import os
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from . import _lsbs
from ._errors import InputError

Cells = NDArray[np.float64]
Output = Literal["numpy", "pandas", "polars", "arrow"]


def library_of(table: Any) -> str:
    """The top package of its class, or of the nearest base that is a known one."""
    packages = (kind.__module__.partition(".")[0] for kind in type(table).__mro__)
    return next((name for name in packages if name in ("pandas", "polars", "pyarrow")), "")


def is_array(table: Any) -> bool:
    """Whether it is to be read by NumPy."""
    is_frame = library_of(table) or hasattr(table, "__arrow_c_stream__")
    return not (is_frame or isinstance(table, str | os.PathLike))


def numbers(rows: Any) -> Cells:
    """An array of any shape, with NaN where a masked one has no value."""
    try:
        if np.iscomplexobj(rows) or getattr(rows, "dtype", np.dtype(float)).kind in "mM":
            raise TypeError("they are complex, or times")
        array: Cells = np.ma.filled(np.ma.asarray(rows, np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"the cells are not all numbers ({error}): use a data frame") from None
    return np.require(array, requirements="A")


def cells(rows: Any) -> Cells:
    """Numbers with one sample per row."""
    array = numbers(rows)
    if array.ndim != 2:
        raise InputError(f"the shape is {array.shape}: reshape it to rows by columns")
    return array


def _pyarrow() -> Any:
    if find_spec("pyarrow") is None:
        raise ImportError("pandas tables cross through Arrow: pip install pyarrow")
    return import_module("pyarrow")


def native(table: Any, executor: _lsbs.Executor, *, keeps_times: bool = False) -> _lsbs.Table:
    """The library's form of any table, or of a file. It can keep an index of times."""
    if isinstance(table, str | os.PathLike):
        return _lsbs.Table.read(table, executor)
    if is_array(table):
        array = np.asanyarray(table) if hasattr(table, "dtype") else None
        if (
            array is not None
            and array.dtype.kind in "iu"
            and ((array > 2**53) | (array < -(2**53))).any()
        ):
            raise InputError("whole numbers beyond 2**53 need a data frame to stay exact")
        return _lsbs.Table.from_array(cells(table), None)
    if library_of(table) == "pandas":
        arrow, table = _pyarrow(), table.to_frame() if table.ndim == 1 else table
        has_times = keeps_times and table.index.dtype.kind == "M"
        try:
            table = arrow.Table.from_pandas(table, preserve_index=has_times)
        except (arrow.ArrowException, ValueError) as error:
            raise InputError(f"{error}: give each column one type and a name of its own") from None
    if not hasattr(table, "__arrow_c_stream__"):
        raise InputError(f"a {type(table).__name__} is no table in memory: collect it first")
    return _lsbs.Table.from_arrow(table, executor)


@dataclass(frozen=True)
class Container:
    """How tables go back to the caller."""

    output: Output
    # NumPy's one type; or for a model of numbers, a frame with no rows.
    template: Any = field(default=None, compare=False)

    @classmethod
    def of(cls, table: Any) -> "Container":
        """Like this table."""
        if is_array(table):
            kind = getattr(table, "dtype", np.dtype(float))
            return cls("numpy", kind if kind.kind in "biuf" else np.dtype(float))
        outputs: dict[str, Output] = {"pandas": "pandas", "polars": "polars", "pyarrow": "arrow"}
        output = outputs.get(library_of(table))
        if output == "pandas" and table.ndim == 1:
            table = table.to_frame()
        has_rows = output and hasattr(table, "__len__")
        return cls(output, _emptied(table, output)) if output and has_rows else cls.named(output)

    @classmethod
    def named(cls, output: Output | None) -> "Container":
        """By its name, or else the first frame that is installed."""
        if output is None:
            needs: dict[Output, list[str]] = {
                "pandas": ["pandas", "pyarrow"],
                "polars": ["polars"],
                "arrow": ["pyarrow"],
                "numpy": [],
            }
            output = next(name for name in needs if all(map(find_spec, needs[name])))
        if output not in ("numpy", "pandas", "polars", "arrow"):
            raise InputError(f"output is {output!r}, but must be numpy, pandas, polars or arrow")
        return cls(output)

    def table(self, table: _lsbs.Table, executor: _lsbs.Executor) -> Any:
        """A drawn table, with the types that its model has kept."""
        if self.output == "numpy":
            return self._typed(table.to_array(executor))
        frame = table.to_arrow(executor)
        if self.output == "polars":
            return import_module("polars").DataFrame(frame)
        arrow = _pyarrow().table(frame)
        if self.output == "arrow":
            return arrow
        rows, like = arrow.to_pandas(), self.template
        if like is None:
            return rows
        # Arrow has one kind of string and of name, and pandas several.
        originals = {str(name): name for name in like.columns}
        rows.columns = [originals.get(str(name), name) for name in rows.columns]
        kinds = like.dtypes.items()
        return rows.astype({at: kind for at, kind in kinds if kind != rows[at].dtype})

    def numbers(self, rows: Cells, names: list[str] | None, *, is_raw: bool = False) -> Any:
        """Drawn numbers, in the columns' own types unless they are raw."""
        if self.output == "numpy":
            return rows if is_raw else self._typed(rows)
        like, names = self.template, names or [str(at) for at in range(rows.shape[1])]
        if self.output == "pandas":
            columns = names if like is None else like.columns
            frame = import_module("pandas").DataFrame(rows, columns=columns, copy=False)
            return frame if is_raw or like is None else frame.astype(like.dtypes)
        if self.output == "polars":
            frame = import_module("polars").from_numpy(rows, schema=names, orient="row")
        else:
            frame = _pyarrow().table(list(rows.T), names=names)
        return frame if is_raw or like is None else frame.cast(like.schema)

    def _typed(self, rows: Cells) -> Any:
        """A cell that was given may be one that the type cannot hold."""
        with np.errstate(invalid="ignore"):
            typed = rows.astype(self.template or float, copy=False)
        return typed if typed.dtype.kind == "f" or np.array_equal(typed, rows) else rows


def _emptied(table: Any, output: Output) -> Any:
    """A copy, since a slice would keep the rows alive and pickle them."""
    if output == "pandas":
        return table.iloc[:0].reset_index(drop=True).copy()
    return table.clear() if output == "polars" else table.schema.empty_table()
