"""Models of series."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from . import _arguments, _lsbs
from ._arguments import Column, ColumnType
from ._base import Fit, Fitted, HasColumns
from ._containers import Cells, Container, cells, native
from ._progress import Progress, progress_callback

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._options import FitOptions


class Memory(NamedTuple):
    """What a draw depends on, in rows."""

    lags: int
    spans: list[int]
    """Of the running means."""
    periods: list[float]


def _periods(period: float | Iterable[float]) -> list[float]:
    return [float(rows) for rows in (period if isinstance(period, Iterable) else [period])]


class SeriesModel(Fitted[_lsbs.SeriesModel], HasColumns):
    """A model of one long record, or one per station, as `lsbs simulate` fits one."""

    _native = _lsbs.SeriesModel

    @classmethod
    def fit(
        cls,
        record: Any,
        *,
        period: float | Iterable[float] | None = None,
        time: Column | None = None,
        station: Column | list[Column] | None = None,
        types: Mapping[Any, ColumnType] | None = None,
        **options: Unpack[FitOptions],
    ) -> SeriesModel:
        """Fit a frame, an array or a file with one row per time. A pandas index may be the time.

        The columns of times and of stations, and the daily, weekly and yearly seasons, are found
        unless they are named here. A `period` is in rows, and [] means no season.
        """
        stations = ",".join(map(str, station)) if isinstance(station, list) else station
        fit, named = Fit(options), {"time": time, "station": stations}
        timing: dict[str, Any] = {name: str(at) for name, at in named.items() if at is not None}
        timing["periods"] = None if period is None else _periods(period)
        declared, rows = fit.types(types), native(record, fit.executor, keeps_times=True)
        with fit.progress as progress:
            both = fit.options, timing
            inner = _lsbs.SeriesModel.fit(rows, declared, both, fit.executor, progress)
        return cls(inner, Container.of(record), fit.executor_args)

    @property
    def memory(self) -> Memory:
        """As it was chosen on held-out stretches."""
        return Memory(*self._inner.memory())

    def simulate(
        self,
        length: int | None = None,
        *,
        runs: int = 1,
        seed: int | None = None,
        given: Any = None,
        shard: tuple[int, int] | None = None,
        progress: Progress = None,
    ) -> Any:
        """Independent runs from the record's first time, one after another.

        With more than one, a first column "run" numbers them. `given` holds drivers: a mapping of
        constants, or a table with a row for each time, which then sets the default `length`.
        `shard` is (i, k) for part i of k of the runs.
        """
        return self._run(length, False, None, runs, {"seed": seed, "shard": shard}, given, progress)

    def forecast(
        self,
        length: int | None = None,
        *,
        runs: int = 1,
        after: Any = None,
        seed: int | None = None,
        given: Any = None,
        shard: tuple[int, int] | None = None,
        progress: Progress = None,
    ) -> Any:
        """Like `simulate`, from the end of the record, or of the table that it comes `after`."""
        history = None if after is None else native(after, self._executor, keeps_times=True)
        return self._run(
            length, True, history, runs, {"seed": seed, "shard": shard}, given, progress
        )

    def _run(
        self,
        length: int | None,
        continues: bool,
        history: _lsbs.Table | None,
        runs: int,
        request: dict[str, Any],
        given: Any,
        progress: Progress,
    ) -> Any:
        length = None if length is None else _arguments.count("length", length)
        horizon_args = length, continues, history, _arguments.conditions(given, self._executor)
        with progress_callback(progress) as callback:
            table = self._inner.simulate(
                _arguments.count("runs", runs), request, horizon_args, callback
            )
        return self._container.table(table, self._executor)

    def __repr__(self) -> str:
        title = f"lsbs.SeriesModel with {self.memory}"
        return "\n  ".join(
            [title, *self._inner.columns(), *(f"rule: {rule}" for rule in self.rules)]
        )


class Dynamics(Fitted[_lsbs.Dynamics]):
    """A model of a series of numbers that does not trend, whose runs can be stepped one by one."""

    _native = _lsbs.Dynamics

    @classmethod
    def fit(
        cls,
        record: Any,
        *,
        period: float | Iterable[float] = (),
        drivers: Iterable[int] = (),
        **options: Unpack[FitOptions],
    ) -> Dynamics:
        """Fit an array with one row per time step. `drivers` are the columns that may be given."""
        fit, roles = Fit(options), (_periods(period), list(drivers))
        with fit.progress as progress:
            inner = _lsbs.Dynamics.fit(cells(record), *roles, fit.options, fit.executor, progress)
        return cls(inner, Container("numpy"), fit.executor_args)

    @property
    def memory(self) -> Memory:
        """As it was chosen on held-out stretches."""
        return Memory(*self._inner.memory())

    def simulate(
        self, length: int, *, runs: int = 1, seed: int | None = None, progress: Progress = None
    ) -> Cells:
        """Independent runs, as runs by length by columns."""
        counts = _arguments.count("runs", runs), _arguments.count("length", length)
        with progress_callback(progress) as callback:
            return self._inner.simulate(*counts, {"seed": seed}, callback)

    def runs(self, n: int, *, seed: int | None = None, after: Any = None, time: float = 0) -> Runs:
        """Start `n` runs that keep their memory between calls.

        They may come `after` some rows. `time` then counts the rows from the record's first to
        their own first, which matters only with a period.
        """
        history = None if after is None else (cells(after), time)
        return Runs(self._inner.runs(_arguments.count("n", n), {"seed": seed}, history))


class Runs:
    """Runs that advance together, from `Dynamics.runs`."""

    def __init__(self, inner: _lsbs.Runs) -> None:
        self._inner = inner

    def advance(self, steps: int = 1, *, given: Any = None) -> Cells:
        """Take time steps, and return the last row of each run.

        `given` sets the drivers from now on: one row for all runs or one for each, with NaN in the
        cells to draw.
        """
        rows = None if given is None else cells(np.atleast_2d(given))
        return self._inner.advance(_arguments.count("steps", steps), rows)
