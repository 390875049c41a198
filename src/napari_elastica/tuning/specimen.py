"""What an image shows: objects of which sign, under which kind of shading, and whether a page."""

import math

import numpy as np

from napari_elastica.models.light.cells import ramp
from napari_elastica.models.light.spline import TINY
from napari_elastica.models.light.strokes import measure_strokes
from napari_elastica.models.light.surfaces import HAZE, RANGE
from napari_elastica.models.light.thumbnail import Thumbnail
from napari_elastica.models.problem import Floats

# From where an image is no page to where it surely is one, for each of the measures of strokes.
# Tissue has less paper, photos have more clutter, and cells are no longer than they are wide.
_PAPER, _CLUTTER, _ELONGATION = (0.58, 0.65), (0.11, 0.09), (4.0, 8.0)
# Strokes are filled in up to this many times their mean width, which holds their crossings.
_WIDEST_STROKE = 4.5
# The contrast of the objects is read in this many blocks along each axis of the plane.
_BLOCKS = 8
# Blocks count fully if they have this share of the upper quartile of that contrast.
_HOLDS_OBJECTS = 0.4
# A gain is unlikely once the background varies by more than this factor. Glow on black does.
_USUAL_GAIN = 3.0


def page_evidence(thumbnail: Thumbnail) -> tuple[float, float]:
    """How surely the middle plane is a page, from 0 to 1, and its stroke width in pixels."""
    planes = thumbnail.inside.reshape(len(thumbnail.inside), -1, *thumbnail.inside.shape[-2:])
    strokes = measure_strokes(planes[:, planes.shape[1] // 2].mean(axis=0))
    if strokes is None:
        return 0.0, 0.0
    sureness = min(map(lambda x, ends: ramp(x, *ends), strokes[1:], (_PAPER, _CLUTTER, _ELONGATION)))
    pixel = math.sqrt(math.prod((*thumbnail.factors[-2:], *thumbnail.spacing[-2:])))
    return sureness, float(_WIDEST_STROKE * strokes.width * pixel)


def balance(thumbnail: Thumbnail) -> float:
    """From -1 if all that stands out of the background is darker, to 1 if all is brighter."""
    heights = _heights(thumbnail, thumbnail.surfaces().of_step(HAZE))[0]
    limit = np.quantile(abs(heights), RANGE[1])
    heights = np.clip(heights, -limit, limit)
    return float(np.sum(heights * abs(heights)) / (np.sum(heights**2) + TINY))


def gain_evidence(thumbnail: Thumbnail, surface: Floats) -> float:
    """The log odds that the objects' contrast follows the background, and does not stay the same.

    The logarithm of each block's contrast is regressed on that of its background. A gain has a
    slope of 1, and haze has a slope of 0.
    """
    heights, background = _heights(thumbnail, surface)
    known = thumbnail.surfaces().bins.known
    background = background[known] - thumbnail.zero
    darkest, brightest = np.quantile(background, RANGE)
    if darkest <= 0:
        return -math.inf
    down, across = (np.arange(n) * _BLOCKS // n for n in known.shape[-2:])
    blocks = np.broadcast_to(np.add.outer(_BLOCKS * down, across), known.shape)[known]
    # Each block's highest bin, and the background under it.
    order = np.argsort(-abs(heights[known]))
    peaks = order[np.unique(blocks[order], return_index=True)[1]]
    contrast = abs(heights[known][peaks]) + TINY
    weights = np.minimum(contrast / (_HOLDS_OBJECTS * np.quantile(contrast, 0.75)), 1) ** 4
    x, y = (np.log(a) for a in (np.maximum(background[peaks], darkest), contrast))
    x, y = (a - np.average(a, weights=weights) for a in (x, y))
    as_haze, as_gain = (np.vdot(weights, misfit**2) + TINY for misfit in (y, y - x))
    odds = weights.sum() / 2 * math.log(as_haze / as_gain)
    return float(odds - math.log(brightest / darkest, _USUAL_GAIN) ** 2)


def _heights(thumbnail: Thumbnail, surface: Floats) -> tuple[Floats, Floats]:
    """The bins above their background, and that background: the level of the plainest bins."""
    surfaces, surface = thumbnail.surfaces(), surface.mean(axis=0)
    left = surfaces.bins.values.mean(axis=0) - surface
    order = np.argsort(left, axis=None)
    total = np.cumsum(surfaces.plainness(HAZE).ravel()[order], dtype=float)
    level = left.ravel()[order[np.searchsorted(total, total[-1] / 2)]]
    return (left - level) * surfaces.bins.known, surface + level
