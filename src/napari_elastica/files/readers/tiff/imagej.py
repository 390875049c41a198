"""Sizes, values and channels as ImageJ shows them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray
from tifffile import PHOTOMETRIC, TiffPage

from napari_elastica.files.image import Channel, ImageFile
from napari_elastica.files.lazy import Converted
from napari_elastica.files.units import number, sizes_of

_SIGNED = [-32768, 1]
_UNCALIBRATED = (None, 20)
# The functions of Analyze > Calibrate, by the number that ImageJ stores.
_FUNCTIONS: dict[int, Callable[[Any, list[float]], Any]] = {
    **dict.fromkeys(range(4), polyval),
    4: lambda x, c: c[0] * np.exp(c[1] * x),
    5: lambda x, c: np.where(x > 0, c[0] * x ** c[1], 0),
    6: lambda x, c: c[0] * np.log(c[1] * np.maximum(x, 0.5)),
    7: lambda x, c: (c[0] - c[3]) / (1 + (x / c[2]) ** c[1]) + c[3],
    11: lambda x, c: c[0] * np.exp(-c[1] * x) + c[2],
    21: lambda x, _: np.log10(255 / np.maximum(x, 0.5)),
}


def with_imagej(image: ImageFile, page: TiffPage) -> ImageFile:
    """Add what ImageJ's description says."""
    said = page.parent.imagej_metadata or {}
    axes = image.axes if "Z" in image.axes else image.axes.replace("I", "Z", "spacing" in said)
    found = {"T": (said.get("finterval"), said.get("tunit", "s"))}
    if "unit" in said:
        for letter, dots, key in zip("XY", page.resolution, ("unit", "yunit"), strict=True):
            found[letter] = dots and 1 / dots, said.get(key, said["unit"])
    # ImageJ leaves out a spacing of 1.
    spacing = said.get("spacing", 1 if "unit" in said and "Z" in axes else None)
    found["Z"] = spacing, said.get("zunit", said.get("unit"))
    sizes = image.sizes | sizes_of(found)
    # Its origin is the pixel at which coordinates are 0.
    zeros = {letter: number(said.get(f"{letter.lower()}origin")) for letter in "ZYX"}
    steps = dict.fromkeys("ZYX", (1.0, None)) | sizes
    origin = {a: (-zero * steps[a][0], steps[a][1]) for a, zero in zeros.items() if zero}
    channels = _channels(said, image.length("C"), page)
    return replace(image, axes=axes, sizes=sizes, origin=origin, channels=channels)


def _channels(said: dict[str, Any], count: int, page: TiffPage) -> tuple[Channel, ...]:
    # tifffile gives a single label or table without a list around it.
    labels, tables = (
        value if isinstance(value := said.get(key, []), list) else [value]
        for key in ("Labels", "LUTs")
    )
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None and not tables:
        tables = [page.colormap >> 8]
    # Labels belong to planes. They name channels where they are the same in each stack.
    names = [str(label).partition("\n")[0] for label in labels]
    if len(names) < count or names != names[:count] * (len(names) // count):
        names = [""] * count
    colours = [bytes(map(int, table[:, -1])).hex() for table in tables]
    return tuple(map(Channel.of, names, colours if len(colours) == count else [None] * count))


def calibrated(image: ImageFile, page: TiffPage) -> ImageFile:
    """The image in the values that ImageJ measures. That is also how it stores signed ones."""
    said = page.parent.imagej_metadata or {}
    kind = said.get("cf")
    if kind in _UNCALIBRATED or image.data.dtype.name not in ("uint8", "uint16"):
        return image
    if kind not in _FUNCTIONS:
        note = f"ImageJ's calibration function {kind} is not known, so stored values are used"
        return replace(image, notes=(*image.notes, note))
    constants = [float(said[key]) for key in map("c{}".format, range(5)) if key in said]
    stored = np.arange(np.iinfo(image.data.dtype).max + 1, dtype=float)
    with np.errstate(all="ignore"):
        shown = _FUNCTIONS[kind](stored, constants)
        table: NDArray[Any] = shown.astype("i2" if (kind, constants) == (0, _SIGNED) else "f4")
    return replace(image, data=Converted(image.data, partial(np.take, table)))
