"""Contrast limits that show a part well."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.result import SIGNED_PARTS

_SAMPLE = 40_000

Limits = tuple[float, float]


def contrast_limits(values: NDArray[Any], part: str, multiplicative: bool = False) -> Limits:
    """Finite, unequal limits that leave out a few extremes. Those of signed parts are symmetric."""
    step = 1 + values.size // _SAMPLE
    step += 1 - step % 2 + 2 * (step % 6 in (2, 3))  # in step with neither columns nor colours
    sample = np.asarray(values.flat[::step], float)
    sample = sample[np.isfinite(sample)]
    if not sample.size:
        sample = np.zeros(1)
    low, high = np.quantile(sample, (0.001, 0.999))
    if low == high:
        low, high = sample.min(), sample.max()
    if part in SIGNED_PARTS and not (part == "smooth" and multiplicative):
        high = max(-low, high) or 1.0
        return -float(high), float(high)
    if high - low <= 3e-7 * abs(high):
        margin = abs(high) / 2 or 1.0
        low, high = low - margin, high + margin
    return float(low), float(high)
