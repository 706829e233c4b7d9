#!/usr/bin/env python3
"""Score `lsbs field` on simulated laws, of which unseen examples can be had.

usage: python3 benches/fields.py LSBS [LAW...] [--picture FILE.png] [--mpslib] [-- FLAGS]
needs: numpy scipy scikit-learn xgboost-cpu pillow, and scikit-mps for --mpslib

`docs/fields.md` defines the scores. FLAGS go to `lsbs field`. --mpslib times MPSlib's SNESIM beside
lsbs, each on one core.
"""

import argparse
import importlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator, default_rng
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage
from sklearn.metrics import roc_auc_score
from xgboost import XGBClassifier

Cells = NDArray[np.float64]
PICTURE, VOLUME, COUNT, WINDOWS = (256, 256), (64, 64, 64), 4, 3000


def noise(
    random: Generator, widths: float | tuple[float, ...], size: tuple[int, ...] = PICTURE
) -> Cells:
    blurred = ndimage.gaussian_filter(random.normal(size=size), widths, mode="wrap")
    return np.asarray(blurred / blurred.std())


def terrain(random: Generator) -> Cells:
    """Skewed heights with detail at every scale."""
    return np.asarray(
        np.exp(0.4 * sum(noise(random, 0.6 * 2**at) * 0.55 ** (3 - at) for at in range(4)))
    )


def rain(random: Generator) -> Cells:
    """Showers, with three cells of five exactly dry."""
    return np.maximum(noise(random, (3, 6)) + 0.15 * noise(random, 0.7) - 0.25, 0) ** 2


def rivers(random: Generator) -> Cells:
    """Winding bands with banks: the contours of a tilted, bumpy plane."""
    phase = np.arange(PICTURE[0])[:, None] / 32 + 0.3 * noise(random, (14, 10))
    away = abs(phase % 1 - 0.5)
    return np.asarray(1.0 * (away < 0.2) + (away < 0.11))


def maze(random: Generator) -> Cells:
    """Stripes of one width in every direction."""
    waves = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, PICTURE)))
    spectrum = np.fft.fft2(random.normal(size=PICTURE)) * np.exp(-(((waves - 0.07) / 0.015) ** 2))
    return np.asarray(1.0 * (np.fft.ifft2(spectrum).real > 0))


def discs(random: Generator) -> Cells:
    """Overlapping discs of one radius."""
    return np.asarray(1.0 * (ndimage.distance_transform_edt(random.random(PICTURE) > 0.003) < 6.5))


def pores(random: Generator) -> Cells:
    """A layered rock, of which a third is pore space."""
    return np.asarray(1.0 * (noise(random, (1.5, 2.5, 2.5), VOLUME) > 0.43))


LAWS: dict[str, Callable[[Generator], Cells]] = {
    law.__name__: law for law in (terrain, rain, rivers, maze, discs, pores)
}


def windows(field: Cells, random: Generator) -> Cells:
    """The cells around random points, near and far, and how much they differ from their neighbours."""
    reach, axes = (8, 4)[field.ndim - 2], tuple(range(1, field.ndim + 1))
    every = sliding_window_view(field, (2 * reach + 1,) * field.ndim)
    cut = every[
        tuple(random.integers(length, size=WINDOWS) for length in every.shape[: field.ndim])
    ]
    parts = slice(3 * reach // 4, 5 * reach // 4 + 1), slice(None, None, reach // 2)
    cells = [cut[(slice(None), *[part] * field.ndim)].reshape(WINDOWS, -1) for part in parts]
    jumps = [abs(np.diff(cut, order, axis)).mean(axes) for order in (1, 2) for axis in axes]
    return np.column_stack(cells + jumps)


def auc(real: list[Cells], drawn: list[Cells]) -> float:
    """The classifier is tried on other fields than it learned from."""
    random, half = default_rng(0), COUNT // 2
    labels = np.repeat([0, 1], half * WINDOWS)
    learned, tried = (
        np.concatenate([windows(field, random) for field in real[part] + drawn[part]])
        for part in (slice(half), slice(half, None))
    )
    classifier = XGBClassifier(n_estimators=80, max_depth=5).fit(learned, labels)
    return float(roc_auc_score(labels, classifier.predict_proba(tried)[:, 1]))


def variogram(fields: list[Cells]) -> Cells:
    stacked = np.stack(fields)
    turned = [np.moveaxis(stacked, axis, 0) for axis in range(1, stacked.ndim)]
    return np.array(
        [
            ((field[lag:] - field[:-lag]) ** 2).mean() / 2
            for field in turned
            for lag in (1, 2, 4, 8, 16)
        ]
    )


def scores(real: list[Cells], drawn: list[Cells]) -> str:
    error = abs(variogram(drawn) - variogram(real)).max() / np.var(real)
    return f"{auc(real, drawn):.2f} | {error:.2f} | {(np.mean(drawn) - np.mean(real)) / np.std(real):+.2f}"


def draw(lsbs: Path, example: Cells, flags: list[str]) -> Cells:
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/example.npy", example)
        words = ["field", "example.npy", "--seed", "1", "--quiet", "-o", "drawn.npy", *flags]
        subprocess.run([lsbs, *words], cwd=folder, check=True)
        return np.asarray(np.load(f"{folder}/drawn.npy"))


def picture(lsbs: Path, names: list[str], path: Path) -> None:
    """Two laws to a row: each example, and beside it a field that is half as wide again."""
    tiles = []
    for name in names:
        example = LAWS[name](default_rng(1))
        drawn = draw(lsbs, example, ["--size", "256x384"])
        both = np.hstack([example, np.full((256, 6), np.nan), drawn, np.full((256, 24), np.nan)])
        shade = ((both - example.min()) / np.ptp(example)).clip(0, 1) ** 0.6
        stops = np.array([[24, 42, 84], [38, 140, 150], [250, 232, 160]])
        colours = np.dstack([np.interp(shade, [0, 0.6, 1], stop) for stop in stops.T])
        tiles.append(
            np.pad(np.nan_to_num(colours, nan=255), ((0, 24), (0, 0), (0, 0)), constant_values=255)
        )
    sheet = np.vstack([np.hstack(tiles[at : at + 2]) for at in range(0, len(tiles) - 1, 2)])
    Image.fromarray(sheet[:-24, :-24].astype(np.uint8)).quantize(48).save(path, optimize=True)


def snesim_seconds(example: Cells) -> float:
    """For one field of the example's size, with a template of 7 by 7 cells on three grids."""
    vars(np).setdefault("NaN", np.nan)  # MPSlib uses this name, which NumPy 2 removed.
    mps = importlib.import_module("mpslib")
    with tempfile.TemporaryDirectory() as folder:
        simulation = mps.mpslib(
            method="mps_snesim_tree",
            simulation_grid_size=np.array([*example.shape, 1]),
            template_size=np.array([7, 7, 1]),
            n_multiple_grids=3,
            n_real=1,
            n_threads=1,
            parameter_filename=f"{folder}/mps.txt",
            ti_fnam=f"{folder}/example.dat",
            out_folder=folder,
            verbose_level=-1,
        )
        simulation.ti, simulation.gslib_combine = example[..., None], False
        start = time.perf_counter()
        simulation.run(silent=True)
        seconds = time.perf_counter() - start
        if not simulation.sim or simulation.sim[0].size != example.size:
            sys.exit("MPSlib drew no field")
        return seconds


def speed(lsbs: Path, example: Cells) -> str:
    """Both times include learning from the example."""
    start = time.perf_counter()
    cells = draw(lsbs, example, ["--size", "4000x4000", "--threads", "1", "--backend", "cpu"]).size
    ours, other = cells / (time.perf_counter() - start), example.size / snesim_seconds(example)
    return f"{ours:,.0f} cells a second, and MPSlib {other:,.0f}: {ours / other:.0f} times as many"


def main() -> None:
    end = [*sys.argv, "--"].index("--")
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("lsbs", type=lambda text: Path(text).resolve())
    parser.add_argument("laws", nargs="*", default=list(LAWS))
    parser.add_argument("--picture", type=Path)
    parser.add_argument("--mpslib", action="store_true")
    arguments = parser.parse_args(sys.argv[1:end])
    if arguments.picture:
        return picture(arguments.lsbs, arguments.laws, arguments.picture)
    if not arguments.mpslib:
        print("| Law | AUC | Variogram | Mean | The law's own AUC | Variogram | Mean |")
    for name in arguments.laws:
        random = default_rng(1)
        example, *unseen = (LAWS[name](random) for _ in range(1 + 2 * COUNT))
        if arguments.mpslib:
            print(name, speed(arguments.lsbs, example), flush=True)
            continue
        drawn = list(draw(arguments.lsbs, example, ["-n", str(COUNT), *sys.argv[end + 1 :]]))
        print(
            f"| {name} | {scores(unseen[:COUNT], drawn)} | {scores(unseen[:COUNT], unseen[COUNT:])} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
