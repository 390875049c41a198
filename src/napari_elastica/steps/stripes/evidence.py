"""Weigh whether what runs straight through an image is stripes, or slopes, or lines of print."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.filling import fill_missing
from napari_elastica.steps.stripes import shearing
from napari_elastica.steps.stripes.description import orientation
from napari_elastica.steps.stripes.direction import Direction, coherence_of_bends, find_direction

# Between these two values of the coherence, the strength rises from 0 to all that was measured.
_DOUBTFUL, _CERTAIN = 1.17, 1.37
# Between these two values, the brighter half is judged too. It counts if it is this much clearer.
_HINT, _PLAIN, _CLEARER = 1.1, 1.7, 1.15
# Slopes alone reach about this coherence. Wide bands exceed it, though noise hides their bends.
_SLOPE = 1.5
# The brightness that decides which half a pixel is in is a mean over a square of this side.
_HALF_SIDE = 49
# A specimen ends within the image if it covers less than this share of the lines that cross it.
_MOST_COVER = 0.8
# Envelopes span a few letters of print. Those this many rows of the frame apart share no pixel.
_ENVELOPE_PIXELS, _ENVELOPE_LAG = 15, 6
# Between these shares of the stripes in the bright envelope, print gives way to stripes.
_PRINT, _NO_PRINT = 0.55, 0.7


def weigh_evidence(planes: Sequence[Floats], angle: float | None) -> tuple[Direction, float, float]:
    """The stripes' direction, how certain they are from 0 to 1, and how long they can be."""
    direction, longest = find_direction(planes, angle), math.inf
    if _HINT < direction.coherence < _PLAIN:
        # Shadows show only in the specimen, and end where it does.
        halves = [_brighter_half(plane) for plane in planes]
        inside = find_direction(halves, angle)
        axis = int(orientation(inside.angle)[0])
        covers = np.isfinite(halves).mean(axis=1 + axis)
        cover = (covers**2).sum() / (covers.sum() + 1e-9)
        if inside.coherence > _CLEARER * direction.coherence and cover < _MOST_COVER:
            direction, planes = inside._replace(bad_lines=direction.bad_lines), halves
            longest = max(round(cover * planes[0].shape[axis] / 2), 32)
    if direction.coherence <= _DOUBTFUL:
        return direction, 0.0, longest
    # A slope is somewhat coherent too, but its bends are not. Being noisier, they count double.
    bends = max(coherence_of_bends(planes, direction.angle), direction.coherence / _SLOPE)
    coherence = min(direction.coherence, 2 * bends - 1)
    share = np.interp(coherence, (_DOUBTFUL, _CERTAIN), (0, 1)) ** 2
    if angle is None:
        dark, bright = _envelopes(planes, direction.angle)
        share *= np.interp(bright / max(dark, 1), (_PRINT, _NO_PRINT), (0, 1))
    return direction, float(share), longest


def is_print(samples: Sequence[NDArray[Any]], angle: float) -> bool:
    """Whether what looks like stripes at this angle is lines of dark or of bright print."""
    dark, bright = _envelopes(shearing.normalised(samples)[0], angle)
    return min(bright / max(dark, 1), dark) < _PRINT


def _envelopes(planes: Sequence[Floats], angle: float) -> tuple[float, float]:
    """How strongly the darkest and the brightest pixels along each line show the stripes.

    Both are about 1 for stripes, which shift all pixels alike. In lines of print only the ink is
    striped, and the paper between the letters is not.
    """
    axis = int(orientation(angle)[0])
    sums = np.zeros(3)
    for plane in planes:
        filled, versions = fill_missing(plane, np.isnan(plane)), [plane]
        for extreme in (ndimage.minimum_filter1d, ndimage.maximum_filter1d):
            versions.append(extreme(filled, _ENVELOPE_PIXELS, axis))
        frames = shearing.along(versions, angle)
        steps, weights = shearing.weighted_steps(frames[0], 4, False)
        # Each step is compared with those further up and down, which share only the stripes.
        padded = np.pad(steps * weights, ((_ENVELOPE_LAG,) * 2, (0, 0)))
        further = weights * (padded[: len(steps)] + padded[-len(steps) :])
        sums += [(further * shearing.differences(f, 4)[0]).sum(dtype=float) for f in frames]
    return (float(sums[1] / sums[0]), float(sums[2] / sums[0])) if sums[0] > 0 else (1.0, 1.0)


def _brighter_half(plane: Floats) -> Floats:
    brightness = box_mean(np.nan_to_num(plane), _HALF_SIDE)
    return np.where(brightness > shearing.typical(brightness), plane, np.float32(np.nan))
