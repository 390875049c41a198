"""The numbers that describe an image's stripes, and the spectrum that they stand for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.cosine import laplacian_symbol

# Along and across the stripes, the spectrum is a Matérn spectrum of this order: nearly a Gaussian,
# but with enough of a tail for stripes with sharp sides.
_ORDER = 3
# This share of the power along them is of order 1, which is that of abrupt starts and ends.
_ABRUPT = 0.2


@dataclass(frozen=True)
class Stripes:
    """The stripes of one channel, described once for all its planes. Lengths are in pixels."""

    angle: float = 90.0
    """Degrees anticlockwise from the rows, with row 0 on top: 0 is horizontal, 90 is vertical."""
    strength: float = 0.0
    """The standard deviation: in the image's units, or a share of the brightness if they multiply.

    0 means that there are no stripes.
    """
    length: float = 1000.0
    """The distance along a stripe over which its correlation with itself falls to about 0.3."""
    width: float = 1.0
    """The standard deviation of one stripe's profile."""
    multiplicative: bool = False


def orientation(angle: float) -> tuple[bool, float]:
    """Whether to transpose a plane so that its stripes run down it, and then their slope.

    The slope is the number of columns by which a stripe moves from one row to the next.
    """
    tilt = (angle + 45) % 180 - 45
    transposed = tilt < 45
    return transposed, math.tan(math.radians(-tilt if transposed else tilt - 90))


def angle_of(transposed: bool, slope: float) -> float:
    """Undo ``orientation``. The angle lies between -45 and 135."""
    tilt = math.degrees(math.atan(slope))
    return 0 - tilt if transposed else 90 + tilt


def step_power(width: float, distances: Sequence[int]) -> NDArray[np.float64]:
    """The mean square of the differences between columns, for stripes of strength 1."""
    gains = 2 - 2 * np.cos(np.outer(distances, np.pi * np.arange(256) / 256))
    return (gains * spectrum_across(256, width)).mean(axis=1)


def spectrum_across(count: int, width: float) -> NDArray[np.float64]:
    """The stripes' power spectrum across ``count`` columns, in the DCT domain. Its mean is 1."""
    return _spectrum(laplacian_symbol(count) * 2 * width**2)


def spectrum_along(count: int, spacing: float, length: float) -> NDArray[np.float64]:
    """The stripes' power spectrum along ``count`` rows that are ``spacing`` pixels apart."""
    squared = laplacian_symbol(count, spacing) * length**2 / 4
    return (1 - _ABRUPT) * _spectrum(squared) + _ABRUPT * _spectrum(squared, 1)


def correlation(lags: NDArray[Any], length: float) -> NDArray[np.float64]:
    """The autocorrelation along a stripe at these lags."""
    t = 2 * math.sqrt(_ORDER) * lags / max(length, 1)
    return (1 + t + t**2 / 3) * np.exp(-t)


def _spectrum(squared_frequency: NDArray[np.float64], order: int = _ORDER) -> NDArray[np.float64]:
    power = (1 + squared_frequency / order) ** -order
    return power / power.mean()
