"""Ink and vessels lie too close for any bin to be background, so they are filled in first."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.light.cells import grown, median, quantiles
from napari_elastica.models.light.spline import TINY
from napari_elastica.models.problem import Floats

# A blur of this many pixels keeps a closing from following the peaks of the noise.
_CALMING = 0.7
# Strokes are looked for up to this share of the image's side, which holds a headline's.
_WIDEST = 1 / 25
# The ink's depth is read at this quantile, since even a sparse page has 1 % of ink.
_INK = 0.99
# The paper's level is read at this one, since even a dense page is mostly paper.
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
    """The detail that is left once they are filled in, against their root mean square."""
    elongation: float
    """The area of a typical mark over its squared width: about 3 for a dot."""
    breadth: float
    """Their mean width against the widest that is looked for."""


def fill_strokes(values: Floats, widths: NDArray[np.float64]) -> Floats:
    """Close each colour with a box of these widths, after a slight blur that calms the noise."""
    pairs = zip(widths.tolist(), values.shape[1:], strict=True)
    sides = [1, *(min(round(width), length) | 1 for width, length in pairs)]
    holes = np.isnan(values[0])
    calm = ndimage.gaussian_filter(np.where(holes, 0, values), _CALMING, radius=1, axes=(-2, -1))
    holes = grown(holes, 1)
    calm[:, holes] = -np.inf
    # A box may reach past the frame, or else it would lift the low end of every slope.
    padded = np.pad(calm, [(side // 2,) * 2 for side in sides], constant_values=-np.inf)
    inner = tuple(slice(n // 2, n // 2 + m) for n, m in zip(sides, calm.shape, strict=True))
    closed: Floats = ndimage.minimum_filter(ndimage.maximum_filter(padded, sides), sides)[inner]
    closed[:, holes] = np.nan
    return closed


def ink_depth(filled: Floats, values: Floats) -> float:
    """How far the darkest strokes lie below what they were filled with."""
    return quantiles(filled - values, _INK)[0]


def measure_strokes(plane: Floats) -> Strokes | None:
    """Measure a gray plane, in which NaN is left out. None if its detail is not mostly dark."""
    known = ~np.isnan(plane)
    side = 2 * math.ceil(_WIDEST * math.sqrt(known.sum()) / 2) + 1

    def blurred(values: Floats) -> Floats:
        if known.all():
            return box_mean(values, side)
        seen = ~np.isnan(values)
        return box_mean(np.where(seen, values, 0), side) / (box_mean(seen, side) + TINY)

    if min(plane.shape) <= side or median(plane - blurred(plane)) < 0:
        return None
    filled = fill_strokes(plane[np.newaxis], np.full(2, side))[0]
    smooth = blurred(filled)
    depths = smooth - plane
    depths -= quantiles(depths, _PAPER)[0]
    depth = quantiles(depths, _INK)[0]
    is_ink = filled - plane > quantiles(filled - plane, _PAPER)[0] + depth / 2
    if depth <= 0 or not is_ink.any():
        return None
    # A line of any direction has 4/π as many pixel sides on its outline as it is long.
    outline = sum(np.count_nonzero(np.diff(is_ink, axis=axis)) for axis in (0, 1)) * np.pi / 4
    areas = np.bincount(
        ndimage.label(is_ink, ndimage.generate_binary_structure(2, 2))[0][is_ink]
    ).astype(float)
    width, cover = 2 * areas.sum() / max(outline, 1), areas.sum() / known.sum()
    return Strokes(
        width,
        np.count_nonzero(abs(depths) < _GRAIN * depth) / known.sum(),
        quantiles(abs(filled - smooth), _UNCLUTTERED)[0] / (depth * math.sqrt(cover)),
        np.vdot(areas, areas) / areas.sum() / width**2,
        width / side,
    )
