"""Find what is not part of the picture: a field stop, a black border or padding."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError

from napari_elastica.models.light.cells import RANGE, Flags, grown, median, quantiles, repeated

Values = NDArray[np.floating[Any]]

# A plane with a shorter side has too few pixels to show an outline.
_LEAST_SIDE = 24
# Shares of an area or of a contrast, by which the tests below are graded: what rounding or stray
# pixels can make, what noise can, and what is still small.
_NEGLIGIBLE, _SLIGHT, _SMALL = 0.005, 0.05, 0.1
# Padding is exact but for float32's rounding in the mean of a few pixels.
_ROUNDING = 4e-7
# A picture in which this share of the pixels repeat their neighbour is drawn, and has no padding.
_DRAWN = 0.8
# A mosaic has at most this many tiles along a side, each of at least this many pixels.
_TILES, _LEAST_TILE = 12, 8
# Its outline may be ragged by this share of its area.
_RAGGED = 0.002
# A field stop is darker than this share of its field, or than the second if the frame cuts it.
_DARK, _DARK_IF_CUT = 0.2, 0.12
# The field begins at this share of the way from dark to bright, which is clear of the noise.
_THRESHOLD = 0.08
# Just inside the rim, by this share of its width, a field has this share of its brightness.
_RIM_WIDTH, _RIM_HEIGHT = 0.015, 0.3
# A field covers this share of the frame, or the second if the frame cuts it, and spans the third.
_LEAST_AREA, _LEAST_AREA_IF_CUT, _LEAST_SPAN = 0.25, 0.4, 0.7
# A whole field may lack this share of its area to be convex, as where dirt lies on the rim.
_DENTS = 0.04
# The things in a field vary this many times as much as the stop does.
_CONTENT = 4


@dataclass(frozen=True)
class Border:
    """The bins outside the picture, and the brightness of the pixels that belong with them."""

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
    slack = _ROUNDING * abs(value)
    equal = np.abs(brightness - value) <= slack
    if equal.mean() < _NEGLIGIBLE:
        return None
    cells = _reaching_the_frame(equal & grown(~grown(~equal, 1), 2))
    picture = ~cells & ~np.isnan(brightness)
    if cells.mean() < _NEGLIGIBLE or picture.mean() < _SLIGHT:
        return None
    low, high = quantiles(brightness[picture], *RANGE)
    step = quantiles(np.abs(brightness[picture & grown(cells, 3)] - value), _SMALL)[0]
    is_drawn = np.mean((np.diff(brightness) == 0)[picture[..., 1:]]) > _DRAWN
    if is_drawn or step <= _NEGLIGIBLE * (high - low):
        return None
    if not (_dents(picture) < _SMALL * np.count_nonzero(cells) or _is_tiled(picture)):
        return None
    return Border(cells, value - slack, value + slack)


def _field_stop(brightness: Values, corners: list[float]) -> Border | None:
    """Even darkness with a sharp rim, around a convex field that spans most of the frame."""
    darkest, bright = quantiles(brightness, RANGE[0], 1 - _SMALL)
    is_dim = brightness < darkest + _DARK * (bright - darkest)
    dark = median(brightness[is_dim])
    limit = dark + _THRESHOLD * (bright - dark)
    if not corners or min(corners) > limit or not abs(dark) < _DARK * bright:
        return None
    patches = ndimage.label(brightness > limit)[0]
    areas = np.bincount(patches.ravel(), minlength=2)[1:]
    if areas.max() < _LEAST_AREA * patches.size:
        return None
    cells = _reaching_the_frame(patches != areas.argmax() + 1)
    field = ~cells
    # A stop is solid. Pixels that counted no photon are dark too, but lie scattered in the field.
    if cells[..., 1:-1, 1:-1].any() and np.mean(~grown(field, 1)) < _SMALL * cells.mean():
        return None
    extent = ndimage.find_objects(field.view(np.uint8))[0]
    spans = [(cut.stop - cut.start) / n for cut, n in zip(extent, field.shape, strict=True)]
    # An outline that the frame cuts could be a specimen's, and must be all the more regular.
    is_whole = field[extent].mean() > 1 - 2 * _NEGLIGIBLE or max(corners) <= limit
    is_mostly_lit = 2 * np.less_equal(corners, limit).sum() < len(corners)
    if not is_whole and (field.mean() < _LEAST_AREA_IF_CUT or is_mostly_lit):
        return None
    dents = (_DENTS if is_whole else _NEGLIGIBLE) * np.count_nonzero(field)
    if max(spans[-2:]) < _LEAST_SPAN or _dents(field) > dents:
        return None
    margin = max(2, round(_RIM_WIDTH * min(cut.stop - cut.start for cut in extent[-2:])))
    near = grown(cells, margin)
    level = median(brightness[cells])
    low, high = quantiles(brightness[cells], 2 * _SMALL, 1 - 2 * _SMALL)
    rim = median(brightness[field & near]) - level
    inner = median(brightness[~near])
    inner_low, inner_high = quantiles(brightness[~near], _SLIGHT, 1 - _SLIGHT)
    is_even = high - low < _SLIGHT * (inner - level)
    is_dark = is_even and level < (_DARK if is_whole else _DARK_IF_CUT) * inner
    # A bright object on its own is even, or fades out; a field has things in it, up to a step.
    has_content = inner_high - inner_low > max(_CONTENT * (high - low), _SMALL * (inner - level))
    if not (is_dark and has_content and rim > _RIM_HEIGHT * (inner - level)):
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
    """How many bins a shape lacks to be convex."""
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
    # The hull of a staircase is wider than its bins.
    return hull - int(np.count_nonzero(grown(flags, 1)))


def _is_tiled(flags: Flags) -> bool:
    """Whether large upright rectangles make up the shape, as they do in a mosaic with gaps."""
    sides = [1] * (flags.ndim - 2) + [max(n // _TILES, _LEAST_TILE) for n in flags.shape[-2:]]
    kept = ndimage.maximum_filter(ndimage.minimum_filter(flags, sides), [n | 1 for n in sides])
    return bool(np.count_nonzero(flags & ~kept) < _RAGGED * np.count_nonzero(flags))
