#!/usr/bin/env python3
"""Score `lsbs sample` on large tables of mixed types, beside sequential CART.

usage: python3 benches/tables.py TABLE.csv... [-- FLAGS]
needs: numpy pandas scipy scikit-learn xgboost-cpu
With FLAGS for lsbs, CART is left out. `docs/quality.md` defines the scores.
"""

import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray
from quality import Method, Table, from_lsbs
from scipy.spatial.distance import cdist
from sklearn import model_selection, tree
from xgboost import XGBClassifier

MOST_ROWS = 24_000
MEASURED_ROWS = 4000

Mask = NDArray[np.bool_]


def read(path: Path) -> tuple[Table, Mask]:
    """The complete rows in random order, with text as codes by falling frequency."""
    frame = pd.read_csv(path).dropna().sample(frac=1, random_state=0)
    is_text = np.array([kind.kind not in "iuf" for kind in frame.dtypes])
    for name in frame.columns[is_text]:
        frame[name] = frame[name].value_counts().index.get_indexer(frame[name])
    return frame.to_numpy(float), is_text


def from_cart(is_text: Mask, training: Table, count: int, random: Generator) -> Table:
    """Each cell is that of a random row in the leaf that the cells before it lead to."""
    drawn = np.tile(random.choice(training[:, :1], count), training.shape[1])
    for column in range(1, training.shape[1]):
        kind = tree.DecisionTreeClassifier if is_text[column] else tree.DecisionTreeRegressor
        fitted = kind(min_samples_leaf=5, random_state=0)
        fitted.fit(training[:, :column], training[:, column])
        leaves, wanted = fitted.apply(training[:, :column]), fitted.apply(drawn[:, :column])
        order = np.argsort(leaves, kind="stable")
        ends = np.searchsorted(leaves[order], [wanted, wanted + 1])
        drawn[:, column] = training[order[random.integers(*ends)], column]
    return drawn


def area_under_curve(held_out: Table, drawn: Table) -> float:
    rows, is_drawn = np.vstack([held_out, drawn]), np.repeat([0, 1], len(drawn))
    folds = model_selection.StratifiedKFold(3, shuffle=True, random_state=0)
    scores = model_selection.cross_val_score(
        XGBClassifier(), rows, is_drawn, cv=folds, scoring="roc_auc"
    )
    return float(scores.mean())


def nearness(is_text: Mask, training: Table, held_out: Table, drawn: Table) -> float:
    spans = np.maximum(np.ptp(training, axis=0), 1e-12)

    def nearest(rows: Table, queries: Table) -> Table:
        distances = cdist((queries / spans)[:, ~is_text], (rows / spans)[:, ~is_text], "cityblock")
        for column in np.flatnonzero(is_text):
            distances += 2 * (queries[:, [column]] != rows[:, column])
        return np.asarray(distances.min(1))

    parts = np.array_split(drawn[:MEASURED_ROWS], 16)
    seen, unseen = (
        np.hstack([nearest(rows, part) for part in parts]) for rows in (training, held_out)
    )
    return float((1 + np.sign(unseen - seen).mean()) / 2)


def judge(method: Method, rows: Table, is_text: Mask) -> str:
    half = min(len(rows), MOST_ROWS) // 2
    training, held_out, began = rows[:half], rows[half : 2 * half], time.perf_counter()
    drawn = method(training, half, np.random.default_rng(0))
    seconds, auc = time.perf_counter() - began, area_under_curve(held_out, drawn)
    return (
        f"AUC {auc:.3f}   near {nearness(is_text, training, held_out, drawn):.3f}   {seconds:.1f} s"
    )


def main(words: list[str]) -> None:
    cut = [*words, "--"].index("--")
    paths, flags = words[:cut], words[cut + 1 :]
    if not paths:
        sys.exit(__doc__)
    for path in map(Path, paths):
        rows, is_text = read(path)
        labels = [f"--categorical={column}" for column in np.flatnonzero(is_text)]
        methods: dict[str, Method] = {"lsbs": partial(from_lsbs, labels + flags)}
        if not flags:
            methods["cart"] = partial(from_cart, is_text)
        for name, method in methods.items():
            print(f"{path.stem:20}{name:9}{judge(method, rows, is_text)}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
