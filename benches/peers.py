#!/usr/bin/env python3
"""Time lsbs beside JAX and POT in one run, and print the ratios.

usage: python3 benches/peers.py [ROUNDS]      needs: numpy "jax[cpu]" pot, and GNU time
A pair is one (query, training row) term of one head. On a shared machine ask for several rounds:
the two sides take turns, and each keeps its best.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import ot
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parent.parent
LSBS = ROOT / "target/release/lsbs"
EPSILON = 0.1
STEP = "M=1000,d=32,N=4096"
CHOSEN = f"(cpu|gpu)/{STEP}|fit/cpu/M=4000|^(bimodal|more_rows|closure|defaults|peak)/"

Table = NDArray[np.float64]


def best_seconds(work: Callable[[], object], runs: int = 5) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    work()
    return min(once() for _ in range(runs))


def jax_rate(keys: int) -> float:
    """Pairs per second of compiled softmax means over 1,000 rows, at its best batch size."""
    heads, rows, random = 32, 1000, np.random.default_rng(0)

    def head(operands: tuple[jax.Array, jax.Array]) -> jax.Array:
        points, queries = operands
        logits = (queries @ points.T - 0.5 * (points**2).sum(1)) / (2 * EPSILON)
        return jax.nn.softmax(logits, 1) @ points[:, 0]

    means = jax.jit(lambda points, queries: jax.lax.map(head, (points, queries)))

    def rate(chains: int) -> float:
        operands = [jnp.asarray(random.normal(size=(heads, n, keys)), "f4") for n in (rows, chains)]
        return heads * rows * chains / best_seconds(lambda: means(*operands).block_until_ready())

    return max(map(rate, (256, 1024, 4096)))


@jax.jit
def jax_fit(points: jax.Array) -> jax.Array:
    """Dense symmetric Sinkhorn for one head, to lsbs's default residual."""
    kernel = jnp.exp(-((points[:, None] - points) ** 2).sum(-1) / (4 * EPSILON))

    def update(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        scaling = state[0] * jax.lax.rsqrt(state[1])
        return scaling, scaling * (kernel @ scaling)

    start = (jnp.ones(len(points)), kernel.sum(1))
    return jax.lax.while_loop(lambda state: abs(state[1] - 1).max() > 1e-5, update, start)[0]


def run_criterion(folder: Path) -> dict[str, tuple[float, float]]:
    """Per benchmark, the seconds of its best sample and its elements per second."""
    command = ["env", f"CRITERION_HOME={folder}", "cargo", "bench", "--quiet", "--", CHOSEN]
    output = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
    print(*sorted({line for line in output.splitlines() if line[:4] in ("cpu:", "gpu:")}), sep="\n")
    results = {}
    for path in folder.glob("**/new/benchmark.json"):
        about, sample = (json.loads(p.read_text()) for p in (path, path.with_name("sample.json")))
        seconds = min(t / n for t, n in zip(sample["times"], sample["iters"], strict=True)) / 1e9
        elements = (about["throughput"] or {}).get("Elements", 1)
        results[about["full_id"]] = (seconds, elements / seconds)
    return results


def bimodal_paths() -> Table:
    random, dt = np.random.default_rng(0), 0.02
    z, columns = random.normal(size=1000), []
    for _ in range(101):
        columns.append(z)
        for _ in range(250):
            z = z + (z - z**3) * dt + np.sqrt(0.2 * dt) * random.normal(size=len(z))
    return np.stack(columns, 1)


def describe(paths: Table) -> str:
    hops, sizes = (paths[:, 1:] * paths[:, :-1] < 0).mean(), abs(paths)
    return f"sign changes {hops:.2%}, |z| {sizes.mean():.3f} ± {sizes.std():.3f}"


def show(what: str, figure: str) -> None:
    print(f"{what:44}{figure}", flush=True)


def compare_kernels(folder: Path, rounds: int) -> None:
    peer, points = jax_rate(3), np.random.default_rng(0).normal(size=(4000, 3))
    single, mass = jnp.asarray(points, "f4"), np.full(len(points), 1 / len(points))
    jax_seconds = best_seconds(lambda: jax_fit(single).block_until_ready())
    pot_seconds = best_seconds(
        lambda: ot.sinkhorn(mass, mass, ot.dist(points), 4 * EPSILON, stopThr=1e-7), runs=1
    )
    results = []
    for _ in range(rounds):
        results.append(run_criterion(folder / "criterion"))
        peer = max(peer, jax_rate(3))
        jax_seconds = min(jax_seconds, best_seconds(lambda: jax_fit(single).block_until_ready()))
    best = {name: min(result[name] for result in results) for name in results[0]}
    seconds, rate = ({name: both[at] for name, both in best.items()} for at in (0, 1))

    show("JAX, every row, 3 keys", f"{peer / 1e9:.2f} G pairs/s")
    for on in [on for on in ("cpu", "gpu") if f"bimodal/{on}" in rate]:
        split, aware = (rate[f"{scheme}/{on}/{STEP}"] for scheme in ("split-step", "data-aware"))
        show(f"{on}, every row", f"{split / 1e9:.2f} G pairs/s, {split / peer:.2f}x JAX")
        show(f"{on}, data-aware over split-step", f"{split / aware:.2f}x the time")
        gain = rate[f"bimodal/{on}"] / rate[f"bimodal/{on}-exact"]
        show(f"{on}, bimodal steps with shortcuts", f"{gain:.1f}x as fast as without")
        for scheme in ("split-step", "data-aware"):
            costs = [1e9 / rate[f"more_rows/{on}-{scheme}-{10**power}"] for power in (3, 4, 5)]
            show(f"{on}, {scheme}, M = 1e3, 1e4, 1e5", f"{np.round(costs, 1)} ns per head and step")
    per_pair = rate["peak/multiply-adds"] / rate[f"split-step/cpu/{STEP}"]
    show(
        "cpu, peak multiply-adds",
        f"{rate['peak/multiply-adds'] / 1e9:.1f} G/s, {per_pair:.1f} per pair",
    )

    fit = seconds["fit/cpu/M=4000,d=24"] / 24
    ratios = f"{jax_seconds / fit:.1f}x JAX, {pot_seconds / fit:.0f}x POT"
    show("fit, M = 4,000", f"{1e3 * fit:.1f} ms per head, {ratios}")
    closure, exact = seconds["closure/cpu"], seconds["closure/cpu-exact"]
    show(
        "Lorenz-96 time step", f"{1e3 * closure:.2f} ms, {exact / closure:.1f}x as fast as without"
    )
    sizes = ("731x24", "731x240", "20000x8", "200000x8")
    small, wide, long, longer = (seconds[f"defaults/fit-cpu-{size}"] for size in sizes)
    show("default fit, 731 x 24", f"{small:.2f} s; {wide / small:.1f}x for 10x the columns")
    show("default fit, 20,000 x 8", f"{long:.2f} s; {longer / long:.1f}x for 10x the rows")
    for on in ("cpu", "gpu", "reference"):
        if (name := f"defaults/sample-{on}-731x24") in rate:
            show(f"default rows, 731 x 24, {on}", f"{rate[name]:,.0f} rows/s")
    fast, slow = (rate[f"defaults/sample-cpu-{size}"] for size in sizes[2:])
    show("default rows, 20,000 x 8", f"{fast:,.0f} rows/s; {fast / slow:.1f}x the time at 200,000")


def compare_commands(folder: Path, rounds: int) -> None:
    def lsbs(words: str, *prefix: str) -> str:
        command = [*prefix, str(LSBS), *words.split(), "--quiet", "--backend", "cpu"]
        return subprocess.run(
            command, cwd=folder, check=True, capture_output=True, text=True
        ).stderr

    def peak_memory(words: str) -> str:
        return f"{int(lsbs(words, 'time', '--format=%M').split()[-1]) / 1024:.0f} MiB"

    np.save(folder / "paths.npy", bimodal_paths())
    job = "sample paths.npy --epsilon 0.0025 --localization markov:1 --scale none --start rows"
    job += " --scheme split-step --raw --seed 1 --steps 100 -n 25000 -o out.npy"
    turns = [(best_seconds(lambda: lsbs(job)), jax_rate(2)) for _ in range(3 * rounds)]
    seconds, peer = min(turn[0] for turn in turns), max(turn[1] for turn in turns)
    gain = 1000 * 101 * 25_000 * 100 / peer / seconds
    show("JAX, every row, 2 keys", f"{peer / 1e9:.2f} G pairs/s")
    show("bimodal job, whole command", f"{seconds:.2f} s, {gain:.0f}x JAX's rate")
    show("  its paths", describe(np.load(folder / "out.npy")))
    lsbs(job + " --tolerance 0")
    show("  its paths with every row summed", describe(np.load(folder / "out.npy")))

    table = np.random.default_rng(0).normal(size=(4000, 24))
    np.save(folder / "ring.npy", table)
    fit = "fit ring.npy --epsilon 0.1 --localization ring:1 --scale none -o ring.lsbs"
    head = jnp.asarray(table[:, :3], "f4")
    sides = (lambda: lsbs(fit), lambda: jax_fit(head).block_until_ready())
    ours, peer = np.min([[best_seconds(side) for side in sides] for _ in range(3 * rounds)], 0)
    show("fit of 4,000 x 24, whole command", f"{ours:.3f} s, {24 * peer / ours:.1f}x JAX")

    np.save(folder / "long.npy", np.random.default_rng(0).normal(size=(40_000, 6)))
    fit = "fit long.npy --epsilon 0.1 --localization full -o long.lsbs"
    show("memory, fit of M = 40,000 with 6 keys", peak_memory(fit))
    for count in (100_000, 1_000_000):
        sample = f"sample paths.npy -n {count} --seed 1 -o /dev/null"
        show(f"memory, {count:,} rows of 101 columns", peak_memory(sample))


if __name__ == "__main__":
    subprocess.run(["cargo", "build", "--release", "--quiet"], cwd=ROOT, check=True)
    with tempfile.TemporaryDirectory() as scratch:
        for compare in (compare_kernels, compare_commands):
            compare(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 1)
