"""Fast quantiles: exact ones, approximate ones from a sample, and a weighted median.

Measuring an image takes about a hundred, which would be slow with NumPy's.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_MANY, _SKIP = 20_000, 17
# Quantiles of this many values are good to about 1 %.
_SAMPLE = 6000
RANGE = (0.02, 0.98)
"""The quantiles that span an image's range, without its debris."""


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


def sampled_quantiles(values: NDArray[Any], *shares: float) -> list[float]:
    """Approximate quantiles from a strided sample, ignoring NaN; 0 if all values are NaN."""
    sample = np.sort(values.ravel()[:: 1 + 2 * (values.size // (2 * _SAMPLE))])
    count = int(np.searchsorted(sample, np.nan))
    if not count:
        return [0.0] * len(shares)
    at = np.multiply(shares, count - 1)
    below = at.astype(int)
    low, high = sample[below].astype(float), sample[np.minimum(below + 1, count - 1)]
    return (low + (at - below) * (high - low)).tolist()


def sampled_median(values: NDArray[Any]) -> float:
    """The approximate median from a strided sample, ignoring NaN."""
    return sampled_quantiles(values, 0.5)[0]


def weighted_median(values: NDArray[Any], weights: NDArray[Any]) -> float:
    """The value that has half of the weight below it."""
    order = np.argsort(values, axis=None)
    total = np.cumsum(weights.ravel()[order], dtype=float)
    return float(values.ravel()[order[np.searchsorted(total, total[-1] / 2)]])
