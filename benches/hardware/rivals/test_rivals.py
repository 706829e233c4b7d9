"""Every installed rival on tiny cases. Without a GPU, Triton's kernels are interpreted.

usage: pytest benches/hardware/rivals
"""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import contest
import numpy as np
import pytest
from case import Case, Table
from checks import check_fit, check_means, check_paths
from example_cases import write_case, write_cases
from outcome import Outcome
from race import RIVALS, race

HERE = Path(__file__).parent
JOBS = ("bimodal", "fit", "means", "wide-fit", "wide-means")

if not shutil.which("nvidia-smi"):
    os.environ.setdefault("TRITON_INTERPRET", "1")


@pytest.fixture(scope="module")
def cases(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("cases")
    write_cases(folder)
    return folder


@pytest.fixture(autouse=True)
def time_once(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(contest, "RUNS", 1)


def run(rival: str, folder: Path) -> Outcome:
    outcome = race(rival, folder)
    if outcome.status == "skipped":
        pytest.skip(outcome.note)
    return outcome


def python(*words: str | Path, **variables: str) -> str:
    command, environment = [sys.executable, "-B", *map(str, words)], os.environ | variables
    return subprocess.check_output(command, cwd=HERE, env=environment, text=True)


def normal(*shape: int) -> Table:
    return np.random.default_rng(shape).normal(size=shape)


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("rival", RIVALS)
def test_rivals_agree_with_numpy(cases: Path, rival: str, job: str) -> None:
    outcome = run(rival, cases / job)
    assert outcome.error is not None and outcome.seconds, outcome
    assert outcome.error < 1e-2 if rival.endswith("tf32") else outcome.status == "ok", outcome


@pytest.mark.parametrize("task", ["means", "fit", "walk"])
@pytest.mark.parametrize("rival", ["triton", "torch", "torch-sdpa", "jax"])
def test_uneven_wide_heads_that_need_full_precision(tmp_path: Path, rival: str, task: str) -> None:
    keys, outputs = [list(range(10)), [0, 9, 10]], [list(range(9, -1, -1)), [10]]
    write_case(tmp_path / task, task, 0.2, keys, outputs, normal(70, 11), normal(130, 11), steps=2)
    outcome = run(rival, tmp_path / task)
    assert outcome.status == "ok" and outcome.note != "f16", outcome


@pytest.mark.parametrize("config", range(3))
@pytest.mark.parametrize("task", ["means", "fit"])
@pytest.mark.parametrize("shape", ["narrow", "wide"])
def test_every_triton_config_over_several_tiles(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch, shape: str, task: str, config: int
) -> None:
    module = pytest.importorskip("triton_rival")
    kernel = getattr(module, f"{shape}_{'means' if task == 'means' else 'products'}")
    monkeypatch.setattr(kernel, "configs", kernel.configs[config : config + 1])
    monkeypatch.setattr(module, "SPAN", 384)
    columns = [list(range(1 if shape == "narrow" else 9))]
    rows, states = (normal(count, len(columns[0])) for count in (531, 1030))
    write_case(tmp_path / task, task, 1.0, columns, columns, rows, states)
    assert run("triton", tmp_path / task).status == "ok"


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("rival", ["torch", "jax"])
def test_short_memory_and_time_cut_the_work(
    cases: Path, monkeypatch: pytest.MonkeyPatch, rival: str, job: str
) -> None:
    module = pytest.importorskip({"torch": "torch_arrays", "jax": "jax_rival"}[rival])
    monkeypatch.setattr(module, "HOST_MEMORY", 2**16)
    monkeypatch.setattr(contest, "LONGEST_SECONDS", 0.0)
    monkeypatch.setattr(contest, "CUT_SECONDS", 0.0)
    outcome = run(rival, cases / job)
    assert outcome.status == "ok", outcome
    assert outcome.scaled == (job in ("bimodal", "fit")) or outcome.device != "cpu"


@pytest.mark.parametrize("rival", ["triton", "flash-sinkhorn", "flash-sinkhorn-tf32"])
def test_kernels_compile_for_an_h100(cases: Path, rival: str) -> None:
    pytest.importorskip(RIVALS[rival].partition(".")[0])
    kernels = python("compile_ahead.py", rival, cases, TRITON_INTERPRET="0").splitlines()
    assert len(kernels) == (21 if rival == "triton" else 8)


def test_the_checks_catch_wrong_results(cases: Path) -> None:
    fit, means, walk = (Case.read(cases / job) for job in ("fit", "means", "bimodal"))
    assert all(check.passed for check in check_fit(fit, fit.log_scaling))
    assert not any(check.passed for check in check_fit(fit, fit.log_scaling + 2e-4))
    assert check_means(means, means.means).passed
    assert not check_means(means, means.means + 1e-3).passed
    assert check_paths(walk, walk.paths).passed
    assert not check_paths(walk, (walk.paths + walk.states) / 2).passed
    with pytest.raises(ArithmeticError):
        check_means(means, means.means * np.nan)


@pytest.mark.parametrize("job", JOBS)
def test_a_wrong_rival_is_timed_but_marked(
    cases: Path, monkeypatch: pytest.MonkeyPatch, job: str
) -> None:
    eager = pytest.importorskip("torch_rivals").Eager
    build = eager.__init__

    def build_wrongly(rival: object, case: Case, precision: str) -> None:
        build(rival, replace(case, epsilon=case.epsilon * 1.05), precision)

    monkeypatch.setattr(eager, "__init__", build_wrongly)
    outcome = run("torch", cases / job)
    assert outcome.status == "inaccurate" and outcome.seconds


def test_a_broken_case_does_not_stop_the_others(cases: Path, tmp_path: Path) -> None:
    pytest.importorskip("torch")
    for job in ("fit", "means"):
        shutil.copytree(cases / job, tmp_path / job)
    (tmp_path / "fit/rows.npy").unlink()
    lines = python("race.py", "torch", tmp_path).splitlines()
    assert [json.loads(line)["status"] for line in lines] == ["failed", "ok"]


def test_the_command_needs_no_package(cases: Path) -> None:
    assert python("-ES", "race.py", "--list").split() == list(RIVALS)
    results = [json.loads(line) for line in python("-ES", "race.py", "jax", cases).splitlines()]
    assert [(result["job"], result["status"]) for result in results] == [
        (job, "skipped") for job in JOBS
    ]
