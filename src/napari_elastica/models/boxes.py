"""Means over sliding boxes. SciPy's ``uniform_filter`` gives the same, several times slower."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.compiling import kernel
from napari_elastica.models.dtypes import Doubles, Floats

Indices = NDArray[np.uint64]


def box_mean(
    values: NDArray[Any], sides: int | Sequence[int], axes: Sequence[int] = (), mirror: bool = True
) -> Floats:
    """The mean in a box around each value, along ``axes`` or all axes. Values must be finite.

    A box with an even side extends one value further back than ahead. Beyond the border the
    image is mirrored, or without ``mirror`` taken as 0.
    """
    mean = source = np.ascontiguousarray(values, np.float32)
    axes = [axis % mean.ndim for axis in axes or range(mean.ndim)]
    for axis, side in zip(axes, [sides] * len(axes) if isinstance(sides, int) else sides):  # noqa: B905
        if side > 1 and mean.size:
            shape = math.prod(mean.shape[:axis]), mean.shape[axis], -1
            lines, mean = mean.reshape(shape), np.empty_like(mean)
            indices, weights = extension(shape[1], int(side), mirror)
            _slide(lines, indices, weights, np.empty(lines.shape[2]), mean.reshape(shape))
    return mean.copy() if mean is source else mean


@lru_cache(maxsize=32)
def extension(length: int, side: int, mirror: bool) -> tuple[Indices, Doubles]:
    """Extend a line by half a box at each end: the index of each value, and its weight, 1 or 0."""
    position = np.arange(length + side) - side // 2
    periodic = position % (2 * length)
    indices = np.minimum(periodic, 2 * length - 1 - periodic)
    return indices.astype(np.uint64), (mirror | (indices == position)).astype(float)


@kernel
def _slide(values: Floats, indices: Indices, weights: Doubles, sums: Doubles, out: Floats) -> None:
    """Box means along the middle one of three axes, from running sums in float64."""
    count, length, inner = values.shape
    side = len(indices) - length
    share, ahead = 1 / side, np.uint64(side)
    for n in range(count):
        if inner == 1:
            line, total = values[n, :, 0], 0.0
            for k in range(side):
                total += weights[k] * line[indices[k]]
            for i in range(np.uint64(length)):
                out[n, i, 0] = total * share
                j = i + ahead
                total += weights[j] * line[indices[j]] - weights[i] * line[indices[i]]
            continue
        for x in range(inner):
            sums[x] = 0
        for k in range(side):
            for x in range(inner):
                sums[x] += weights[k] * values[n, indices[k], x]
        for k in range(length):
            new, old, row = values[n, indices[k + side]], values[n, indices[k]], out[n, k]
            gained, lost = weights[k + side], weights[k]
            for x in range(inner):
                row[x] = sums[x] * share
                sums[x] += gained * new[x] - lost * old[x]
