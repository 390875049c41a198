"""Follow the blocks of a frame through its neighbours, and move the neighbours onto it.

Blocks are ``SIDE`` pixels wide and overlap by half. Planes come padded by ``MARGIN``, so that no
kernel has to check an index.
"""

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.compiling import fused, inlined
from napari_elastica.models.problem import Floats

Real, Index = np.float32, np.uint64  # numba checks signed indices, which is slower

SIDE, STEP = 16, 8
FARTHEST = 32
"""The longest shift along each axis, in pixels."""
MARGIN = FARTHEST + SIDE + 4

# Costs are mean squared differences, in units of what noise alone gives. Any shift has a price,
# and so has its distance from the predicted one: otherwise blocks would follow the noise.
_MOVING, _STRAYING = 0.4, 0.05
# Above this cost a block is searched for widely, at these offsets from its predicted place.
_POOR = 1.8
_WIDE = np.mgrid[-8:9:2, -8:9:2].reshape(2, -1).T.astype(np.int64, order="C")
# Blocks are compared at every second pixel.
_SAMPLES = (SIDE // 2) ** 2
_TAPER = (np.sin(np.pi * (np.arange(SIDE) + 0.5) / SIDE) ** 2).astype(Real)


class Tracker:
    """The blocks of one plane, followed frame by frame in one direction of time."""

    def __init__(self, guide: Floats, noise: Floats) -> None:
        """``guide`` is padded; ``noise`` is the mean squared difference of two noisy blocks."""
        self._guide, self._noise = guide, noise
        self._shifts = np.zeros((*noise.shape, 2), Real)
        self._misses = np.zeros(noise.shape, np.int64)
        self._distance = 0

    def follow(self, guide: Floats) -> Floats:
        """The shifts, as (rows, columns, 2), of the blocks in the next frame."""
        self._distance += 1
        predicted = self._shifts * Real(self._distance / max(self._distance - 1, 1))
        pair = self._guide.ravel(), guide.ravel(), guide.shape[1]
        found, costs = _search(*pair, self._noise, predicted, self._misses < 2)
        self._misses = np.where(costs > _POOR, self._misses + 1, 0)
        self._shifts = found
        return found


def block_centres(length: int) -> NDArray[np.int64]:
    """The pixel nearest to the centre of each block along an axis."""
    return np.arange(0, length + STEP, STEP, dtype=np.int64).clip(max=length - 1)


def roughness(shifts: Floats) -> Floats:
    """From 0 to 1, how much each block's shift differs from those of the blocks that it touches.

    Things move as a whole, whereas chance matches point in all directions.
    """
    total = np.zeros(shifts.shape[:2], Real)
    for own, out in ((shifts, total), (shifts.swapaxes(0, 1), total.T)):
        steps = np.minimum(np.square(own[2:] - own[:-2]).sum(axis=-1) / Real(4**2), 1) / 4
        out[2:] += steps
        out[:-2] += steps
    return total


@inlined
def _corner(row: int, column: int, width: int) -> int:
    return (MARGIN + (row - 1) * STEP) * width + MARGIN + (column - 1) * STEP


@inlined
def _error(own: Floats, other: Floats, here: int, there: int, width: int) -> Real:
    """The mean squared difference of two blocks. A difference in brightness counts less."""
    total = squares = Real(0)
    for i in range(0, SIDE, 2):
        a, b = Index(here + i * width), Index(there + i * width)
        for j in range(0, SIDE, 2):
            difference = own[a + Index(j)] - other[b + Index(j)]
            total += difference
            squares += difference * difference
    return (squares - Real(0.8 / _SAMPLES) * total * total) / Real(_SAMPLES)


@fused
def _search(
    own: Floats,
    other: Floats,
    width: int,
    noise: Floats,
    predicted: Floats,
    is_worth_seeking: NDArray[np.bool_],
) -> tuple[Floats, Floats]:
    """Each block's cheapest shift, and its cost.

    The candidates are no shift, the predicted one and a wide grid around it. A second sweep tries
    those of the four blocks beside. Each sweep ends with steps downhill.
    """
    rows, columns = noise.shape
    found, costs = np.zeros((2, rows, columns, 2), np.int64), np.empty((rows, columns), Real)
    shifts, tries = np.zeros((rows, columns, 2), Real), np.empty((len(_WIDE), 2), np.int64)
    for sweep in range(2):
        for r in range(rows):
            for c in range(columns):
                here, scale = _corner(r, c, width), Real(1) / noise[r, c]
                y, x = found[0, r, c, 0], found[0, r, c, 1]
                py, px = predicted[r, c, 0], predicted[r, c, 1]
                best = costs[r, c] if sweep else _error(own, other, here, here, width) * scale
                costs[r, c] = best
                if best < 1 + _MOVING and y == 0 and x == 0:
                    continue
                for stage in range(8):
                    count, y0, x0 = 4, y, x
                    if stage >= 2 or (stage == 0 and sweep):
                        for n in range(4):
                            i, j = (n == 0) - (n == 1), (n == 2) - (n == 3)
                            tries[n, 0], tries[n, 1] = y + i, x + j
                            if stage == 0:
                                i, j = min(max(r + i, 0), rows - 1), min(max(c + j, 0), columns - 1)
                                tries[n, 0], tries[n, 1] = found[0, i, j, 0], found[0, i, j, 1]
                    elif stage == 0:
                        count, tries[0, 0], tries[0, 1] = 1, round(py), round(px)
                    elif not sweep and best > _POOR and is_worth_seeking[r, c]:
                        count = len(_WIDE)
                        for n in range(count):
                            tries[n, 0] = round(py) + _WIDE[n, 0]
                            tries[n, 1] = round(px) + _WIDE[n, 1]
                    else:
                        continue
                    for n in range(count):
                        v, u = tries[n, 0], tries[n, 1]
                        if max(abs(v), abs(u)) < FARTHEST and (v != y or u != x):
                            cost = _error(own, other, here, here + v * width + u, width) * scale
                            distance = np.sqrt((v - py) ** 2 + (u - px) ** 2)
                            cost += _MOVING + _STRAYING * np.sqrt(distance)
                            if cost < best:
                                best, y, x = cost, v, u
                    if y == y0 and x == x0 and (stage >= 2 or sweep):
                        break
                costs[r, c], found[sweep, r, c, 0], found[sweep, r, c, 1] = best, y, x
                if sweep:
                    dy, dx = _between_pixels(own, other, here, y * width + x, width, noise[r, c])
                    shifts[r, c, 0], shifts[r, c, 1] = y + dy, x + dx
    return shifts, costs


@inlined
def _between_pixels(
    own: Floats, other: Floats, here: int, shift: int, width: int, noise: Real
) -> tuple[float, float]:
    """Where parabolas through the errors around a shift are lowest. Noise pulls towards 0."""
    middle, dy, dx = _error(own, other, here, here + shift, width), 0.0, 0.0
    for step in (width, 1):
        before = _error(own, other, here, here + shift - step, width)
        after = _error(own, other, here, here + shift + step, width)
        bend = max(before + after - 2 * middle, Real(0)) + noise / 2
        dy, dx = dx, min(max((before - after) / (2 * bend), -0.5), 0.5)
    return dy, dx


@inlined
def _cubic(t: Real) -> tuple[Real, Real, Real, Real]:
    """The weights of four pixels for a point that lies ``t`` past the second (Keys, a = -0.75)."""
    s = Real(1) - t
    a, d = Real(-0.75) * t * s * s, Real(-0.75) * s * t * t
    b = (Real(1.25) * t - Real(2.25)) * t * t + Real(1)
    return a, b, Real(1) - a - b - d, d


@fused
def warp(planes: Floats, width: int, shifts: Floats) -> Floats:
    """Move the blocks of flat, padded planes back by their shifts, and blend where they overlap."""
    out = planes.copy()
    lines = np.empty((SIDE + 3) * SIDE, Real)
    for r in range(shifts.shape[0]):
        for c in range(shifts.shape[1]):
            dy, dx = shifts[r, c, 0], shifts[r, c, 1]
            if dy == 0 and dx == 0:
                continue
            y, x = int(np.floor(dy)), int(np.floor(dx))
            v0, v1, v2, v3 = _cubic(dy - Real(y))
            u0, u1, u2, u3 = _cubic(dx - Real(x))
            here = _corner(r, c, width)
            for n in range(len(planes)):
                source, target = planes[n], out[n]
                for i in range(SIDE + 3):
                    at = Index(here + (y + i - 1) * width + x - 1)
                    for j in range(Index(SIDE)):
                        p = at + j
                        lines[Index(i * SIDE) + j] = (
                            u0 * source[p]
                            + u1 * source[p + Index(1)]
                            + u2 * source[p + Index(2)]
                            + u3 * source[p + Index(3)]
                        )
                for i in range(SIDE):
                    at = Index(here + i * width)
                    for j in range(Index(SIDE)):
                        p = Index(i * SIDE) + j
                        value = (
                            v0 * lines[p]
                            + v1 * lines[p + Index(SIDE)]
                            + v2 * lines[p + Index(2 * SIDE)]
                            + v3 * lines[p + Index(3 * SIDE)]
                        )
                        target[at + j] += _TAPER[i] * _TAPER[j] * (value - source[at + j])
    return out
