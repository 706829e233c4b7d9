"""Lazy Dask DataFrames and arrays whose partitions are exact shards of one job.

A model travels to each worker once. A partition depends on nothing but the seed and its place, so
one that is lost with its worker is drawn again the same.
"""

import copy
import math
import multiprocessing
import pickle
import secrets
import sys
import zlib
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd

from . import _arguments, _lsbs
from ._arguments import Backend
from ._containers import Container
from ._errors import InexactError, InputError
from ._fields import FieldModel
from ._numbers import Model
from ._series import SeriesModel
from ._tables import TableModel

# Cells in a partition, unless the caller says how many there are to be.
PARTITION_CELLS = 1 << 23


def sample(
    model: Model | TableModel,
    n: int,
    *,
    npartitions: int | None = None,
    seed: int | None = None,
    backend: Backend = "cpu",
    threads: int | None = None,
    exact: bool = True,
    **options: Any,
) -> Any:
    """The rows of `model.sample(n, seed=seed, **options)`, drawn on the workers.

    Instruction sets and backends round differently, so a worker that differs from the others raises
    `InexactError`. With `exact=False` it goes on: its rows have the same law, but may be other rows.

    The tasks of a worker share `threads` threads, by default as many as Dask gave that worker.
    """
    parts = npartitions or -(-_arguments.count("n", n) * model.shape[1] // PARTITION_CELLS)
    job = _Job("sample", (n,), options | {"seed": _resolve_seed(seed)})
    return _frame(model, job, _Job("sample", (0,), options), parts, (backend, threads), exact)


def simulate(
    model: SeriesModel,
    length: int | None = None,
    *,
    runs: int,
    npartitions: int | None = None,
    seed: int | None = None,
    forecast: bool = False,
    backend: Backend = "cpu",
    threads: int | None = None,
    exact: bool = True,
    **options: Any,
) -> Any:
    """The same for `model.simulate`, or `model.forecast`. Each partition has whole runs."""
    parts = min(npartitions or runs, _arguments.count("runs", runs))
    options |= {"runs": runs, "seed": _resolve_seed(seed)}
    method = "forecast" if forecast else "simulate"
    return _frame(
        model,
        _Job(method, (length,), options),
        _Job(method, (0,), options),
        parts,
        (backend, threads),
        exact,
    )


def fields(
    model: FieldModel,
    n: int,
    *,
    npartitions: int | None = None,
    seed: int | None = None,
    backend: Backend = "cpu",
    threads: int | None = None,
    exact: bool = True,
    **options: Any,
) -> Any:
    """The same for a model of fields, as a Dask array. Each chunk has whole fields."""
    blank = _Job("sample", (0,), options).run(model.on("cpu"), None)
    cells = _arguments.count("n", n) * math.prod(blank.shape[1:])
    parts = max(min(npartitions or -(-cells // PARTITION_CELLS), n), 1)
    job = _Job("sample", (n,), options | {"seed": _resolve_seed(seed)})
    lengths = (n * (index + 1) // parts - n * index // parts for index in range(parts))
    chunks = zip(_partitions(model, job, parts, (backend, threads), exact), lengths, strict=True)
    return da.concatenate(
        [da.from_delayed(part, (length, *blank.shape[1:]), blank.dtype) for part, length in chunks]
    )


def _resolve_seed(seed: int | None) -> int:
    """All partitions need the same one."""
    return secrets.randbits(64) if seed is None else seed


class _Job:
    """A call on a model. Dask would look inside a tuple or a dictionary for tasks."""

    def __init__(self, method: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> None:
        self.method, self.arguments, self.options = method, arguments, options

    def run(self, model: Any, shard: tuple[int, int] | None) -> Any:
        options = self.options | {"shard": shard, "progress": False}
        return getattr(model, self.method)(*self.arguments, **options)


def _frame(
    model: Any,
    job: _Job,
    blank: _Job,
    parts: int,
    executor: tuple[Backend, int | None],
    exact: bool,
) -> Any:
    model = copy.copy(model)
    if model._container.output != "pandas":
        model._container = Container("pandas")
    partitions = _partitions(model, job, parts, executor, exact)
    meta = blank.run(model.on("cpu"), None)
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(partitions, meta=meta, verify_meta=False, prefix="lsbs")


def _partitions(
    model: Any, job: _Job, parts: int, executor: tuple[Backend, int | None], exact: bool
) -> list[Any]:
    (backend, threads), parts = executor, max(_arguments.count("npartitions", parts), 1)
    if exact and backend == "auto":
        raise InputError(
            "workers may each resolve auto differently: name a backend, or exact=False"
        )
    # One key for all partitions, which a worker fetches once and then keeps.
    packed = zlib.compress(pickle.dumps(model), level=1)
    loaded = dask.delayed(_load)(dask.delayed(packed, traverse=False), backend, threads)
    usual = dask.delayed(_fingerprint)(backend) if exact else None
    return [dask.delayed(_partition)(loaded, job, index, parts, usual) for index in range(parts)]


def _load(packed: bytes, backend: Backend, threads: int | None) -> Any:
    model = pickle.loads(zlib.decompress(packed))
    return model.on(
        backend, threads=threads or _worker_threads(), tolerance=model._executor_args[2]
    )


def _worker_threads() -> int | None:
    """Without a cluster: one in each of a scheduler's processes, and otherwise all cores."""
    try:
        return int(sys.modules["distributed"].get_worker().state.nthreads)
    except (KeyError, ValueError):
        return 1 if multiprocessing.parent_process() else None


def _fingerprint(backend: Backend) -> str:
    return f"lsbs {_lsbs.VERSION} on {_lsbs.Executor(backend, None, None).name()}"


def _partition(model: Any, job: _Job, index: int, parts: int, usual: str | None) -> Any:
    found = usual and _fingerprint(model._executor_args[0])
    if found != usual:
        raise InexactError(
            f"one worker has {usual} and another {found}, so their rows may differ from the single "
            "job's: use equal workers, set LSBS_SIMD=avx2 on all of them, or pass exact=False"
        )
    return job.run(model, (index, parts))
