"""A real cluster of two worker processes on loopback."""

import os
import signal

import pandas as pd
import pytest
from distributed import Client, LocalCluster, Nanny, Scheduler, SpecCluster, as_completed
from pandas.testing import assert_frame_equal

import lsbs


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        yield client


def test_partitions_equal_the_single_job_and_go_to_parquet(client, model, series, tmp_path):
    given = {"island": "north"}
    lazy = lsbs.dask.sample(model, 5001, npartitions=7, seed=1, given=given)
    expected = model.sample(5001, seed=1, given=given)
    assert lazy.npartitions == 7 and lazy.dtypes.equals(expected.dtypes)
    assert_frame_equal(lazy.compute().reset_index(drop=True), expected)
    lazy.to_parquet(tmp_path, write_index=False)
    assert_frame_equal(pd.read_parquet(tmp_path), expected, check_categorical=False)

    runs = lsbs.dask.simulate(series, 30, runs=10, npartitions=4, seed=1, forecast=True).compute()
    assert_frame_equal(runs.reset_index(drop=True), series.forecast(30, runs=10, seed=1))


def test_a_killed_worker_changes_no_row(client, model):
    parts = client.compute(lsbs.dask.sample(model, 120_000, npartitions=24, seed=2).to_delayed())
    first = next(as_completed(parts))
    (holder,) = client.who_has(first)[first.key]
    victim = client.run(os.getpid, workers=[holder])[holder]
    assert not all(part.done() for part in parts)
    os.kill(victim, signal.SIGKILL)
    found = pd.concat(client.gather(parts), ignore_index=True)
    assert_frame_equal(found, model.sample(120_000, seed=2))


def test_workers_that_round_differently_are_not_passed_off_as_exact(model):
    local = {"host": "127.0.0.1", "dashboard_address": None}
    workers = {
        name: {"cls": Nanny, "options": local | {"nthreads": 1, "env": {"LSBS_SIMD": name}}}
        for name in ("scalar", "avx2")
    }
    with (
        SpecCluster(
            workers, {"cls": Scheduler, "options": local | {"dashboard_address": "127.0.0.1:0"}}
        ) as cluster,
        Client(cluster) as client,
    ):
        if len(set(client.run(lsbs.dask._fingerprint, "cpu").values())) == 1:
            pytest.skip("this processor has one instruction set")
        with pytest.raises(lsbs.InexactError, match="exact=False"):
            lsbs.dask.sample(model, 200_000, npartitions=16).compute()
        assert len(lsbs.dask.sample(model, 999, npartitions=4, exact=False).compute()) == 999
