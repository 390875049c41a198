"""A mask from a file, laid over images by the names of their axes."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.files.formats import read_only_image
from napari_elastica.files.image import ImageFile
from napari_elastica.files.lazy import Converted, Rearranged
from napari_elastica.job.arrays import ArrayLike


def read_mask(path: Path) -> ImageFile:
    """Open a mask. One in colour counts where it is neither black nor transparent."""
    mask = read_only_image(path, "mask")
    if "S" not in mask.axes:
        return mask
    return replace(mask, data=Converted(mask.data, _is_painted, colours=True), axes=mask.axes[:-1])


def laid_over(mask: ImageFile, image: ImageFile) -> ArrayLike:
    """The mask with the image's axes, or without those of length 1 if their names don't match."""
    long = [axis for axis, length in enumerate(mask.data.shape) if length > 1]
    named = {mask.axes[axis]: axis for axis in long}
    if len(named) < len(long) or any(image.axes.count(letter) != 1 for letter in named):
        return Rearranged(mask.data, long)
    return Rearranged(mask.data, [named.get(letter) for letter in image.axes.removesuffix("S")])


def _is_painted(pixels: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(pixels[..., :3].any(-1) & pixels[..., 3:].all(-1))
