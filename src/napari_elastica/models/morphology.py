"""Erosion and opening, at a cost that hardly grows with their size.

Sizes are in pixels, one for each axis.
"""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from napari_elastica.models.dtypes import Floats

# A regular octagon of radius 1 is a square swept along two diagonals by this much to each side.
_DIAGONAL = 1 - math.sqrt(0.5)


def erosion(values: Floats, radii: Sequence[float]) -> Floats:
    """The grayscale erosion by a box: the minimum around each pixel."""
    whole = _whole_radii(radii, values.shape)
    values = np.pad(values, [(radius, radius) for radius in whole], mode="edge")
    for step, radius in zip(np.eye(values.ndim, dtype=int), whole, strict=True):
        values = _along_line(np.minimum, values, step.tolist(), radius)
    return values


def opening(values: Floats, radii: Sequence[float]) -> Floats:
    """The grayscale opening by an octagon, or by its counterpart in a volume.

    The octagon may extend past the image's edge, so that an object cut by the edge is kept.
    """
    whole = _whole_radii(radii, values.shape)
    axes, straight, lines = np.eye(values.ndim, dtype=int), list(whole), []
    pairs = values.ndim - 1  # of axes, in which each axis takes part
    for first, second in combinations(range(values.ndim), 2):
        least = min(whole[first], whole[second])
        # Diagonals alone would skip every other pixel, so some length is left for the axes.
        radius = min(round(_DIAGONAL * least / pairs), max(least - 1, 0) // (2 * pairs))
        lines += [(axes[first] + sign * axes[second], radius) for sign in (1, -1)]
        straight[first] -= 2 * radius
        straight[second] -= 2 * radius
    lines += zip(axes, straight, strict=True)
    values = np.pad(values, [(2 * radius, 2 * radius) for radius in whole], mode="edge")
    for extreme in (np.minimum, np.maximum):
        for step, radius in lines:
            values = _along_line(extreme, values, step.tolist(), radius)
    return values


def _whole_radii(radii: Sequence[float], shape: Sequence[int]) -> list[int]:
    return [min(round(radius), length // 2) for radius, length in zip(radii, shape, strict=True)]


def _along_line(extreme: np.ufunc, values: Floats, step: Sequence[int], radius: int) -> Floats:
    """The extreme of each line of ``2 * radius + 1`` pixels that lies wholly in the array."""
    covered = 1
    while shift := min(covered, 2 * radius + 1 - covered):  # each pass doubles the length
        cuts = {0: slice(None), 1: slice(shift, None), -1: slice(-shift)}
        ahead, behind = (tuple(cuts[sign * along] for along in step) for sign in (1, -1))
        values = extreme(values[ahead], values[behind])
        covered += shift
    return values
