#!/usr/bin/env python3
"""Score `lsbs simulate` on one long record, beside a seasonal vector autoregression.

usage: python3 benches/series.py LSBS RECORD.csv PERIOD [--forecast ROWS]
needs: numpy pandas scikit-learn xgboost-cpu

The first column is the time, and PERIOD is in rows. `docs/series.md` defines the scores. With
--forecast the last ROWS are held out, and forecast 1 to 3 rows ahead from every fifth of them.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from sklearn.model_selection import cross_val_score
from xgboost import XGBClassifier

Rows = NDArray[np.float64]
WINDOW, ORDER, SEEDS, MEMBERS, LEADS, HISTORY = 8, 3, 5, 100, 3, 3000
RANDOM = np.random.default_rng(0)


def windows(rows: Rows, length: int, stride: int = 1) -> Rows:
    """Those without a gap, as windows by length by columns."""
    every = sliding_window_view(rows, length, axis=0)[::stride].swapaxes(1, 2)
    return np.asarray(every[np.isfinite(every).all((1, 2))])


def seasonal_mean(rows: Rows, period: float) -> Rows:
    """Three harmonics, fitted to the rows without a gap."""
    angles = np.outer(np.arange(len(rows)), [1, 2, 3]) * 2 * np.pi / period
    terms = np.column_stack([np.ones(len(rows)), np.sin(angles), np.cos(angles)])
    is_known = np.isfinite(rows).all(1)
    return np.asarray(terms @ np.linalg.lstsq(terms[is_known], rows[is_known])[0])


class Autoregression:
    """About the seasonal mean, with resampled shocks, and rounded to values that occur."""

    def __init__(self, rows: Rows, period: float) -> None:
        self.season = seasonal_mean(rows, period)
        cases = windows(rows - self.season, ORDER + 1)
        past = cases[:, :-1].reshape(len(cases), -1)
        self.slopes = np.linalg.lstsq(past, cases[:, -1])[0]
        self.shocks = cases[:, -1] - past @ self.slopes
        self.levels = [np.unique(column[np.isfinite(column)]) for column in rows.T]

    def run(self, before: Rows, first: int, length: int, count: int) -> Rows:
        """From the anomalies `before` row `first`, as runs by length by columns."""
        paths = np.zeros((count, ORDER + length, before.shape[1]))
        paths[:, :ORDER] = before
        for at in range(length):
            mean = paths[:, at : at + ORDER].reshape(count, -1) @ self.slopes
            paths[:, at + ORDER] = mean + RANDOM.choice(self.shocks, count)
        paths = paths[:, ORDER:] + self.season[first : first + length]
        for column, levels in enumerate(self.levels):
            borders = (levels[1:] + levels[:-1]) / 2
            paths[..., column] = levels[np.searchsorted(borders, paths[..., column])]
        return paths


def lsbs(*words: object) -> None:
    subprocess.run([sys.argv[1], *map(str, words), "--quiet"], check=True)


def simulated(model: Path, record: pd.DataFrame, count: int, *flags: object) -> Rows:
    lsbs("simulate", model, "-n", count, *flags, "-o", model.with_name("runs.csv"))
    rows = pd.read_csv(model.with_name("runs.csv"))[record.columns[1:]].to_numpy(float)
    return np.asarray(rows.reshape(count, -1, rows.shape[1]))


def fitted(folder: Path, record: pd.DataFrame, rows: Rows, period: float) -> Path:
    known = record.assign(**dict(zip(record.columns[1:], rows.T, strict=True)))
    known.to_csv(folder / "record.csv", index=False)
    lsbs("fit", folder / "record.csv", "--series", "--period", period, "-o", folder / "m.lsbs")
    return folder / "m.lsbs"


def scores(learned: Rows, held: Rows, run: Rows, period: float) -> list[float]:
    sides = held, np.where(np.isnan(held), np.nan, run)
    real, drawn = (windows(rows, WINDOW, WINDOW) for rows in sides)
    both = np.concatenate([real, drawn])
    features = np.concatenate([both, np.diff(both, axis=1)], 1).reshape(len(both), -1)
    labels = np.arange(len(both)) >= len(real)
    auc = cross_val_score(XGBClassifier(), features, labels, cv=4, scoring="roc_auc").mean()

    frames = [pd.DataFrame(rows) for rows in sides]
    acfs = [[frame.corrwith(frame.shift(lag)) for lag in range(1, 31)] for frame in frames]
    slow = [windows(rows - seasonal_mean(rows, period), 30, 5).mean(1).std(0) for rows in sides]
    seen = {window.tobytes() for window in windows(learned, WINDOW)}
    copied = [np.mean([window.tobytes() in seen for window in side]) for side in (real, drawn)]
    ratio = np.maximum(slow[0] / slow[1], slow[1] / slow[0]).max()
    return [auc, abs(np.diff(acfs, axis=0)).max(), ratio, float(copied[1] - copied[0])]


def judge_runs(folder: Path, record: pd.DataFrame, rows: Rows, period: float) -> None:
    is_held = (np.arange(len(rows)) // (period * np.ceil(240 / period)) % 2 == 1)[:, None]
    learned, held = np.where(is_held, np.nan, rows), np.where(is_held, rows, np.nan)
    model = fitted(folder, record, learned, period)
    for name, runs in [
        ("lsbs", simulated(model, record, SEEDS, "--length", len(rows), "--seed", 1)),
        ("var", Autoregression(learned, period).run(np.zeros_like(rows[:1]), 0, len(rows), SEEDS)),
    ]:
        found = np.array([scores(learned, held, run, period) for run in runs])
        for score, values in zip(["auc", "acf", "slow", "copied"], found.T, strict=True):
            print(f"{name:6}{score:8}{np.median(values):.3f}   of {values.round(3)}")


def judge_forecasts(folder: Path, record: pd.DataFrame, rows: Rows, period: float) -> None:
    cut = len(rows) - int(sys.argv[5])
    learned = np.where(np.arange(len(rows))[:, None] < cut, rows, np.nan)
    model, rival = fitted(folder, record, learned, period), Autoregression(learned, period)
    forecasts: dict[str, list[Rows]] = {"lsbs": [], "var": [], "climate": []}
    starts = range(cut, len(rows) - LEADS, 5)
    origins = [at for at in starts if np.isfinite(rows[at - ORDER : at + LEADS]).all()]
    for at in origins:
        record[max(at - HISTORY, 0) : at].to_csv(folder / "history.csv", index=False)
        flags = "--length", LEADS, "--seed", at, "--after", folder / "history.csv"
        forecasts["lsbs"].append(simulated(model, record, MEMBERS, *flags))
        anomalies = (rows - rival.season)[at - ORDER : at]
        forecasts["var"].append(rival.run(anomalies, at, LEADS, MEMBERS))
        apart = abs((np.arange(cut - LEADS) - at + period / 2) % period - period / 2)
        alike = np.flatnonzero(apart <= period / 50)[:, None] + np.arange(LEADS)
        alike = alike[np.isfinite(rows[alike]).all((1, 2))]
        forecasts["climate"].append(rows[RANDOM.choice(alike, MEMBERS)])
    truth = np.array([rows[at : at + LEADS] for at in origins])[:, None]
    for name, each in forecasts.items():
        members = np.sort(each, 1)
        weights = (2 * np.arange(MEMBERS) + 1 - MEMBERS)[:, None, None] / MEMBERS / (MEMBERS - 1)
        crps = (abs(members - truth).mean(1) - (weights * members).sum(1)).mean(0)
        # A truth that ties with members takes any of their ranks.
        ties = (members == truth).sum(1)
        rank = ((members < truth).sum(1) + RANDOM.random(ties.shape) * (ties + 1)) / (MEMBERS + 1)
        covered = (abs(rank - 0.5) < 0.4).mean(0)
        for column, label in enumerate(record.columns[1:]):
            figures = f"crps {crps[:, column].round(3)}   within 80% {covered[:, column].round(3)}"
            print(f"{name:9}{label:8}{figures}")


if __name__ == "__main__":
    if len(sys.argv) not in (4, 6):
        sys.exit(__doc__)
    table = pd.read_csv(sys.argv[2])
    judge = judge_runs if len(sys.argv) == 4 else judge_forecasts
    with tempfile.TemporaryDirectory() as scratch:
        judge(Path(scratch), table, table.iloc[:, 1:].to_numpy(float), float(sys.argv[3]))
