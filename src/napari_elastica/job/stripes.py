"""Measure and find the stripes of every plane of an array.

A large plane is solved in overlapping blocks that fade into each other. Eager, lazy and preview
runs use the same blocks, so they agree.
"""

import math
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.arrays import ArrayLike, as_floats, load
from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.overlay import Overlay
from napari_elastica.job.piece import Overlays
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.stripes.description import Stripes
from napari_elastica.models.stripes.measuring import measure_stripes
from napari_elastica.models.stripes.solver import find_stripes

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


def by_planes(layout: Layout) -> Layout:
    """The layout that treats each plane of a volume separately."""
    return replace(layout, axes=layout.axes[-2:], spacing=layout.spacing[-2:])


def measure_channel(
    source: ArrayLike, layout: Layout, channel: int, mask: Overlay | None = None, **given: Any
) -> Stripes:
    """The stripes of a channel, from a bounded sample. ``given`` goes to ``measure_stripes``."""
    layout = by_planes(layout)

    def read(index: Index) -> NDArray[Any]:
        piece = Overlays(mask).piece(load(source[index]), index)
        return as_floats(layout.view(piece.counted), np.float64)

    return measure_stripes([read(index) for index in _sample_indices(layout, channel)], **given)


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


def stripes_of(
    source: ArrayLike,
    layout: Layout,
    records: Sequence[Stripes],
    mask: Overlay | None = None,
    workers: int = 1,
    index: Index | None = None,
) -> Generator[None, None, Floats]:
    """The stripes of an array, or of the box at an index, given a record for each channel.

    The index has a start and a stop on every axis, and takes all colours. Only the blocks that
    touch it are read. Closing the generator stops the work within a stage.
    """
    layout = by_planes(layout)
    box = layout.index({}) if index is None else index
    total = np.zeros([cut.stop - cut.start for cut in box], np.float32)
    touching = [
        [s for s in spans(layout.shape[a]) if s.start < box[a].stop and s.kept.stop > box[a].start]
        for a in layout.axes
    ]
    positions = product(*(range(box[a].start, box[a].stop) for a in layout.outer_axes))
    planes = [
        layout.index({a: slice(i, i + 1) for a, i in zip(layout.outer_axes, at, strict=True)})
        for at in positions
    ]
    blocks = [
        (plane, block)
        for plane in planes
        if records[layout.channel_of(plane)].strength
        for block in product(*touching)
    ]
    stop = threading.Event()

    def steps(plane: Index, block: Sequence[Span]) -> Generator[None, None, Floats]:
        at = layout.within(plane, [span.solved for span in block])
        pixels = Overlays(mask).piece(load(source[at]), at).counted
        return solve_block(pixels, layout, block, records[layout.channel_of(plane)])

    def solve(plane: Index, block: Sequence[Span]) -> Floats | None:
        running = steps(plane, block)
        try:
            while not stop.is_set():
                next(running)
        except StopIteration as end:
            return end.value
        return None

    def add(plane: Index, block: Sequence[Span], values: Floats) -> None:
        add_overlap(total, box, values, layout.within(plane, [span.kept for span in block]))

    if min(workers, len(blocks)) <= 1:
        for plane, block in blocks:
            add(plane, block, (yield from steps(plane, block)))
        return total
    pool = ThreadPoolExecutor(workers, thread_name_prefix="elastica")
    try:
        # Blocks are added in order, so that the number of threads changes no bit.
        for entry, values in zip(
            blocks, pool.map(lambda entry: solve(*entry), blocks), strict=True
        ):
            assert values is not None
            add(*entry, values)
            yield
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
    return total


def solve_block(
    pixels: NDArray[Any], layout: Layout, block: Sequence[Span], stripes: Stripes
) -> Generator[None, None, Floats]:
    """Find one block's stripes, crop its margins, and weight it for blending."""
    values = np.zeros(pixels.shape, np.float32)
    layout.view(values)[...] = yield from find_stripes(layout.view(pixels), stripes)
    if all(span.stop - span.start == span.length for span in block):
        return values
    cuts = [slice(None)] * values.ndim
    for axis, span in zip(layout.axes, block, strict=True):
        cuts[axis] = slice(span.start - span.solved.start, span.kept.stop - span.solved.start)
    values = values[tuple(cuts)].copy()
    layout.view(values)[...] *= np.outer(*(span.weights() for span in block))
    return values


def add_overlap(total: Floats, index: Index, values: Floats, at: Index) -> None:
    """Add the values at one index of an array to the total at another, where the two overlap."""
    pairs = zip(index, at, strict=True)
    both = [(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs]

    def within(outer: Index) -> Index:
        pairs = zip(both, outer, strict=True)
        return tuple(slice(start - cut.start, stop - cut.start) for (start, stop), cut in pairs)

    total[within(index)] += values[within(at)]
