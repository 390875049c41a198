"""The size and the sign of the spots in an image.

Spots are the maxima, over position and scale, of the curvature of the blurred image [1]_. Only the
weaker of the two principal curvatures counts, which excludes edges and filaments. Each maximum
votes for its scale, with a weight that grows smoothly as it stands out from the noise.

References
----------
.. [1] T. Lindeberg, "Feature detection with automatic scale selection", International Journal of
       Computer Vision 30 (1998), 79-116.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.dtypes import Floats, Real
from napari_elastica.models.filling import fill_missing
from napari_elastica.models.morphology import erosion
from napari_elastica.models.thresholds import beyond
from napari_elastica.smooth.spots.background import SIZE_IN_SIGMAS

# The sigmas of the blurs that are tried. The first and the last only serve as neighbours.
_SCALE_STEP = math.sqrt(2)
_SCALES = [0.5 * _SCALE_STEP**step for step in range(10)]
# The sigma of a well-sampled point spread function. It is the prior, and counts as one vote.
_USUAL_SIGMA = 1.5
# A maximum of this many standard deviations has half a vote. Noise gives about one in a megapixel.
_HALF_VOTE = 5.0
# The noise is measured up to this many sigmas around a spot, so that the spot adds little to it.
_NOISE_RADIUS = 8
# Noise is taken to be at least this share of the range, for images without any.
_LEAST_NOISE = 1e-3
# Gaps between bright spots look like dark ones. So dark spots must outweigh the bright ones by this
# factor, and be more than a few.
_DARK_MAJORITY, _FEW = 2.0, 6.0
# A few maxima above this sigma are lumps of the specimen, unless they stand out by so many
# standard deviations.
_WIDE_SIGMA, _PLAIN = 3.0, 12.0
# To bound the time, about so many pixels are looked at, in windows of at most this side.
_MAX_PIXELS, _WINDOW_SIDE = 512**2, 256

Maxima = NDArray[np.float64]
"""A column for each maximum: the logarithm of its sigma, its vote, its height, and that height in
standard deviations."""


class Spots(NamedTuple):
    """The measured size and polarity of the spots."""

    size: float
    """The shading size that suits them, in the finest pixels."""
    polarity: int
    """1 if they are bright, -1 if they are dark, and 0 if both kinds were asked for."""
    votes: float
    """About how many clear spots were measured. Below 1, the size is mostly the prior's."""


class _Level(NamedTuple):
    """The two principal curvatures of the image under one blur. They are positive on a peak."""

    scale: float
    mean: Floats
    half_gap: Floats


def find_spots(
    samples: Sequence[NDArray[Any]], spacing: Sequence[float], polarity: float | None = None
) -> Spots:
    """Measure the spots in some planes or volumes, each (colours, *pixels) with NaN where missing.

    A polarity says whether they are bright, dark or, if it is 0, both. Volumes are measured in the
    planes of their two finest axes, because a microscope draws spots out along the third.
    """
    axes = sorted(sorted(range(len(spacing)), key=lambda axis: (spacing[axis], -axis))[:2])
    by_sign = {sign: [np.empty((4, 0))] for sign in (1, -1)}
    for window in _windows(samples, axes):
        for sign, maxima in _maxima(window, [spacing[axis] for axis in axes]):
            by_sign[sign].append(maxima)
    bright, dark = (np.concatenate(by_sign[sign], axis=1) for sign in (1, -1))
    if polarity is None:
        outweighs = dark[1] @ dark[2] > _DARK_MAJORITY * (bright[1] @ bright[2])
        polarity = -1 if outweighs and dark[1].sum() > _FEW else 1
    sign = int(np.sign(polarity))
    log_sigmas, votes, _, ratios = {1: bright, -1: dark, 0: np.hstack([bright, dark])}[sign]
    is_lump = (log_sigmas > math.log(_WIDE_SIGMA)) & (ratios < _PLAIN)
    votes[is_lump] *= beyond(votes[is_lump].sum(), _FEW)
    log_sigma = _interquartile_mean(np.r_[log_sigmas, math.log(_USUAL_SIGMA)], np.r_[votes, 1])
    size = SIZE_IN_SIGMAS * math.exp(log_sigma)
    return Spots(size, sign, float(votes.sum()))


def _windows(samples: Sequence[NDArray[Any]], axes: Sequence[int]) -> Iterator[NDArray[np.float64]]:
    """The brightness in the windows that have the most contrast among some evenly spread ones."""
    windows = []
    for sample in samples:
        planes = np.moveaxis(sample, [axis + 1 for axis in axes], [-2, -1])
        if min(planes.shape[-2:]) < 3:
            continue
        cuts = [math.ceil(length / _WINDOW_SIDE) for length in planes.shape[-2:]]
        height, width = (n // count for n, count in zip(planes.shape[-2:], cuts, strict=True))
        grid = (*planes.shape[1:-2], *cuts)
        total = math.prod(grid)
        # Read several times more windows than are measured, since many may be empty.
        count = min(total, math.ceil(8 * _MAX_PIXELS / (len(samples) * height * width)))
        for place in range(count):
            *at, y, x = map(int, np.unravel_index(int((place + 0.5) * total / count), grid))
            index: Any = (slice(None), *at)
            window = planes[index][:, y * height : (y + 1) * height, x * width : (x + 1) * width]
            window = np.where(np.isfinite(window), window, np.nan).mean(axis=0, dtype=float)
            known = window[~np.isnan(window)]
            if known.size and np.ptp(known) > 0:
                windows.append((known.std() * known.size, window))
    pixels = 0
    for _, window in sorted(windows, key=lambda pair: -pair[0]):
        if pixels < _MAX_PIXELS:
            yield window
        pixels += window.size


def _maxima(window: NDArray[np.float64], steps: Sequence[float]) -> Iterator[tuple[int, Maxima]]:
    """The maxima of each sign and scale."""
    missing, span = np.isnan(window), np.nanmax(window) - np.nanmin(window)
    scaled = ((window - np.nanmin(window)) / span).astype(np.float32)
    known = ~missing[1:-1, 1:-1]
    levels: deque[_Level] = deque(maxlen=3)
    for level in _levels(fill_missing(scaled, missing), steps):
        levels.append(level)
        if len(levels) < 3:
            continue
        middle = levels[1]
        noise = _local_noise(middle, known, steps)
        for sign in (1, -1):
            depth = -sign * middle.mean
            is_peak = (-depth > middle.half_gap) & (depth <= erosion(depth, (1, 1)))
            at = np.flatnonzero(is_peak & known)
            rows = np.array([sign * blur.mean.take(at) for blur in levels], float)
            is_best_scale = (rows[1] > rows[0]) & (rows[1] >= rows[2])
            at, (finer, peak, coarser) = at[is_best_scale], rows[:, is_best_scale]
            vertex = (coarser - finer) / (2 * (2 * peak - finer - coarser))
            log_sigmas = math.log(middle.scale) + vertex * math.log(_SCALE_STEP)
            heights = peak - middle.half_gap.take(at)
            # The odds against Gaussian noise grow as exp(z² / 2).
            ratios = heights / noise.take(at)
            votes = special.expit((ratios**2 - _HALF_VOTE**2) / 2)
            yield sign, np.array([log_sigmas, votes, heights * span, ratios])


def _levels(window: Floats, steps: Sequence[float]) -> Iterator[_Level]:
    """The curvatures inside the frame, times the scale squared, so that scales can be compared."""
    spectrum = fft.dctn(window)
    axes = zip(window.shape, steps, strict=True)
    frequencies = [np.pi * np.arange(n, dtype=Real) / Real(n * step) for n, step in axes]
    for scale in _SCALES:
        # The bound keeps out subnormal numbers, which are slow.
        gains = [np.exp(np.maximum(-((scale * along) ** 2) / 2, -20)) for along in frequencies]
        f = fft.idctn(spectrum * np.outer(*gains))
        y, x = (np.float32(scale / step) for step in steps)
        twice = 2 * f[1:-1, 1:-1]
        yy = (twice - f[2:, 1:-1] - f[:-2, 1:-1]) * (y * y / 2)
        xx = (twice - f[1:-1, 2:] - f[1:-1, :-2]) * (x * x / 2)
        xy = (f[2:, 2:] + f[:-2, :-2] - f[2:, :-2] - f[:-2, 2:]) * (y * x / 4)
        yield _Level(scale, yy + xx, np.sqrt((yy - xx) ** 2 + xy**2))


def _local_noise(level: _Level, known: NDArray[np.bool_], steps: Sequence[float]) -> Floats:
    """The standard deviation of the curvature around each pixel, from its mean absolute value."""
    sides = [2 * round(_NOISE_RADIUS * max(level.scale / step, 1)) + 1 for step in steps]
    spread = box_mean(np.abs(level.mean) * known, sides)
    if not known.all():
        spread /= np.maximum(box_mean(known, sides), 1e-6)
    return math.sqrt(math.pi / 2) * spread + _LEAST_NOISE


def _interquartile_mean(values: NDArray[np.float64], weights: NDArray[np.float64]) -> float:
    """The mean of the middle half of the weight. Unlike a median, it has no jumps."""
    order = np.argsort(values)
    shares = np.cumsum(np.r_[0, weights[order]]) / weights.sum()
    return float(np.average(values[order], weights=np.diff(shares.clip(0.25, 0.75))))
