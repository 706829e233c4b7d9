"""Models of whole tables, and imputation."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from . import _arguments, _lsbs
from ._arguments import ColumnType
from ._base import Fitted, where
from ._containers import Container, library_of, native
from ._progress import Progress, shown
from ._report import Report, judge

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._options import FitOptions


class TableModel(Fitted[_lsbs.TableModel]):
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
        rest: dict[str, Any] = dict(options)
        home, declared = where(rest), _arguments.types(types, rest.pop("categorical", None))
        place = _lsbs.Place(*home)
        with shown(rest.pop("progress", None)) as progress:
            inner = _lsbs.TableModel.fit(native(table, place), declared, rest, place, progress)
        return cls(inner, Container.of(table), home)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of training rows and of columns."""
        return self._inner.shape()

    @property
    def names(self) -> list[str] | None:
        """The names of the columns, if they have any."""
        return self._inner.names()

    @property
    def rules(self) -> list[str]:
        """What every drawn row keeps, such as "total = price * quantity"."""
        return self._inner.rules()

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
        conditions = _arguments.conditions(given, self._place)
        usual = 1 if conditions and conditions[1] else self.shape[0]
        count, request = (
            usual if n is None else _arguments.count("n", n),
            {"seed": seed, "shard": shard, "steps": steps},
        )
        with shown(progress) as callback:
            table = self._inner.sample(count, request, conditions, callback)
        return self._container.table(table, self._place)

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
        with shown(progress) as callback:
            filled = self._inner.impute(native(table, self._place), count, {"seed": seed}, callback)
        return _completed(filled, table, draws, self._place)

    def report(self, rows: Any) -> Report:
        """Judge drawn rows by the training rows."""
        return judge(self._inner.rows(), native(rows, self._place), [], None, self._place)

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
    rest: dict[str, Any] = dict(options)
    place, declared = (
        _lsbs.Place(*where(rest)),
        _arguments.types(types, rest.pop("categorical", None)),
    )
    count = 1 if draws is None else _arguments.count("draws", draws)
    with shown(rest.pop("progress", None)) as progress:
        both = rest, {"seed": seed}
        filled = _lsbs.impute(native(table, place), count, declared, both, place, progress)
    return _completed(filled, table, draws, place)


def like_input(rows: Any, table: Any) -> Any:
    """With the index of a pandas table."""
    return rows.set_axis(table.index) if library_of(table) == "pandas" else rows


def _completed(filled: list[_lsbs.Table], table: Any, draws: int | None, place: _lsbs.Place) -> Any:
    tables = [like_input(Container.of(table).table(each, place), table) for each in filled]
    return tables[0] if draws is None else tables
