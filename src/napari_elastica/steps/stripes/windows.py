"""The windows in which stripes are measured, and the overlapping blocks in which they are found."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.arrays import as_floats, load
from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.piece import Overlays
from napari_elastica.job.setup import Channel
from napari_elastica.models.dtypes import Floats
from napari_elastica.steps.stripes.description import Stripes
from napari_elastica.steps.stripes.measuring import measure_stripes

# An axis that is longer than the first number is cut into blocks of at most the second.
_MOST_WHOLE, _BLOCK = 2560, 1536
# The overlap over which a block fades into the next, and the margin solved around both.
_FADE, _MARGIN = 128, 128
# Stripes are measured on windows of this side, or on all of an axis that is under twice as long.
_SAMPLE_SIDE, _SAMPLE_VALUES = 512, 4 * 512**2
_MOST_SAMPLES = 16


class Span(NamedTuple):
    """One block along one axis."""

    start: int
    stop: int
    length: int
    """The length of the whole axis."""

    @property
    def kept(self) -> slice:
        """The block, with the overlap in which it fades into the next."""
        return slice(self.start, min(self.stop + _FADE, self.length))

    @property
    def solved(self) -> slice:
        """The kept range, with its margins."""
        return slice(max(self.start - _MARGIN, 0), min(self.kept.stop + _MARGIN, self.length))

    def touches(self, cut: slice) -> bool:
        """Whether the block keeps any of these pixels."""
        return bool(self.start < cut.stop and self.kept.stop > cut.start)

    def weights(self) -> Floats:
        """The block's blending weight at each pixel that is kept."""
        at = np.arange(self.kept.start, self.kept.stop) + 0.5
        rise, fall = (
            np.sin(np.pi / 2 * np.clip((at - end) / _FADE, 0, 1)) ** 2
            for end in (self.start, self.stop)
        )
        return ((rise if self.start else 1) - fall).astype(np.float32)


def spans(length: int) -> list[Span]:
    """The blocks along an axis."""
    count = 1 if length <= _MOST_WHOLE else -(-length // _BLOCK)
    return [Span(k * length // count, (k + 1) * length // count, length) for k in range(count)]


def measure_channel(channel: Channel, **given: Any) -> Stripes:
    """The stripes of a channel, from a bounded sample. ``given`` goes to ``measure_stripes``."""
    layout, mask = channel.layout.by_planes(), Overlays(channel.sample.overlays.mask)

    def read(index: Index) -> NDArray[Any]:
        piece = mask.piece(load(channel.source[index]), index)
        return as_floats(layout.view(piece.counted), np.float64)

    return measure_stripes(list(map(read, _sample_indices(layout, channel.number))), **given)


def _sample_indices(layout: Layout, channel: int) -> Iterator[Index]:
    """Windows that are spread over a channel's planes, and along a plane's two diagonals."""
    sides = [n if n < 2 * _SAMPLE_SIDE else _SAMPLE_SIDE for n in layout.pixels]
    planes = layout.num_solves // layout.channels
    places = math.prod(n // side for n, side in zip(layout.pixels, sides, strict=True))
    affordable = _SAMPLE_VALUES // (layout.colours * math.prod(sides))
    count = min(planes * places, max(affordable, min(places, 2)), _MOST_SAMPLES)
    for k in range(count):
        share = (k + 0.5) / count
        cuts = layout.position(layout.outer_axes, channel, int(share * planes))
        centres = share, 1 - share if k % 2 and count > 2 else share
        for axis, side, centre in zip(layout.axes, sides, centres, strict=True):
            length = layout.shape[axis]
            start = int(np.clip(centre * length - side / 2, 0, length - side))
            cuts[axis] = slice(start, start + side)
        yield layout.index(cuts)
