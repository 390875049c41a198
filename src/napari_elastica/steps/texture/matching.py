"""Block matching: group each block with the blocks that are most similar to it.

References
----------
.. [1] K. Dabov, A. Foi, V. Katkovnik and K. Egiazarian, "Image denoising by sparse 3-D
       transform-domain collaborative filtering", IEEE Transactions on Image Processing 16 (2007).
"""

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.compiling import aligned_zeros, fused
from napari_elastica.models.dtypes import Floats, Real

Index = np.uint64  # numba checks signed indices, which stops SIMD
Places = NDArray[np.int64]

SIDE = MEMBERS = 8

# A group's weight is stored after its corners, as an integer up to this.
_FULL = 2**16
# A group's weight falls to 0 when two errors that decide its members differ by under this share.
_NEAR_TIE = 1e-3
# Mirrored borders and drawings give many exact ties. To break them, each shift's error is raised by
# up to this share. Steps of the golden ratio give most pairs of shifts clearly different factors.
_TILT, _GOLDEN = 0.01, (5**0.5 - 1) / 2


def match(
    guide: Floats, width: int, starts: Places, count: int, step: int, shifts: Places, prices: Floats
) -> Places:
    """Group rows of ``count`` blocks. Returns a row for each group: its corners, then its weight.

    ``guide`` is a flattened image with rows of ``width``, and corners are indices into it. Each
    row of blocks begins at one of ``starts``, and is compared with itself moved by each of
    ``shifts``. The squared error of a shift is multiplied by its entry in ``prices``.
    A block comes first in its own group, and the others follow by their errors.

    The weight is nearly 0 where two candidates nearly tie, so the filter's result does not jump
    when rounding decides between them.
    """
    places = np.empty((len(starts), count, MEMBERS + 1), np.int64)
    prices = (prices * (1 + _TILT * (np.arange(len(prices)) * _GOLDEN % 1))).astype(Real)
    sums, errors = (aligned_zeros((count - 1) * step + SIDE) for _ in range(2))
    best, worst = np.empty((count, MEMBERS + 1), Real), np.empty(count, Real)
    _match(guide, width, starts, step, shifts, prices, sums, errors, best, worst, places)
    return places.reshape(-1, MEMBERS + 1)


@fused
def _match(
    guide: Floats,
    width: int,
    starts: Places,
    step: int,
    shifts: Places,
    prices: Floats,
    sums: Floats,
    errors: Floats,
    best: Floats,
    worst: Floats,
    places: Places,
) -> None:
    """Fill ``places``. The four arrays before it are scratch space for one row of blocks.

    ``best`` holds the errors of each group's members and of the runner-up, and ``worst`` the last.
    """
    count, span, w = Index(len(worst)), Index(len(sums)), Index(width)
    for r in range(Index(len(starts))):
        here = Index(starts[r])
        for n in range(count):
            for k in range(MEMBERS + 1):
                best[n, k], places[r, n, k] = 1e30, here + n * Index(step)
            best[n, 0], worst[n] = -1, 1e30
        for s in range(len(shifts)):
            there, price = Index(starts[r] + shifts[s]), prices[s]
            for x in range(span):
                total = Real(0)
                for i in range(SIDE):
                    difference = guide[here + Index(i) * w + x] - guide[there + Index(i) * w + x]
                    total += difference * difference
                sums[x] = total
            for x in range(span - Index(SIDE - 1)):
                total = Real(0)
                for j in range(SIDE):
                    total += sums[x + Index(j)]
                errors[x] = price * total
            for n in range(count):
                error = errors[n * Index(step)]
                if error < worst[n]:
                    k = MEMBERS
                    while best[n, k - 1] > error:
                        best[n, k], places[r, n, k] = best[n, k - 1], places[r, n, k - 1]
                        k -= 1
                    best[n, k], places[r, n, k] = error, there + n * Index(step)
                    worst[n] = best[n, MEMBERS]
        for n in range(count):
            gap = Real(1)
            # The Haar transform takes the members in pairs, and the order within one has no effect.
            for k in range(2, MEMBERS + 1, 2):
                near = Real(_NEAR_TIE) * best[n, k] + Real(1e-30)
                gap = min(gap, (best[n, k] - best[n, k - 1]) / near)
            places[r, n, MEMBERS] = max(int(gap * gap * _FULL), 1)
