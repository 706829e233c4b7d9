"""What models of every kind can do."""

import copy
import os
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from . import _lsbs
from ._arguments import Backend
from ._containers import Container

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
    def _from_bytes(cls: type[Own], contents: bytes, container: Container, executor_args: ExecutorArgs) -> Own:
        return cls(cls._native.from_bytes(contents, _lsbs.Executor(*executor_args)), container, executor_args)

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


def executor_args(options: dict[str, Any]) -> ExecutorArgs:
    """Take the options that say where work runs out of the others."""
    return (
        options.pop("backend", "auto"),
        options.pop("threads", None),
        options.pop("tolerance", None),
    )
