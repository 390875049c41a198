"""Operations on the last two axes that the steps over time share."""

from collections.abc import Sequence

import numpy as np

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.dtypes import Floats


def box(planes: Floats, side: int) -> Floats:
    """The mean over a square around each pixel."""
    return box_mean(planes, side, axes=(-2, -1))


def blurred(planes: Floats, sigma: float) -> Floats:
    """A Gaussian blur. For such narrow ones, SciPy's takes several times as long."""
    radius = round(2.5 * sigma)
    taps = np.exp(-0.5 * (np.arange(radius + 1) / sigma) ** 2)
    taps = (taps / (2 * taps.sum() - 1)).astype(np.float32)
    found = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + [(radius, radius)] * 2, "symmetric")
    for _ in range(2):
        end = found.shape[-1] - radius
        total = taps[0] * found[..., radius:end]
        for k in range(1, radius + 1):
            total += taps[k] * (found[..., radius - k : end - k] + found[..., radius + k : end + k])
        found = total.swapaxes(-1, -2)
    return found


def repeated(planes: Floats, times: int, shape: Sequence[int], skip: int = 0) -> Floats:
    """Enlarge by repeating pixels, and cut out this shape, ``skip`` pixels from the corner."""
    large = planes.repeat(times, -1).repeat(times, -2)
    return large[..., skip : skip + shape[-2], skip : skip + shape[-1]]
