"""Bin arrays, upsample them again, and dilate masks. The last axes are the spatial ones."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.dtypes import Flags, Floats

# The most bins in a binned copy, which bounds its memory.
_MAX_VALUES = 2048**2


def binned(values: NDArray[Any], factors: Sequence[int]) -> NDArray[Any]:
    """Bin the last axes by these factors. NaN is ignored, and a bin with nothing else is NaN."""
    if max(factors) == 1:
        return values
    total = _summed(values, factors)
    if np.isnan(total).any():
        known = ~np.isnan(values)
        total = _summed(np.where(known, values, 0), factors)
        count = _summed(known.astype(total.dtype), factors)
        count[count == 0] = np.nan
    else:
        pairs = zip(values.shape[-len(factors) :], factors, strict=True)
        sides = (np.minimum(k, n - np.arange(0, n, k)) for n, k in pairs)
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
    bins: Floats, factors: Sequence[float], box: Sequence[slice], extrapolate: bool = True
) -> Floats:
    """Interpolate (colours, *bins) linearly at a box's pixels, by default beyond the edges too."""
    for axis, (cut, factor) in enumerate(zip(box, factors, strict=True), start=1):
        last = bins.shape[axis] - 1
        at = (np.arange(cut.start, cut.stop) + 0.5) / factor - 0.5
        at = at if extrapolate else np.clip(at, 0, last)
        below = np.clip(at.astype(int), 0, max(last - 1, 0))
        share = (at - below).astype(np.float32).reshape(-1, *[1] * (bins.ndim - axis - 1))
        low, bins = bins.take(below, axis), bins.take(np.minimum(below + 1, last), axis)
        bins -= low
        bins *= share
        bins += low
    return bins


def repeated(flags: Flags, factors: Sequence[int], box: Sequence[slice]) -> Flags:
    """Upsample a mask of bins to the pixels of a box, by nearest neighbour."""
    for axis, (cut, factor) in enumerate(zip(box, factors, strict=True)):
        flags = flags.take(np.arange(cut.start, cut.stop) // factor, axis, mode="clip")
    return flags


def grown(flags: Flags, steps: int) -> Flags:
    """Dilate a mask by ``steps`` along each axis."""
    for axis in range(flags.ndim):
        along = np.moveaxis(flags, axis, 0)
        spread = along.copy(order="K")
        for step in range(1, steps + 1):
            spread[step:] |= along[:-step]
            spread[:-step] |= along[step:]
        flags = np.moveaxis(spread, 0, axis)
    return flags


def bounded_factors(
    pixels: Sequence[int], spacing: Sequence[float], side: float
) -> tuple[int, ...]:
    """Like ``factors_for``, but with larger bins if there would be too many."""
    while math.prod(np.divide(pixels, factors := factors_for(pixels, spacing, side))) > _MAX_VALUES:
        side *= math.sqrt(2)
    return factors


def factors_for(pixels: Sequence[int], spacing: Sequence[float], side: float) -> tuple[int, ...]:
    """The bin size along each axis, for bins about ``side`` long. Finer axes are binned more."""
    pairs = zip(pixels, spacing, strict=True)
    return tuple(max(1, min(round(side / step), length // 2)) for length, step in pairs)
