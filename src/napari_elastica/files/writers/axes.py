"""Arrange an image for a format whose axes are fixed."""

from dataclasses import replace

import dask.array as da
import numpy as np

from napari_elastica.display import Limits, contrast_limits
from napari_elastica.files.image import Channel, ImageFile
from napari_elastica.files.writers.output import Result
from napari_elastica.job.arrays import ArrayLike

_SAMPLE_SIDE = 512
# Alpha is black, so that it adds nothing to a composite.
_COLOURS = (
    Channel("red", (255, 0, 0)),
    Channel("green", (0, 255, 0)),
    Channel("blue", (0, 0, 255)),
    Channel("alpha", (0, 0, 0)),
)


def arranged(image: ImageFile, order: str, form: str) -> ImageFile:
    """The image with its axes in an order. Unknown axes take the letters that are left.

    Colours become channels, unless the order has an S for them.
    """
    if "S" in image.axes and "S" not in order:
        image = _colours_as_channels(image)
    letters = list(image.axes)
    free = [letter for letter in "ZTC" if letter not in letters]
    for axis in reversed(range(len(letters))):
        if letters[axis] not in order and free:
            letters[axis] = free.pop(0)
    axes = "".join(letter for letter in order if letter in letters)
    if len(axes) < len(letters):
        raise ValueError(f"{form} cannot hold the axes {image.axes}; use the format tif")
    data = image.data.transpose([letters.index(letter) for letter in axes])
    sizes = {letter: size for letter, size in image.sizes.items() if letter in image.axes}
    channels = image.channels if ("C" in axes) == ("C" in image.axes) else ()
    return replace(image, data=data, axes=axes, sizes=sizes, channels=channels)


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
    colours = _COLOURS[: image.length("S")]
    if "C" not in image.axes:
        return replace(image, axes=image.axes.replace("S", "C"), channels=colours)
    axis, count = image.axes.index("C"), image.length("C")
    own = [image.data[(slice(None),) * axis + (k,)] for k in range(count)]
    data = da.moveaxis(da.concatenate(own, -1), -1, axis)
    return replace(image, data=data, axes=image.axes[:-1], channels=colours * count)
