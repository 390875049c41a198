"""Filter and resize the planes of an array, which are its last two axes."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.dtypes import Floats, Real
from napari_elastica.models.filters import blurred


def box(planes: Floats, side: int) -> Floats:
    """The mean over a square around each pixel."""
    return box_mean(planes, side, axes=(-2, -1))


def repeated(planes: Floats, times: int, shape: Sequence[int], skip: int = 0) -> Floats:
    """Enlarge by repeating pixels, and cut out this shape, ``skip`` pixels from the corner."""
    large = planes.repeat(times, -1).repeat(times, -2)
    return large[..., skip : skip + shape[-2], skip : skip + shape[-1]]


def halved(planes: Floats) -> Floats:
    """The means of 2×2 pixels."""
    if planes.shape[-2] % 2 or planes.shape[-1] % 2:
        odd = [(0, 0)] * (planes.ndim - 2) + [(0, length % 2) for length in planes.shape[-2:]]
        planes = np.pad(planes, odd, "edge")
    rows = planes[..., ::2, :] + planes[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) * Real(0.25)


def doubled(planes: Floats, shape: tuple[int, ...]) -> Floats:
    """Upsample by 2 with a slight blur, which drops the highest frequencies."""
    planes = blurred(planes, 0.6, truncate=4)
    for axis in (-2, -1):
        planes = ndimage.convolve1d(planes.repeat(2, axis), [0.25, 0.5, 0.25], axis)
    return planes[..., : shape[-2], : shape[-1]]
