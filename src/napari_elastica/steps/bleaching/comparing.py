"""Compare each frame with some earlier ones, in one pass and without keeping the frames.

A quantity that is measured on peaks comes as a row: its value, and then each region's contribution
to its error. Linear operations carry both along, and the contributions' squares sum to a variance.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata, trim_mean

from napari_elastica.models.binning import binned
from napari_elastica.models.dtypes import Values
from napari_elastica.steps.bleaching.peaks import REGIONS, Numbers, Peaks, Samples, find_peaks
from napari_elastica.steps.bleaching.tracking import Tracker

# A slow rise of one cell stands out only at long lags, and these also keep errors from adding up.
_LAGS = (1, 2, 4, 8, 16, 32, 64, 128)
_LEAST_PEAKS = 2
# Tukey's weights end at this many standard deviations, and none is taken to be below the second.
_OUTLIER, _FINEST = 4, 1e-3
# Frames are binned until their highest peaks are this many times their noise, down to this side.
_ENOUGH, _LEAST_SIDE = 40, 32
_LEVEL_BINS = 32


class Ratio(NamedTuple):
    """How much higher the same peaks are in a later frame than in an earlier one."""

    ends: tuple[int, int]
    scatter: float
    """The variance of one peak's log ratio."""
    regions: float
    """The effective number of regions behind it."""
    log: Samples


class Rise(NamedTuple):
    """How much higher the background is in a later frame than in an earlier one."""

    ends: tuple[int, int]
    difference: float
    level: float
    """Its level in the later frame."""


class _Seen(NamedTuple):
    peaks: Peaks
    tracks: Numbers
    levels: Values
    ranks: Samples


class Comparisons:
    """Takes the frames of one channel in order. Those without peaks are not counted in ``ends``."""

    def __init__(self, samples: Sequence[Values]) -> None:
        """Choose from a few frames whether objects are bright or dark, and the size of a bin."""
        samples = [frame for frame in samples if not np.isnan(frame).all()] or [
            np.zeros_like(samples[0])
        ]
        skews = [np.nanmean(frame) - np.nanmedian(frame) for frame in samples]
        self.sign = -1 if sum(skews) < 0 else 1
        self._factor = _best_factor([self.sign * frame for frame in samples])
        self._other = self.sign * binned(samples[-1], [self._factor] * 2)
        self.has_peaks: list[bool] = []
        self.is_blank: list[bool] = []
        self.ratios: list[Ratio] = []
        self.rises: list[Rise] = []
        self.heights: list[Samples] = []
        """The usual log height in each frame with peaks, whichever peaks it has."""
        self._tracker, self._recent = Tracker(), deque[_Seen](maxlen=_LAGS[-1])

    def add(self, frame: Values) -> None:
        """Measure the next frame. NaN is left out."""
        frame = self.sign * binned(frame, [self._factor] * 2)
        peaks = find_peaks(frame, self._other)
        self.is_blank.append(not np.fmax.reduce(frame, None) > np.fmin.reduce(frame, None))
        self.has_peaks.append(len(peaks.heights) >= _LEAST_PEAKS and not self.is_blank[-1])
        if not self.has_peaks[-1]:
            return
        self._other = frame
        # As for peaks, some rows pick the background and the others measure it.
        halves = frame[:-1:2], frame[1::2]
        factors = [-(-length // _LEVEL_BINS) for length in halves[0].shape]
        picking, levels = (binned(half, factors).ravel() for half in halves)
        ranks = rankdata(picking + 0 * levels, nan_policy="omit")
        now = _Seen(peaks, self._tracker.follow(frame, peaks.places), self.sign * levels, ranks)
        for lag in _LAGS:
            if lag <= len(self._recent):
                self._compare(self._recent[-lag], now, (len(self.heights) - lag, len(self.heights)))
        self._recent.append(now)
        self.heights.append(_usual_height(peaks))

    def _compare(self, then: _Seen, now: _Seen, ends: tuple[int, int]) -> None:
        _, old, new = np.intersect1d(then.tracks, now.tracks, True, return_indices=True)
        if len(new) >= _LEAST_PEAKS:
            before, after = then.peaks.heights[old], now.peaks.heights[new]
            variances = (then.peaks.noise[old] / before) ** 2 + (now.peaks.noise[new] / after) ** 2
            self.ratios.append(
                _common_ratio(ends, np.log(after / before), variances, now.peaks.regions[new])
            )
        ranks = np.maximum(then.ranks, now.ranks)
        if not np.isnan(ranks).all():
            is_low = ranks <= np.nanquantile(ranks, 0.25)
            before, after = (seen.levels[is_low].astype(float) for seen in (then, now))
            self.rises.append(Rise(ends, trim_mean(after - before, 0.2), trim_mean(after, 0.2)))


def _best_factor(frames: Sequence[Values]) -> int:
    """The smallest bins in which peaks are clear of the noise. Larger ones would merge cells."""
    factor, clarities = 1, dict[int, float]()
    while not clarities or min(frames[0].shape) >= factor * _LEAST_SIDE:
        small = [binned(frame, [factor] * 2) for frame in frames]
        found = (find_peaks(frame, small[k - 1]) for k, frame in enumerate(small))
        highest = (np.sort(peaks.heights / (peaks.noise + 1e-30))[-20:] for peaks in found)
        clarities[factor] = float(np.median([np.median(a) if len(a) else 0 for a in highest]))
        if clarities[factor] >= _ENOUGH:
            break
        factor *= 2
    return max(clarities, key=clarities.__getitem__)


def _common_ratio(
    ends: tuple[int, int], logs: Samples, variances: Samples, regions: Numbers
) -> Ratio:
    """The log ratio on which most regions agree, starting from the shortest half of their votes."""
    votes = 1 / np.bincount(regions)[regions]
    order = np.argsort(logs)
    ranked, total = logs[order], np.cumsum(votes[order])
    lasts = np.searchsorted(total, total - votes[order] + total[-1] / 2, "right")
    widths = np.r_[ranked, np.inf][lasts] - ranked
    first = int(np.argmin(widths))
    centre = np.median(ranked[first : lasts[first] + 1])
    # Half of a normal distribution lies within 1.35 standard deviations.
    variances = np.maximum(variances, (widths[first] / 1.35) ** 2) + _FINEST**2
    for _ in range(4):
        squares = np.minimum((logs - centre) ** 2 / (_OUTLIER**2 * variances), 1)
        trust = votes * (1 - squares) / variances
        weights = trust * (1 - squares)
        centre += weights @ (logs - centre) / weights.sum()
    # An M-estimate's error depends on the slope of its influence function, not on its weights.
    slope = max(trust @ (1 - 5 * squares), 0.3 * weights.sum())
    shares = np.bincount(regions, weights / weights.sum(), REGIONS)
    pulls = np.bincount(regions, weights * (logs - centre) / slope, REGIONS)
    errors = pulls / np.sqrt(np.maximum(1 - shares, 0.1))
    scatter = float(np.average(variances, weights=weights))
    return Ratio(ends, scatter, float(1 / (shares @ shares)), np.r_[centre, errors])


def _usual_height(peaks: Peaks) -> Samples:
    """The mean log height, led by the higher peaks: those that are in focus and far from noise."""
    weights = np.minimum(peaks.heights / np.quantile(peaks.heights, 0.8), 1) ** 2
    weights /= weights.sum()
    mean = weights @ (logs := np.log(peaks.heights))
    return np.asarray(np.r_[mean, np.bincount(peaks.regions, weights * (logs - mean), REGIONS)])
