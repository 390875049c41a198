"""Find the peaks of a frame, and measure their contrast.

Noise raises whatever is picked as a maximum, and more so once the specimen has faded. So a frame is
split like a chessboard into two halves with independent noise: one picks, and the other measures.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_elastica.models.binning import binned
from napari_elastica.models.dtypes import Flags, Values
from napari_elastica.models.filters import blurred
from napari_elastica.models.quantiles import RANGE, sampled_median, sampled_quantiles

Samples = NDArray[np.float64]
Numbers = NDArray[np.intp]

_GRID = 5
REGIONS = _GRID**2
"""A frame has this many regions. Each has one vote, so that no single cell decides."""
_MOST_IN_REGION = 12
# A faint pattern of the camera's must not outvote the cells. So a peak needs this share of a height
# that five regions reach, which is more regions than one cell touches.
_FAINT = 0.2
# Noise that is coarser than a pixel is alike in both halves. So a peak also needs this multiple of
# the usual change between two frames, or else this share of the highest peak.
_CHANGES, _OF_HIGHEST = 5, 0.1
# Lengths are in bins.
_BLUR = 1.5
_AROUND = np.arange(-15, 16, 3)
# A peak stands this many standard deviations of the noise above the floor around it.
_CLEAR = 7
# The floor is the mean of this many of the lowest values around a peak, which is a tenth of them.
_LOWEST = 12


class Peaks(NamedTuple):
    """The peaks of a frame, with a row for each."""

    places: Samples
    """Row, column, and a third coordinate that keeps the peaks of the two halves far apart."""
    heights: Samples
    """The contrast against the floor, which is proportional to the gain whatever the offset."""
    noise: Samples
    """The standard error of the height."""
    regions: Numbers


def find_peaks(frame: Values, other: Values) -> Peaks:
    """The highest peaks of a binned frame, given another one of its movie. NaN is left out."""
    known = ~(np.isnan(frame) | _are_hot(frame))
    is_black = np.add.outer(*map(np.arange, frame.shape)) % 2 == 0
    counted = np.stack([known & is_black, known & ~is_black])
    origin = frame[known].mean(dtype=float) if known.any() else 0.0
    both = np.array([np.where(counted, frame - origin, 0), counted], np.float32)
    sums, shares = blurred(both, _BLUR, truncate=3)
    halves = np.where(shares.min(axis=0) > 0.1, sums / np.maximum(shares, 0.1), np.nan)
    # A peak at the edge of the frame, or of a hole in it, may be a part of something higher.
    walled = np.nan_to_num(halves, nan=np.inf)
    tops = ndimage.maximum_filter(walled, 5, axes=(1, 2), mode="constant", cval=np.inf)
    lows = ndimage.minimum_filter(walled, 15, axes=(1, 2))
    half, y, x = np.nonzero((halves == tops) & (halves > lows))
    regions = y * _GRID // frame.shape[0] * _GRID + x * _GRID // frame.shape[1]
    change = sampled_median(abs(np.diff(binned(frame - other, (4, 4)))))
    best = _highest(halves[half, y, x] - lows[half, y, x], regions, change)
    half, y, x, regions = half[best], y[best], x[best], regions[best]
    rows = np.add.outer(y, np.repeat(_AROUND, len(_AROUND))).clip(0, frame.shape[0] - 1)
    columns = np.add.outer(x, np.tile(_AROUND, len(_AROUND))).clip(0, frame.shape[1] - 1)
    picking, measuring = (halves[side[:, None], rows, columns] for side in (half, 1 - half))
    lowest = np.argpartition(picking, _LOWEST, axis=1)[:, :_LOWEST]
    picked, floors = (np.take_along_axis(a, lowest, 1).mean(axis=1) for a in (picking, measuring))
    heights = np.subtract(halves[1 - half, y, x], floors, dtype=float)
    noise = np.sqrt(np.nanmean(np.square(picking - measuring, dtype=float), axis=1) / 2)
    is_clear = (halves[half, y, x] - picked > _CLEAR * noise) & (heights > noise)
    places = np.column_stack([y, x, half * 1e6])
    return Peaks(places[is_clear], heights[is_clear], noise[is_clear], regions[is_clear])


def _are_hot(frame: Values) -> Flags:
    """The single bins that are far above the frame's range, and above all of their neighbours."""
    low, high = sampled_quantiles(frame, *RANGE)
    is_high = (frame > 2 * high - low) & (high > low)
    if not is_high.any():
        return is_high
    ring = np.arange(9).reshape(3, 3) != 4
    around = ndimage.maximum_filter(np.nan_to_num(frame, nan=low), footprint=ring, mode="mirror")
    return is_high & (frame - low > 3 * (around - low))


def _highest(heights: Samples, regions: Numbers, change: float) -> Numbers:
    """The indices of the highest peaks of each region, without the faint ones."""
    order = np.lexsort((-heights, regions))
    ranks = np.arange(len(order)) - np.searchsorted(regions[order], regions[order])
    usual = np.sort(heights[order[ranks == 0]])[-5:].min(initial=np.inf)
    least = max(_FAINT * usual, min(_CHANGES * change, _OF_HIGHEST * heights.max(initial=0)))
    return order[(ranks < _MOST_IN_REGION) & (heights[order] > least)]
