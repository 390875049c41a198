"""Filters with sizes in physical lengths, for arrays whose last axes have a pixel spacing."""

import math
from collections.abc import Sequence

import numpy as np

from napari_elastica.models.boxes import Indices, box_mean, extension
from napari_elastica.models.compiling import kernel
from napari_elastica.models.dtypes import Floats

# Beyond this many standard deviations, a Gaussian holds about a hundredth of its weight.
_TRUNCATE = 2.5
# Below this sigma, boxes of whole pixels are too coarse a stand-in for a Gaussian.
_LEAST_BOX_SIGMA = 1.5


def blurred(
    values: Floats, sigma: float, spacing: Sequence[float] = (1, 1), truncate: float = _TRUNCATE
) -> Floats:
    """A Gaussian blur, cut off at ``truncate`` standard deviations, as a new array.

    SciPy's ``gaussian_filter`` gives the same, several times slower.
    """
    found = source = np.ascontiguousarray(values, np.float32)
    for axis, step in enumerate(spacing, start=found.ndim - len(spacing)):
        width = min(sigma / step, found.shape[axis])
        if (radius := int(truncate * width + 0.5)) and found.size:
            taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / width) ** 2)
            shape = math.prod(found.shape[:axis]), found.shape[axis], -1
            lines, found = found.reshape(shape), np.empty_like(found)
            indices = extension(shape[1], len(taps), mirror=True)[0]
            taps, line = (taps / taps.sum()).astype(np.float32), np.empty(len(indices), np.float32)
            _correlate(lines, indices, taps, line, found.reshape(len(lines), -1))
    return found.copy() if found is source else found


def box_blurred(values: Floats, sigmas: Sequence[float]) -> Floats:
    """Nearly a Gaussian, with a sigma in pixels for each axis. Its cost does not grow with them."""
    # Two passes of a box with side n have the variance (n² - 1) / 6.
    sides = [
        2 * min(int(math.sqrt(6 * sigma**2 + 1) / 2), length) * (sigma >= _LEAST_BOX_SIGMA) + 1
        for sigma, length in zip(sigmas, values.shape, strict=True)
    ]
    if max(sides) > 1:
        values = box_mean(box_mean(values, sides), sides)
    spacing = [1 / sigma if 0 < sigma < _LEAST_BOX_SIGMA else math.inf for sigma in sigmas]
    return blurred(values, 1, spacing, 3) if min(spacing) < math.inf or max(sides) == 1 else values


@kernel
def _correlate(values: Floats, indices: Indices, taps: Floats, line: Floats, out: Floats) -> None:
    """Weighted sums along the middle one of three axes.

    ``line`` is room for one extended line, and ``out`` has the last two axes flattened.
    """
    count, length, inner = values.shape
    for n in range(count):
        if inner == 1:
            sums = out[n]
            for i in range(len(indices)):
                line[i] = values[n, indices[i], 0]
            for i in range(length):
                sums[i] = 0
            for k in range(len(taps)):
                tap, shifted = taps[k], line[k:]
                for i in range(length):
                    sums[i] += tap * shifted[i]
            continue
        for y in range(length):
            sums = out[n, y * inner :]
            for x in range(inner):
                sums[x] = 0
            for k in range(len(taps)):
                tap, row = taps[k], values[n, indices[y + k]]
                for x in range(inner):
                    sums[x] += tap * row[x]


def odd_sides(length: float, spacing: Sequence[float], shape: Sequence[int]) -> list[int]:
    """The odd sides of a box that is about this long."""
    pairs = zip(spacing, shape, strict=True)
    return [2 * min(int(length / step / 2 + 0.25), pixels) + 1 for step, pixels in pairs]


def dot(first: Floats, second: Floats) -> Floats:
    """At each pixel, the scalar product over the colours."""
    return np.einsum("c...,c...->...", first, second)
