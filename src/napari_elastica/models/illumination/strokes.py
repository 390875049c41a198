"""Measure thin dark strokes, such as ink and vessels, and fill them in before a fit.

They can lie so close together that no bin shows pure background.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_elastica.models.binning import grown
from napari_elastica.models.boxes import box_mean
from napari_elastica.models.dtypes import Doubles, Floats
from napari_elastica.models.filters import blurred
from napari_elastica.models.illumination.spline import TINY
from napari_elastica.models.quantiles import sampled_median, sampled_quantiles

# A blur of this many pixels keeps a closing from following the peaks of the noise.
_DENOISING_BLUR = 0.7
# The widest stroke to look for, as a share of the image's side. That includes headlines.
_WIDEST = 1 / 25
# The ink's darkness is measured at this quantile, since even a sparse page has 1 % of ink.
_INK = 0.99
# The paper's level is measured at this quantile, since even a dense page is mostly paper.
_PAPER = 0.3
# Paper lies within this share of the ink's depth from a smooth surface.
_GRAIN = 0.15
# Clutter is read at this quantile, so that pictures may take a quarter of a page.
_UNCLUTTERED = 0.75


class Strokes(NamedTuple):
    """An image's thin dark lines, and what lies between them."""

    width: float
    """Their mean width, in the pixels that were measured."""
    paper: float
    """The share of the image that is plain paper."""
    clutter: float
    """The detail that is left once they are filled in, relative to their root mean square."""
    elongation: float
    """A typical mark's length over its own width: about 3 for a dot of any size."""
    breadth: float
    """Their mean width, relative to the widest that is looked for."""


def fill_strokes(values: Floats, widths: Doubles) -> Floats:
    """Apply a morphological closing with a box of these widths, after a slight denoising blur."""
    pairs = zip(widths.tolist(), values.shape[1:], strict=True)
    sides = [1, *(min(round(width), length) | 1 for width, length in pairs)]
    holes = np.isnan(values[0])
    denoised = blurred(np.where(holes, 0, values), _DENOISING_BLUR, truncate=1 / _DENOISING_BLUR)
    holes = grown(holes, 1)
    denoised[:, holes] = -np.inf
    # The box may extend past the image's edge, or it would lift the low end of every slope.
    padded = np.pad(denoised, [(side // 2,) * 2 for side in sides], constant_values=-np.inf)
    inner = tuple(slice(n // 2, n // 2 + m) for n, m in zip(sides, denoised.shape, strict=True))
    closed: Floats = ndimage.minimum_filter(ndimage.maximum_filter(padded, sides), sides)[inner]
    closed[:, holes] = np.nan
    return closed


def ink_depth(filled: Floats, values: Floats) -> float:
    """How far the darkest strokes lie below what they were filled with."""
    return sampled_quantiles(filled - values, _INK)[0]


def measure_strokes(plane: Floats) -> Strokes | None:
    """Measure a gray plane, in which NaN is left out. None if its detail is not mostly dark."""
    known = ~np.isnan(plane)
    side = 2 * math.ceil(_WIDEST * math.sqrt(known.sum()) / 2) + 1

    def local_mean(values: Floats) -> Floats:
        if known.all():
            return box_mean(values, side)
        seen = ~np.isnan(values)
        return box_mean(np.where(seen, values, 0), side) / (box_mean(seen, side) + TINY)

    if min(plane.shape) <= side or sampled_median(plane - local_mean(plane)) < 0:
        return None
    filled = fill_strokes(plane[np.newaxis], np.full(2, side))[0]
    smooth = local_mean(filled)
    depths = smooth - plane
    depths -= sampled_quantiles(depths, _PAPER)[0]
    depth = sampled_quantiles(depths, _INK)[0]
    is_ink = filled - plane > sampled_quantiles(filled - plane, _PAPER)[0] + depth / 2
    if depth <= 0 or not is_ink.any():
        return None
    marks, count = ndimage.label(is_ink, ndimage.generate_binary_structure(2, 2))
    sides = (abs(steps[steps != 0]) for steps in (np.diff(marks, axis=axis) for axis in (0, 1)))
    # A line of any direction has 4/π as many pixel sides on its outline as it is long.
    outlines = sum(np.bincount(labels, minlength=count + 1) for labels in sides) * np.pi / 4
    area = np.count_nonzero(is_ink)
    width, cover = 2 * area / max(np.sum(outlines), 1), area / known.sum()
    paper = np.count_nonzero(abs(depths) < _GRAIN * depth) / known.sum()
    clutter = sampled_quantiles(abs(filled - smooth), _UNCLUTTERED)[0] / (depth * math.sqrt(cover))
    elongation = float(np.vdot(outlines, outlines) / (4 * area))
    return Strokes(width, paper, clutter, elongation, width / side)
