"""The work that dask's tasks do. Each takes the plan of one unit."""

from collections.abc import Callable
from typing import Any

import numpy as np
from dask.base import is_dask_collection
from numpy.typing import NDArray

from napari_elastica.blocks.overview import Overview, binned, reduction, solve_overview
from napari_elastica.blocks.tiling import Box, Position, Tiling
from napari_elastica.job.arrays import ArrayLike, load
from napari_elastica.job.layout import Index
from napari_elastica.job.plan import Plan
from napari_elastica.job.unit import Outputs, allocate, finish_unit, solve_unit, write_unit
from napari_elastica.models.problem import Floats, Parts, drain

Read = Callable[[Index], NDArray[Any]]


class Reader:
    """A source that tasks read for themselves.

    As inputs in the graph, all pieces would stay in memory from the overview until their tiles
    are solved, and would be read again for tiles that are remembered.
    """

    def __init__(self, source: ArrayLike) -> None:
        self._source = source

    def __call__(self, index: Index) -> NDArray[Any]:
        """Load a piece."""
        piece = self._source[index]
        return load(piece.compute(scheduler="synchronous") if is_dask_collection(piece) else piece)


def given(piece: Any) -> Read:
    """Stand in for a ``Reader`` where the graph has already brought the piece."""
    return lambda _: load(piece)


def solve_whole(plan: Plan, workers: int, read: Read, index: Index) -> Outputs:
    """The parts of a unit that is not tiled."""
    unit, whole = read(index), plan.layout.index({})
    parts = drain(solve_unit(plan, whole, unit, workers))
    return drain(finish_unit(plan, whole, unit, parts))


def bin_piece(plan: Plan, read: Read, index: Index) -> NDArray[np.float64]:
    """One piece of the overview."""
    return binned(read(index), plan.layout.axes, reduction(plan.layout))


def join_overview(plan: Plan, counts: tuple[int, ...], *pieces: NDArray[np.float64]) -> Overview:
    """Join the binned pieces of one unit, given in C order, and solve them."""
    joined = list(pieces)
    for axis, count in reversed(list(zip(plan.layout.axes, counts, strict=True))):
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
    parts = drain(solve_unit(plan, plan.layout.index({}), read(index), workers, overview.mean))
    tile = overview.align(parts, solved, kept, tiling.size)
    for weight in tiling.weights(position):
        tile *= weight
    return tile


def cut_tail(tile: Floats, box: Box) -> Floats:
    """A tail as an array of its own, so that its tile can be let go."""
    return tile[:, :, *box].copy()


def join_block(
    plan: Plan, read: Read, index: Index, overview: Overview, tile: Floats, *tails: Floats
) -> Outputs:
    """A block's parts, from its own tile and the tails of the tiles before it."""
    piece = read(index)
    pixels = plan.layout.view(piece).shape[1:]
    total = cut_tail(tile, tuple(map(slice, pixels)))
    for tail in tails:
        total[tuple(map(slice, tail.shape))] += tail
    outputs = allocate(piece.shape)
    drain(write_unit(plan, plan.layout.index({}), piece, Parts(*total), outputs, overview.centre))
    return outputs
