import datetime
import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from conftest import ROOT
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import lsbs


def test_pandas_comes_back_with_its_types_and_dependence(frame, model):
    drawn = model.sample(2000, seed=1)
    assert drawn.dtypes.equals(frame.dtypes) and len(drawn) == 2000
    assert set(drawn.store) == set(frame.store)
    assert drawn[["mass", "length"]].corr().iloc[0, 1] > 0.99
    assert abs(drawn.mass.isna().mean() - frame.mass.isna().mean()) < 4 * (0.09 / 400) ** 0.5


def test_polars_arrow_and_numpy_come_back_as_they_came(frame, rows):
    arrow = pa.table(frame)
    assert lsbs.fit(arrow).sample(9).schema == arrow.schema
    polars = pl.DataFrame(arrow).with_columns(pl.col("island").cast(pl.Enum(["south", "north"])))
    assert lsbs.fit(polars).sample(9).schema == polars.schema
    gappy = np.where(rows > 2, np.nan, rows)
    for array in rows.astype("float32"), (rows * 9).astype("int16"), gappy, np.asfortranarray(rows):
        drawn = lsbs.fit(array).sample(900, seed=1)
        assert (drawn.dtype, drawn.shape) == (array.dtype, (900, 4))
        assert np.isnan(drawn).any() == np.isnan(array).any()
    numbered = pd.DataFrame(rows).astype({2: "float32"})
    for kind in lsbs.Model, lsbs.TableModel:
        assert kind.fit(numbered).sample(9).dtypes.equals(numbered.dtypes)


def test_conditions_take_values_pairs_dates_and_tables(model):
    spring = datetime.date(2024, 3, 1), pd.Timestamp("2024-05-31", tz="UTC")
    drawn = model.sample(200, given={"size": "medium", "mass": (4000, None), "seen": spring})
    assert (drawn["size"] == "medium").all() and drawn.mass.min() >= 4000
    assert drawn.seen.dt.month.between(3, 5).all() and drawn.length.min() > 190
    drawn = model.sample(given=pd.DataFrame({"mass": [3000, 4800], "ringed": [False, None]}))
    assert list(drawn["size"]) == ["small", "large"]
    with pytest.raises(lsbs.InputError, match="use one of"):
        model.sample(given={"size": "vast"})


def test_imputation_keeps_the_index_and_all_other_cells(frame, model):
    table = frame.set_axis(frame.index * 7)
    for filled in model.impute(table, seed=1), *lsbs.impute(table, seed=1, draws=2):
        assert not filled.isna().any().any()
        assert_frame_equal(filled.mask(table.isna()), table)
        # Without its row a mass would be off by 800.
        assert (filled.mass - 20 * filled.length)[table.mass.isna()].abs().mean() < 100


def test_the_imputer_works_in_a_pipeline(rows):
    gappy = np.where(np.random.default_rng(0).random((800, 3)) < 0.2, np.nan, rows[:, :3])
    pipeline = make_pipeline(lsbs.sklearn.Imputer(random_state=0), LinearRegression())
    fitted = pickle.loads(pickle.dumps(pipeline.fit(gappy[:600], rows[:600, 0])))
    # Column means give 0.87.
    assert fitted.score(gappy[600:], rows[600:, 0]) > 0.93
    check_estimator(lsbs.sklearn.Imputer(), on_skip=None)


def test_one_row_per_call_is_unbiased_and_equal_rows_differ():
    x, noise = np.random.default_rng(0).normal(size=(2, 1000))
    imputer = lsbs.sklearn.Imputer(random_state=0).fit(np.c_[x, x**2 + noise])
    misses = np.array([imputer.transform([[at, np.nan]])[0, 1] - at**2 for at in x[:150]])
    # Four standard errors. The same noise in every call would leave a spread of about 0.2.
    assert abs(misses.mean()) < 0.35 and 0.7 < misses.std() < 1.4
    assert imputer.transform([[0.5, np.nan]] * 50)[:, 1].std() > 0.5


def test_the_report_has_figures_and_a_page(frame, model):
    report = model.report(model.sample(seed=1))
    assert report.verdict == "faithful" and report.figures["auc"] < 0.6
    assert report._repr_html_().startswith("<iframe sandbox") and "<svg" in report.html
    assert lsbs.report(frame, frame).verdict == "copies"


def test_files_pickles_and_the_command_give_the_same_rows(model, series, rows, command, tmp_path):
    expected = model.sample(500, seed=3)
    model.save(tmp_path / "table.lsbs")
    command("synth table.lsbs -n 500 --seed 3 --backend cpu -o out.parquet")
    # Parquet stores only the levels that occur.
    assert_frame_equal(pd.read_parquet(tmp_path / "out.parquet").astype(expected.dtypes), expected)
    for twin in lsbs.load(tmp_path / "table.lsbs"), pickle.loads(pickle.dumps(model)):
        assert_frame_equal(twin.sample(500, seed=3), expected)

    np.save(tmp_path / "rows.npy", rows)
    command("sample rows.npy -n 500 --seed 3 --backend cpu -o out.npy")
    assert np.array_equal(np.load(tmp_path / "out.npy"), lsbs.fit(rows).sample(500, seed=3))

    series.save(tmp_path / "series.lsbs")
    command("simulate series.lsbs --length 50 -n 2 --seed 3 --backend cpu -o out.parquet")
    expected = series.simulate(50, runs=2, seed=3)
    assert_frame_equal(pd.read_parquet(tmp_path / "out.parquet"), expected)


def test_series_keep_an_index_of_times_and_follow_drivers(record, series):
    assert series.memory.periods == [24, 168]
    forecast = lsbs.fit_series(record.set_index("time")).forecast(48, runs=5, seed=1)
    assert list(forecast) == ["run", "temperature", "load"]
    assert forecast.index[0] == record.time.max() + pd.Timedelta(hours=1)
    driven = series.simulate(given=record[["time", "temperature"]], seed=1)
    assert driven.dtypes.equals(record.dtypes) and driven.temperature.equals(record.temperature)
    assert driven.load.corr(record.load) > 0.9


@pytest.mark.parametrize("page", ["README.md", "python/README.md"])
def test_the_readmes_snippet_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[0], names)
    assert isinstance(names["model"], lsbs.Model | lsbs.TableModel)
