"""The dask form of ``job.time``."""

import uuid
from bisect import bisect_left, bisect_right
from functools import partial
from itertools import accumulate, product
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from napari_elastica.blocks.cache import Key, remembered
from napari_elastica.blocks.tiling import Position, relative
from napari_elastica.job.layout import Index
from napari_elastica.job.plan import Plan
from napari_elastica.job.time import (
    Frame,
    check_time_axis,
    filter_frame,
    frames_around,
    prepare_frame,
)
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.problem import drain
from napari_elastica.models.texture import DEPTH

HALO = 96
"""How many pixels around a tile are read, in each frame that affects it."""
# Reads start at a multiple of this, so that blocks and bins line up with those of the whole frame.
_GRID = 16


def lazy_time(
    plan: Plan,
    time_axis: int,
    reconstructed: da.Array,
    oscillatory: da.Array,
    token: str | None = None,
) -> tuple[da.Array, da.Array]:
    """``use_time`` for lazy parts whose chunks are one plane or volume, or tiles of one.

    Each chunk is prepared once, for all frames around it. With the ``token`` of the parts' graph,
    recent results are remembered.
    """
    layout, plan = plan.layout, plan.bare()
    axis, name = check_time_axis(layout, time_axis), uuid.uuid4().hex
    reaches = dict(zip(layout.axes[::-1], (HALO, HALO, DEPTH), strict=False))
    chunks = reconstructed.chunks
    ends = [[0, *accumulate(sizes)] for sizes in chunks]
    parts: tuple[Any, Any] = reconstructed, oscillatory.rechunk(chunks)
    prepared, shared = f"elastica-frame-{name}", f"elastica-time-{name}"
    tasks: dict[Any, Any] = {}
    positions = list(product(*map(range, reconstructed.numblocks)))
    for at in positions:
        block = tuple(slice(own[k], own[k + 1]) for own, k in zip(ends, at, strict=True))
        box = tuple(
            _widened(cut, reaches.get(a, 0), _GRID if a in layout.axes[-2:] else 1, ends[a][-1])
            for a, cut in enumerate(block)
        )
        piece, key = plan.piece(box), (prepared, *at)
        tasks[key] = Task(key, prepare_frame, piece, *(_read(part, ends, box) for part in parts))
        near = frames_around(at[axis], layout.shape[axis])
        frames = [TaskRef((prepared, *at[:axis], time, *at[axis + 1 :])) for time in near]
        plane = tuple(k if a in layout.outer_axes else 0 for a, k in enumerate(at))
        key = (shared, *at)
        memo = None if token is None else Key((token, plane), key)
        work = partial(remembered, memo, _filter_block, piece, relative(block, box))
        tasks[key] = Task(key, work, near.index(at[axis]), *frames)
    graph = HighLevelGraph.from_collections(shared, tasks, dependencies=parts)

    def array(part: str, number: int) -> da.Array:
        own = f"{part}-{name}"
        layer: dict[Any, Any] = {
            (own, *at): Task((own, *at), _copy_of, TaskRef((shared, *at)), number)
            for at in positions
        }
        whole = HighLevelGraph({**graph.layers, own: layer}, {**graph.dependencies, own: {shared}})
        return da.Array(whole, own, chunks, dtype=np.float32)

    return array("reconstructed", 0), array("texture", 1)


def _widened(cut: slice, margin: int, grid: int, length: int) -> slice:
    return slice(max(cut.start - margin, 0) // grid * grid, min(cut.stop + margin, length))


def _read(array: da.Array, ends: list[list[int]], box: Index) -> Task:
    """A task that gives a box of an array whose chunks end at these places."""
    numbers = [
        range(bisect_right(own, cut.start) - 1, bisect_left(own, cut.stop))
        for own, cut in zip(ends, box, strict=True)
    ]
    positions = list(product(*numbers))
    corners = [tuple(own[k] for own, k in zip(ends, at, strict=True)) for at in positions]
    refs = (TaskRef((array.name, *at)) for at in positions)
    return Task(None, partial(_joined, box, corners), *refs)


def _joined(box: Index, corners: list[Position], *chunks: Floats) -> Floats:
    """A box, from the chunks that it touches and their first pixels' places."""
    joined = np.empty([cut.stop - cut.start for cut in box], np.float32)
    for corner, chunk in zip(corners, chunks, strict=True):
        own = tuple(slice(k, k + n) for k, n in zip(corner, chunk.shape, strict=True))
        pairs = zip(own, box, strict=True)
        both = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)
        joined[relative(both, box)] = chunk[relative(both, own)]
    return joined


def _filter_block(plan: Plan, inside: Index, at: int, *frames: Frame) -> list[Floats]:
    return [part[inside].copy() for part in drain(filter_frame(plan, frames, at))]


def _copy_of(parts: list[Floats], number: int) -> Floats:
    """Copy a result, so that no caller can change the cache."""
    return parts[number].copy()
