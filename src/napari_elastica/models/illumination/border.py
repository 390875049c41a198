"""Detect the area around the image proper: a field stop, a black border or padding."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError

from napari_elastica.models.binning import grown, repeated
from napari_elastica.models.dtypes import Flags, Values
from napari_elastica.models.quantiles import RANGE, sampled_median, sampled_quantiles

# A plane with a shorter side has too few pixels to show an outline.
_LEAST_SIDE = 24
# Three thresholds for the tests below, as shares of an area or a contrast: what rounding or stray
# pixels can cause, what noise can cause, and what is still small.
_NEGLIGIBLE, _SLIGHT, _SMALL = 0.005, 0.05, 0.1
# Padding has one exact value, up to float32's rounding in the mean of a few pixels.
_ROUNDING = 4e-7
# If this share of the pixels equal their neighbour, the image is a drawing and has no padding.
_DRAWN = 0.8
# A mosaic has at most this many tiles along a side, each of at least this many pixels.
_TILES, _LEAST_TILE = 12, 8
# Its outline may be ragged by this share of its area.
_RAGGED = 0.002
# A field stop is darker than this share of the field of view, or than the second share if the
# image's edge cuts the field.
_DARK, _DARK_IF_CUT = 0.2, 0.12
# The field begins at this share of the way from dark to bright, which is above the noise.
_THRESHOLD = 0.08
# At this share of its width inside the rim, a field has reached this share of its brightness.
_RIM_WIDTH, _RIM_HEIGHT = 0.015, 0.3
# The smallest share of the image that a field covers, the same if the image's edge cuts it, and the
# smallest share of a side that it spans.
_LEAST_AREA, _LEAST_AREA_IF_CUT, _LEAST_SPAN = 0.25, 0.4, 0.7
# An uncut field may fall short of its convex hull by this share, as where dirt lies on the rim.
_DENTS = 0.04
# The brightness varies at least this many times more inside a field than on the stop.
_CONTENT = 4


@dataclass(frozen=True)
class Border:
    """The bins outside the image proper, and the range of brightness of the pixels there."""

    bins: Flags
    low: float
    high: float

    def pixels(self, brightness: Values, factors: Sequence[int], box: Sequence[slice]) -> Flags:
        """Which pixels of a box lie outside. Near the rim, each one's brightness decides."""
        sure, near = (repeated(flags, factors, box) for flags in (self.bins, grown(self.bins, 1)))
        return sure | (near & (brightness >= self.low) & (brightness <= self.high))


def find_border(brightness: Values) -> Border | None:
    """Find the border of a plane or volume, if it has one. NaN marks excluded pixels."""
    if sorted(brightness.shape)[-2] < _LEAST_SIDE:
        return None
    corners = [float(brightness[at]) for at in product((0, -1), repeat=brightness.ndim)]
    corners = [value for value in corners if not np.isnan(value)]
    candidates = [_padding(brightness, value) for value in dict.fromkeys(corners)]
    padding = next(filter(None, candidates), None)
    return _field_stop(brightness, corners) or padding


def _padding(brightness: Values, value: float) -> Border | None:
    """Find padding: one exact value around an image that is convex or made of large rectangles.

    A clipped or drawn background is exact too, but has the outline of its objects.
    """
    slack = _ROUNDING * abs(value)
    equal = np.abs(brightness - value) <= slack
    if equal.mean() < _NEGLIGIBLE:
        return None
    bins = _touching_the_edge(equal & grown(~grown(~equal, 1), 2))
    picture = ~bins & ~np.isnan(brightness)
    if bins.mean() < _NEGLIGIBLE or picture.mean() < _SLIGHT:
        return None
    low, high = sampled_quantiles(brightness[picture], *RANGE)
    step = sampled_quantiles(np.abs(brightness[picture & grown(bins, 3)] - value), _SMALL)[0]
    is_drawn = np.mean((np.diff(brightness) == 0)[picture[..., 1:]]) > _DRAWN
    if is_drawn or step <= _NEGLIGIBLE * (high - low):
        return None
    if not (_dents(picture) < _SMALL * np.count_nonzero(bins) or _is_tiled(picture)):
        return None
    return Border(bins, value - slack, value + slack)


def _field_stop(brightness: Values, corners: list[float]) -> Border | None:
    """Find a field stop: a uniform dark area with a sharp rim, around a large convex field."""
    darkest, bright = sampled_quantiles(brightness, RANGE[0], 1 - _SMALL)
    is_dim = brightness < darkest + _DARK * (bright - darkest)
    dark = sampled_median(brightness[is_dim])
    limit = dark + _THRESHOLD * (bright - dark)
    if not corners or min(corners) > limit or not abs(dark) < _DARK * bright:
        return None
    patches = ndimage.label(brightness > limit)[0]
    areas = np.bincount(patches.ravel(), minlength=2)[1:]
    if areas.max() < _LEAST_AREA * patches.size:
        return None
    bins = _touching_the_edge(patches != areas.argmax() + 1)
    field = ~bins
    # A stop is solid. Pixels that counted no photon are dark too, but lie scattered in the field.
    if bins[..., 1:-1, 1:-1].any() and np.mean(~grown(field, 1)) < _SMALL * bins.mean():
        return None
    extent = ndimage.find_objects(field.view(np.uint8))[0]
    spans = [(cut.stop - cut.start) / n for cut, n in zip(extent, field.shape, strict=True)]
    # An outline that the image's edge cuts could be a specimen's, so it must be more regular.
    is_whole = field[extent].mean() > 1 - 2 * _NEGLIGIBLE or max(corners) <= limit
    is_mostly_lit = 2 * np.less_equal(corners, limit).sum() < len(corners)
    if not is_whole and (field.mean() < _LEAST_AREA_IF_CUT or is_mostly_lit):
        return None
    dents = (_DENTS if is_whole else _NEGLIGIBLE) * np.count_nonzero(field)
    if max(spans[-2:]) < _LEAST_SPAN or _dents(field) > dents:
        return None
    margin = max(2, round(_RIM_WIDTH * min(cut.stop - cut.start for cut in extent[-2:])))
    near = grown(bins, margin)
    level = sampled_median(brightness[bins])
    low, high = sampled_quantiles(brightness[bins], 2 * _SMALL, 1 - 2 * _SMALL)
    rim = sampled_median(brightness[field & near]) - level
    inner = sampled_median(brightness[~near])
    inner_low, inner_high = sampled_quantiles(brightness[~near], _SLIGHT, 1 - _SLIGHT)
    is_even = high - low < _SLIGHT * (inner - level)
    is_dark = is_even and level < (_DARK if is_whole else _DARK_IF_CUT) * inner
    # A single bright object is uniform or fades out. A field has contents, and ends in a step.
    has_content = inner_high - inner_low > max(_CONTENT * (high - low), _SMALL * (inner - level))
    if not (is_dark and has_content and rim > _RIM_HEIGHT * (inner - level)):
        return None
    return Border(bins, -np.inf, limit)


def _touching_the_edge(flags: Flags) -> Flags:
    """The connected regions that touch an edge of the image."""
    patches, count = ndimage.label(flags)
    reaches = np.zeros(count + 1, bool)
    for axis in (-1, -2):
        reaches[patches.take([0, -1], axis)] = True
    reaches[0] = False
    return reaches[patches]


def _dents(flags: Flags) -> float:
    """The number of bins by which a shape falls short of its convex hull."""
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
