"""A gain is additive in the logarithm."""

import math

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.problem import Floats

Real = np.float32


class Logarithm:
    """The inverse hyperbolic sine stands in for it, since that is safe at zero and below.

    It is linear within ``knee`` of ``zero``, and leaves values and their contrast alone near 0.
    """

    def __init__(self, zero: float, knee: float) -> None:
        self._zero, self._knee = zero, knee
        self._slope, self._middle = math.hypot(zero, knee), math.asinh(-zero / knee)

    def of(self, values: Floats) -> Floats:
        """The mapped values."""
        angle = np.arcsinh((values.astype(float) - self._zero) / self._knee)
        return np.asarray((angle - self._middle) * self._slope, Real)

    def undone(self, mapped: Floats) -> Floats:
        """The values again."""
        return np.asarray(self._knee * np.sinh(self._angle(mapped)) + self._zero, Real)

    def gain(self, light: Floats, tints: Floats) -> Floats:
        """The gain of each colour that mapped surfaces stand for, up to a factor; above 0."""
        gain = np.cosh(self._angle(light)) / math.cosh(self._middle)
        gain = gain * np.exp(np.clip(tints / self._slope, -1, 1))
        return np.asarray(np.clip(gain, 1e-3, 1e3), Real)

    def _angle(self, mapped: Floats) -> NDArray[np.float64]:
        return np.clip(mapped.astype(float) / self._slope + self._middle, -30, 30)
