"""A rival's results against lsbs's, with the same tolerances for every rival."""

from dataclasses import dataclass

import numpy as np
from case import Case, Table

# The relative error of a weight, and so the error of log v. Each side stops at a residual of 1e-5,
# and loses up to 1.5e-5 to f32 coordinates and the exponential (tests/backends/support.rs). An
# expanded square rounds terms of up to |y|²/4ε ≈ 100 four times, which adds 5e-5.
WEIGHT_ERROR = 1e-4
# In units of √(2ε): the weights' error times the width of the rows that matter, up to 5 each way.
MEAN_ERROR = 10 * WEIGHT_ERROR
# Chance takes a statistic so many standard errors away about once in a million.
STANDARD_ERRORS = 5.0
# The residual is recomputed for so many rows of so many heads.
SAMPLE = 8


@dataclass(frozen=True)
class Check:
    what: str
    error: float
    allowed: float

    @property
    def passed(self) -> bool:
        return self.error <= self.allowed


def largest(errors: Table) -> float:
    if not np.isfinite(errors).all():
        raise ArithmeticError("the result is not finite")
    return float(abs(errors).max())


def check_fit(case: Case, log_scaling: Table) -> list[Check]:
    """`log_scaling` may hold the first few heads only."""
    random, heads = np.random.default_rng(0), len(log_scaling)
    error = largest(log_scaling - case.log_scaling[:heads])
    sums = []
    for head in random.permutation(heads)[:SAMPLE]:
        points, scaling = case.rows[:, case.keys[head]], np.exp(log_scaling[head], dtype=float)
        for row in random.permutation(len(points))[:SAMPLE]:
            kernel = np.exp(-((points - points[row]) ** 2).sum(1) / (4 * case.epsilon))
            sums.append(scaling[row] * (kernel @ scaling))
    return [
        Check("log v", error, WEIGHT_ERROR),
        Check("the residual", largest(np.array(sums) - 1), case.residual + WEIGHT_ERROR),
    ]


def check_means(case: Case, means: Table) -> Check:
    largest(means)  # The rest have nothing to be compared with, but must be finite.
    error = largest(means[: len(case.means)] - case.means)
    return Check("the means", error, MEAN_ERROR * (2 * case.epsilon) ** 0.5)


def check_paths(case: Case, paths: Table) -> Check:
    """`paths` may hold the first few chains only.

    The noise differs from lsbs's but the starts do not, so a statistic's differences between the
    two sides are independent from chain to chain, with mean zero.
    """
    chains, centre = len(paths), case.rows.mean(0)
    starts = case.states[:chains] - centre

    def statistics(ends: Table) -> Table:
        moves = ends - starts
        beside, moves_beside = np.roll(ends, 1, 1), np.roll(moves, 1, 1)
        cells = (ends, ends**2, ends * beside, moves**2, moves * moves_beside)
        return np.stack([cell.mean(1) for cell in cells], 1)

    differences = statistics(paths - centre) - statistics(case.paths[:chains] - centre)
    # Rounding is an error too, where chains hardly move.
    spread = differences.std(0, ddof=1) / chains**0.5 + MEAN_ERROR * case.epsilon
    return Check("the paths' statistics", largest(differences.mean(0) / spread), STANDARD_ERRORS)
