"""Lines, pictures and volumes from one example."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _arguments, _lsbs
from ._base import Fit, Fitted
from ._containers import Container, numbers
from ._errors import InputError
from ._progress import Progress, progress_callback
from ._report import Report

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._options import FitOptions


def _is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def _source(given: Any, dtype: np.dtype[Any] | None = None) -> _lsbs._Raster:
    """A file's path, or an array with the type that it had."""
    if _is_path(given):
        return os.fsdecode(given)
    dtype = np.asarray(given).dtype if dtype is None else dtype
    return numbers(given), dtype.kind, dtype.itemsize


def _several(given: Any) -> list[Any]:
    """A list or a tuple of arrays or paths holds several, and anything else is one."""
    is_several = isinstance(given, list | tuple) and all(
        hasattr(item, "shape") or _is_path(item) for item in given
    )
    return list(given) if is_several else [given]


class FieldModel(Fitted[_lsbs.FieldModel]):
    """A model of a texture, or of any law that is the same everywhere on a grid."""

    _native = _lsbs.FieldModel

    @classmethod
    def fit(
        cls,
        example: Any,
        *,
        axes: str | None = None,
        drivers: Any = None,
        no_data: float | None = None,
        **options: Unpack[FitOptions],
    ) -> FieldModel:
        """Learn from an array or a file, or from a list of them.

        A file is a PNG, TIFF, JPEG, NPY or NPZ. Gaps are NaN, masked or transparent cells, and
        those that hold `no_data`. `axes` says what an array's axes are where that is ambiguous: n
        for examples, z, y and x for space, and c for variables. `drivers` has a grid for each
        example, which it follows.
        """
        examples, followed = _several(example), [] if drivers is None else _several(drivers)
        dtypes = [np.asarray(item).dtype for item in examples if not _is_path(item)]
        dtype = np.result_type(*dtypes) if dtypes else None
        sources = [_source(item, dtype) for item in examples], [_source(item) for item in followed]
        fit = Fit(options)
        with fit.progress as progress:
            inner = _lsbs.FieldModel.fit(
                (*sources, axes, no_data), fit.options, fit.executor, progress
            )
        return cls(inner, Container("numpy"), fit.executor_args)

    def _typed(self, values: NDArray[np.float64]) -> NDArray[Any]:
        """In the examples' type, unless that cannot hold some known value or gap."""
        with np.errstate(invalid="ignore"):
            typed = values.astype(self._inner.style()[1], copy=False)
        return typed if typed.dtype.kind == "f" or np.array_equal(typed, values) else values

    def sample(
        self,
        n: int | None = None,
        *,
        size: int | Sequence[int] | None = None,
        seed: int | None = None,
        given: Any = None,
        driver: Any = None,
        periodic: bool = False,
        shard: tuple[int, int] | None = None,
        progress: Progress = None,
    ) -> NDArray[Any]:
        """A new field with the example's axes and type, or `n` of them along a first axis.

        `given` has known cells. It is a grid with gaps elsewhere, or a file that lists points. The
        `size` is along z, y and x, and defaults to that of the known cells, the `driver` or the
        example. If `periodic`, opposite edges join.
        """
        if n is None and shard is not None:
            raise InputError("a shard is a part of several fields: give n")
        lengths = None if size is None else [_arguments.count("size", n) for n in np.ravel(size)]
        known, followed = (None if grid is None else _source(grid) for grid in (given, driver))
        count = _arguments.count("n", 1 if n is None else n)
        request, region = {"seed": seed, "shard": shard}, (lengths, known, followed, bool(periodic))
        with progress_callback(progress) as callback:
            drawn = self._inner.sample(count, request, region, callback)
        return self._typed(drawn[0] if n is None else drawn)

    def read(self, path: str | os.PathLike[str]) -> NDArray[Any]:
        """The field in a file that is like the examples, or several along a first axis."""
        fields = self._inner.read(_source(path))
        return self._typed(fields[0] if len(fields) == 1 else fields)

    def write(self, field: Any, path: str | os.PathLike[str]) -> None:
        """Write one field as .png, .tif or .npy, with the examples' palette and no-data value."""
        self._inner.write(_source(field), os.fsdecode(path))

    def report(self, drawn: Any) -> Report:
        """Compare drawn fields with the examples. They are an array or a file, or a list of them."""
        return Report._of(*self._inner.report([_source(item) for item in _several(drawn)]))

    def __repr__(self) -> str:
        letters, dtype = self._inner.style()
        return f"lsbs.FieldModel of {np.dtype(dtype)} with the axes {letters}"
