"""Typed columns come back as they went in, by another library's reading."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import lsbs

ROWS = 300
PICK = np.random.default_rng(0).integers(0, 12, ROWS)
NEVER = datetime.datetime(9999, 12, 31)
TIMES = [
    datetime.datetime(2020, 1, 1) + datetime.timedelta(row) if row % 3 else NEVER
    for row in range(ROWS)
]
SIZES = pd.CategoricalDtype(["S", "M", "L", "XL"], ordered=True)
COLUMNS = {
    "sizes": pd.Series(np.array(["L", "M", None, "S"])[PICK % 4]).astype(SIZES),
    "flags": pd.Series(PICK < 4).astype("category"),
    "words": pd.Series(np.array(["NA", "DE", "", "null", "?", "US"])[PICK % 6]),
    "digits": pd.Series(np.array(["1.5", "1.50", "007", "12"])[PICK % 4]),
    "months": pd.Series(pd.period_range("2000-01", periods=ROWS, freq="M")),
    "days": pd.Series([time.date() for time in TIMES]),
    "times": pd.Series(TIMES, dtype="datetime64[us]"),
    "zoned": pd.Series(TIMES, dtype="datetime64[us]").dt.tz_localize("UTC"),
}


def frame(name):
    x = np.exp(PICK / 6 + np.random.default_rng(1).normal(size=ROWS))
    return pd.DataFrame({"x": np.where(np.arange(ROWS) % 9, x, np.nan), "c": COLUMNS[name]})


def assert_like(drawn, real):
    if real.nunique() < 20:
        assert set(drawn.dropna()) == set(real.dropna())
    assert (
        drawn.dropna().min() >= real.dropna().min() and drawn.dropna().max() <= real.dropna().max()
    )
    # Four standard errors.
    assert abs((drawn == real[0]).mean() - (real == real[0]).mean()) < 2 / np.sqrt(len(drawn))


@pytest.mark.parametrize("name", COLUMNS)
def test_a_frame_keeps_its_types(name):
    real = frame(name)
    drawn, filled = lsbs.fit(real).sample(1000, seed=1), lsbs.impute(real, seed=1)
    assert drawn.c.dtype == real.c.dtype == filled.c.dtype
    assert filled.c[real.c.notna()].equals(real.c.dropna()) and filled.notna().all().all()
    assert_like(drawn.c.astype(object), real.c.astype(object))


@pytest.mark.parametrize(
    ("name", "is_int96"), [(name, False) for name in COLUMNS] + [("times", True), ("zoned", True)]
)
def test_a_file_keeps_its_types(name, is_int96, tmp_path):
    path, table = tmp_path / "in.parquet", pa.Table.from_pandas(frame(name))
    pq.write_table(table, path, use_deprecated_int96_timestamps=is_int96, store_schema=not is_int96)
    real = pq.read_table(path, coerce_int96_timestamp_unit="us").to_pandas().c
    drawn = lsbs.TableModel.fit(path).sample(1000, seed=1).c
    assert drawn.dtype == real.dtype
    assert_like(drawn.astype(object), real.astype(object))
