import pickle
from pathlib import Path

import numpy as np
import pytest

import lsbs

# Some examples are small, so that the tests are quick.
pytestmark = pytest.mark.filterwarnings("ignore:the example holds only about")


def waves(side=48, seed=0):
    y, x = np.mgrid[:side, :side]
    noise = np.random.default_rng(seed).normal(size=(side, side))
    return (120 + 90 * np.sin(0.5 * y + np.sin(0.2 * x)) + 3 * noise).astype(np.uint8)


@pytest.fixture(scope="module")
def model():
    return lsbs.fit_field(waves())


def test_fields_have_the_examples_type_and_texture(model):
    drawn = model.sample(3, size=(40, 70), seed=1)
    assert drawn.shape == (3, 40, 70) and drawn.dtype == np.uint8
    down, along = (abs(np.diff(drawn.astype(float), axis=axis)).mean() for axis in (1, 2))
    # The example has 28 and 8, and shuffled cells would have 73 for both.
    assert 20 < down < 40 and along < 15
    assert np.array_equal(model.sample(size=(40, 70), seed=1), drawn[0])
    assert model.report(np.tile(waves(), (2, 1, 1))).verdict == "copies"


def test_known_cells_may_be_masked(model):
    known = np.ma.masked_array(waves(), np.indices((48, 48))[0] > 10)
    drawn = model.sample(given=known, seed=1)
    assert np.array_equal(drawn[:11], waves()[:11]) and (drawn[20:] != waves()[20:]).mean() > 0.8


def test_files_pickles_and_dask_give_the_same_fields(model, tmp_path):
    model.save(tmp_path / "waves.lsbs")
    expected = model.on("cpu").sample(5, size=(20, 30), seed=2)
    for other in lsbs.load(tmp_path / "waves.lsbs"), pickle.loads(pickle.dumps(model)):
        assert np.array_equal(other.on("cpu").sample(5, size=(20, 30), seed=2), expected)
    lazy = lsbs.dask.fields(model, 5, size=(20, 30), seed=2, npartitions=3)
    assert lazy.chunks[0] == (1, 2, 2) and lazy.dtype == np.uint8
    assert np.array_equal(lazy.compute(scheduler="sync"), expected)


def test_ambiguous_axes_are_asked_for_and_then_kept():
    bands = np.stack([waves(32), 255 - waves(32)])
    with pytest.raises(lsbs.InputError, match="ambiguous: give axes= with yxc"):
        lsbs.fit_field(bands)
    drawn = lsbs.fit_field(bands, axes="cyx").sample(size=(20, 24), seed=1)
    assert drawn.shape == (2, 20, 24) and abs(drawn.sum(0, dtype=int) - 255).max() <= 1


def test_pictures_come_from_files_and_go_to_files(model, tmp_path):
    rivers = Path(__file__).parents[2] / "examples/data/rivers.png"
    (tmp_path / "wells.csv").write_text("x,y,facies\n3,17,1\n20,2,0\n")
    of_file = lsbs.fit_field(rivers)
    drawn = of_file.sample(size=(30, 40), given=tmp_path / "wells.csv", seed=1)
    assert (drawn[17, 3], drawn[2, 20], drawn.dtype) == (1, 0, np.uint8)
    for name in "new.png", "new.tif", "new.npy":
        of_file.write(drawn, tmp_path / name)
        assert np.array_equal(of_file.read(tmp_path / name), drawn)
    assert b"PLTE" in (tmp_path / "new.png").read_bytes()
    assert of_file.report([rivers]).verdict == "copies"

    np.savez_compressed(tmp_path / "holes.npz", np.where(np.eye(48), -9, waves().astype("i2")))
    holes = lsbs.fit_field(str(tmp_path / "holes.npz"), no_data=-9)
    filled = holes.sample(given=tmp_path / "holes.npz", seed=1)
    assert (
        filled.dtype == "i2" and filled.min() > 0 and np.array_equal(filled[0, 1:], waves()[0, 1:])
    )
    holes.write(holes.read(tmp_path / "holes.npz"), tmp_path / "holes.npy")
    assert np.array_equal(np.load(tmp_path / "holes.npy") == -9, np.eye(48))
    with pytest.raises(lsbs.InputError, match="has gaps"):
        of_file.write(np.where(np.eye(8), np.nan, 1.0), tmp_path / "holes.png")
    with pytest.raises(lsbs.InputError, match="end it in .npy"):
        model.write(waves(), tmp_path / "new.bmp")


def test_a_coarse_driver_sets_the_size_and_progress_can_cancel():
    example = waves().astype(float)
    coarse = example.reshape(24, 2, 24, 2).mean((1, 3))
    model = lsbs.fit_field(example, drivers=coarse)
    drawn = model.sample(driver=coarse[:10], seed=1)
    assert drawn.shape == (20, 48) and abs(drawn - example[:20]).mean() < 10
    with pytest.raises(lsbs.InputError, match="driver="):
        model.sample()

    def stop(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        model.sample(50, driver=np.tile(coarse, (20, 20)), progress=stop)
