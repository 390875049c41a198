"""The windows in which stripes are measured, and the overlapping blocks in which they are found."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import compress, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.layout import Index
from napari_elastica.job.piece import Overlays
from napari_elastica.job.setup import Channel
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.thresholds import fade_in
from napari_elastica.steps.stripes import shearing
from napari_elastica.steps.stripes.description import Stripes
from napari_elastica.steps.stripes.direction import find_direction
from napari_elastica.steps.stripes.measuring import measure_stripes

# An axis longer than ``_MOST_WHOLE`` is cut into blocks of at most ``_BLOCK`` pixels.
_MOST_WHOLE, _BLOCK = 2560, 1536
# The overlap over which a block fades into the next, and the margin solved around both.
_FADE, _MARGIN = 128, 128
# Stripes are measured on windows of this side, or on all of an axis that is under twice as long.
_SAMPLE_SIDE, _SAMPLE_VALUES = 512, 4 * 512**2
_MOST_SAMPLES = 16
# Planes of a stack are screened in smaller windows. Above this coherence, one plane is evidence.
_MOST_SCREENED, _SCREEN_SIDE, _PLAIN = 64, 192, 1.6
# A window inside the mask is looked for at up to this many places along each axis.
_MOST_PLACES = 32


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
    read = partial(mask.read, channel.source, layout)
    planes: Sequence[int] = range(layout.num_solves // layout.channels)
    if len(planes) > 1 and "strength" not in given:
        screened = _spread(planes, min(len(planes), _MOST_SCREENED))
        windows = (read(_window(channel, plane, _SCREEN_SIDE, (0.5, 0.5))) for plane in screened)
        evidence = np.array([_coherence(window, given.get("angle")) for window in windows])
        if evidence.max() > _PLAIN:
            planes = list(compress(screened, evidence - 1 > (evidence.max() - 1) / 4))
    places = math.prod(n // _side(n, _SAMPLE_SIDE) for n in layout.pixels)
    values = layout.colours * math.prod(_side(n, _SAMPLE_SIDE) for n in layout.pixels)
    count = min(len(planes) * places, max(_SAMPLE_VALUES // values, min(places, 2)), _MOST_SAMPLES)
    samples = []
    for k, plane in enumerate(_spread(planes, count)):  # along the plane's two diagonals
        share = (k + 0.5) / count
        centres = share, 1 - share if k % 2 and count > 2 else share
        samples.append(read(_window(channel, plane, _SAMPLE_SIDE, centres)))
    return measure_stripes(samples, **given)


def _spread(planes: Sequence[int], count: int) -> list[int]:
    return [planes[int((k + 0.5) / count * len(planes))] for k in range(count)]


def _side(length: int, side: int) -> int:
    return length if length < 2 * side else side


def _coherence(window: NDArray[Any], angle: float | None) -> float:
    planes = shearing.normalised([window])[0]
    return find_direction(planes, angle).coherence if planes else 0.0


def _window(channel: Channel, plane: int, side: int, centres: Sequence[float]) -> Index:
    """The window around these shares of a plane's axes, or the nearest that lies in the mask."""
    layout, mask = channel.layout.by_planes(), channel.sample.overlays.mask
    sides = [_side(length, side) for length in layout.pixels]

    def around(shares: Sequence[float]) -> Index:
        cuts = layout.position(layout.outer_axes, channel.number, plane)
        for axis, length, size, share in zip(
            layout.axes, layout.pixels, sides, shares, strict=True
        ):
            start = int(np.clip(share * length - size / 2, 0, length - size))
            cuts[axis] = slice(start, start + size)
        return layout.index(cuts)

    best, most = around(centres), 0.0
    if mask is None:
        return best
    counts = (
        min(-(-n // size), _MOST_PLACES) for n, size in zip(layout.pixels, sides, strict=True)
    )
    grid = product(*((np.arange(count) + 0.5) / count for count in counts))
    for shares in [centres, *sorted(grid, key=partial(math.dist, centres))]:
        if (cover := float(np.mean(mask.read(around(shares)) != 0))) > most:
            best, most = around(shares), cover
        if most >= 0.5:
            break
    return best
