"""Repair sensor defects: hot pixels, line offsets and clipping.

Each function changes a plane in place. What it takes out ends up in the oscillatory part.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from napari_elastica.models.compiling import kernel
from napari_elastica.models.cosine import laplacian_symbol
from napari_elastica.models.dtypes import Doubles, Flags, Floats

# The four nearest pixels show up to the first share of a hot pixel's height, since charge leaks.
# With more than the second share, a peak is a spot however noisy its background is.
_LEAK, _CLEAR_SPREAD = 0.02, 0.15
# By chance, their mean rises up to this many mean deviations of the background: 3 standard errors.
_CHANCE = 2.2
# A hot pixel is judged in a box of this side: its neighbours, and a ring of background.
_BOX = 5
# Shorter lines do not average the picture away.
_LEAST_LINE = 32
# A pixel's step to the next row is limited to this many mean steps, so that edges count little.
_LARGEST_STEP = 2.5
# A step between rows of more standard deviations is an edge that runs across the whole picture.
_EDGE = 4
# The least ratio of the picture's variance to the offsets', so that slow shading is never removed.
_LEAST_DOUBT = 0.03
# The side of the box in which a clipped pixel's surroundings are read.
_AROUND = 7
# In standard deviations: the most that a neighbour's depth counts, the depth up to which it is
# clipped itself, and the most that a clipped pixel is moved.
_DEEPEST, _CLIPPED, _FURTHEST = 8, 1e-3, 1.2


class LonePeaks(NamedTuple):
    """Single pixels that differ greatly from all their neighbours."""

    y: NDArray[np.intp]
    x: NDArray[np.intp]
    background: Floats
    height: Floats
    spread: Floats
    """How far the four nearest pixels go the same way from the background."""
    neighbours: Floats
    """The median of the eight pixels around each."""
    is_defect: Flags
    """Whether it shares no light with its neighbours, as all that has passed the optics does."""


def lone_peaks(plane: Floats, least: float) -> LonePeaks:
    """Find the lone peaks of a plane, down to about the height ``least``."""
    padded = np.pad(plane, 2, "reflect")
    is_peak = np.empty(plane.shape, np.bool_)
    _lone_peaks(padded, np.float32(least / 2), is_peak)
    y, x = np.divmod(np.flatnonzero(is_peak), plane.shape[1])
    dy, dx = np.indices((_BOX, _BOX)).reshape(2, -1)
    squared = (dy - 2) ** 2 + (dx - 2) ** 2
    around = padded[y[:, None] + dy, x[:, None] + dx]
    background = np.median(around[:, squared > 2], axis=1)
    height = plane[y, x] - background
    rise = (around - background[:, None]) * np.sign(height)[:, None]
    nearest, corners = (rise[:, squared == k].mean(axis=1) for k in (1, 2))
    chance = np.maximum(_CHANCE * abs(rise[:, squared > 2]).mean(axis=1), _LEAK * abs(height))
    # A sharp spot hardly reaches the corners, unlike a wider object under a hot pixel.
    is_spot = (nearest > _CLEAR_SPREAD * abs(height)) | (nearest > np.maximum(chance, 2 * corners))
    neighbours = np.median(around[:, (squared == 1) | (squared == 2)], axis=1)
    return LonePeaks(y, x, background, height, nearest, neighbours, ~is_spot)


def remove_outliers(plane: Floats, knots: Doubles, limits: Doubles) -> None:
    """Replace hot and dead pixels by the median of their neighbours.

    ``limits`` says how far they lie from their background, at the brightnesses ``knots``.
    """
    if min(plane.shape) < 3:
        return
    y, x, background, height, _, neighbours, is_defect = lone_peaks(plane, limits.min())
    # Judged by the noise at its own brightness, one photon in the dark is no outlier.
    limit = np.interp([plane[y, x], background], knots, limits).max(axis=0)
    hot = is_defect & (abs(height) > limit)
    plane[y[hot], x[hot]] = neighbours[hot]


@kernel
def _lone_peaks(padded: Floats, least: np.float32, found: Flags) -> None:
    """Mark the pixels that lie further outside their neighbours' range than that range is wide."""
    height, width = found.shape
    for y in range(height):
        above, row, below = padded[y + 1, 1:], padded[y + 2, 1:], padded[y + 3, 1:]
        for x in range(width):
            a, b, c, d = above[x], above[x + 1], above[x + 2], row[x]
            e, f, g, h = below[x], below[x + 1], below[x + 2], row[x + 2]
            high, low = max(a, b, c, d, e, f, g, h), min(a, b, c, d, e, f, g, h)
            found[y, x] = max(row[x + 1] - high, low - row[x + 1]) > max(least, high - low)


def row_steps(plane: Floats) -> tuple[Floats, Floats] | None:
    """The usual step from each row to the next, and half the difference of its two halves'."""
    if min(plane.shape) < _LEAST_LINE:
        return None
    steps = np.nan_to_num(np.diff(plane, axis=0))
    limit = _LARGEST_STEP * abs(steps).mean()
    left, right = (half.mean(axis=1) for half in np.array_split(steps.clip(-limit, limit), 2, 1))
    return (left + right) / 2, (left - right) / 2


def level_rows(plane: Floats, sigma: float) -> None:
    """Subtract a Wiener estimate of each row's offset, given the offsets' standard deviation."""
    if not sigma or (found := row_steps(plane)) is None:
        return
    steps, errors = found
    doubt = float(np.mean(errors**2))
    steps[steps**2 > _EDGE**2 * (2 * sigma**2 + doubt)] = 0
    symbol = laplacian_symbol(len(plane))
    spectrum = fft.dct(np.cumsum([0, *steps]), norm="ortho")
    spectrum *= symbol / (symbol + max(doubt / sigma**2, _LEAST_DOUBT))
    plane -= fft.idct(spectrum, norm="ortho").astype(np.float32)[:, None]


def unclip(plane: Floats, limit: float, sigma: float) -> None:
    """Replace the pixels clipped at a limit near 0 or 1 by their expected value before clipping.

    The picture itself is taken to end at the limit, so an area that lies there whole stays.
    """
    # The share that is clipped tells how many deviations the true mean lies from the limit.
    share = np.maximum(np.arange(_AROUND**2 + 1), 1) / _AROUND**2
    true = -special.ndtri(np.minimum(share, 0.5))
    seen = true * special.ndtr(true) + np.exp(-(true**2) / 2) / np.sqrt(2 * np.pi)
    gains = ((1 - true / seen) / share / _AROUND**2).astype(np.float32)
    step = np.float32(sigma if limit > 0.5 else -sigma)
    depths = np.pad(plane, _AROUND // 2, "symmetric")
    sums, counts = np.empty((2, depths.shape[1]), np.float32)
    _lift(depths, np.float32(limit), step, gains, sums, counts, plane)


@kernel
def _lift(
    depths: Floats,
    limit: np.float32,
    step: np.float32,
    gains: Floats,
    sums: Floats,
    counts: Floats,
    out: Floats,
) -> None:
    """Move clipped pixels by the sum of the depths around them, times the gain for their count.

    ``depths`` comes as the padded plane, and is turned into the steps from there to the limit.
    ``sums`` and ``counts`` are scratch rows of its width.
    """
    deepest, clipped, rate = np.float32(_DEEPEST), np.float32(_CLIPPED), np.float32(1) / step
    flat = depths.reshape(-1)
    for k in range(len(flat)):
        depth = (limit - flat[k]) * rate
        flat[k] = depth if depth < deepest else deepest
    for y in range(out.shape[0]):
        for x in range(len(sums)):
            total = count = np.float32(0)
            for k in range(_AROUND):
                total += depths[y + k, x]
                count += np.float32(depths[y + k, x] < clipped)
            sums[x], counts[x] = total, count
        row = depths[y + _AROUND // 2, _AROUND // 2 :]
        for x in range(out.shape[1]):
            if row[x] < clipped:
                total = count = np.float32(0)
                for k in range(_AROUND):
                    total += sums[x + k]
                    count += counts[x + k]
                out[y, x] += step * min(max(total * gains[int(count)], 0), _FURTHEST)
