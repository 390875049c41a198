"""Quantiles that are several times faster than NumPy's. Measuring an image takes about 100."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_MANY, _SKIP = 20_000, 17


def quantile(values: NDArray[Any], share: float) -> float:
    """``np.quantile`` of one or more finite values."""
    at = share * (values.size - 1)
    if share > 0.99:
        return -quantile(-values, 1 - share)
    if share < 0.01 and values.size > _MANY:  # most values can be ruled out by a sample
        least = values[values <= quantile(values.ravel()[::_SKIP], 0.02)]
        values = least if least.size > at + 2 else values
    above = np.partition(values, int(at), axis=None)[int(at) :]
    low = float(above[0])
    return low + (at % 1) * (float(above[1:].min()) - low) if at % 1 else low


def median(values: NDArray[Any]) -> float:
    """``np.median`` of one or more finite values."""
    return quantile(values, 0.5)
