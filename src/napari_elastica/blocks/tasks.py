"""The work that dask's tasks do. Each takes the plan of one unit."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.blocks.overview import Overview, reduction, solve_overview
from napari_elastica.blocks.tiling import Box, Position, Tiling
from napari_elastica.job.arrays import ArrayLike, load
from napari_elastica.job.checking import Warnings, check_tile
from napari_elastica.job.layout import Index
from napari_elastica.job.outputs import Outputs, finish_unit
from napari_elastica.job.piece import Overlays, Piece
from napari_elastica.job.plan import Plan
from napari_elastica.job.unit import light_unit, solve_unit
from napari_elastica.models.light.border import Values
from napari_elastica.models.problem import Floats, Parts, drain

Read = Callable[[Index], Piece]


class Reader:
    """A source that tasks read for themselves.

    As inputs in the graph, all pieces would stay in memory from the overview until their tiles
    are solved, and would be read again for tiles that are remembered.
    """

    def __init__(self, source: ArrayLike, overlays: Overlays) -> None:
        self._source, self._overlays = source, overlays

    def __call__(self, index: Index) -> Piece:
        """Load a piece."""
        return self.around(load(self._source[index], alone=True), index)

    def around(self, pixels: NDArray[Any], index: Index) -> Piece:
        """The piece whose pixels were read from this index."""
        return self._overlays.piece(pixels, index)


def given(reader: Reader, pixels: Any) -> Read:
    """Stand in for a ``Reader`` where the graph has already brought the pixels."""
    return partial(reader.around, load(pixels))


def solve_whole(plan: Plan, workers: int, read: Read, index: Index) -> Outputs:
    """The parts of a unit that is not tiled."""
    whole = plan.layout.index({})
    unit = drain(light_unit(plan, whole, read(index), workers))
    parts = drain(solve_unit(plan, whole, unit, workers))
    return drain(finish_unit(plan, whole, unit, parts, workers))


def bin_piece(plan: Plan, read: Read, index: Index) -> Values:
    """One piece of the overview."""
    return read(index).binned(plan.layout, reduction(plan))


def join_overview(plan: Plan, counts: tuple[int, ...], *pieces: Values) -> Overview:
    """Join the binned pieces of one unit, given in C order, and solve them."""
    joined = list(pieces)
    for axis, count in reversed(list(enumerate(counts, start=1))):
        joined = [np.concatenate(joined[i : i + count], axis) for i in range(0, len(joined), count)]
    return drain(solve_overview(plan, joined[0]))


def solve_tile(
    plan: Plan,
    workers: int,
    tiling: Tiling,
    position: Position,
    read: Read,
    index: Index,
    overview: Overview,
) -> Floats:
    """A tile's v, w and n, stacked, cut to what is kept, and weighted for fading."""
    solved, kept = tiling.solved(position), tiling.kept(position)
    piece = read(index).lit(plan.layout, overview.light, solved)
    parts = drain(solve_unit(plan, plan.layout.index({}), piece, workers, overview.mean))
    tile = overview.align(parts, solved, kept, tiling.size)
    for weight in tiling.weights(position):
        tile *= weight
    return tile


def check_tiles(plan: Plan, overview: Overview, block: Outputs) -> Warnings:
    """The warnings about a tiled unit, from its overview and one of its blocks."""
    return overview.warnings + check_tile(plan, block)


def cut_tail(tile: Floats, box: Box) -> Floats:
    """A tail as an array of its own, so that its tile can be let go."""
    return tile[:, :, *box].copy()


def join_block(
    plan: Plan, read: Read, index: Index, overview: Overview, tile: Floats, *tails: Floats
) -> Outputs:
    """A block's parts, from its own tile and the tails of the tiles before it."""
    box = [index[axis] for axis in plan.layout.axes]
    total = cut_tail(tile, tuple(slice(cut.stop - cut.start) for cut in box))
    for tail in tails:
        total[tuple(map(slice, tail.shape))] += tail
    piece = read(index).lit(plan.layout, overview.light, box)
    return drain(finish_unit(plan, plan.layout.index({}), piece, Parts(*total), 1, overview.centre))
