"""Models of whole tables, and imputation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from . import _arguments, _lsbs
from ._arguments import ColumnType
from ._base import Fit, Fitted, HasColumns
from ._containers import Container, library_of, native
from ._progress import Progress, progress_callback
from ._report import Report, build_report

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._options import FitOptions


class TableModel(Fitted[_lsbs.TableModel], HasColumns):
    """A model of every column of a table, with its gaps and rules, as `lsbs synth` fits one."""

    _native = _lsbs.TableModel

    @classmethod
    def fit(
        cls,
        table: Any,
        *,
        types: Mapping[Any, ColumnType] | None = None,
        **options: Unpack[FitOptions],
    ) -> TableModel:
        """Fit a frame, an array or a file. `types` says how to read some of its columns."""
        fit = Fit(options)
        declared, rows = fit.types(types), native(table, fit.executor)
        with fit.progress as progress:
            inner = _lsbs.TableModel.fit(rows, declared, fit.options, fit.executor, progress)
        return cls(inner, Container.of(table), fit.executor_args)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of training rows and of columns."""
        return self._inner.shape()

    def sample(
        self,
        n: int | None = None,
        *,
        seed: int | None = None,
        given: Any = None,
        shard: tuple[int, int] | None = None,
        steps: int | None = None,
        progress: Progress = None,
    ) -> Any:
        """Draw a table of `n` rows, by default as many as were learned from.

        `given` maps columns to values or to (low, high) pairs, with None for an open end. It may
        also be a table, each of whose rows then gets `n` draws, by default one. `shard` is (i, k)
        for part i of k; the parts in order equal the whole job.
        """
        conditions = _arguments.conditions(given, self._executor)
        usual = 1 if conditions and conditions[1] else self.shape[0]
        count, request = (
            usual if n is None else _arguments.count("n", n),
            {"seed": seed, "shard": shard, "steps": steps},
        )
        with progress_callback(progress) as callback:
            table = self._inner.sample(count, request, conditions, callback)
        return self._container.table(table, self._executor)

    def impute(
        self,
        table: Any,
        *,
        seed: int | None = None,
        draws: int | None = None,
        progress: Progress = None,
    ) -> Any:
        """The table with its gaps filled; or with `draws`, a list of so many such tables."""
        count = 1 if draws is None else _arguments.count("draws", draws)
        with progress_callback(progress) as callback:
            filled = self._inner.impute(
                native(table, self._executor), count, {"seed": seed}, callback
            )
        return _completed(filled, table, draws, self._executor)

    def report(self, rows: Any) -> Report:
        """Judge drawn rows by the training rows."""
        return build_report(
            self._inner.rows(), native(rows, self._executor), [], None, self._executor
        )

    def __repr__(self) -> str:
        title = f"lsbs.TableModel of {self.shape[0]} rows"
        return "\n  ".join(
            [title, *self._inner.columns(), *(f"rule: {rule}" for rule in self.rules)]
        )


def impute(
    table: Any,
    *,
    seed: int | None = None,
    draws: int | None = None,
    types: Mapping[Any, ColumnType] | None = None,
    **options: Unpack[FitOptions],
) -> Any:
    """Fill a table's gaps from its own rows, with no model to keep. No row needs to be complete."""
    fit, count = Fit(options), 1 if draws is None else _arguments.count("draws", draws)
    declared, rows = fit.types(types), native(table, fit.executor)
    with fit.progress as progress:
        both = fit.options, {"seed": seed}
        filled = _lsbs.impute(rows, count, declared, both, fit.executor, progress)
    return _completed(filled, table, draws, fit.executor)


def like_input(rows: Any, table: Any) -> Any:
    """With the index of a pandas table."""
    return rows.set_axis(table.index) if library_of(table) == "pandas" else rows


def _completed(
    filled: list[_lsbs.Table], table: Any, draws: int | None, executor: _lsbs.Executor
) -> Any:
    tables = [like_input(Container.of(table).table(each, executor), table) for each in filled]
    return tables[0] if draws is None else tables
