"""What models of every kind can do."""

import copy
import os
from collections.abc import Mapping
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from . import _arguments, _lsbs
from ._arguments import Backend, ColumnType
from ._containers import Container
from ._progress import progress_callback

Self = TypeVar("Self")
ExecutorArgs = tuple[Backend, int | None, float | None]


class Native(Protocol):
    """A model in the library."""

    def to_bytes(self) -> bytes: ...
    def save(self, path: str | os.PathLike[str]) -> None: ...
    def on(self: Self, executor: _lsbs.Executor) -> Self: ...


Inner = TypeVar("Inner", bound=Native)
Own = TypeVar("Own", bound="Fitted[Any]")


class Fitted(Generic[Inner]):
    """A fitted model. **It contains its training rows,** and so do its files and pickles."""

    _native: ClassVar[Any]

    def __init__(self, inner: Inner, container: Container, executor_args: ExecutorArgs) -> None:
        self._inner, self._container, self._executor_args = inner, container, executor_args
        self._executor = _lsbs.Executor(*executor_args)

    @classmethod
    def _from_bytes(
        cls: type[Own], contents: bytes, container: Container, executor_args: ExecutorArgs
    ) -> Own:
        return cls(
            cls._native.from_bytes(contents, _lsbs.Executor(*executor_args)),
            container,
            executor_args,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_bytes, (self._inner.to_bytes(), self._container, self._executor_args)

    def __copy__(self: Own) -> Own:
        return type(self)(self._inner, self._container, self._executor_args)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file, which the command and the Rust library read too."""
        self._inner.save(path)

    def on(
        self: Own, backend: Backend, *, threads: int | None = None, tolerance: float | None = None
    ) -> Own:
        """The same model, drawing on another backend or with another number of threads."""
        moved = copy.copy(self)
        moved._executor_args, moved._executor = (
            (backend, threads, tolerance),
            _lsbs.Executor(backend, threads, tolerance),
        )
        moved._inner = self._inner.on(moved._executor)
        return moved


class HasColumns:
    """A model of rows with named columns."""

    _inner: Any

    @property
    def names(self) -> list[str] | None:
        """The names of the columns, if they have any."""
        names: list[str] | None = self._inner.names()
        return names

    @property
    def rules(self) -> list[str]:
        """What every drawn row keeps, such as "total = price * quantity"."""
        return list(self._inner.rules())


class Fit:
    """The keywords of a fit, parted into where it runs, its progress, and the model's `options`."""

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        self.options = dict(keywords)
        take = self.options.pop
        self.executor_args = take("backend", "auto"), take("threads", None), take("tolerance", None)
        self.executor = _lsbs.Executor(*self.executor_args)
        self.progress = progress_callback(take("progress", None))

    def types(self, types: Mapping[Any, ColumnType] | None) -> list[tuple[str, str]]:
        """Those of a table's columns, which take the place of the option `categorical`."""
        return _arguments.types(types, self.options.pop("categorical", None))
