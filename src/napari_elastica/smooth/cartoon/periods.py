"""Find the period of a picture's regular patterns, such as cloth or tiles.

A regular pattern gives a narrow peak in the spectrum of a patch. An edge gives a line through the
origin, and foliage or gravel a broad hill, so neither has a peak along the radius.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from napari_elastica.models.binning import binned, factors_for
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.filling import fill_missing
from napari_elastica.models.illumination.thumbnail import Thumbnail

# The picture is binned to about this length, and cut into patches that overlap by half.
_LENGTH_IN_BINS, _PATCH = 256, 64
# A Hann window spreads a frequency over this many of its neighbours to each side.
_SPREAD = 2
# A pattern's peak has this many times the power of the frequencies just below and above it,
_PROMINENCE = 12
# this share of the patch's power, of which stripes alone have 0.2 and checks 0.06,
_SHARE = 0.012
# and this amplitude, as a share of the data range. The cartoon removes fainter ones anyway.
_FAINTEST = 0.03
# It keeps its period and its direction over an area that is this many periods wide. Blossoms and
# pebbles of one size have a period too, but their direction changes from patch to patch.
_REPEATS = 5


def longest_period(thumbnail: Thumbnail, length: float) -> float:
    """The longest period in pixels of any pattern in an image of this length, or 0."""
    plane = thumbnail.values.mean(axis=0)
    plane = plane[len(plane) // 2] if plane.ndim == 3 else plane
    steps = np.multiply(thumbnail.spacing, thumbnail.factors)[-2:]
    factors = factors_for(plane.shape, steps.tolist(), length / _LENGTH_IN_BINS)
    return _longest_period(binned(plane, factors)) * float(max(steps * factors))


def _longest_period(plane: Floats) -> float:
    side = min(_PATCH, *plane.shape)
    plane = fill_missing(plane.clip(-2, 2), np.isnan(plane))
    patches = sliding_window_view(plane, (side, side))[:: side // 2 or 1, :: side // 2 or 1]
    window = np.hanning(side + 2)[1:-1].astype(np.float32)
    window = np.outer(window, window) * 2 / window.sum() ** 2
    power = abs(fft.fft2((patches - patches.mean(axis=(2, 3), keepdims=True)) * window)) ** 2
    power = power.reshape(-1, side, side)
    total = power.sum(axis=(1, 2), keepdims=True)
    patch, *peak = np.nonzero(power > np.maximum(_FAINTEST**2, _SHARE * total))
    frequency = (np.array(peak) + side // 2) % side - side // 2
    radius = np.hypot(*frequency).clip(1)

    def beside(step: int) -> Floats:
        y, x = np.rint(frequency * (1 + step / radius)).astype(int) % side
        return power[patch, y, x]

    around = np.max([beside(step) for step in (-_SPREAD, _SPREAD, _SPREAD + 1)], axis=0)
    is_pattern = (beside(0) > _PROMINENCE * around) & (radius > _SPREAD + 1)
    patch, frequency, radius = patch[is_pattern], frequency[:, is_pattern], radius[is_pattern]
    for peak_index in np.argsort(radius, kind="stable"):
        period = side / radius[peak_index]
        is_alike = np.hypot(*(frequency - frequency[:, [peak_index]])) < radius[peak_index] / 4
        if len(set(patch[is_alike])) * (side / 2) ** 2 >= (_REPEATS * period) ** 2:
            return float(period)
    return 0.0
