"""Lines, pictures and volumes from one example."""

from __future__ import annotations

import json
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

# The command's names for NumPy's kinds, which a model file keeps in its note.
KINDS = {"u": "Unsigned", "i": "Signed", "f": "Float"}


def _arrays(given: Any) -> list[Any]:
    """A list or a tuple of arrays holds several, and anything else is one."""
    is_several = isinstance(given, list | tuple) and all(hasattr(own, "shape") for own in given)
    return list(given) if is_several else [given]


def _sample_type(dtype: np.dtype[Any]) -> Any:
    if dtype.kind == "b":
        return "Bool"
    bits = 8 * dtype.itemsize
    if dtype.kind in "ui":
        return {KINDS[dtype.kind]: bits}
    return {"Float": 32 if dtype.kind == "f" and bits <= 32 else 64}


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
        **options: Unpack[FitOptions],
    ) -> FieldModel:
        """Learn from an array, or from a list of arrays. NaN and masked cells are gaps.

        `axes` says what an array's axes are where that is ambiguous: n for examples, z, y and x for
        space, and c for variables. `drivers` has an array for each of those, which it follows.
        """
        examples, followed = _arrays(example), [] if drivers is None else _arrays(drivers)
        if not examples or len(followed) not in (0, len(examples)):
            raise InputError("give at least one example, and no drivers or one for each example")
        arrays = [numbers(own) for own in examples], [numbers(own) for own in followed]
        letters = _lsbs.FieldModel.axes(arrays[0][0].shape, axes)
        dtype = np.result_type(*(np.asarray(own).dtype for own in examples))
        note = json.dumps({"axes": letters.replace("n", ""), "sample": _sample_type(dtype)})
        fit = Fit(options)
        with fit.progress as progress:
            inner = _lsbs.FieldModel.fit(
                arrays, (letters, note), fit.options, fit.executor, progress
            )
        return cls(inner, Container("numpy"), fit.executor_args)

    def _style(self) -> tuple[str, np.dtype[Any]]:
        """The letters of a field's axes and its type. A model from Rust has those of an array."""
        shape, space = self._inner.shape()
        usual = "zyx"[3 - space :] + "c" * (len(shape) - space)
        try:
            note = json.loads(self._inner.note())
            letters, sample = _lsbs.FieldModel.axes(shape, note["axes"]), note["sample"]
            if len(letters) != len(usual) or "n" in letters or ("c" in letters) != ("c" in usual):
                raise ValueError(letters)
            if sample == "Bool":
                return letters, np.dtype(bool)
            kind = next(kind for kind, name in KINDS.items() if name in sample)
            return letters, np.dtype(f"{kind}{-(-sample[KINDS[kind]] // 8)}")
        except (KeyError, StopIteration, TypeError, ValueError):
            return usual, np.dtype(float)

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

        `given` has known cells, and is NaN or masked elsewhere. The `size` is along z, y and x,
        and defaults to that of the known cells, the `driver` or the example. If `periodic`,
        opposite edges join.
        """
        if n is None and shard is not None:
            raise InputError("a shard is a part of several fields: give n")
        letters, dtype = self._style()
        lengths = (
            None if size is None else [_arguments.count("size", own) for own in np.ravel(size)]
        )
        known, followed = (None if own is None else numbers(own) for own in (given, driver))
        count, request = (
            _arguments.count("n", 1 if n is None else n),
            {"seed": seed, "shard": shard},
        )
        region = letters, (lengths, known, followed, bool(periodic))
        with progress_callback(progress) as callback:
            drawn = self._inner.sample(count, request, region, callback)
        if known is not None and dtype.kind != "f":
            values = known[~np.isnan(known)]
            dtype = dtype if np.array_equal(values, values.astype(dtype)) else drawn.dtype
        typed: NDArray[Any] = (drawn[0] if n is None else drawn).astype(dtype, copy=False)
        return typed

    def report(self, drawn: Any) -> Report:
        """Compare a drawn field, or several along a first axis, with the examples."""
        return Report._of(*self._inner.report(numbers(drawn), self._style()[0]))

    def __repr__(self) -> str:
        letters, dtype = self._style()
        return f"lsbs.FieldModel of {dtype} with the axes {letters}"
