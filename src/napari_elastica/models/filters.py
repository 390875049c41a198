"""Filters with sizes in physical lengths, for arrays whose last axes have a pixel spacing."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_elastica.models.dtypes import Floats

# Beyond this many standard deviations, a Gaussian holds about a hundredth of its weight.
_TRUNCATE = 2.5


def blurred(
    values: Floats, sigma: float, spacing: Sequence[float], truncate: float = _TRUNCATE
) -> Floats:
    """A Gaussian blur, cut off at ``truncate`` standard deviations."""
    axes = range(-len(spacing), 0)
    sigmas = [min(sigma / step, values.shape[a]) for a, step in zip(axes, spacing, strict=True)]
    return ndimage.gaussian_filter(values, sigmas, truncate=truncate, axes=tuple(axes))


def odd_sides(length: float, spacing: Sequence[float], shape: Sequence[int]) -> list[int]:
    """The odd sides of a box that is about this long."""
    pairs = zip(spacing, shape, strict=True)
    return [2 * min(int(length / step / 2 + 0.25), pixels) + 1 for step, pixels in pairs]


def dot(first: Floats, second: Floats) -> Floats:
    """At each pixel, the scalar product over the colours."""
    product: Floats = np.einsum("c...,c...->...", first, second)
    return product
