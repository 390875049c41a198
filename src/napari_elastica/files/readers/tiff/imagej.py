"""Sizes, values and channels as ImageJ shows them."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray
from tifffile import TiffPage

from napari_elastica.files.image import Channel, ImageFile
from napari_elastica.files.lazy import Converted
from napari_elastica.files.readers.tiff.pages import is_min_white
from napari_elastica.files.settings import RECORD_KEY
from napari_elastica.files.units import number, sizes_of

_SIGNED = [-32768, 1]
UNCALIBRATED = (None, 20)
# The colours of a composite that stores none.
_TINTS = ("ff0000", "00ff00", "0000ff", "ffffff", "00ffff", "ff00ff", "ffff00")
# Bio-Formats labels each plane with its place in the stack: "c:1/2 t:3/8 - movie".
_PLACE = re.compile(r"[czt]:\d+(/\d+)?( |$)")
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
    # ImageJ saves some composites as the samples of one RGB page.
    is_composite = said.get("mode") == "composite"
    if is_composite and "C" not in axes and said.get("channels") == image.length("S"):
        axes = axes.replace("S", "C")
    image = replace(image, axes=axes)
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
    colours, inverted = _looks(said, image.length("C"), page)
    channels = tuple(map(Channel.of, _names(said, image.length("C")), colours))
    image = replace(image, sizes=sizes, origin=origin, channels=channels)
    return replace(image, inverted=inverted if any(inverted) else ())


def _all(said: dict[str, Any], key: str) -> list[Any]:
    """tifffile gives a single label or table without a list around it."""
    return value if isinstance(value := said.get(key, []), list) else [value]


def _names(said: dict[str, Any], count: int) -> list[str]:
    """Channel names from slice labels, if there are channels and the labels repeat with them."""
    names = [str(label).partition("\n")[0] for label in _all(said, "Labels")]
    is_ours = str(said.get("Info")).startswith(f'{{"{RECORD_KEY}"')
    is_repeated = len(names) >= count and names == names[:count] * (len(names) // count)
    if is_repeated and (is_ours or (count > 1 and not any(map(_PLACE.match, names)))):
        return names[:count]
    return [""] * count


def _looks(
    said: dict[str, Any], count: int, page: TiffPage
) -> tuple[list[str | None], tuple[bool, ...]]:
    """Each channel's colour, and whether Invert LUT makes it run from that colour to black."""
    tables = _all(said, "LUTs")
    if page.colormap is not None and not tables:
        tables = [page.colormap >> 8]
    if len(tables) != count:
        is_tinted = said.get("mode") in ("composite", "color") and 1 < count <= len(_TINTS)
        return [*_TINTS[:count]] if is_tinted else [None] * count, (is_min_white(page),) * count
    inverted = tuple(bool(table[:, 0].any() and not table[:, -1].any()) for table in tables)
    ends = [table[:, 0 if flag else -1] for table, flag in zip(tables, inverted, strict=True)]
    return [bytes(map(int, end)).hex() for end in ends], inverted


def calibrated(image: ImageFile, page: TiffPage) -> ImageFile:
    """The image in the values that ImageJ measures. That is also how it stores signed ones."""
    said = page.parent.imagej_metadata or {}
    kind = said.get("cf")
    if kind in UNCALIBRATED or image.data.dtype.name not in ("uint8", "uint16"):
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
