#!/usr/bin/env python3
"""Time the parts of a Dask job on two local workers, and watch their memory.

usage: python3 benches/cluster.py TABLE.csv      needs: lsbs[pandas,dask], on Linux
"""

import pickle
import re
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import lsbs
import pandas as pd
from distributed import Client

PARTITION = 250_000
Result = TypeVar("Result")


def timed(what: str, work: Callable[[], Result]) -> Result:
    start = time.perf_counter()
    result = work()
    print(f"{what:52}{time.perf_counter() - start:7.2f} s", flush=True)
    return result


def peak_mebibytes() -> int:
    """Not by getrusage, whose peak a worker inherits from its parent."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) >> 10


def main(path: str) -> None:
    model = timed("fit", lambda: lsbs.fit(pd.read_csv(path), backend="cpu"))
    pickled = pickle.dumps(model)
    timed(f"load the model's {len(pickled) / 1e6:.1f} MB", lambda: pickle.loads(pickled))
    model.sample(1000)
    for _ in range(4):
        timed("a million rows in the library", lambda: model._inner.sample(10**6, {}, None, None))
        timed("a million rows into pandas", lambda: model.sample(10**6))
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=2, threads_per_worker=1, **local) as client:

        def write(rows: int, parts: int) -> None:
            with tempfile.TemporaryDirectory() as folder:
                frame = lsbs.dask.sample(model, rows, npartitions=parts, seed=1)
                what = f"{rows} rows to Parquet in {parts} parts"
                timed(what, lambda: frame.to_parquet(folder, write_index=False))
                size = sum(file.stat().st_size for file in Path(folder).iterdir())
            print(f"    {size / 1e6:.1f} MB; peak MiB {list(client.run(peak_mebibytes).values())}")

        write(2, 2)
        write(200, 200)
        write(4 * PARTITION, 4)
        write(16 * PARTITION, 16)


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
