"""Measure how much haze an image has, and how fine it is, in sample windows."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from napari_elastica.models.binning import binned
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.filling import fill_missing
from napari_elastica.models.filters import blurred
from napari_elastica.smooth.haze.plane import Haze, haze_in_planes

BIN = 2
"""Haze is found on bins of this many pixels along each axis of a plane."""
# Blurs that part the bins into octaves, each with about three times the noise left in its octave.
_OCTAVES = ((0.7, 1.2), (1.4, 0.45), (2.8, 0.2), (5.6, 0.1), (11.2, 0.05))
# An octave's strength is divided by its width to this power, so the sharpest detail stands out.
_SHARPNESS = 1.24
# Places above this percentile of contrast all count alike, so that bright debris cannot decide.
_EQUAL_VOTE = 90
# The finest detail in pixels, and the factor by which it grows with each octave.
_FINEST, _PER_OCTAVE = 1.5, 1.6
# The fog that a first, trial removal assumes, as a share of the range.
_TRIAL_FOG = 0.38
# Bins count as background while the specimen there has less than this share of its brightness.
_EMPTY = 0.03
# The fog's variation: the share of the specimen's brightness that it always has, and the factor
# on the haze's own fine variation.
_LEAST_FOG, _PER_RIPPLE = 0.03, 21.0


class Measured(NamedTuple):
    """The haze of one channel. ``Parameters.haze_profile`` holds it, in the image's units."""

    ratio: float
    """The haze's brightness on the specimen, relative to the specimen's."""
    glow: float
    """How much the background rises beside the specimen, relative to the blurred specimen."""
    defocus: float
    """1 for a volume whose planes hold each other's blurred light, and 0 for any other image."""
    fog: float
    """About how much the haze's brightness varies."""
    brightness: float
    """The specimen's, above the haze."""
    floor: float
    """The darkest background."""

    def converted(self, gain: float, offset: float) -> "Measured":
        """The same for intensities that are multiplied by a gain, and then have an offset added."""
        scaled = abs(gain) * self.fog, abs(gain) * self.brightness, gain * self.floor + offset
        return Measured(self.ratio, self.glow, self.defocus, *scaled)


def measure_detail(windows: Floats, noise: float) -> float:
    """The width of the sharpest detail in pixels, from the octave where the slopes are steepest."""
    pixels = np.pad(filled(windows), [(0, 0), *((0, n % BIN) for n in windows.shape[1:])], "edge")
    # A checkerboard holds little but noise, which is stronger where the image is brighter.
    checks = np.diff(np.diff(pixels, axis=1)[:, ::2], axis=2)[..., ::2]
    local_noise = np.maximum(np.sqrt(blurred(checks * checks, 3)) / 2, noise)
    blurs = [binned(pixels, (BIN, BIN))]
    blurs += [blurred(blurs[0], sigma) for sigma, _ in _OCTAVES]
    clear = [
        np.maximum(np.abs(sharp - soft) - least * local_noise, 0)
        for (sharp, soft), (_, least) in zip(pairwise(blurs), _OCTAVES, strict=True)
    ]
    contrast = np.sqrt(blurred(clear[1] ** 2 + clear[2] ** 2, 6)) + 1e-6
    contrast = np.maximum(contrast, np.percentile(contrast[:, ::4, ::4], _EQUAL_VOTE))
    strengths = [np.sum(x * x * x, dtype=float) ** (1 / 3) for x in (c / contrast for c in clear)]
    octaves = np.arange(len(clear))
    votes = (strengths / 2 ** (_SHARPNESS * octaves)) ** 4
    octave = np.average(octaves, weights=votes) if votes.any() else 0
    return float(_FINEST * _PER_OCTAVE**octave)


def measure_haze(
    windows: Floats, noise: float, detail: float, spacing: Sequence[float]
) -> Measured:
    """Remove the haze on trial, and compare it with the specimen that is left."""
    steps = [BIN * step for step in spacing]
    bins = binned(windows, (BIN, BIN))
    missing = np.isnan(bins)
    bins = blurred(filled(bins), 0.5)
    haze = haze_in_planes(bins, Haze(detail, noise, _TRIAL_FOG), steps, missing)
    specimen = np.where(missing, np.float32(0), bins - haze)
    power = float(np.sum(specimen * specimen)) + 1e-12
    floor = 0.0 if missing.all() else float(np.percentile(blurred(bins, 2)[~missing], 1))
    ratio = max(float(np.sum(specimen * (haze - floor))) / power, 0)
    brightness = float(np.sum(specimen * specimen * np.abs(specimen))) / power + 1e-6
    coarse = binned(haze, (2, 2))
    ripple = float(np.mean(np.abs(coarse - blurred(coarse, 3 * detail, steps))))
    fog = brightness * (_LEAST_FOG + ratio / (1 + ratio)) + _PER_RIPPLE * ripple
    empty = ~missing / (1 + np.square(np.square(specimen / (_EMPTY * brightness))))
    glow = _glow(bins, specimen, empty.astype(np.float32), detail, steps)
    return Measured(ratio, glow, 0.0, fog, brightness, floor)


def _glow(
    bins: Floats, specimen: Floats, empty: Floats, detail: float, spacing: Sequence[float]
) -> float:
    """Regress the background on the blurred specimen, both less their local means."""
    weights = binned(empty, (2, 2)) + 1e-12
    background = binned(bins * empty, (2, 2)) / weights
    nearby = blurred(binned(specimen, (2, 2)), 2.5 * detail, spacing)
    support = blurred(weights, 4 * detail, spacing)
    x, y = (a - blurred(a * weights, 4 * detail, spacing) / support for a in (nearby, background))
    return max(float(np.sum(weights * x * y)) / (float(np.sum(weights * x * x)) + 1e-12), 0)


def filled(windows: Floats) -> Floats:
    """The planes with a guess for their missing pixels."""
    if not np.isnan(windows).any():
        return windows
    return np.stack([fill_missing(window, np.isnan(window)) for window in windows])
