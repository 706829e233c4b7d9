#!/usr/bin/env python3
"""Score `lsbs impute` beside scikit-learn's IterativeImputer(sample_posterior=True).

usage: python3 benches/imputation.py LSBS TABLE.csv...      needs: numpy pandas scikit-learn

A fifth of the numbers in at most 2,000 rows are hidden at random, and imputed ten times.
crps     the continuous ranked probability score, in standard deviations of each column
covered  the share of true values within the range of the ten; 82% is exact
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

Cells = NDArray[np.float64]
DRAWS = 10


def by_lsbs(binary: str, hidden: Cells) -> Cells:
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/in.npy", hidden)
        flags = ["-n", str(DRAWS), "--seed", "1", "--quiet", "-o", f"{folder}/out.npy"]
        subprocess.run([binary, "impute", f"{folder}/in.npy", *flags], check=True)
        return np.asarray(np.load(f"{folder}/out.npy")).reshape(DRAWS, *hidden.shape)


def by_sklearn(hidden: Cells) -> Cells:
    imputers = (IterativeImputer(sample_posterior=True, random_state=seed) for seed in range(DRAWS))
    return np.array([imputer.fit_transform(hidden) for imputer in imputers])


def score(truth: Cells, impute: Callable[[Cells], Cells]) -> str:
    is_hidden = np.random.default_rng(0).random(truth.shape) < 0.2
    start = time.perf_counter()
    completed = impute(np.where(is_hidden, np.nan, truth))
    seconds = time.perf_counter() - start
    errors = ((completed - truth) / np.maximum(truth.std(0), 1e-12))[:, is_hidden]
    spread = abs(errors[:, None] - errors).sum((0, 1)) / (DRAWS * (DRAWS - 1))
    crps = (abs(errors).mean(0) - spread / 2).mean()
    covered = ((errors.min(0) <= 0) & (errors.max(0) >= 0)).mean()
    return f"crps {crps:.4f}  covered {covered:.1%}  {seconds:.1f} s"


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    for path in sys.argv[2:]:
        frame = pd.read_csv(path).select_dtypes("number").dropna().sample(frac=1, random_state=0)
        rows = frame.head(2000).to_numpy(float)
        print(f"{path:40} lsbs     {score(rows, partial(by_lsbs, sys.argv[1]))}")
        print(f"{path:40} sklearn  {score(rows, by_sklearn)}", flush=True)
