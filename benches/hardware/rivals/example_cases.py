"""Cases in the format of `lsbs bench --export`, solved by plain NumPy in f64."""

import json
from pathlib import Path

import numpy as np
from case import Table

Columns = list[list[int]]


def log_kernel(queries: Table, points: Table, epsilon: float) -> Table:
    distances: Table = ((queries[:, None] - points) ** 2).sum(-1)
    return distances / (-4 * epsilon)


def fit(points: Table, epsilon: float) -> Table:
    kernel, scaling = np.exp(log_kernel(points, points, epsilon)), np.ones(len(points))
    for _ in range(50):
        scaling = np.sqrt(scaling / (kernel @ scaling))
    return np.log(scaling)


def write_case(
    folder: Path,
    task: str,
    epsilon: float,
    keys: Columns,
    outputs: Columns,
    rows: Table,
    states: Table,
    steps: int = 0,
) -> None:
    log_scaling = np.stack([fit(rows[:, listed], epsilon) for listed in keys])

    def means(states: Table) -> Table:
        result = np.empty_like(states)
        for listed, columns, biases in zip(keys, outputs, log_scaling, strict=True):
            logits = log_kernel(states[:, listed], rows[:, listed], epsilon) + biases
            weights = np.exp(logits - logits.max(1, keepdims=True))
            result[:, columns] = weights @ rows[:, columns] / weights.sum(1, keepdims=True)
        return result

    tables = {"rows": rows, "log_scaling": log_scaling}
    about = {"task": task, "epsilon": epsilon, "keys": keys, "outputs": outputs, "residual": 1e-5}
    if task != "fit":
        tables |= {"states": states, "means": means(states)[:-1]}
    if task == "walk":
        random, paths = np.random.default_rng(1), states
        for _ in range(steps):
            paths = means(paths + np.sqrt(2 * epsilon) * random.normal(size=paths.shape))
        tables["paths"], about["steps"] = paths, steps
    folder.mkdir(parents=True)
    (folder / "case.json").write_text(json.dumps(about | {"seconds": 1.0}))
    for name, table in tables.items():
        np.save(folder / f"{name}.npy", table)


def write_cases(folder: Path, count: int = 75, chains: int = 301) -> None:
    """The five jobs in small, with an offset that f32 could not carry."""
    random, offset = np.random.default_rng(0), 1e4

    def normal(count: int, columns: int) -> Table:
        return offset + random.normal(size=(count, columns))

    single = [[column] for column in range(4)]
    ring = [[(column + lag) % 4 for lag in (-1, 0, 1)] for column in range(4)]
    states = normal(chains, 4)
    states[0] += 12  # So far from all rows that every weight underflows.
    write_case(folder / "means", "means", 0.1, ring, single, normal(count, 4), states)
    write_case(folder / "fit", "fit", 0.1, ring, single, normal(count, 4), states)

    full, states = [list(range(61))], normal(chains, 61)
    write_case(folder / "wide-means", "means", 4.0, full, full, normal(count, 61), states)
    write_case(folder / "wide-fit", "fit", 4.0, full, full, normal(count, 61), states)

    rows = offset + random.choice([-1, 1], (count, 1)) + 0.3 * random.normal(size=(count, 4))
    markov, starts = [[0], [0, 1], [1, 2], [2, 3]], rows[random.integers(count, size=chains)]
    write_case(folder / "bimodal", "walk", 0.01, markov, single, rows, starts, steps=4)
