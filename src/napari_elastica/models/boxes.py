"""Means over sliding boxes. SciPy's ``uniform_filter`` gives the same, several times slower."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.compiling import kernel
from napari_elastica.models.problem import Floats


def box_mean(
    values: NDArray[Any], sides: int | Sequence[int], axes: Sequence[int] = (), mirror: bool = True
) -> Floats:
    """The mean of finite values around each one, along some axes or all.

    A box with an even side reaches further back than ahead. Beyond the border lies the mirror
    image, or else 0.
    """
    mean = source = np.ascontiguousarray(values, np.float32)
    axes = [axis % mean.ndim for axis in axes or range(mean.ndim)]
    for axis, side in zip(axes, [sides] * len(axes) if isinstance(sides, int) else sides):  # noqa: B905
        if side > 1 and mean.size:
            shape = math.prod(mean.shape[:axis]), mean.shape[axis], -1
            lines, mean = mean.reshape(shape), np.empty_like(mean)
            _slide(lines, int(side), mirror, mean.reshape(shape))
    return mean.copy() if mean is source else mean


@kernel
def _slide(values: Floats, side: int, mirror: bool, out: Floats) -> None:
    """Along the middle one of three axes, with running sums in float64."""
    count, length, inner = values.shape
    places, weights = np.empty(length + side, np.uint64), np.empty(length + side)
    for k in range(length + side):
        at = (k - side // 2) % (2 * length)
        places[k] = min(at, 2 * length - 1 - at)
        weights[k] = 1 if mirror or 0 <= k - side // 2 < length else 0
    sums, share, ahead = np.empty(inner), 1 / side, np.uint64(side)
    for n in range(count):
        if inner == 1:
            line, total = values[n, :, 0], 0.0
            for k in range(side):
                total += weights[k] * line[places[k]]
            for i in range(np.uint64(length)):
                out[n, i, 0] = total * share
                total += weights[i + ahead] * line[places[i + ahead]] - weights[i] * line[places[i]]
            continue
        sums[:] = 0
        for k in range(side):
            for x in range(inner):
                sums[x] += weights[k] * values[n, places[k], x]
        for k in range(length):
            new, old, row = values[n, places[k + side]], values[n, places[k]], out[n, k]
            gained, lost = weights[k + side], weights[k]
            for x in range(inner):
                row[x] = sums[x] * share
                sums[x] += gained * new[x] - lost * old[x]
