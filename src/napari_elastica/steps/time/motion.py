"""Track the blocks of a frame through its neighbours, and align the neighbours with it.

Blocks are ``SIDE`` pixels wide and overlap by half. Planes come padded by ``MARGIN``, so that no
kernel has to check an index.

References
----------
.. [1] R. Keys, "Cubic convolution interpolation for digital image processing", IEEE Transactions
       on Acoustics, Speech, and Signal Processing 29 (1981).
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from napari_elastica.models.compiling import aligned_zeros, fused, inlined
from napari_elastica.models.dtypes import Floats, Real

Index = np.uint64  # numba checks signed indices, which is slower

SIDE, STEP = 16, 8
FARTHEST = 32
"""The longest shift along each axis, in pixels."""
MARGIN = FARTHEST + SIDE + 4

# Costs are mean squared differences, relative to those of noise alone. There is a penalty for
# leaving the expected shift, and one on the distance from the predicted shift. Otherwise blocks
# would follow the noise.
_LEAVING, _STRAYING = 0.4, 0.05
# Costs rise by these shares with each pixel down and across. That settles the exact ties of
# symmetric patterns and of mirrored planes narrower than a block, which rounding would decide.
_TILTS = 1e-4, 0.618e-4
# Above this cost a block is searched for widely, at these offsets from its predicted place.
_POOR = 1.8
_WIDE = np.mgrid[-6:7:2, -6:7:2].reshape(2, -1).T.astype(np.int64, order="C")
# Blocks are compared in every second row.
_SAMPLES = SIDE**2 // 2
_TAPER = (np.sin(np.pi * (np.arange(SIDE) + 0.5) / SIDE) ** 2).astype(Real)
_WINDOW = np.outer(_TAPER, _TAPER).ravel()


class Tracker:
    """The blocks of one plane, followed frame by frame in one direction of time.

    They are first tracked at half size, where a block covers four times the area, with less noise.
    """

    def __init__(self, guides: Sequence[Floats], noises: Sequence[Floats]) -> None:
        """``guides`` are the padded plane and any halved copies. ``noises`` have, for each block
        of those, the mean squared difference that noise alone gives."""
        self._guide, self._noise = guides[0], noises[0]
        self._coarse = Tracker(guides[1:], noises[1:]) if len(guides) > 1 else None
        self._shifts = np.zeros((*self._noise.shape, 2), Real)
        self._misses = np.zeros(self._noise.shape, np.int64)
        self._distance = 0

    def follow(self, guides: Sequence[Floats]) -> Floats:
        """The shifts, as (rows, columns, 2), of the blocks in the next frame."""
        self._distance += 1
        predicted = self._shifts * Real(self._distance / max(self._distance - 1, 1))
        expected = np.zeros_like(predicted)
        if self._coarse is not None:
            rows, columns = (np.arange(length) // 2 for length in self._noise.shape)
            expected = 2 * self._coarse.follow(guides[1:])[rows][:, columns]
            expected = np.ascontiguousarray(expected.clip(1 - FARTHEST, FARTHEST - 1))
            predicted = expected if self._distance == 1 else predicted
        pair = self._guide.ravel(), guides[0].ravel(), self._guide.shape[1]
        # A block that was missed in two frames in a row has vanished, so skip its wide search.
        is_worth_seeking = self._misses < 2
        scratch = np.zeros((2, *expected.shape), np.int64), np.empty_like(_WIDE)
        self._shifts, costs = expected.copy(), np.empty(self._noise.shape, Real)
        guesses = expected, predicted, is_worth_seeking
        _search(*pair, self._noise, *guesses, *scratch, self._shifts, costs)
        self._misses = np.where(costs > _POOR, self._misses + 1, 0)
        return self._shifts


def block_centres(length: int) -> NDArray[np.int64]:
    """The pixel nearest to the centre of each block along an axis."""
    return np.arange(0, length + STEP, STEP, dtype=np.int64).clip(max=length - 1)


def roughness(shifts: Floats) -> Floats:
    """From 0 to 1, how much each block's shift differs from those of the blocks that it touches.

    The blocks of one object move together, whereas chance matches point in all directions.
    """
    total = np.zeros(shifts.shape[:2], Real)
    for along, out in ((shifts, total), (shifts.swapaxes(0, 1), total.T)):
        steps = np.minimum(np.square(along[2:] - along[:-2]).sum(axis=-1) / Real(4**2), 1) / 4
        out[2:] += steps
        out[:-2] += steps
    return total


@inlined
def _inside(row: int, column: int, height: int, width: int) -> int:
    """The index of a block's corner for matching, moved so that the block lies inside the plane.

    A block across the mirrored border would fit a shift and its opposite equally well.
    """
    y = max(min(MARGIN + (row - 1) * STEP, height - MARGIN - SIDE), MARGIN)
    return y * width + max(min(MARGIN + (column - 1) * STEP, width - MARGIN - SIDE), MARGIN)


@inlined
def _error(guide: Floats, other: Floats, here: int, there: int, width: int) -> Real:
    """The mean squared difference of two blocks. A difference in brightness counts less."""
    total = squares = Real(0)
    for j in range(Index(SIDE)):  # as the outer loop, this one compiles to SIMD code
        for i in range(0, SIDE, 2):
            difference = guide[Index(here + i * width) + j] - other[Index(there + i * width) + j]
            total += difference
            squares += difference * difference
    return (squares - Real(0.8 / _SAMPLES) * total * total) / Real(_SAMPLES)


@fused
def _search(
    guide: Floats,
    other: Floats,
    width: int,
    noise: Floats,
    expected: Floats,
    predicted: Floats,
    is_worth_seeking: NDArray[np.bool_],
    found: NDArray[np.int64],
    tries: NDArray[np.int64],
    shifts: Floats,
    costs: Floats,
) -> None:
    """Find each block's cheapest shift, and its cost. ``shifts`` must start as the expected ones.

    The candidates are the expected shift, none, the predicted one and a wide grid around that. A
    second sweep tries those of the four blocks beside. Each sweep ends with steps downhill.
    ``found`` takes each sweep's shifts in whole pixels, and ``tries`` one block's candidates.
    """
    rows, columns = noise.shape
    for sweep in range(2):
        for r in range(rows):
            for c in range(columns):
                here, scale = _inside(r, c, len(guide) // width, width), Real(1) / noise[r, c]
                ey, ex = round(expected[r, c, 0]), round(expected[r, c, 1])
                py, px = predicted[r, c, 0], predicted[r, c, 1]
                if not sweep:
                    found[0, r, c, 0], found[0, r, c, 1] = ey, ex
                    costs[r, c] = _error(guide, other, here, here + ey * width + ex, width) * scale
                best, y, x = costs[r, c], found[0, r, c, 0], found[0, r, c, 1]
                if best < 1 + _LEAVING and y == ey and x == ex:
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
                        count, tries[0, 0], tries[0, 1] = 2, round(py), round(px)
                        tries[1, 0] = tries[1, 1] = 0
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
                            cost = _error(guide, other, here, here + v * width + u, width) * scale
                            cost *= 1 + _TILTS[0] * v + _TILTS[1] * u
                            distance = np.sqrt((v - py) ** 2 + (u - px) ** 2)
                            cost += _LEAVING + _STRAYING * np.sqrt(distance)
                            if cost < best:
                                best, y, x = cost, v, u
                    if y == y0 and x == x0 and (stage >= 2 or sweep):
                        break
                costs[r, c], found[sweep, r, c, 0], found[sweep, r, c, 1] = best, y, x
                if sweep:
                    dy, dx = _between_pixels(guide, other, here, y * width + x, width, noise[r, c])
                    shifts[r, c, 0], shifts[r, c, 1] = y + dy, x + dx


@inlined
def _between_pixels(
    guide: Floats, other: Floats, here: int, shift: int, width: int, noise: Real
) -> tuple[float, float]:
    """Refine shifts to subpixel precision by fitting parabolas. Noise shrinks the result."""
    middle, dy, dx = _error(guide, other, here, here + shift, width), 0.0, 0.0
    for step in (width, 1):
        before = _error(guide, other, here, here + shift - step, width)
        after = _error(guide, other, here, here + shift + step, width)
        bend = max(before + after - 2 * middle, Real(0)) + noise / 2
        dy, dx = dx, min(max(np.float64((before - after) / (2 * bend)), -0.5), 0.5)
    return dy, dx


@inlined
def _cubic(t: Real) -> tuple[Real, Real, Real, Real]:
    """The weights of four pixels for a point that lies ``t`` past the second (Keys, a = -0.75)."""
    s = Real(1) - t
    a, d = Real(-0.75) * t * s * s, Real(-0.75) * s * t * t
    b = (Real(1.25) * t - Real(2.25)) * t * t + Real(1)
    return a, b, Real(1) - a - b - d, d


def warp(planes: Floats, width: int, shifts: Floats) -> Floats:
    """Move the blocks of flat, padded planes back by their shifts, and blend where they overlap."""
    out = planes.copy()
    _warp(planes, width, shifts, aligned_zeros((SIDE + 3) * SIDE), aligned_zeros(SIDE**2), out)
    return out


@fused
def _warp(
    planes: Floats, width: int, shifts: Floats, lines: Floats, sums: Floats, out: Floats
) -> None:
    """Add each block's change to ``out``. It is interpolated into ``lines``, then into ``sums``."""
    rows, columns = shifts.shape[0], shifts.shape[1]
    # A loop of a known length would be unrolled, and not compile to SIMD code.
    side = Index(min(SIDE, width))
    for n in range(len(planes)):
        source, target = planes[n], out[n]
        for r in range(rows):
            for c in range(columns):
                dy, dx = shifts[r, c, 0], shifts[r, c, 1]
                if dy == 0 and dx == 0:
                    continue
                y, x = int(np.floor(dy)), int(np.floor(dx))
                v0, v1, v2, v3 = _cubic(dy - Real(y))
                u0, u1, u2, u3 = _cubic(dx - Real(x))
                here = (MARGIN + (r - 1) * STEP) * width + MARGIN + (c - 1) * STEP
                for i in range(SIDE + 3):
                    at = Index(here + (y + i - 1) * width + x - 1)
                    for j in range(side):
                        lines[Index(i * SIDE) + j] = (
                            u0 * source[at + j]
                            + u1 * source[at + j + Index(1)]
                            + u2 * source[at + j + Index(2)]
                            + u3 * source[at + j + Index(3)]
                        )
                for p in range(Index(SIDE**2)):
                    sums[p] = (
                        v0 * lines[p]
                        + v1 * lines[p + Index(SIDE)]
                        + v2 * lines[p + Index(2 * SIDE)]
                        + v3 * lines[p + Index(3 * SIDE)]
                    )
                for i in range(SIDE):
                    at = Index(here + i * width)
                    for j in range(side):
                        k = Index(i * SIDE) + j
                        target[at + j] += _WINDOW[k] * (sums[k] - source[at + j])


def warp_halved(plane: Floats, shifts: Floats) -> Floats:
    """``warp`` for a smooth plane at half size, without padding. Blocks are not blended."""
    out = np.empty(plane.shape, Real)
    _warp_halved(np.ascontiguousarray(plane), shifts, out)
    return out


@fused
def _warp_halved(plane: Floats, shifts: Floats, out: Floats) -> None:
    """Interpolate linearly, with the shift of the block whose centre is nearest."""
    height, width = plane.shape
    for i in range(height):
        for j in range(width):
            r, c = (2 * i + STEP // 2) // STEP, (2 * j + STEP // 2) // STEP
            y = min(max(i + shifts[r, c, 0] / 2, 0), height - 1)
            x = min(max(j + shifts[r, c, 1] / 2, 0), width - 1)
            top, left, down, across = Index(y), Index(x), y - int(y), x - int(x)
            bottom, right = top + Index(down > 0), left + Index(across > 0)
            upper = (1 - across) * plane[top, left] + across * plane[top, right]
            lower = (1 - across) * plane[bottom, left] + across * plane[bottom, right]
            out[i, j] = (1 - down) * upper + down * lower
