"""Read the images of a folder, and tell which of them are held out."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
import tifffile

from benchmarks.common import Array
from benchmarks.wide.measures import value_range

_TIFFS = (".tif", ".tiff")
_SUFFIXES = (*_TIFFS, ".png", ".jpg", ".jpeg", ".bmp")
SPECIMEN_SIDE = 384


class Image(NamedTuple):
    """One image of a subfolder, in its stored type."""

    name: str
    pixels: Array
    held_out: bool
    truth: Array | None = None


def _read(path: Path) -> Array:
    return tifffile.imread(path) if path.suffix.lower() in _TIFFS else iio.imread(path)


def images_in(root: Path, *subfolders: str, with_truth: bool = False) -> Iterator[Image]:
    """The images of each subfolder in sorted order. Every third one is held out."""
    for subfolder in subfolders:
        paths = [p for p in sorted((root / subfolder).glob("*")) if p.suffix.lower() in _SUFFIXES]
        truths = {path.stem: path for path in paths if path.stem.endswith("_truth")}
        for index, path in enumerate(path for path in paths if path.stem not in truths):
            truth = truths.get(f"{path.stem.removesuffix('_image')}_truth")
            if with_truth and truth is None:
                raise SystemExit(f"{path} has no truth file beside it")
            known = _read(truth) if with_truth else None
            yield Image(path.stem, _read(path), index % 3 == 2, known)


def specimens_in(root: Path) -> Iterator[Image]:
    """The middle of each gray, evenly lit micrograph that is large enough, from 0 to about 1."""
    for image in images_in(root, "even"):
        shape = image.pixels.shape
        if len(shape) == 2 and min(shape) >= SPECIMEN_SIDE:
            starts = (length // 2 - SPECIMEN_SIDE // 2 for length in shape)
            middle = image.pixels[*(slice(at, at + SPECIMEN_SIDE) for at in starts)]
            middle = middle.astype(np.float32)
            yield image._replace(pixels=(middle - middle.min()) / value_range(middle))
