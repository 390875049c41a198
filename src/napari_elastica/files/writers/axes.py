"""Arrange an image for a format whose axes are fixed."""

from dataclasses import replace

import dask.array as da
import numpy as np

from napari_elastica.display import Limits, contrast_limits
from napari_elastica.files.image import DEPTH_LETTERS, Channel, ImageFile
from napari_elastica.files.writers.output import Result
from napari_elastica.job.arrays import ArrayLike

_SAMPLE_SIDE = 512
_STAND_INS = {"E": "CTZ"}  # wavelengths are most like channels
# Alpha is black, so that it adds nothing to a composite.
_ALPHA = Channel("alpha", (0, 0, 0))


def arranged(image: ImageFile, order: str, form: str) -> ImageFile:
    """Transpose an image to ``order``. Axes that are not in it take the unused letters.

    An axis that is not depth becomes Z only if no other letter is free.
    Colours become channels, unless the order has an S.
    """
    if "S" in image.axes and "S" not in order:
        image = _colours_as_channels(image)
    letters = list(image.axes)
    for axis in sorted(range(len(letters)), key=lambda k: (letters[k] in DEPTH_LETTERS, -k)):
        choices = "ZTC" if letters[axis] in DEPTH_LETTERS else _STAND_INS.get(letters[axis], "TCZ")
        if letters[axis] not in order:
            letters[axis] = next((one for one in choices if one not in letters), letters[axis])
    axes = "".join(letter for letter in order if letter in letters)
    if len(axes) < len(letters):
        raise ValueError(f"{form} cannot hold the axes {image.axes}; use the format tif")
    data = image.data.transpose([letters.index(letter) for letter in axes])
    sizes = {letter: size for letter, size in image.sizes.items() if letter in image.axes}
    channels = image.channels if ("C" in axes) == ("C" in image.axes) else ()
    inverted = image.inverted
    if "C" in axes and "C" not in image.axes:
        inverted *= data.shape[axes.index("C")]
    return replace(image, data=data, axes=axes, sizes=sizes, channels=channels, inverted=inverted)


def display_ranges(result: Result, axes: str, written: ArrayLike) -> list[Limits]:
    """A range for each channel of an arranged image, from its middle plane. Colours share one."""
    lengths = dict(zip(axes, written.shape, strict=True))
    step = 1 + max(lengths["Y"], lengths["X"]) // _SAMPLE_SIDE
    cuts = {"C": slice(None), "Y": slice(None, None, step), "X": slice(None, None, step)}
    planes = np.asarray(written[tuple(cuts.get(letter, lengths[letter] // 2) for letter in axes)])
    planes = planes.reshape(-1, *planes.shape[-2:])
    part = str(result.record.get("part"))
    is_gain = not (planes[:3] <= 0).any()
    if "S" not in result.image.axes:
        return [contrast_limits(plane, part, is_gain) for plane in planes]
    low, high = contrast_limits(planes[:3], part, is_gain)
    return [(min(low, 0.0) if result.is_picture else low, high)] * len(planes)


def _colours_as_channels(image: ImageFile) -> ImageFile:
    named = image.channels or (Channel(),) * image.length("C")
    colours = tuple(part for one in named for part in (*one.colours(), _ALPHA)[: image.length("S")])
    image = replace(image, inverted=())
    if "C" not in image.axes:
        return replace(image, axes=image.axes.replace("S", "C"), channels=colours)
    axis, count = image.axes.index("C"), image.length("C")
    own = [image.data[(slice(None),) * axis + (k,)] for k in range(count)]
    data = da.moveaxis(da.concatenate(own, -1), -1, axis)
    return replace(image, data=data, axes=image.axes[:-1], channels=colours)
