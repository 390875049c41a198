"""Fit a gain for each frame, and the camera's offset, to the comparisons between frames."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from napari_elastica.steps.bleaching.comparing import Comparisons, Ratio, Rise
from napari_elastica.steps.bleaching.peaks import Samples

LEAST_GAIN = 0.05
"""No frame is brightened by more than the inverse of this."""
# The weight of a frame's usual height, for each unit of the peaks' scatter. It counts only as far
# as peaks are lost within this many frames, as through a stack.
_USUAL, _LASTING = 2e5, 16
# The curve is unsure if it may drift by this much for that reason.
_DRIFT = 0.015
# A change is kept once its power is this many times that of its error.
_SURE = 3.0
# If the first frame has less than this share of the greatest gain, the specimen is yet to come.
_ARRIVED = 0.5


class Curve(NamedTuple):
    """What was taken out of one channel: ``frame = offset + gain * (corrected - offset)``."""

    gains: tuple[float, ...]
    offset: float = 0.0
    reference: int | None = None
    """The frame whose brightness the later ones are given. None if nothing could be measured."""
    is_unsure: bool = False
    """Whether it rests on a few objects that each last a few frames."""
    is_late: bool = False
    """Whether the specimen is far dimmer before the reference. Those frames are left alone."""


def fit_curve(found: Comparisons) -> Curve:
    """The curve that explains the comparisons, without the changes that are within their error."""
    numbers, measured = np.arange(len(found.has_peaks)), np.flatnonzero(found.has_peaks)
    if not (found.rises and found.ratios):
        return Curve((1.0,) * len(numbers))
    lost = _share_lost(found.ratios, len(measured))
    logs = _log_gains(found.ratios, np.array(found.heights), lost)
    levels = _levels(found.rises, len(measured))
    expected = _expected_from(levels, logs)
    logs[:, 0] -= expected
    gains = np.exp(expected + _denoised(logs))
    # The offset is the level that the background would have at a gain of 0.
    swings = gains - gains.mean()
    fading = max(swings @ levels / (swings @ swings + 1e-12), 0)
    offset = max(levels.mean() - fading * gains.mean(), min(levels.min(), 0))
    offset = offset if abs(offset) > 0.005 * abs(levels.mean()) else 0
    steady = ndimage.median_filter(gains, 5, mode="mirror")
    first = 0 if steady[0] > _ARRIVED * steady.max() else int(steady.argmax())
    gains = np.interp(numbers, measured[first:], gains[first:] / gains[first]).clip(LEAST_GAIN)
    gains[found.is_blank] = 1
    drifts = ndimage.uniform_filter1d(logs[:, 1:], len(logs) // 2, axis=0)
    is_unsure = bool(lost * np.sqrt(np.mean(np.sum(drifts**2, axis=1))) > _DRIFT)
    reference = int(measured[first])
    return Curve(tuple(gains.round(5).tolist()), float(offset), reference, is_unsure, first > 0)


def _share_lost(ratios: Sequence[Ratio], count: int) -> float:
    """The share of the regions that lose all their peaks within some frames. It is never 0."""
    longest = min(_LASTING, 2 ** int(math.log2(count / 2)))
    first, last = (
        sum(ratio.regions for ratio in ratios if ratio.ends[1] - ratio.ends[0] == lag)
        / (count - lag)
        for lag in (1, longest)
    )
    return max(1 - last / (first or 1), 0.01)


def _log_gains(ratios: Sequence[Ratio], heights: Samples, lost: float) -> Samples:
    ends, scatters, counts, logs = map(np.array, zip(*ratios, strict=True))
    lags = ends[:, 1] - ends[:, 0]
    for lag in np.unique(lags):  # a few peaks may agree by chance
        scatters[lags == lag] = scatters[lags == lag].clip(np.median(scatters[lags == lag]))
    pull = _USUAL * lost**2 * np.median(scatters[lags <= 4])
    found = _integrated(ends, logs, counts / scatters, heights, pull)
    # Where peaks were mistaken for each other, the ratios disagree by more than their errors.
    misses = (logs - found[ends[:, 1]] + found[ends[:, 0]]) ** 2
    excess = np.mean(misses[lags <= 4, 0]) / (np.mean(misses[lags <= 4, 1:].sum(axis=1)) + 1e-30)
    found[:, 1:] *= np.sqrt(np.clip(excess, 1, 10))
    return found


def _levels(rises: Sequence[Rise], count: int) -> Samples:
    """The level of the background in each frame."""
    ends, differences, levels = map(np.array, zip(*rises, strict=True))
    found = _integrated(ends, differences[:, None], np.ones(len(ends)), np.zeros((count, 1)), 1e-9)
    return np.asarray(found[:, 0] + np.median(levels - found[ends[:, 1], 0]))


def _integrated(
    ends: Samples, differences: Samples, weights: Samples, prior: Samples, pull: float
) -> Samples:
    """The columns of mean 0 that have about these differences, and are drawn towards a prior."""
    places = np.repeat(np.arange(len(ends)), 2), ends.ravel()
    subtract = sparse.csr_array((np.tile([-1.0, 1.0], len(ends)), places), (len(ends), len(prior)))
    weighted = subtract.T @ sparse.diags_array(weights)
    normal = weighted @ subtract + pull * sparse.eye_array(len(prior))
    solution = splu(normal.tocsc()).solve(weighted @ differences + pull * prior)
    return np.asarray(solution - solution.mean(axis=0))


def _expected_from(levels: Samples, logs: Samples) -> Samples:
    """The log gains as far as the background's level predicts them, which has far less noise.

    Unless the peaks speak against it, the gain is taken to be proportional to the level.
    """
    gains, swings = np.exp(logs[:, 0]), levels - levels.mean()
    terms = np.column_stack([1 / gains, swings / (np.ptp(levels) or 1) / gains])
    means, slopes = np.linalg.lstsq(terms, np.column_stack([np.ones_like(gains), logs[:, 1:]]))[0]
    slopes = (slopes - np.r_[0, slopes[0] / means[0] * means[1:]]) / (np.ptp(levels) or 1)
    plain = means[0] / levels.mean() if levels.min() > 0 else 0
    slopes[0] -= plain
    slope = plain + slopes[0] * _share_kept(slopes**2)
    return np.asarray(np.log(np.maximum(means[0] + slope * swings, gains.min() / 2)))


def _denoised(logs: Samples) -> Samples:
    """Keep each band of frequencies where it is clear of its error. The last is a straight line."""
    count, width = len(logs), 1
    kept, rest = np.zeros(count), logs
    while count > max(width, 2):
        bend = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(count - 2, count))
        # Whittaker's smoother. Beyond this stiffness, rounding would spoil it.
        stiffness = min(float(width) ** 4, 1e12)
        smooth = splu((sparse.eye_array(count) + stiffness * bend.T @ bend).tocsc()).solve(logs)
        band, rest = rest - smooth, smooth
        kept += band[:, 0] * _share_kept(ndimage.uniform_filter1d(band**2, 16 * width, axis=0))
        width *= 3
    return np.asarray(kept + rest[:, 0] * _share_kept(np.sum(rest**2, axis=0)))


def _share_kept(powers: Samples) -> Samples:
    """From 0 to 1, given along the last axis the power of a value and then those of its errors."""
    doubt = _SURE * powers[..., 1:].sum(axis=-1) / (abs(powers[..., 0]) + 1e-30)
    return np.asarray(np.maximum(1 - doubt**2, 0))
