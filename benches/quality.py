#!/usr/bin/env python3
"""Score rows from `lsbs sample` beside a Gaussian copula and a Gaussian mixture.

usage: python3 benches/quality.py TABLE.csv... [-- FLAGS]      needs: numpy scipy scikit-learn
With FLAGS for lsbs, the two rivals are left out. `docs/quality.md` defines the scores.
"""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import spatial, stats
from sklearn import ensemble, metrics, mixture, model_selection, preprocessing

LSBS = Path(__file__).resolve().parent.parent / "target/release/lsbs"
SPLITS = 3
MOST_HELD_OUT = 400

Table = NDArray[np.float64]
Method = Callable[[Table, int, Generator], Table]


def from_lsbs(flags: list[str], training: Table, count: int, random: Generator) -> Table:
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "real.npy"), training)
        words = f"sample real.npy -o new.npy -n {count} --seed {random.integers(1000)}".split()
        subprocess.run([LSBS, *words, *flags], cwd=folder, check=True, capture_output=True)
        return np.asarray(np.load(Path(folder, "new.npy")))


def from_copula(training: Table, count: int, random: Generator) -> Table:
    gaussian = stats.norm.ppf(stats.rankdata(training, axis=0) / (len(training) + 1))
    correlation = np.nan_to_num(np.corrcoef(gaussian, rowvar=False))
    draws = random.multivariate_normal(np.zeros(training.shape[1]), correlation, count)
    levels = stats.norm.cdf(draws)
    return np.column_stack(list(map(np.quantile, training.T, levels.T)))


def from_mixture(training: Table, count: int, random: Generator) -> Table:
    """With the components and the ridge that BIC prefers."""
    scaler = preprocessing.StandardScaler()
    scaled = scaler.fit_transform(training)
    candidates = (
        mixture.GaussianMixture(components, reg_covar=ridge, random_state=0).fit(scaled)
        for components in (1, 2, 4, 8)
        for ridge in (1e-6, 1e-3)
    )
    draws, _ = min(candidates, key=lambda candidate: candidate.bic(scaled)).sample(count)
    return np.asarray(scaler.inverse_transform(random.permutation(draws)))


def area_under_curve(drawn: Table, held_out: Table) -> float:
    rows, is_real = np.vstack([drawn, held_out]), np.repeat([0, 1], len(held_out))
    features = np.hstack([rows, np.diff(rows)])
    forest = ensemble.ExtraTreesClassifier(60, min_samples_leaf=2, random_state=0)
    odds = model_selection.cross_val_predict(
        forest, features, is_real, cv=4, method="predict_proba"
    )
    return float(metrics.roc_auc_score(is_real, odds[:, 1]))


def judge(method: Method, rows: Table, split: int) -> tuple[float, float]:
    """The AUC and the novelty on one split."""
    random = np.random.default_rng(split)
    shuffled, count = random.permutation(rows), min(MOST_HELD_OUT, len(rows) // 3)
    held_out, training = shuffled[:count], shuffled[count:]
    # Range and whole numbers would give any method away, so all of them get both for free.
    drawn = np.clip(method(training, count, random), training.min(0), training.max(0))
    whole = (training % 1 == 0).all(0)
    drawn[:, whole] = drawn[:, whole].round()

    scale = preprocessing.StandardScaler().fit(training).transform
    drawn, held_out, tree = scale(drawn), scale(held_out), spatial.KDTree(scale(training))
    novelty = np.median(tree.query(drawn)[0]) / np.median(tree.query(held_out)[0])
    return area_under_curve(drawn, held_out), float(novelty)


def main(words: list[str]) -> None:
    cut = [*words, "--"].index("--")
    paths, flags = words[:cut], words[cut + 1 :]
    if not paths:
        sys.exit(__doc__)
    methods: dict[str, Method] = {"lsbs": partial(from_lsbs, flags)}
    if not flags:
        methods |= {"copula": from_copula, "mixture": from_mixture}
    for path in map(Path, paths):
        # A repeated row on both sides of a split would reward copying.
        rows = np.unique(np.loadtxt(path, delimiter=",", skiprows=1), axis=0)
        for name, method in methods.items():
            auc, novelty = np.mean([judge(method, rows, split) for split in range(SPLITS)], 0)
            print(f"{path.stem:20}{name:9}AUC {auc:.3f}   novelty {novelty:.2f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1:])
