"""Find what is not part of the picture: a field stop, a black border or padding."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError

from napari_elastica.models.light.cells import Flags, grown, quantiles, repeated

Values = NDArray[np.floating[Any]]

_LEAST_SIDE = 24
_LEAST_PADDING = 0.005


@dataclass(frozen=True)
class Border:
    """The cells outside the picture, and the brightness of the pixels that belong with them."""

    cells: Flags
    low: float
    high: float

    def pixels(self, brightness: Values, factors: Sequence[int], box: Sequence[slice]) -> Flags:
        """The pixels of a box that lie outside. Along the rim each is judged by its brightness."""
        sure, near = (repeated(flags, factors, box) for flags in (self.cells, grown(self.cells, 1)))
        outside: Flags = sure | (near & (brightness >= self.low) & (brightness <= self.high))
        return outside


def find_border(brightness: Values) -> Border | None:
    """The border of a plane or volume, if it has one. NaN marks what is left out already."""
    if sorted(brightness.shape)[-2] < _LEAST_SIDE:
        return None
    corners = [float(brightness[at]) for at in product((0, -1), repeat=brightness.ndim)]
    corners = [value for value in corners if not np.isnan(value)]
    found = [_padding(brightness, value) for value in dict.fromkeys(corners)]
    padding = next(filter(None, found), None)
    return _field_stop(brightness, corners) or padding


def _padding(brightness: Values, value: float) -> Border | None:
    """One exact value around a picture that is convex, or is made of large rectangles.

    A clipped or drawn background is exact too, but has the outline of its objects.
    """
    slack = 4e-7 * abs(value)
    equal = np.abs(brightness - value) <= slack
    if equal.mean() < _LEAST_PADDING:
        return None
    cells = _reaching_the_frame(equal & grown(~grown(~equal, 1), 2))
    picture = ~cells & ~np.isnan(brightness)
    if cells.mean() < _LEAST_PADDING or picture.mean() < 0.05:
        return None
    low, high = quantiles(brightness[picture], 0.02, 0.98)
    step = quantiles(np.abs(brightness[picture & grown(cells, 3)] - value), 0.1)[0]
    is_drawn = np.mean((np.diff(brightness) == 0)[picture[..., 1:]]) > 0.8
    if is_drawn or step <= 0.005 * (high - low):
        return None
    if not (_dents(picture) < 0.1 * np.count_nonzero(cells) or _is_tiled(picture)):
        return None
    return Border(cells, value - slack, value + slack)


def _field_stop(brightness: Values, corners: list[float]) -> Border | None:
    """Even darkness with a sharp rim, around a convex field that spans most of the frame."""
    darkest, bright = quantiles(brightness, 0.02, 0.9)
    is_dim = brightness < darkest + 0.2 * (bright - darkest)
    dark = quantiles(brightness[is_dim], 0.5)[0]
    limit = dark + 0.08 * (bright - dark)
    if not corners or min(corners) > limit or not abs(dark) < 0.2 * bright:
        return None
    patches = ndimage.label(brightness > limit)[0]
    areas = np.bincount(patches.ravel(), minlength=2)[1:]
    if areas.max() < 0.25 * patches.size:
        return None
    cells = _reaching_the_frame(patches != areas.argmax() + 1)
    field = ~cells
    extent = ndimage.find_objects(field.view(np.uint8))[0]
    spans = [(cut.stop - cut.start) / n for cut, n in zip(extent, field.shape, strict=True)]
    # An outline that the frame cuts could be a specimen's, and must be all the more regular.
    is_whole = field[extent].mean() > 0.99 or max(corners) <= limit
    if not is_whole and (field.mean() < 0.4 or np.mean(np.less_equal(corners, limit)) < 0.5):
        return None
    dents = (0.04 if is_whole else 0.005) * np.count_nonzero(field)
    if max(spans[-2:]) < 0.7 or _dents(field) > dents:
        return None
    margin = max(2, round(0.015 * min(cut.stop - cut.start for cut in extent[-2:])))
    near = grown(cells, margin)
    low, level, high = quantiles(brightness[cells], 0.2, 0.5, 0.8)
    rim = quantiles(brightness[field & near], 0.5)[0] - level
    inner_low, inner, inner_high = quantiles(brightness[~near], 0.05, 0.5, 0.95)
    is_dark = high - low < 0.05 * (inner - level) and level < (0.2 if is_whole else 0.12) * inner
    # A bright object on its own is even, or fades out; a field has things in it, up to a step.
    has_content = inner_high - inner_low > max(4 * (high - low), 0.1 * (inner - level))
    if not (is_dark and has_content and rim > 0.3 * (inner - level)):
        return None
    return Border(cells, -np.inf, limit)


def _reaching_the_frame(flags: Flags) -> Flags:
    """The patches that touch a side of the planes."""
    patches, count = ndimage.label(flags)
    reaches = np.zeros(count + 1, bool)
    for axis in (-1, -2):
        reaches[patches.take([0, -1], axis)] = True
    reaches[0] = False
    return reaches[patches]


def _dents(flags: Flags) -> float:
    """How many cells a shape lacks to be convex."""
    rows = np.argwhere(flags.any(axis=-1))
    lines = flags[tuple(rows.T)]
    ends = lines.argmax(axis=1), flags.shape[-1] - lines[:, ::-1].argmax(axis=1)
    points = [
        np.column_stack([rows + corner, end])
        for end in ends
        for corner in product((0, 1), repeat=flags.ndim - 1)
    ]
    try:
        hull = float(ConvexHull(np.concatenate(points)).volume)
    except QhullError:
        return np.inf
    # The hull of a staircase is wider than its cells.
    return hull - int(np.count_nonzero(grown(flags, 1)))


def _is_tiled(flags: Flags) -> bool:
    """Whether large upright rectangles make up the shape, as they do in a mosaic with gaps."""
    sides = [1] * (flags.ndim - 2) + [max(length // 12, 8) for length in flags.shape[-2:]]
    kept = ndimage.maximum_filter(ndimage.minimum_filter(flags, sides), [n | 1 for n in sides])
    return bool(np.count_nonzero(flags & ~kept) < 0.002 * np.count_nonzero(flags))
