"""A mask from a file, laid over images by the names of their axes."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.files.formats import read_only_image
from napari_elastica.files.image import ImageFile
from napari_elastica.files.lazy import Converted, Rearranged
from napari_elastica.job.arrays import ArrayLike, load


def read_mask(path: Path) -> ImageFile:
    """Open a mask. One in colour counts where it is neither black nor transparent."""
    mask = read_only_image(path, "mask")
    if "S" not in mask.axes:
        return mask
    return replace(mask, data=Converted(mask.data, _is_painted, colours=True), axes=mask.axes[:-1])


def mask_fingerprint(mask: ImageFile) -> str:
    """A hash of a mask's axes and of which pixels it keeps."""
    digest = hashlib.sha256(f"{mask.axes} {tuple(mask.data.shape)}".encode())
    for at in np.ndindex(mask.data.shape[:-2]):
        digest.update(np.packbits(np.asarray(load(mask.data[(*at, ...)])) != 0).tobytes())
    return digest.hexdigest()


def laid_over(mask: ImageFile, image: ImageFile) -> ArrayLike:
    """The mask for an image. One that has the size of a mosaic's tile is repeated in each tile."""
    values = with_axes_of(mask, image)
    return image.mosaic.joined_mask(values, image.layout(False)) if image.mosaic else values


def with_axes_of(mask: ImageFile, image: ImageFile) -> ArrayLike:
    """The mask with the image's axes, or without those of length 1 if their names don't match."""
    long = [axis for axis, length in enumerate(mask.data.shape) if length > 1]
    named = {mask.axes[axis]: axis for axis in long}
    if len(named) < len(long) or any(image.axes.count(letter) != 1 for letter in named):
        return Rearranged(mask.data, long)
    return Rearranged(mask.data, [named.get(letter) for letter in image.axes.removesuffix("S")])


def _is_painted(pixels: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(pixels[..., :3].any(-1) & pixels[..., 3:].all(-1))
