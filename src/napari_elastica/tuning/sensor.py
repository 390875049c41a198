"""Detect sensor artefacts in samples of an image: line offsets, hot pixels, clipping and steps."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import fft, ndimage

from napari_elastica.models.cosine import laplacian_symbol
from napari_elastica.models.defects import lone_peaks, row_steps
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.quantiles import median
from napari_elastica.models.thresholds import beyond, within
from napari_elastica.tuning.dct_blocks import MEDIAN_DEVIATION

# The variance of n steps between rows, read from their median, is uncertain by up to this over √n.
_UNCERTAIN = 16
# Independent row offsets give the same variance whether it is measured by row or by frequency. For
# real ones, the two may differ by this ratio.
_UNEQUAL = 2.5
# Clipping of a smaller share of the pixels changes nothing that can be seen.
_LEAST_CLIPPED = 0.01
# With clipped noise, the pixels within a quarter of a standard deviation of the limit are at least
# this share of those on it. Photon counts have a gap there.
_NEAR, _LEAST_NEAR = 0.25, 0.05
# An image without noise that has fewer gray levels than this is a drawing.
_DRAWN_LEVELS = 16
# A single pixel this many standard deviations from its neighbours is a defect.
_OUTLIER = 8.0
# A spot shows in its nearest pixels once it lifts them by this many standard deviations. It is
# taken to lift them by at least this share of its height, as one with a sigma of 0.35 pixels does.
_CLEAR_LIFT, _LEAST_SPREAD = 2.2, 0.09
# An image has sharp spots if they are at least this many, and this share of its lone peaks.
_FEW_SPOTS, _SPOT_SHARE = 3, 0.15
# A sharp spot's nearest pixels have under this share of its height. If such spots are more than the
# second share of the pixels, the blocks that hold them can fill a bin of brightness.
_SHARP, _MANY_STARS = 0.2, 3e-4


def measure_row_noise(planes: Sequence[Floats]) -> float:
    """The standard deviation of the rows' own offsets, or 0 if they have none.

    Such offsets are the same in the left and right half of a row. They show in most rows and at
    most frequencies, where a horizon shows in few rows and a pattern at few frequencies.
    """
    measured = [found for plane in planes if (found := row_steps(plane)) is not None]
    if not measured:
        return 0.0

    def variances(steps: Sequence[Floats]) -> tuple[float, float]:
        symbol = laplacian_symbol(len(steps[0]))
        by_frequency = (fft.dct(steps, norm="ortho") ** 2)[:, symbol > 1] / symbol[symbol > 1]
        return median(np.square(steps) / 2), median(by_frequency)

    shared, chance = (np.array(variances(steps)) for steps in zip(*measured, strict=True))
    if not chance.all():  # a drawing
        return 0.0
    count = sum(len(steps) for steps, _ in measured)
    share = beyond((shared / chance).min() - 1, 1 + _UNCERTAIN / math.sqrt(count))
    share *= within(shared.max(), _UNEQUAL * shared.min())
    return math.sqrt(share * abs((shared - chance).min())) / MEDIAN_DEVIATION


def outlier_limit(planes: Iterable[Floats], noise_at: Callable[[Floats], Floats]) -> float:
    """The height, in standard deviations, from which a lone pixel can be taken for a defect.

    A faint star looks like a hot pixel, since noise hides the light in its neighbours. So where
    other lone peaks prove to be spots, the limit is the height from which that light would show.
    """
    least = _OUTLIER * float(noise_at(np.linspace(0, 1, 3, dtype=np.float32)).min())
    count, backgrounds, spreads = 0, [], []
    for plane in planes:
        if min(plane.shape) >= 3:
            peaks = lone_peaks(plane, least)
            is_high = peaks.height > _OUTLIER * noise_at(peaks.background + peaks.height)
            count += int(is_high.sum())
            is_spot = is_high & ~peaks.is_defect
            backgrounds += peaks.background[is_spot].tolist()
            spreads += (peaks.spread[is_spot] / peaks.height[is_spot]).tolist()
    if len(backgrounds) < max(_FEW_SPOTS, _SPOT_SHARE * count):
        return _OUTLIER
    background = np.array([np.median(backgrounds)], np.float32)
    limit = _CLEAR_LIFT / max(float(np.quantile(spreads, 1 / 4)), _LEAST_SPREAD)
    # A pixel is judged by the noise at its own brightness, where that is stronger.
    noise = noise_at(background)
    growth = float((noise_at(background + limit * noise) / noise)[0])
    return max(limit / max(growth, 1), _OUTLIER)


def without_stars(windows: list[Floats], noise: float) -> list[Floats]:
    """Set sharp spots to NaN if there are many. Their spectrum is white, so they pass for noise.

    Amplified photons are as sharp and are noise, but they share no light with their neighbours.
    """
    if min(windows[0].shape[1:]) < 3 or not noise:
        return windows
    balance = sharp = 0
    for window in windows:
        peaks = lone_peaks(window[0], _OUTLIER * noise)
        is_high = peaks.height > _OUTLIER * noise
        is_spot = is_high & ~peaks.is_defect
        balance += 2 * int(is_spot.sum()) - int(is_high.sum())
        sharp += int(np.sum(is_spot & (peaks.spread < _SHARP * peaks.height)))
    if balance <= 0 or sharp < max(_FEW_SPOTS, _MANY_STARS * len(windows) * windows[0][0].size):
        return windows
    rises = (window[0] - ndimage.median_filter(window[0], 5) for window in windows)
    pairs = zip(rises, windows, strict=True)
    return [np.where(rise > _OUTLIER * noise, np.nan, window) for rise, window in pairs]


def is_clipped(planes: Sequence[Floats], limit: float, noise: float) -> bool:
    """Whether noise is clipped at this limit. Unlike a border, it gives scattered pixels."""
    at_limit = [plane == limit for plane in planes]
    count, size = (sum(map(total, at_limit)) for total in (np.count_nonzero, np.size))
    if count < _LEAST_CLIPPED * size:
        return False
    changes = sum(np.count_nonzero(np.diff(mask, axis=a)) for mask in at_limit for a in (-2, -1))
    near = sum(np.count_nonzero(abs(plane - limit) < _NEAR * noise) for plane in planes) - count
    return bool(changes > count and _LEAST_NEAR * count < near < count)


def quantisation_step(values: Floats, noisy: bool) -> float:
    """The distance between gray levels or photon counts, or 0 for the few levels of a drawing."""
    steps = np.diff(np.unique(values))
    return median(steps) if len(steps) + 1 >= (2 if noisy else _DRAWN_LEVELS) else 0.0
