"""Between pixels and coarser bins, and statistics of them. Arrays are (colours, *grid)."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.problem import Floats

Flags = NDArray[np.bool_]

# Quantiles of this many values are good to about 1 %.
_SAMPLE = 6000
RANGE = (0.02, 0.98)
"""The quantiles that span an image's range, without its debris."""


def binned(values: NDArray[Any], factors: Sequence[int]) -> NDArray[Any]:
    """The means of the known values in bins of these sizes along the last axes, or NaN."""
    if max(factors) == 1:
        return values
    lengths = values.shape[-len(factors) :]
    total = _summed(values, factors)
    if np.isnan(total).any():
        known = ~np.isnan(values)
        total = _summed(np.where(known, values, 0), factors)
        count = _summed(known.astype(total.dtype), factors)
        count[count == 0] = np.nan
    else:
        sides = (
            np.minimum(k, n - np.arange(0, n, k)) for n, k in zip(lengths, factors, strict=True)
        )
        count = reduce(np.multiply.outer, sides).astype(total.dtype)
    total /= count
    return total


def _summed(values: NDArray[Any], factors: Sequence[int]) -> NDArray[Any]:
    for axis, factor in enumerate(factors, values.ndim - len(factors)):
        along = np.moveaxis(values, axis, 0)
        total = along[::factor].copy(order="K")
        for start in range(1, factor):
            total[: len(along[start::factor])] += along[start::factor]
        values = np.moveaxis(total, 0, axis)
    return values


def enlarged(
    bins: Floats, factors: Sequence[float], box: Sequence[slice], run_on: bool = True
) -> Floats:
    """The values at the pixels of a box, by linear interpolation, which may run on at borders."""
    for axis, (cut, factor) in enumerate(zip(box, factors, strict=True), start=1):
        last = bins.shape[axis] - 1
        at = (np.arange(cut.start, cut.stop) + 0.5) / factor - 0.5
        at = at if run_on else np.clip(at, 0, last)
        below = np.clip(at.astype(int), 0, max(last - 1, 0))
        share = (at - below).astype(np.float32).reshape(-1, *[1] * (bins.ndim - axis - 1))
        low, bins = bins.take(below, axis), bins.take(np.minimum(below + 1, last), axis)
        bins -= low
        bins *= share
        bins += low
    return bins


def repeated(flags: Flags, factors: Sequence[int], box: Sequence[slice]) -> Flags:
    """For each pixel of a box, the flag of its bin."""
    for axis, (cut, factor) in enumerate(zip(box, factors, strict=True)):
        flags = flags.take(np.arange(cut.start, cut.stop) // factor, axis, mode="clip")
    return flags


def grown(flags: Flags, steps: int) -> Flags:
    """Flags spread by so many bins along each axis."""
    for axis in range(flags.ndim):
        along = np.moveaxis(flags, axis, 0)
        spread = along.copy(order="K")
        for step in range(1, steps + 1):
            spread[step:] |= along[:-step]
            spread[:-step] |= along[step:]
        flags = np.moveaxis(spread, 0, axis)
    return flags


def quantiles(values: NDArray[Any], *shares: float) -> list[float]:
    """Quantiles of an even sample of the known values; 0 if there are none."""
    sample = np.sort(values.ravel()[:: 1 + 2 * (values.size // (2 * _SAMPLE))])
    count = int(np.searchsorted(sample, np.nan))
    if not count:
        return [0.0] * len(shares)
    at = np.multiply(shares, count - 1)
    below = at.astype(int)
    low, high = sample[below].astype(float), sample[np.minimum(below + 1, count - 1)]
    found: list[float] = (low + (at - below) * (high - low)).tolist()
    return found


def median(values: NDArray[Any]) -> float:
    """The median of an even sample of the known values."""
    return quantiles(values, 0.5)[0]


def ramp(value: float, none: float, full: float) -> float:
    """A share that goes from 0 at ``none`` to 1 at ``full``, evenly in the value's logarithm."""
    low, high = sorted((none, full))
    return math.log(min(max(value, low), high) / none) / math.log(full / none)


def weighted_median(values: NDArray[Any], weights: NDArray[Any]) -> float:
    """The value that has half of the weight below it."""
    order = np.argsort(values, axis=None)
    total = np.cumsum(weights.ravel()[order], dtype=float)
    return float(values.ravel()[order[np.searchsorted(total, total[-1] / 2)]])


def blocks(shape: Sequence[int], strips: int, repeats: int = 1) -> NDArray[np.intp]:
    """Number the blocks of a grid whose planes are cut into an even number of strips each way.

    With ``repeats``, that pattern is repeated so many times along each axis.
    """
    # Counted from the middle outwards, so that a mirror image has the same blocks.
    places = (2 * np.arange(n) + 1 - n for n in shape[-2:])
    outwards = ((x, abs(x) * strips * repeats // (2 * len(x))) for x in places)
    down, across = (np.where(x < 0, -1 - block, block) for x, block in outwards)
    return np.broadcast_to(np.add.outer(down % strips * strips, across % strips), shape)
