"""Classify an image: bright or dark objects, additive or multiplicative shading, page or not."""

import math

import numpy as np
from scipy import ndimage

from napari_elastica.models.dtypes import Floats
from napari_elastica.models.illumination.pairs import block_numbers
from napari_elastica.models.illumination.spline import TINY
from napari_elastica.models.illumination.strokes import measure_strokes
from napari_elastica.models.illumination.surfaces import HAZE
from napari_elastica.models.illumination.thumbnail import Thumbnail
from napari_elastica.models.quantiles import RANGE, weighted_median
from napari_elastica.models.thresholds import ramp

# For each measure of the strokes: a value that rules a page out, and one that is typical of pages.
_LIKE_A_PAGE = {
    "paper": (0.58, 0.65),  # stained tissue has less plain background
    "clutter": (0.11, 0.09),  # photos have more detail between their lines
    "elongation": (4.0, 7.0),  # small cells are dots
    "breadth": (0.4, 0.3),  # large ones and worms are broader than writing
}
# Strokes are filled in up to this many times their mean width, which covers their crossings.
_WIDEST_STROKE = 4.5
# The contrast of the objects is read in this many blocks along each axis of the plane.
_BLOCKS = 8
# A block with less than this share of the usual contrast may hold no object, so it counts far less.
_HOLDS_OBJECTS = 0.4
# This many blocks count as one observation, since neighbours share objects and their glow.
_BLOCKS_AN_OBSERVATION = 3
# A background below this share of the highest peaks is mostly their glow, so it cannot be a gain.
_DIM = 0.05


def page_evidence(thumbnail: Thumbnail) -> tuple[float, float]:
    """The confidence, 0 to 1, that the middle plane is a page, and its stroke width in pixels."""
    planes = thumbnail.inside.reshape(len(thumbnail.inside), -1, *thumbnail.inside.shape[-2:])
    strokes = measure_strokes(planes[:, planes.shape[1] // 2].mean(axis=0))
    if strokes is None:
        return 0.0, 0.0
    sureness = min(ramp(getattr(strokes, name), *ends) for name, ends in _LIKE_A_PAGE.items())
    pixel = math.sqrt(math.prod((*thumbnail.factors[-2:], *thumbnail.spacing[-2:])))
    return sureness, float(_WIDEST_STROKE * strokes.width * pixel)


def balance(thumbnail: Thumbnail) -> float:
    """The objects' polarity: from -1 if all are darker than the background to 1 if all brighter."""
    heights = _heights(thumbnail, thumbnail.surfaces().of_step(HAZE))[0]
    limit = np.quantile(abs(heights), RANGE[1])
    heights = np.clip(heights, -limit, limit)
    return float(np.sum(heights * abs(heights)) / (np.sum(heights**2) + TINY))


def gain_evidence(thumbnail: Thumbnail, surface: Floats) -> float:
    """The log odds that the objects' contrast scales with the background, as under a gain.

    Under a gain, the blocks' highest peaks are more alike once each is divided by its background.
    """
    heights, background = _heights(thumbnail, surface)
    known = thumbnail.surfaces().bins.known
    background = background[known] - thumbnail.zero
    darkest = np.quantile(background, RANGE[0])
    if darkest <= 0:
        return -math.inf
    # Each block's highest peak, and the background under it.
    heights = abs(heights)
    heights = (heights * (heights == ndimage.maximum_filter(heights, 3)))[known]
    order = np.argsort(-heights)
    blocks = block_numbers(known.shape, _BLOCKS)[known]
    peaks = order[np.unique(blocks[order], return_index=True)[1]]
    contrast = heights[peaks].astype(float) + TINY
    # Weighting by contrast gives the objects' median, even if most blocks are empty.
    usual = weighted_median(contrast, contrast)
    weights = np.minimum(contrast / (_HOLDS_OBJECTS * usual), 1) ** 4
    as_haze, as_gain = (
        np.vdot(weights, abs(logs - weighted_median(logs, weights))) + TINY
        for logs in np.log([contrast, contrast / np.maximum(background[peaks], darkest)])
    )
    # The ratio of the two likelihoods, if the logarithms scatter by Laplace's distribution.
    odds = weights.sum() / _BLOCKS_AN_OBSERVATION * math.log(as_haze / as_gain)
    return float(odds - (_DIM * np.quantile(contrast, RANGE[1]) / float(darkest)) ** 2)


def _heights(thumbnail: Thumbnail, surface: Floats) -> tuple[Floats, Floats]:
    """Each bin's height above the background, and that background, from the smoothest bins."""
    surfaces, surface = thumbnail.surfaces(), surface.mean(axis=0)
    left = surfaces.bins.values.mean(axis=0) - surface
    level = weighted_median(left, surfaces.plainness)
    return (left - level) * surfaces.bins.known, surface + level
