"""Read a bounded sample of an image, from which its scale and parameters are chosen."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.arrays import ArrayLike, as_floats, load
from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.overlay import as_field, as_mask
from napari_elastica.job.piece import Overlays
from napari_elastica.models.light.cells import grown, repeated
from napari_elastica.models.light.reducing import reduction
from napari_elastica.models.light.thumbnail import Thumbnail
from napari_elastica.shading import Shading
from napari_elastica.tuning.survey import Survey

_SIDE = 256
_BUDGET = 9 * _SIDE**2
_MAX_WINDOWS = 32
_SEARCH_SIDE = 2048
GOLDEN = (math.sqrt(5) - 1) / 2
# One unit is read whole, and up to three while they have few pixels together. Of a unit that is
# larger than any camera's picture, the middle is.
_MAX_UNITS, _FEW_PIXELS, _MAX_PIXELS, _MIDDLE_PIXELS = 3, 2**25, 2**27, 2048**2


@dataclass(frozen=True, eq=False)
class Sample:
    """What was read of one channel."""

    survey: Survey
    """Of what lies inside the mask and the border."""
    with_border: Survey
    thumbnails: list[Thumbnail]
    """Of a few units."""
    units: list[Index]
    """Where each thumbnail is from."""
    overlays: Overlays

    def saw_the_same(self, other: "Sample") -> bool:
        """Whether another sample of the same source would measure the same."""
        pairs = zip(self.thumbnails, other.thumbnails, strict=False)
        return (
            self.overlays.mask is other.overlays.mask is None
            and self.overlays.fingerprint == other.overlays.fingerprint
            and self.units == other.units
            and self.survey.saw_the_same(other.survey)
            and all(a.is_like(b) for a, b in pairs)
        )


def survey_channels(
    source: ArrayLike, layout: Layout, mask: Any = None, shading: object = None
) -> list[Sample]:
    """Sample each channel: a few units in small, and windows spread over and across its planes.

    Of the option ``shading``, only a ``Shading`` matters here.
    """
    overlays = Overlays(as_mask(mask, layout))
    if isinstance(shading, Shading):
        overlays = Overlays(overlays.mask, *as_field(shading, layout), shading.fingerprint)
    samples = [_sample(source, layout, overlays, channel) for channel in range(layout.channels)]
    if all(sample.survey.is_empty for sample in samples):
        cause = "outside the mask, or missing" if overlays.mask else "missing"
        raise ValueError(f"every pixel is {cause} (NaN, infinite or masked), so nothing can be fit")
    return samples


def _sample(source: ArrayLike, layout: Layout, overlays: Overlays, channel: int) -> Sample:
    def read(index: Index) -> NDArray[np.float64]:
        return as_floats(
            layout.view(overlays.piece(load(source[index]), index).counted), np.float64
        )

    units, thumbnails = list(_units(layout, channel)), []
    for index in units:
        own = replace(layout, shape=tuple(cut.stop - cut.start for cut in index))
        factors = reduction(own.pixels, own.spacing)
        slabs = (overlays.piece(load(source[at]), at) for at in _slabs(own, index, factors[0]))
        values = np.concatenate([slab.binned(own, factors) for slab in slabs], axis=1)
        has_border = own.pixels == layout.pixels and overlays.gain is None
        thumbnails.append(Thumbnail(values, (own.pixels, own.spacing), factors, has_border))
    survey = with_border = Survey(_windows(read, layout, channel))
    if borders := [one.border.cells for one in thumbnails if one.border is not None]:
        border = grown(np.logical_or.reduce(borders), 2)

        def read_inside(index: Index) -> NDArray[np.float64]:
            box = [index[axis] for axis in layout.axes]
            return np.where(repeated(border, factors, box), np.nan, read(index))

        inside = Survey(_windows(read_inside, layout, channel))
        survey = with_border if inside.is_empty else inside
    return Sample(survey, with_border, thumbnails, units, overlays)


def _units(layout: Layout, channel: int) -> Iterator[Index]:
    """A few of a channel's units, evenly spread, or the middle of one that is very large."""
    sides = list(layout.pixels)
    lengths = [layout.shape[axis] for axis in layout.outer_axes if axis != layout.channel_axis]
    count = min(math.prod(lengths), _MAX_UNITS, _FEW_PIXELS // math.prod(sides)) or 1
    most = _MIDDLE_PIXELS if math.prod(sides) > _MAX_PIXELS else _MAX_PIXELS
    while math.prod(sides) > most:
        sides[sides.index(max(sides))] = int(0.9 * max(sides))
    box = {
        axis: slice((length - side) // 2, (length + side) // 2)
        for axis, length, side in zip(layout.axes, layout.pixels, sides, strict=True)
    }
    for k in range(count):
        number = int((k + 0.5) * math.prod(lengths) / count)
        yield layout.index(layout.position(layout.outer_axes, channel, number) | box)


def _slabs(layout: Layout, index: Index, multiple: int) -> Iterator[Index]:
    """Cut a unit along its first axis, so that only a few of its pixels are in memory at once."""
    axis, cut = layout.axes[0], index[layout.axes[0]]
    rows = multiple * max(_FEW_PIXELS // (multiple * math.prod(layout.pixels[1:])), 1)
    for start in range(cut.start, cut.stop, rows):
        yield (*index[:axis], slice(start, min(start + rows, cut.stop)), *index[axis + 1 :])


def _windows(
    fetch: Callable[[Index], NDArray[np.float64]], layout: Layout, channel: int
) -> list[NDArray[np.float64]]:
    *depth, down, across = layout.axes
    stacked = (*layout.outer_axes, *depth)
    planes = math.prod(layout.shape[axis] for axis in stacked) // layout.channels
    height, width = layout.pixels[-2:]

    def read(plane: int, corner: tuple[int, int], size: tuple[int, int]) -> NDArray[np.float64]:
        y, x = corner
        cuts = layout.position(stacked, channel, plane)
        cuts |= {
            down: slice(y, min(y + size[0], height)),
            across: slice(x, min(x + size[1], width)),
        }
        window = fetch(layout.index(cuts))
        return window.reshape(layout.colours, *window.shape[-2:])

    whole = planes * height * width <= _BUDGET
    size = (height, width) if whole else (min(height, _SIDE), min(width, _SIDE))
    count = min(_BUDGET // math.prod(size), _MAX_WINDOWS)
    corners = list(_corners((height, width), size, count))
    count = min(count, planes * len(corners))
    # Planes advance evenly while corners jump about, so that neither follows the other.
    order = np.argsort(np.arange(len(corners)) * GOLDEN % 1)
    windows = [
        read(int((k + 0.5) * planes / count), corners[order[k % len(corners)]], size)
        for k in range(count)
    ]
    if any(_varies(window) for window in windows):
        return windows

    # The sample fell on blank ground, so look through the rest for some content.
    side = _SEARCH_SIDE
    for plane, y, x in product(range(planes), range(0, height, side), range(0, width, side)):
        window = read(plane, (y, x), (side, side))
        if _varies(window):
            return [window]
        if np.isfinite(window).any():
            windows = [window]
    return windows


def _corners(shape: tuple[int, int], size: tuple[int, int], most: int) -> Iterator[tuple[int, int]]:
    """An even grid of at most so many windows."""
    counts = [math.ceil(length / side) for length, side in zip(shape, size, strict=True)]
    while math.prod(counts) > most:
        counts[counts.index(max(counts))] -= 1
    starts = [
        [int(np.clip((k + 0.5) * length / n - side / 2, 0, length - side)) for k in range(n)]
        for length, side, n in zip(shape, size, counts, strict=True)
    ]
    return product(starts[0], starts[1])


def _varies(window: NDArray[np.float64]) -> bool:
    return bool(np.fmax.reduce(window, axis=None) > np.fmin.reduce(window, axis=None))
