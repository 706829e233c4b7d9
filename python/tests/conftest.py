import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lsbs

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def rows():
    """One plain column, one nearly equal to it, one skewed and one curved."""
    z = np.random.default_rng(0).normal(size=(4, 800))
    skewed, curved = np.exp(0.5 * z[0] + 0.3 * z[2]), z[0] ** 2 + 0.2 * z[3]
    return np.column_stack([z[0], z[0] + 0.05 * z[1], skewed, curved])


@pytest.fixture(scope="session")
def frame():
    random, count = np.random.default_rng(1), 400
    size = random.integers(3, size=count)
    mass = (3000 + 900 * size + random.normal(0, 250, count)).round()
    hours = pd.to_timedelta(random.integers(24 * 700, size=count), "h")
    return pd.DataFrame(
        {
            "size": pd.Categorical.from_codes(size, ["small", "medium", "large", "huge"], True),
            "mass": pd.Series(mass, dtype="Int32").mask(random.random(count) < 0.1),
            "length": (mass / 20 + random.normal(0, 2, count)).astype("float32"),
            "seen": pd.Timestamp("2023-01-01", tz="America/New_York") + hours,
            "ringed": pd.Series(size > 0, dtype="boolean").mask(random.random(count) < 0.1),
            "island": random.choice(["north", "south"], count),
            "store": np.uint64(2**63) + random.integers(4, size=count).astype("uint64"),
        }
    )


@pytest.fixture(scope="session")
def model(frame):
    return lsbs.fit(frame, backend="cpu")


@pytest.fixture(scope="session")
def record():
    return pd.read_csv(ROOT / "examples/data/load.csv", parse_dates=["time"])


@pytest.fixture(scope="session")
def series(record):
    return lsbs.fit_series(record, backend="cpu")


@pytest.fixture
def command(tmp_path):
    """Runs the command that `cargo test` or `cargo build` has left, in a scratch folder."""
    binary = Path(os.environ.get("LSBS", ROOT / "target/debug/lsbs"))
    if not binary.exists() and "CI" not in os.environ:
        pytest.skip("the command is not built")
    return lambda words: subprocess.run([binary, *words.split(), "-q"], cwd=tmp_path, check=True)
