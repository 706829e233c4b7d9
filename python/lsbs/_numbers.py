"""Models of numbers without gaps: the paper's options, posteriors, chains and building blocks."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _arguments, _lsbs
from ._base import Fit, Fitted, HasColumns
from ._containers import Cells, Container, cells, is_array, native
from ._errors import InputError
from ._progress import Progress, progress_callback
from ._report import Report, build_report
from ._tables import like_input

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._options import DrawOptions, FitOptions


class Model(Fitted[_lsbs.Model], HasColumns):
    """A model of rows of numbers, as `lsbs sample` fits one."""

    _native = _lsbs.Model

    @classmethod
    def fit(cls, rows: Any, **options: Unpack[FitOptions]) -> Model:
        """Fit an array or a frame of numbers without gaps, with one sample per row."""
        fit = Fit(options)
        table = None if is_array(rows) else native(rows, fit.executor)
        numbers = table.to_array(fit.executor) if table else cells(rows)
        names = table.names() if table else None
        labels = _arguments.listed(fit.options.get("categorical"))
        fit.options["categorical"] = [_arguments.position(column, names) for column in labels]
        with fit.progress as progress:
            inner = _lsbs.Model.fit(numbers, names, fit.options, fit.executor, progress)
        return cls(inner, Container.of(rows), fit.executor_args)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of training rows and of columns."""
        return self._inner.shape()

    @property
    def settings(self) -> dict[str, Any]:
        """The options of the fit, with every automatic choice resolved."""
        return self._inner.settings()

    @property
    def heads(self) -> list[tuple[list[int], list[int]]]:
        """For each head, the columns that it reads and those that it draws."""
        return self._inner.heads()

    def sample(
        self,
        n: int,
        *,
        seed: int | None = None,
        given: Any = None,
        shard: tuple[int, int] | None = None,
        progress: Progress = None,
        **options: Unpack[DrawOptions],
    ) -> Any:
        """Draw `n` rows, or `n` for each row of a table that is given or observed.

        `given` maps columns to values or to (low, high) pairs, or is a table with NaN for the cells
        to draw. `shard` is (i, k) for part i of k; the parts in order equal the whole job.
        """
        request, conditions = self._request(seed, shard, options), self._conditions(given)
        with progress_callback(progress) as callback:
            rows = self._inner.sample(_arguments.count("n", n), request, conditions, callback)
        return self._container.numbers(rows, self.names, is_raw=options.get("raw", False))

    def impute(self, table: Any, *, seed: int | None = None, progress: Progress = None) -> Any:
        """The table with each gap drawn given the rest of its row."""
        conditions = self._conditions(self._aligned(table))
        with progress_callback(progress) as callback:
            rows = self._inner.sample(1, {"seed": seed}, conditions, callback)
        container = Container.of(table)
        if container.output != "numpy":
            container = Container(
                container.output, self._container.template if container == self._container else None
            )
        return like_input(container.numbers(rows, self.names), table)

    def report(self, rows: Any) -> Report:
        """Judge drawn rows by the training rows."""
        real = _lsbs.Table.from_array(self._inner.rows(), self.names)
        return build_report(real, native(rows, self._executor), [], None, self._executor)

    def chains(
        self, n: int, *, seed: int | None = None, given: Any = None, **options: Unpack[DrawOptions]
    ) -> Chains:
        """Start `n` chains that stay on the backend, and leave their steps to the caller."""
        request, conditions = self._request(seed, None, options), self._conditions(given)
        return Chains(
            self._inner.chains(_arguments.count("n", n), request, conditions), self._aligned
        )

    def means(self, rows: Any) -> Cells:
        """Each row without its noise."""
        return self._inner.block("means", 0, [self._aligned(rows)])

    def scores(self, rows: Any) -> Cells:
        """The gradient of the log density at each row."""
        return self._inner.block("scores", 0, [self._aligned(rows)])

    def step(self, states: Any, noise: Any, scheme: str = "data-aware") -> Cells:
        """One step from each of the `states`, with the caller's standard normal `noise`."""
        return self._inner.block(scheme, 0, [self._aligned(states), cells(noise)])

    def weights(self, head: int, rows: Any) -> Cells:
        """For each row, a head's weight on every training row."""
        return self._inner.block("weights", _arguments.count("head", head), [self._aligned(rows)])

    def covariances(self, head: int, rows: Any) -> Cells:
        """For each row, the covariance of a head's keys under those weights."""
        return self._inner.block(
            "covariances", _arguments.count("head", head), [self._aligned(rows)]
        )

    def kernel_matrix(self, head: int) -> Cells:
        """A head's kernel between all training rows."""
        return self._inner.block("kernel_matrix", _arguments.count("head", head), [])

    def transition_matrix(self, head: int) -> Cells:
        """The same after Sinkhorn's scaling."""
        return self._inner.block("transition_matrix", _arguments.count("head", head), [])

    def __repr__(self) -> str:
        return f"<lsbs.Model of {self.shape[0]} rows and {self.shape[1]} columns>"

    def _conditions(self, given: Any) -> _arguments.Conditions | None:
        is_table = given is not None and not isinstance(given, Mapping) and is_array(given)
        return _arguments.conditions(self._aligned(given) if is_table else given, self._executor)

    def _aligned(self, rows: Any) -> Cells:
        """In the model's columns. A mapping, or a flat array, is one row."""
        if isinstance(rows, Mapping):
            row = np.full((1, self.shape[1]), np.nan)
            for column, value in rows.items():
                row[0, _arguments.position(column, self.names)] = value
            return row
        if is_array(rows):
            return cells(np.ma.atleast_2d(rows))
        return native(rows, self._executor).to_array_for(self.shape[1], self.names, self._executor)

    def _request(self, seed: int | None, shard: Any, options: Mapping[str, Any]) -> dict[str, Any]:
        request = {"seed": seed, "shard": shard} | {
            k: v for k, v in options.items() if v is not None
        }
        noise = request.pop("noise_sd", None)
        if (noise is None) == ("observed" in request or "observed_linear" in request):
            raise InputError("observations and noise_sd go together: give both, or neither")
        if "observed" in request:
            each = [noise] * self.shape[1] if np.isscalar(noise) else noise
            request["observed"] = (
                self._aligned(request["observed"]),
                self._aligned(each)[0].tolist(),
            )
        if "observed_linear" in request:
            parts = (cells(np.atleast_2d(part)) for part in request["observed_linear"])
            request["observed_linear"] = (*parts, noise)
        if not isinstance(request.get("start", ""), str):
            request["start"] = self._aligned(request["start"])
        for name, axes in ("log_likelihood", 1), ("gradient", 2):
            if callable(request.get(name)):
                request[name] = _checked(name, request[name], axes)
        return request


def _checked(name: str, function: Callable[[Cells], Any], axes: int) -> Callable[[Cells], Cells]:
    def call(states: Cells) -> Cells:
        found, wanted = np.asarray(function(states), np.float64), states.shape[:axes]
        if found.shape != wanted:
            raise InputError(f"{name} returned the shape {found.shape}, but must return {wanted}")
        return found

    return call


class Chains:
    """Long-lived chains, from `Model.chains`. Two calls of 50 steps equal one of 100."""

    def __init__(self, inner: _lsbs.Chains, aligned: Callable[[Any], Cells]) -> None:
        self._inner, self._aligned = inner, aligned

    @property
    def steps_taken(self) -> int:
        """By each chain."""
        return self._inner.steps_taken()

    def advance(self, steps: int, *, progress: Progress = None) -> None:
        """Take so many more steps."""
        with progress_callback(progress) as callback:
            self._inner.advance(_arguments.count("steps", steps), callback)

    def set_given(self, rows: Any) -> None:
        """Replace the given cells: a mapping, one row for all chains, or one for each."""
        self._inner.set_given(self._aligned(rows))

    def read(self) -> Cells:
        """The present states, one row per chain."""
        return self._inner.read()

    def trace(self, draws: int, thinning: int = 1) -> Cells:
        """The states after every `thinning` steps, as draws by chains by columns."""
        return self._inner.trace(
            _arguments.count("draws", draws), _arguments.count("thinning", thinning)
        )
