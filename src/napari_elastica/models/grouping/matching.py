"""Find the blocks that are most like a block."""

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.compiling import fused
from napari_elastica.models.problem import Floats

Real, Index = np.float32, np.uint64  # numba checks signed indices, which stops SIMD
Places = NDArray[np.int64]

SIDE = MEMBERS = 8


@fused
def match(
    guide: Floats, width: int, starts: Places, count: int, step: int, shifts: Places, prices: Floats
) -> Places:
    """The groups of rows of ``count`` blocks, as the places of their members' corners.

    ``guide`` is flat, with rows of ``width``. Each row of blocks begins at one of ``starts``, and
    is compared with itself moved by each of ``shifts``, whose errors count by ``prices``.
    A block comes first in its own group.
    """
    places = np.empty((len(starts), count, MEMBERS), np.int64)
    span = (count - 1) * step + SIDE
    sums, errors = np.empty(span, Real), np.empty(span, Real)
    best, worst = np.empty((count, MEMBERS), Real), np.empty(count, Real)
    for r in range(len(starts)):
        best[:], worst[:] = 1e30, 1e30
        best[:, 0] = -1
        for n in range(count):
            places[r, n] = starts[r] + n * step
        for shift, price in zip(shifts, prices):  # noqa: B905 - numba has no strict
            here, there, w = Index(starts[r]), Index(starts[r] + shift), Index(width)
            for x in range(Index(span)):
                total = Real(0)
                for i in range(SIDE):
                    difference = guide[here + Index(i) * w + x] - guide[there + Index(i) * w + x]
                    total += difference * difference
                sums[x] = total
            for x in range(Index(span - SIDE + 1)):
                total = Real(0)
                for j in range(SIDE):
                    total += sums[x + Index(j)]
                errors[x] = price * total
            for n in range(Index(count)):
                error = errors[n * Index(step)]
                if error < worst[n]:
                    k = MEMBERS - 1
                    while best[n, k - 1] > error:
                        best[n, k], places[r, n, k] = best[n, k - 1], places[r, n, k - 1]
                        k -= 1
                    best[n, k], places[r, n, k] = error, there + n * Index(step)
                    worst[n] = best[n, MEMBERS - 1]
    return places.reshape(-1, MEMBERS)
