"""Filters with sizes in physical lengths, for arrays whose last axes have a pixel spacing."""

import math
from collections.abc import Sequence

import numpy as np

from napari_elastica.models.compiling import kernel
from napari_elastica.models.dtypes import Floats

# Beyond this many standard deviations, a Gaussian holds about a hundredth of its weight.
_TRUNCATE = 2.5
# This many values stay in the processor's cache while all taps are added to them.
_RUN = 2048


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
            margins = [(radius * (other == axis),) * 2 for other in range(found.ndim)]
            lines = np.pad(found, margins, "symmetric").reshape(math.prod(found.shape[:axis]), -1)
            found, stride = np.zeros_like(found), math.prod(found.shape[axis + 1 :])
            weights = (taps / taps.sum()).astype(np.float32)
            _correlate(lines, weights, stride, found.reshape(len(lines), -1))
    return found.copy() if found is source else found


@kernel
def _correlate(lines: Floats, taps: Floats, stride: int, out: Floats) -> None:
    """Add to each row of ``out`` the weighted sum of a line's values that lie a stride apart."""
    for n in range(len(out)):
        for start in range(0, out.shape[1], _RUN):
            sums = out[n, start : start + _RUN]
            for k in range(len(taps)):
                tap, shifted = taps[k], lines[n, start + k * stride :]
                for i in range(len(sums)):
                    sums[i] += tap * shifted[i]


def odd_sides(length: float, spacing: Sequence[float], shape: Sequence[int]) -> list[int]:
    """The odd sides of a box that is about this long."""
    pairs = zip(spacing, shape, strict=True)
    return [2 * min(int(length / step / 2 + 0.25), pixels) + 1 for step, pixels in pairs]


def dot(first: Floats, second: Floats) -> Floats:
    """At each pixel, the scalar product over the colours."""
    product: Floats = np.einsum("c...,c...->...", first, second)
    return product
