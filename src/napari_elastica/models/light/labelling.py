"""Sort the cells between edges into the ground, flat objects, and what tells nothing."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_elastica.models.light.cells import Flags, grown, quantiles
from napari_elastica.models.light.edges import Edges
from napari_elastica.models.light.ground import GROUND, Ground
from napari_elastica.models.light.plate import Regions
from napari_elastica.models.problem import Floats

Labels = NDArray[np.intp]

# The envelope that sorts ground from objects bends over this many cells.
_ENVELOPE = 30
# The ground may swell by this share of the contrast above that envelope.
_SWELL = 0.15
# Shares of all cells: the least for a flat object, and for a patch that counts as wide.
_LEAST_AREA, _WIDE_AREA = 0.005, 0.04
# A flat object varies by less than this share of its height.
_FLAT_TOP = 0.15
# With less than this share in regions, the image is all grain, and the grain is the ground.
_GRAIN = 0.25


class Least(NamedTuple):
    """The least that counts, in shares of the objects' contrast."""

    edge: float
    height: float
    wide_height: float
    """The height of a patch that takes up a good part of the image."""


# Among dark strokes, only what rivals the ink is an object. The rest is a shadow or a stain.
AMONG_OBJECTS, AMONG_STROKES = Least(0.008, 0.03, -math.inf), Least(0.25, 0.3, 1.3)


def find_ground(
    cells: Floats,
    edges: Edges,
    sign: int,
    spacing: Sequence[float],
    levels: tuple[float, float],
    least: Least,
) -> Ground:
    """Label the plain cells. ``levels`` are the noise of a cell and the objects' contrast."""
    if sign and edges.plain.any():
        labels = _by_height(cells, edges, sign, spacing, levels, least)
    else:
        labels = _by_area(edges)
    if labels.max() > GROUND:
        alone = Ground(cells, Regions((labels == GROUND).astype(np.intp), spacing), *levels)
        labels[_find_domes(labels, alone.cells - alone.light(alone.length / 2))] = 0
    return Ground(cells, Regions(labels, spacing), *levels)


def on_envelope(ground: Ground, sign: int) -> Ground:
    """For a specimen that leaves few plain cells: the ground is wherever it is thinnest."""
    weights, spacing = ground.known, ground.regions.spacing
    for share in (0.6, 0.4, 0.25, 0.15, 0.15, 0.15, 0.15):
        light = Regions(weights.astype(np.intp), spacing).quadratic(ground.cells)
        heights = sign * (ground.cells - light)
        weights = ground.known & (heights <= quantiles(heights[ground.known], share)[0])
    cells = np.where(ground.known, ground.colours, np.float32(np.nan))
    return Ground(cells, Regions(weights.astype(np.intp), spacing), ground.noise, ground.contrast)


def _by_area(edges: Edges) -> Labels:
    """For objects of either sign: each patch between edges is a region, the largest the ground."""
    patches, areas = _patches(edges.plain)
    labels = np.where(areas[patches] >= 4**patches.ndim, patches + GROUND, 0)
    labels[(patches == areas.argmax()) & edges.plain] = GROUND
    if np.count_nonzero(labels) >= _GRAIN * np.count_nonzero(~np.isnan(edges.structure)):
        return labels
    low, high = quantiles(edges.structure, 0.25, 0.75)
    return np.asarray(abs(edges.structure - (low + high) / 2) <= 2 * (high - low), np.intp)


def _by_height(
    cells: Floats,
    edges: Edges,
    sign: int,
    spacing: Sequence[float],
    levels: tuple[float, float],
    least: Least,
) -> Labels:
    """For objects of one sign: the ground lies on their envelope, and their tops are regions."""
    noise, contrast = levels
    heights = np.nan_to_num(sign * edges.structure + edges.tint)
    ground, heights = _envelope(heights, edges.plain, spacing, contrast, least.height)
    # What rises a little from the ground with no edge between is ground that the envelope missed.
    low, _ = _patches(edges.plain & (abs(heights) < _SWELL * contrast))
    ground |= (means_by_label(low, ground) > 0.3)[low] & (low > 0)
    patches, areas = _patches(edges.plain & ~grown(ground, 2))
    mean, square = means_by_label(patches, heights), means_by_label(patches, heights**2)
    brightness = np.nan_to_num(cells.mean(axis=0))
    step = sign * (means_by_label(patches, brightness) - quantiles(brightness[ground], 0.5)[0])
    is_faint = np.minimum(mean, step) < least.wide_height * contrast
    is_faint &= means_by_label(patches, edges.tint) < least.height * contrast
    ground |= (is_faint & (areas > _WIDE_AREA * ground.size))[patches]
    is_flat = square - mean**2 - noise**2 < (_FLAT_TOP * mean) ** 2
    is_top = (is_flat & (areas > _LEAST_AREA * ground.size))[patches]
    return np.where(ground, GROUND, np.where(is_top, patches + GROUND, 0))


def _find_domes(labels: Labels, heights: Floats) -> Flags:
    """Regions that rise from their outline inwards, as a ball does. Light ignores outlines."""
    depths = np.sqrt(ndimage.distance_transform_cdt(labels > GROUND), dtype=np.float32)
    height = means_by_label(labels, heights)
    x, y = depths - means_by_label(labels, depths)[labels], heights - height[labels]
    xx, xy, yy = (means_by_label(labels, product) for product in (x * x, x * y, y * y))
    is_dome = (xy * np.sign(height) > 0.8 * np.sqrt(xx * yy)) & (yy > (0.03 * height) ** 2)
    return np.asarray(is_dome[labels] & (labels > GROUND))


def means_by_label(labels: Labels, values: NDArray[Any]) -> NDArray[np.float64]:
    """The mean of the values under each label."""
    flat = labels.ravel()
    means: NDArray[np.float64] = np.bincount(flat, values.ravel()) / np.maximum(
        np.bincount(flat), 1
    )
    return means


def _patches(flags: Flags) -> tuple[Labels, Labels]:
    """Connected patches, and their areas; the area of the rest is given as 0."""
    patches = ndimage.label(flags, output=np.intp)[0]
    areas = np.bincount(patches.ravel())
    areas[0] = 0
    return patches, areas


def _envelope(
    heights: Floats, plain: Flags, spacing: Sequence[float], contrast: float, least: float
) -> tuple[Flags, Floats]:
    """The plain cells that lie on a stiff surface under the rest, and the heights above that."""
    size = 2 * max(np.multiply(plain.shape, spacing))
    heights = heights - quantiles(heights[plain], 0.3)[0]
    while True:
        # No object lies below the surface, so that side shows how rough the ground is.
        spread = -quantiles(heights[plain & (heights < 0)], 0.32)[0]
        ground = plain & (heights < max(2.5 * spread, least * contrast))
        ground &= heights > -max(4 * spread, 0.2 * contrast)
        if size < _ENVELOPE * min(spacing):
            return ground, heights
        heights = heights - Regions(ground.astype(np.intp), spacing).plate(heights, size)
        heights -= quantiles(heights[ground], 0.5)[0]
        size /= 2
