"""The windows in which stripes are measured, and the overlapping blocks in which they are found."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.piece import Overlays
from napari_elastica.job.setup import Channel
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.thresholds import fade_in
from napari_elastica.steps.stripes.description import Stripes
from napari_elastica.steps.stripes.measuring import measure_stripes

# An axis longer than ``_MOST_WHOLE`` is cut into blocks of at most ``_BLOCK`` pixels.
_MOST_WHOLE, _BLOCK = 2560, 1536
# The overlap over which a block fades into the next, and the margin solved around both.
_FADE, _MARGIN = 128, 128
# Stripes are measured on windows of this side, or on all of an axis that is under twice as long.
_SAMPLE_SIDE, _SAMPLE_VALUES = 512, 4 * 512**2
_MOST_SAMPLES = 16


class Span(NamedTuple):
    """One block along one axis."""

    kept: slice
    """The block, with the overlap in which it fades into the next."""
    solved: slice
    """The kept range, with its margins."""


def spans(length: int, cut: slice) -> Iterator[Span]:
    """The blocks along an axis that keep any of these pixels."""
    count = 1 if length <= _MOST_WHOLE else -(-length // _BLOCK)
    for k in range(count):
        start, stop = k * length // count, min((k + 1) * length // count + _FADE, length)
        if start < cut.stop and stop > cut.start:
            solved = slice(max(start - _MARGIN, 0), min(stop + _MARGIN, length))
            yield Span(slice(start, stop), solved)


def blending(length: int, kept: slice) -> Floats:
    """A block's weight at each pixel that it keeps, along an axis of this length."""
    at = np.arange(kept.start, kept.stop) + 0.5
    rise = fade_in((at - kept.start) / _FADE) if kept.start else np.ones_like(at)
    fall = fade_in((at - kept.stop + _FADE) / _FADE) if kept.stop < length else 0
    return (rise - fall).astype(np.float32)


def measure_channel(channel: Channel, **given: Any) -> Stripes:
    """The stripes of a channel, from a bounded sample. ``given`` goes to ``measure_stripes``."""
    layout, mask = channel.layout.by_planes(), Overlays(channel.sample.overlays.mask)
    indices = _sample_indices(layout, channel.number)
    return measure_stripes([mask.read(channel.source, layout, at) for at in indices], **given)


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
