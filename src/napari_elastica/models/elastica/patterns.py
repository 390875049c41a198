"""Move regular patterns, and nothing else, into the oscillating term.

A pattern's local power extends over several periods in every direction, so it survives a
morphological opening. The power of a contour, a line or an eye does not.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.elastica.schedule import Pattern
from napari_elastica.models.filters import blurred, odd_sides
from napari_elastica.models.problem import Parts, Problem, Staged

# In periods: the box that averages the power within a pattern, and a pattern's smallest width.
_EVEN, _EXTENT = 0.6, 2.0
# A feature with this many times the power of the pattern around it is half kept.
_LONE = 14.0
# Factors that make up for what the two bands miss of a pattern's power.
_BAND, _FINE = 4.0, 3.0
_CHUNK = 50_000


def _pattern_power(
    problem: Problem, pattern: Pattern, longest: float, shortest: float = 0
) -> Staged[Floats]:
    """The power of the image's patterns between two periods, at each pixel."""
    even, extent = (_sides(problem, k * max(longest, 2.5)) for k in (_EVEN, _EXTENT))
    band = _blurred(problem, shortest)
    yield
    band -= _blurred(problem, longest)
    yield
    power = ndimage.minimum_filter(_power(band, pattern, even), extent)
    yield
    return ndimage.maximum_filter(power, [a + b - 1 for a, b in zip(extent, even, strict=True)])


def with_pattern_as_noise(problem: Problem, pattern: Pattern) -> Staged[Problem]:
    """Raise the local noise level with a pattern's amplitude, so that it is not kept as edges.

    Only the longest octave of periods is measured. Shorter ones are damped enough anyway.
    """
    power = yield from _pattern_power(problem, pattern, pattern.period, pattern.period / 2)
    level = 1 if problem.level is None else problem.level
    return replace(problem, level=np.sqrt(level**2 + power * np.float32(pattern.weight**2)))


def finish_contours(problem: Problem, pattern: Pattern, parts: Parts) -> Staged[None]:
    """Smooth the jags that a pattern leaves on contours, and move isolated features back to v."""
    v, w, n = parts
    # Measured again, since keeping it would raise the solve's peak of memory.
    power = yield from _pattern_power(problem, pattern, pattern.period, pattern.period / 2)
    power = _BAND * power
    # A finer pattern needs less room to show that it repeats.
    fine = _FINE * (yield from _pattern_power(problem, pattern, pattern.period / 2))
    power = np.maximum(power, fine, out=fine)
    v += yield from _jag_correction(problem, pattern, v)
    rest = problem.image - v - w
    rest_power = _power(rest, pattern, _sides(problem, _EVEN * pattern.period))
    yield
    ratio = np.minimum(rest_power / (_LONE * power + np.float32(pattern.least**2)), 1e3) ** 3
    share = ratio / (1 + ratio)
    v += share * rest
    n -= share * n


def _jag_correction(problem: Problem, pattern: Pattern, v: Floats) -> Staged[Floats]:
    """The correction that removes jags: a step of curvature flow, where it alternates in sign.

    A median filter makes that step and keeps edges sharp. At a true corner the change has one sign,
    so corners stay.
    """
    steps = [max(1, round(pattern.period / 8 / h)) for h in problem.spacing[-2:]]
    dy, dx = (np.indices((5, 5)).reshape(2, -1) - 2) * np.array(steps)[:, None]
    box = _sides(problem, 1.2 * pattern.period)
    slope = sum(abs(np.diff(v, axis=a, append=v.take([-1], a))) for a in (-2, -1))
    is_steep = np.max(slope, axis=0) > 3 * pattern.least
    is_near = ndimage.maximum_filter(is_steep, np.multiply(steps, 2) + 1, axes=(-2, -1))
    *planes, y, x = np.nonzero(is_near)
    change = np.zeros_like(v)
    for start in range(0, len(y), _CHUNK):
        yield
        *z, down, across = (index[start : start + _CHUNK] for index in (*planes, y, x))
        rows = np.clip(down[:, None] + dy, 0, v.shape[-2] - 1)
        columns = np.clip(across[:, None] + dx, 0, v.shape[-1] - 1)
        for colour, out in zip(v, change, strict=True):
            around = np.sort(colour[*(at[:, None] for at in z), rows, columns])
            out[*z, down, across] = around[:, len(dy) // 2] - colour[*z, down, across]
    net, whole = (abs(box_mean(shift, [1, *box])).sum(axis=0) for shift in (change, abs(change)))
    yield
    return change * np.clip(2 - 2.5 * net / (whole + np.float32(1e-9)), 0, 1)


def _blurred(problem: Problem, period: float) -> Floats:
    return blurred(problem.image, 0.22 * period, problem.spacing, truncate=3)


def _power(image: Floats, pattern: Pattern, box: list[int]) -> Floats:
    squares = np.minimum(image * image, 100)
    squares[1:] *= pattern.chroma_gain**2
    return box_mean(squares.sum(axis=0), box).clip(0)


def _sides(problem: Problem, length: float) -> list[int]:
    """The odd sides of a box that is about this long."""
    return odd_sides(length, problem.spacing, problem.image.shape[1:])
