"""Read sets of images with their truth."""

import csv
from collections.abc import Iterator
from pathlib import Path

import imageio.v3 as iio
import numpy as np

from benchmarks.common import Array, with_noise

Pair = tuple[Array, Array]


def read(path: Path) -> Array:
    """As floats, without alpha, and with one channel if the colours are all the same."""
    pixels = np.squeeze(iio.imread(path)).astype(float)
    if pixels.ndim == 2:
        return pixels
    return pixels[..., :3] if np.ptp(pixels[..., :3], axis=-1).any() else pixels[..., 0]


def pairs_in(folder: Path, noise: float) -> list[Pair]:
    """Each NAME_image file with its NAME_truth. One with none is clean, if it may get noise."""
    pairs = []
    for seed, path in enumerate(sorted(folder.glob("*_image.*"))):
        truths = list(folder.glob(f"{path.stem[: -len('image')]}truth.*"))
        if truths:
            pairs.append((read(path), read(truths[0])))
        elif noise:
            pairs.append((255 * with_noise(read(path) / 255, noise, seed), read(path)))
        else:
            raise SystemExit(f"{path} has no truth file beside it")
    return pairs


def sets_in(folder: Path, noise: float = 0) -> Iterator[tuple[str, list[Pair]]]:
    """The pairs of a folder and of each of its subfolders, by the folder's name."""
    for place in [folder, *sorted(folder.glob("*/"))]:
        if pairs := pairs_in(place, noise):
            yield place.name, pairs


def mosaic_in(folder: Path) -> tuple[Array, Array]:
    """Tiles, and their top left corners from a positions.csv of a header and rows of NAME,y,x."""
    with (folder / "positions.csv").open(newline="", encoding="utf-8-sig") as file:
        _, *rows = filter(None, csv.reader(file))
    tiles = [read(next(folder.glob(f"{name}_image.*"))) for name, _, _ in rows]
    return np.array(tiles), np.array([row[1:] for row in rows], int)
