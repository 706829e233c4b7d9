"""Errors, warnings, threads, signals and forks."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest

import lsbs


def test_bad_input_raises_with_the_remedy(rows, model, tmp_path):
    (tmp_path / "cut.lsbs").write_bytes(b"\x10\0\0\0\0\0\0\0{")
    numbers = lsbs.fit(rows)
    for call, clue in [
        (lambda: lsbs.fit(rows[0]), "reshape"),
        (lambda: lsbs.fit(rows[:1]), "at least 2"),
        (lambda: lsbs.fit(rows, epsilon=-1), "positive"),
        (lambda: lsbs.fit(rows, donors="many"), "donors"),
        (lambda: lsbs.fit(rows, backend="tpu"), "cpu"),
        (lambda: lsbs.fit(np.array([["a", "b"]] * 3)), "data frame"),
        (lambda: lsbs.fit(pd.DataFrame({"a": [[1], [2]]})), "leave it out"),
        (lambda: lsbs.load(tmp_path / "cut.lsbs"), "copy the file again"),
        (lambda: model.sample(-1), "from 0"),
        (lambda: model.sample(10**12), "less at a time"),
        (lambda: model.sample(1, seed=-1), "seed"),
        (lambda: numbers.sample(1, observed={0: 1}), "noise_sd"),
        (lambda: numbers.sample(1, log_likelihood=lambda x: x), "shape"),
    ]:
        with pytest.raises(lsbs.InputError, match=clue):
            call()
    with pytest.raises(TypeError, match="epsilom"):
        lsbs.fit(rows, epsilom=1)
    with pytest.raises(FileNotFoundError):
        model.save(tmp_path / "absent" / "m.lsbs")
    with pytest.raises(ZeroDivisionError):
        numbers.sample(1, log_likelihood=lambda x: 1 / 0)


def test_notices_are_warnings_at_the_callers_line():
    table = pd.DataFrame({"name": [f"{'ab' * j} c" for j in range(30)], "x": np.arange(30) % 4})
    with pytest.warns(lsbs.Notice, match="placeholders") as caught:
        lsbs.fit(table)
    assert caught[0].filename == __file__


def test_a_long_call_frees_the_gil_shows_progress_and_stops_on_ctrl_c(rows):
    model, has_begun = lsbs.fit(rows, epsilon=0.02), threading.Event()
    # This thread could not run if the call kept the GIL.
    threading.Thread(
        target=lambda: has_begun.wait() and os.kill(os.getpid(), signal.SIGINT)
    ).start()
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        model.sample(2000, steps=10**9, progress=lambda stage, done, total: has_begun.set())
    signal.signal(signal.SIGINT, earlier)
    assert model.sample(3).shape == (3, 4)


def draw_in_child(models, connection):
    connection.send(models[0].sample(3000, seed=1))
    try:
        models[1].sample(1)
    except lsbs.Error as error:
        connection.send(str(error))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_worker_draws_or_refuses(rows):
    models = lsbs.fit(rows, threads=2), lsbs.fit(rows).on("gpu")
    expected, _ = (model.sample(3000, seed=1) for model in models)
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    context.Process(target=draw_in_child, args=(models, theirs), daemon=True).start()
    assert ours.poll(120) and np.array_equal(ours.recv(), expected)
    assert ours.poll(120) and "spawn" in ours.recv()


def test_only_numpy_is_needed():
    others = "pandas", "pyarrow", "polars", "sklearn", "dask"
    script = f"import sys; sys.modules.update(dict.fromkeys({others})); import lsbs, numpy;"
    script += "lsbs.impute(numpy.array([[1, 2], [2, 4], [3, numpy.nan]]))"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_likelihood_may_call_lsbs_on_a_pool_of_one_thread():
    program = """
import lsbs, numpy as np
model = lsbs.fit(np.random.default_rng(0).normal(size=(60, 2)), threads=1)
likelihood = lambda rows: rows[:, 0] * model.sample(1, seed=1)[0, 0]
print(model.sample(5, seed=1, steps=2, log_likelihood=likelihood).shape)
"""
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, capture_output=True, timeout=120, check=False)
    assert done.stdout.strip() == b"(5, 2)", done.stderr


def test_remedies_are_spelled_for_python():
    with pytest.raises(lsbs.InputError, match="use lsbs.TableModel") as caught:
        lsbs.fit_series(pd.DataFrame({"day": ["2020-01-01", "2020-01-02"] * 20, "x": range(40)}))
    assert "station=" in str(caught.value) and "--" not in str(caught.value)
