"""The functions that dask's tasks call. Each takes the plan of one plane or volume."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.blocks.overview import Overview, reduction, solve_overview
from napari_elastica.blocks.tiling import Box, Position, Tiling
from napari_elastica.job.arrays import ArrayLike, load
from napari_elastica.job.checks.selection import Warnings, check_tile
from napari_elastica.job.layout import Index
from napari_elastica.job.outputs import Outputs, finish_piece
from napari_elastica.job.piece import Overlays, Piece
from napari_elastica.job.piece_solver import solve_piece, with_illumination
from napari_elastica.job.plan import Plan
from napari_elastica.models.dtypes import Floats, Values
from napari_elastica.models.problem import Parts, drain

Read = Callable[[Index], Piece]


class Reader:
    """Lets tasks read the source themselves.

    If the pieces were inputs in the graph, all would stay in memory from the overview until their
    tiles are solved, and they would be read again even for cached tiles.
    """

    def __init__(self, source: ArrayLike, overlays: Overlays) -> None:
        self._source, self._overlays = source, overlays

    def __call__(self, index: Index) -> Piece:
        """Load a piece."""
        return self.around(load(self._source[index], alone=True), index)

    def around(self, pixels: NDArray[Any], index: Index) -> Piece:
        """Add the mask and any given shading to pixels that were read from this index."""
        return self._overlays.piece(pixels, index)


def given(reader: Reader, pixels: Any) -> Read:
    """Replace a ``Reader`` where the graph has already loaded the pixels."""
    return partial(reader.around, load(pixels))


def solve_whole(plan: Plan, workers: int, read: Read, index: Index) -> Outputs:
    """Decompose a plane or volume that is not tiled."""
    whole = plan.layout.index({})
    piece = drain(with_illumination(plan, whole, read(index), workers))
    parts = drain(solve_piece(plan, whole, piece, workers))
    return drain(finish_piece(plan, whole, piece, parts, workers))


def bin_piece(plan: Plan, read: Read, index: Index) -> Values:
    """Bin one piece of the overview."""
    return read(index).binned(plan.layout, reduction(plan))


def join_overview(plan: Plan, counts: tuple[int, ...], *pieces: Values) -> Overview:
    """Join the binned pieces of a plane or volume, given in C order, and solve the overview."""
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
    """Solve a tile. Returns v, w and n, stacked, without the halo and weighted for blending."""
    solved, kept = tiling.solved(position), tiling.kept(position)
    piece = read(index).illuminated(plan.layout, overview.illumination, solved)
    parts = drain(solve_piece(plan, plan.layout.index({}), piece, workers, overview.mean))
    tile = overview.align(parts, solved, kept, tiling.size)
    for weight in tiling.weights(position):
        tile *= weight
    return tile


def check_tiles(plan: Plan, overview: Overview, block: Outputs) -> Warnings:
    """The warnings about a tiled plane or volume, from its overview and one of its blocks."""
    return overview.warnings + check_tile(plan, block)


def cut_tail(tile: Floats, box: Box) -> Floats:
    """Copy a tile's overlap with the next block, so that the tile can be freed."""
    return tile[:, :, *box].copy()


def join_block(
    plan: Plan, read: Read, index: Index, overview: Overview, tile: Floats, *tails: Floats
) -> Outputs:
    """Blend a block's parts from its own tile and the overlaps of the tiles before it."""
    box = [index[axis] for axis in plan.layout.axes]
    total = cut_tail(tile, tuple(slice(cut.stop - cut.start) for cut in box))
    for tail in tails:
        total[tuple(map(slice, tail.shape))] += tail
    piece = read(index).illuminated(plan.layout, overview.illumination, box)
    return drain(
        finish_piece(plan, plan.layout.index({}), piece, Parts(*total), 1, overview.centre)
    )
