"""Find the direction of stripes, and the evidence that there are any.

Both use the differences between columns, each divided by the size of the differences around it, so
that faint stripes on a flat background count as much as a bright object.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_elastica.job.layout import centre_of
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.quantiles import median
from napari_elastica.steps.stripes import shearing
from napari_elastica.steps.stripes.description import angle_of, orientation
from napari_elastica.steps.stripes.uneven import bad_columns

_STEEPEST = math.tan(math.radians(10))
# Differences are summed over this many rows of the frame.
_SEGMENT = 24
# Sums along lines of this slope serve as the baseline without stripes.
_SLANT = 0.25
# Stripes are obvious above this coherence, or with this many defective lines in one window.
_OBVIOUS, _BAD_LINES = 1.4, 2
_MOST_PIXELS, _MOST_SIDE = 2 * 256**2, 384


class Direction(NamedTuple):
    """The direction in which samples are most striped."""

    coherence: float
    """About 1 without stripes, and from 1.5 to over 10 where they are plain to see."""
    angle: float
    bad_lines: int
    """The largest number of defective lines in any one sample."""


def find_direction(planes: Sequence[Floats], angle: float | None = None) -> Direction:
    """Search within 10° of both axes, in planes of one shape, or judge the angle that is given."""
    if angle is not None:
        aligned = shearing.along(planes, angle)
        lines = max(len(bad_columns(frame)[0]) for frame in aligned)
        return Direction(_coherence([_normalised_steps(frame) for frame in aligned]), angle, lines)
    directions, axes = [], []
    for axis in (90.0, 0.0):
        aligned = shearing.along(planes, axis)
        steps = [_normalised_steps(frame) for frame in aligned]
        lines = max(len(bad_columns(frame)[0]) for frame in aligned)
        slope = _find_slope(steps)
        coherence = _coherence([shearing.roughly_sheared(sample, slope) for sample in steps])
        tilted = angle_of(orientation(axis)[0], slope)
        directions.append(Direction(coherence, tilted, 0 if slope else lines))
        axes.append(Direction(1.0 if slope else coherence, axis, lines))
    return max(directions + axes, key=lambda found: found.coherence + min(found.bad_lines, 4) / 4)


def coherence_of_bends(planes: Sequence[Floats], angle: float) -> float:
    """The coherence of the second differences across stripes at this angle."""
    frames = shearing.along(planes, angle)
    return _coherence([_normalised_steps(np.diff(frame, axis=1)) for frame in frames])


def notice_stripes(windows: Sequence[NDArray[Any]]) -> float | None:
    """The angle of any obvious stripes in windows of shape (colours, height, width).

    It reads a bounded part of the windows, in a few milliseconds.
    """
    middles = [window[:, *centre_of(window.shape[1:], _MOST_SIDE)] for window in windows]
    count = int(np.clip(_MOST_PIXELS // middles[0][0].size, 1, len(middles)))
    picked = [middles[int((k + 0.5) * len(middles) / count)] for k in range(count)]
    planes = shearing.normalised([window.mean(axis=0, keepdims=True) for window in picked])[0]
    if not planes:
        return None
    coherence, angle, bad_lines = find_direction(planes)
    return angle if coherence > _OBVIOUS or bad_lines >= _BAD_LINES else None


def _normalised_steps(frame: Floats) -> Floats:
    """Differences over 2 columns, scaled to a local mean square of about 1; 0 where unknown."""
    steps, known = shearing.differences(frame, 2)
    power = shearing.power_meter(known)(steps)
    return steps / np.sqrt(power + np.float32(1e-4 * shearing.typical(power) + 1e-10))


def _find_slope(steps: Sequence[Floats]) -> float:
    """Stripes put their power on a line through the origin of the Fourier plane. Find its slope."""
    height, width = steps[0].shape
    rows, columns = fft.next_fast_len(3 * height), fft.next_fast_len(width, real=True)
    spectra = (fft.fft(fft.rfft(sample, columns), rows, axis=0) for sample in steps)
    power = np.sum([abs(spectrum) ** 2 for spectrum in spectra], 0)
    usual = power.mean(axis=0) + 1e-20
    power = usual * np.log1p(power / usual)  # so that no periodic pattern dominates
    # Slopes are spaced so that the line's far end moves by one frequency bin.
    spacing = 2 / (rows * shearing.BIN)
    most = math.ceil(_STEEPEST / spacing)
    across = np.arange(power.shape[1])
    at = -np.outer(np.arange(-most, most + 1), 2 * across / columns)
    below = np.floor(at).astype(int)
    low, high = power[below, across], power[below + 1, across]
    scores = (low + (at - below) * (high - low)).mean(axis=1)
    best = int(scores.argmax())
    # A sensor's lines lie exactly along the axis, so a tilt has to be clearly better.
    if scores[most] >= scores[best] - 0.03 * np.ptp(scores):
        return 0.0
    if not 0 < best < 2 * most:
        return (best - most) * spacing
    left, peak, right = scores[best - 1 : best + 2]
    return float(best - most + (left - right) / (2 * (left - 2 * peak + right))) * spacing


def _coherence(steps: Sequence[Floats]) -> float:
    """How much larger the sums of normalised differences down the columns are than by chance.

    Chance is estimated in two ways. Summing along slanted lines tells stripes from a regular
    pattern. Subtracting one half of a segment from the other tells them from a texture that is
    merely elongated. Medians over all segments ignore single edges and fibres.
    """
    half = min(_SEGMENT, len(steps[0])) // 2

    def halves(slope: float) -> tuple[Floats, Floats]:
        upper, lower = [], []
        for sample in steps:
            sheared = shearing.roughly_sheared(sample, slope)
            groups = sheared[: len(sample) // half * half].reshape(-1, half, sheared.shape[1])
            sums, known = groups.sum(axis=1), (groups != 0).sum(axis=1, dtype=np.uint8) > half // 2
            both = known[1:] & known[:-1]
            upper.append(sums[:-1][both])
            lower.append(sums[1:][both])
        return np.concatenate(upper), np.concatenate(lower)

    (upper, lower), *slanted = (halves(slope) for slope in (0, -_SLANT, _SLANT))
    count = min(len(upper), *(len(sample) for sample, _ in slanted))
    if count < 16:
        return 0.0
    chance = max(median(abs(a + b)) for a, b in slanted)
    # Short stripes also differ between the halves, so that estimate gets half the weight, and can
    # only lower the result.
    chance = max(chance, math.sqrt(chance * median(abs(upper - lower))))
    # A small sample needs stronger evidence.
    return median(abs(upper + lower)) / (chance + 0.01) / (1 + 3 / math.sqrt(count))
