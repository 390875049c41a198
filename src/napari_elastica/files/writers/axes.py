"""Arrange an image for a format whose axes are fixed."""

from dataclasses import replace

import dask.array as da

from napari_elastica.files.image import Channel, ImageFile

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


def _colours_as_channels(image: ImageFile) -> ImageFile:
    colours = _COLOURS[: image.length("S")]
    if "C" not in image.axes:
        return replace(image, axes=image.axes.replace("S", "C"), channels=colours)
    axis, count = image.axes.index("C"), image.length("C")
    own = [image.data[(slice(None),) * axis + (k,)] for k in range(count)]
    data = da.moveaxis(da.concatenate(own, -1), -1, axis)
    return replace(image, data=data, axes=image.axes[:-1], channels=colours * count)
