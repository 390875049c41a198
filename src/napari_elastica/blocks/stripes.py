"""The stripes of an array of any size, as a dask array."""

import uuid
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from napari_elastica.blocks.cache import Key, remembered
from napari_elastica.blocks.tasks import Read, Reader, given
from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.overlay import Overlay
from napari_elastica.job.piece import Overlays
from napari_elastica.job.stripes import Span, add_overlap, by_planes, solve_block, spans
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.problem import drain
from napari_elastica.models.stripes.description import Stripes


def lazy_stripes(
    source: ArrayLike,
    layout: Layout,
    records: Sequence[Stripes],
    mask: Overlay | None = None,
    remember: bool = True,
) -> da.Array:
    """The lazy form of ``stripes_of``, with a chunk for each block of each plane.

    With ``remember``, recent blocks are kept, so that tiles that are read one after another do not
    solve their block again.
    """
    layout, token = by_planes(layout), uuid.uuid4().hex
    grid = [spans(length) for length in layout.pixels]
    sizes = dict.fromkeys(layout.outer_axes, 1) | {
        axis: tuple(span.stop - span.start for span in along)
        for axis, along in zip(layout.axes, grid, strict=True)
    }
    chunks = da.core.normalize_chunks(
        tuple(sizes.get(axis, length) for axis, length in enumerate(layout.shape)), layout.shape
    )
    name, reader = f"stripes-{token}", f"elastica-stripes-source-{token}"
    is_dask, is_whole = isinstance(source, da.Array), all(len(along) == 1 for along in grid)
    inputs = [source.rechunk(chunks)] if is_dask and is_whole else []
    tasks: dict[Any, Any] = {
        reader: DataNode(reader, Reader(None if is_dask else source, Overlays(mask)))
    }

    def read(index: Index, chunk: tuple[int, ...]) -> Any:
        """A task's argument that loads a piece. The chunks of a dask array come by the graph."""
        if not is_dask:
            return TaskRef(reader)
        if not is_whole:
            inputs.append(source[index].rechunk(-1))
            chunk = (0,) * len(index)
        piece: Any = (inputs[-1].name, *chunk)
        return Task(None, given, TaskRef(reader), TaskRef(piece))

    for plane in layout.indices():
        stripes, origin = records[layout.channel_of(plane)], tuple(cut.start for cut in plane)
        solved: dict[tuple[int, ...], tuple[Index, TaskRef]] = {}
        for y, x in product(*(range(len(along)) for along in grid)):
            block = grid[0][y], grid[1][x]
            numbers = dict(zip(layout.axes, (y, x), strict=True))
            chunk = tuple(numbers.get(axis, start) for axis, start in enumerate(origin))
            if stripes.strength:
                key: Any = (f"elastica-stripes-{token}", *chunk)
                memo = Key((token, origin), key) if remember else None
                index = layout.within(plane, [span.solved for span in block])
                solve = partial(remembered, memo, partial(_solve, layout, block, stripes, index))
                tasks[key] = Task(key, solve, read(index, chunk))
                solved[y, x] = layout.within(plane, [span.kept for span in block]), TaskRef(key)
            shares = [solved[at] for at in product((y - 1, y), (x - 1, x)) if at in solved]
            index = layout.within(plane, [slice(span.start, span.stop) for span in block])
            key = (name, *chunk)
            join = partial(_join, index, [at for at, _ in shares])
            tasks[key] = Task(key, join, *(share for _, share in shares))
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=inputs)
    return da.Array(graph, name, chunks, dtype=np.float32)


def _solve(
    layout: Layout, block: Sequence[Span], stripes: Stripes, index: Index, read: Read
) -> Floats:
    return drain(solve_block(read(index).counted, layout, block, stripes))


def _join(index: Index, places: Sequence[Index], *shares: Floats) -> Floats:
    total = np.zeros([cut.stop - cut.start for cut in index], np.float32)
    for at, share in zip(places, shares, strict=True):
        add_overlap(total, index, share, at)
    return total
