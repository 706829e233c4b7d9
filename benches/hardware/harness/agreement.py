"""The main job as a user runs it: both models fit a table and draw from it, beside the reference."""

import csv
import statistics
from functools import partial
from pathlib import Path

from processes import BUNDLE, LSBS, Runner
from steps import Finding, Options, Steps

# The flags of a fit, and of a draw. Two steps keep the paper's chains from drifting apart.
MODELS = {
    "default": ([], []),
    "paper": (
        ["--epsilon", "0.05", "--localization", "line:1"],
        ["--start", "rows", "--steps", "2", "--tolerance", "0"],
    ),
}

# The reference fits so many of a table's rows, as its time grows with their square.
FITTED_ROWS = 2000

# Enough for the kernels of large jobs. The reference draws one part of them.
DRAWN_ROWS, PARTS = 5000, 10

# In deviations. Rounding picks another donor in 0.1% of draws, which changes the rest of the row.
SAME_VALUE, OTHER_ROWS = 1e-2, 0.05


def share_apart(found: str, expected: str) -> float:
    """Of the reference's rows, which are the first ones of the others."""
    ours, theirs = (
        [[float(cell) for cell in row] for row in list(csv.reader(text.splitlines()))[1:]]
        for text in (found, expected)
    )
    limits = [SAME_VALUE * statistics.pstdev(column) for column in zip(*theirs, strict=True)]
    agreeing = sum(
        all(abs(a - b) <= limit for a, b, limit in zip(*rows, limits, strict=True))
        for rows in zip(ours, theirs, strict=False)
    )
    return 1 - agreeing / len(theirs)


def compare(runner: Runner, table: Path, model: str, options: Options) -> Finding:
    fit_flags, draw_flags = MODELS[model]

    def fit(table: Path, backend: str) -> Path:
        saved = runner.scratch / f"{backend}.lsbs"
        runner.require(LSBS, "fit", table, *fit_flags, "--backend", backend, "-o", saved)
        return saved

    def draw(saved: Path, backend: str) -> str:
        flags = ["-n", str(DRAWN_ROWS), "--seed", "1", "--raw", "--backend", backend, *draw_flags]
        shard = ["--shard", f"0/{PARTS}"] if backend == "reference" else []
        return runner.require(LSBS, "sample", saved, *flags, *shard)

    short = runner.scratch / "short.csv"
    short.write_bytes(b"".join(table.read_bytes().splitlines(keepends=True)[: FITTED_ROWS + 1]))
    # The paper's fit of a long table would take a software adapter minutes.
    saved = fit(short if options.is_quick and model == "paper" else table, "gpu")
    shares = {"draw": share_apart(draw(saved, "gpu"), draw(saved, "reference"))}
    shares["fit and draw"] = share_apart(*(draw(fit(short, on), on) for on in ("gpu", "reference")))
    summary = ", ".join(f"{what} {share:.1%}" for what, share in shares.items())
    summary = f"rows that differ from the reference's: {summary}"
    return Finding("ok" if max(shares.values()) <= OTHER_ROWS else "failed", summary, shares)


def tables(options: Options) -> Steps:
    return {
        f"{table.stem}, {model}": partial(compare, table=table, model=model, options=options)
        for table in sorted(BUNDLE.glob("tables/*.csv"))
        for model in MODELS
    }
