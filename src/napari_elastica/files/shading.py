"""A ``Shading`` from files of flat fields and dark frames."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.files.formats import read_only_image
from napari_elastica.files.image import ImageFile
from napari_elastica.job.arrays import as_floats, load
from napari_elastica.shading import Shading
from napari_elastica.storage.shading_file import is_shading, write_shading


def save_shading(path: Path, shading: Shading, overwrite: bool = True, **more: Any) -> None:
    """Write a shading with more keys in its record. The caller guards the sources."""
    gain, offset = shading.gain, shading.offset
    write_shading(Path(path), gain, offset, overwrite, fingerprint=shading.fingerprint, **more)


def read_flat_field(flat: Path, dark: Path | None = None) -> Shading:
    """A saved ``Shading`` or a measured flat field, with a dark frame's offset if one is named."""
    offset = None if dark is None else read_dark_field(dark)
    saved = Shading.load(flat) if is_shading(flat) else None
    measured = None if saved else _mean_field(flat, "flat field")
    try:
        if saved is None:
            return Shading.from_fields(measured, offset)
        return saved if offset is None else replace(saved, offset=offset)
    except ValueError as error:
        raise ValueError(f"cannot use the flat field {flat}: {error}") from error


def read_dark_field(path: Path) -> NDArray[Any]:
    """The offset of a saved ``Shading``, or the mean of dark frames."""
    return Shading.load(path).offset if is_shading(path) else _mean_field(path, "dark frame")


def _mean_field(path: Path, role: str) -> NDArray[Any]:
    """The mean of a file's planes or tiles, as (Y, X), (Y, X, 3) or (C, Y, X)."""
    image = read_only_image(path, role)
    if image.mosaic:  # each tile is an exposure
        image = ImageFile(image.mosaic.tiles, "M" + image.axes)
    inner = [image.axes.index(letter) for letter in "CYXS" if letter in image.axes]
    outer = [1 if axis in inner else n for axis, n in enumerate(image.data.shape)]
    total, count = np.zeros(()), np.zeros(())
    for at in np.ndindex(*outer):
        index = tuple(slice(None) if a in inner else slice(k, k + 1) for a, k in enumerate(at))
        plane = as_floats(load(image.data[index]), np.float64)
        total, count = total + np.nan_to_num(plane), count + np.isfinite(plane)
    mean = np.moveaxis(total / np.where(count, count, np.nan), inner, range(len(inner)))
    mean = mean.reshape([n for n in mean.shape if n > 1])
    return mean[..., :3] if "S" in image.axes else mean
