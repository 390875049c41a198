"""The functions that dask's tasks call. Each takes the plan of one plane or volume."""

import numpy as np

from napari_elastica.blocks.reading import Read
from napari_elastica.blocks.tiling import Position, Tiling
from napari_elastica.job.layout import Box, Index, shape_of, whole_of
from napari_elastica.models.dtypes import Floats, Values
from napari_elastica.models.problem import Parts, drain
from napari_elastica.pipeline import solving
from napari_elastica.pipeline.outputs import Outputs, write_piece
from napari_elastica.pipeline.plan import Plan
from napari_elastica.smooth.model import Overview


def solve_whole(plan: Plan, workers: int, read: Read, index: Index) -> Outputs:
    """Decompose a plane or volume that is not tiled."""
    return drain(solving.solve_whole(plan, read(index), workers))[0]


def bin_piece(plan: Plan, bins: tuple[int, ...], read: Read, index: Index) -> Values:
    """Bin one piece of the overview."""
    return read(index).binned(plan.layout, bins)


def join_overview(plan: Plan, counts: tuple[int, ...], *pieces: Values) -> Overview:
    """Join the binned pieces of a plane or volume, given in C order, and solve the overview."""
    joined = list(pieces)
    for axis, count in reversed(list(enumerate(counts, start=1))):
        joined = [np.concatenate(joined[i : i + count], axis) for i in range(0, len(joined), count)]
    return drain(solving.solve_overview(plan, joined[0], 1))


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
    model, setup = plan.alone
    parts = drain(model.solve(setup, piece, workers, overview.mean))
    tile = overview.align(parts, solved, kept, tiling.size)
    for weight in tiling.weights(position):
        tile *= weight
    return tile


def cut_tail(tile: Floats, box: Box) -> Floats:
    """Copy a tile's overlap with the next block, so that the tile can be freed."""
    return tile[:, :, *box].copy()


def join_block(
    plan: Plan, read: Read, index: Index, overview: Overview, tile: Floats, *tails: Floats
) -> Outputs:
    """Blend a block's parts from its own tile and the overlaps of the tiles before it."""
    box = tuple(index[axis] for axis in plan.layout.axes)
    total = cut_tail(tile, whole_of(shape_of(box)))
    for tail in tails:
        total[tuple(map(slice, tail.shape))] += tail
    piece = read(index).illuminated(plan.layout, overview.illumination, box)
    return drain(write_piece(plan, piece, Parts(*total), 1, overview.centre))
