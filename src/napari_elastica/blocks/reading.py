"""How dask's tasks get pieces of an array."""

import sys
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, product
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import DataNode, Task, TaskRef
from numpy.typing import NDArray

from napari_elastica.blocks.tiling import Position
from napari_elastica.job.arrays import ArrayLike, load
from napari_elastica.job.layout import Index, overlap, relative, shape_of
from napari_elastica.job.piece import Overlays, Piece

Read = Callable[[Index], Piece]


class Grid:
    """The chunks of an array."""

    def __init__(self, chunks: Sequence[Sequence[int]]) -> None:
        self.chunks = tuple(map(tuple, chunks))
        self._ends = [[0, *accumulate(sizes)] for sizes in chunks]

    def positions(self, box: Index | None = None) -> list[Position]:
        """All chunks, or those that touch a box."""
        box = box or tuple(slice(0, ends[-1]) for ends in self._ends)
        along_axes = (
            range(bisect_right(ends, cut.start) - 1, bisect_left(ends, cut.stop))
            for ends, cut in zip(self._ends, box, strict=True)
        )
        return list(product(*along_axes))

    def index(self, position: Position) -> Index:
        """The pixels of a chunk."""
        return tuple(slice(*ends[k : k + 2]) for ends, k in zip(self._ends, position, strict=True))


class Input:
    """An array that tasks read, with its mask and any given shading.

    Tasks read a source themselves. If its pieces came by the graph, all would stay in memory from
    the overview until their tiles are solved, and they would be read again even for cached tiles.
    Only a dask array that is read chunk by chunk, or that lies on a cluster, comes by the graph.
    """

    def __init__(self, array: ArrayLike, overlays: Overlays, grid: Grid, by_chunks: bool) -> None:
        by_graph = isinstance(array, da.Array) and (by_chunks or _is_on_cluster(array))
        self.dependencies = [array.rechunk(grid.chunks)] if by_graph else []
        self._grid, self._key = grid, f"elastica-source-{uuid.uuid4().hex}"
        reader = partial(_read, None if by_graph else array, overlays)
        self.tasks: dict[Any, Any] = {self._key: DataNode(self._key, reader)}

    def reader(self, index: Index) -> Any:
        """A task's argument that becomes a ``Read`` for this index."""
        if not self.dependencies:
            return TaskRef(self._key)
        positions = self._grid.positions(index)
        chunks = (TaskRef((self.dependencies[0].name, *position)) for position in positions)
        places = list(map(self._grid.index, positions))
        return Task(None, partial(_reader_of_chunks, places), TaskRef(self._key), *chunks)


def _is_on_cluster(source: da.Array) -> bool:
    distributed = sys.modules.get("distributed")
    return bool(distributed and distributed.futures_of(source))


def _read(
    source: ArrayLike, overlays: Overlays, index: Index, chunks: Sequence[tuple[Index, Any]] = ()
) -> Piece:
    pixels = _joined(index, chunks) if chunks else load(source[index], alone=True)
    return overlays.piece(pixels, index)


def _reader_of_chunks(places: list[Index], read: Callable[..., Piece], *chunks: Any) -> Read:
    return partial(read, chunks=list(zip(places, map(load, chunks), strict=True)))


def _joined(index: Index, chunks: Sequence[tuple[Index, NDArray[Any]]]) -> NDArray[Any]:
    """The pixels at an index, from the chunks that it touches."""
    place, first = chunks[0]
    if len(chunks) == 1:
        return first[relative(index, place)]
    is_masked = any(np.ma.isMaskedArray(chunk) for _, chunk in chunks)
    joined: NDArray[Any] = (np.ma if is_masked else np).empty(shape_of(index), first.dtype)
    for place, chunk in chunks:
        if both := overlap(place, index):
            joined[relative(both, index)] = chunk[relative(both, place)]
    return joined
