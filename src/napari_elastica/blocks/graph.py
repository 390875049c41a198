"""Build the dask graph of a plan."""

import sys
import uuid
import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from operator import getitem
from typing import Any

import dask.array as da
import numpy as np
from dask.base import compute
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from napari_elastica.blocks import tasks
from napari_elastica.blocks.cache import Key, forget, own_copy, remembered
from napari_elastica.blocks.computing import as_dask
from napari_elastica.blocks.overview import reduction
from napari_elastica.blocks.stripes import lazy_stripes
from napari_elastica.blocks.tiling import Position, Tiling
from napari_elastica.blocks.time import lazy_time
from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.checks.selection import Warnings, check_piece, checked_indices, gathered
from napari_elastica.job.destriping import destriped, with_stripes
from napari_elastica.job.layout import Index
from napari_elastica.job.movies import with_time
from napari_elastica.job.outputs import STORED_PARTS
from napari_elastica.job.plan import Plan
from napari_elastica.job.texture import find_texture
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.texture import DEPTH, MARGIN
from napari_elastica.models.time.merging import FRAMES
from napari_elastica.result import Decomposition


def lazy_parts(
    source: ArrayLike,
    plan: Plan,
    tiling: Tiling,
    workers: int = 1,
    remember: bool = True,
    compute: Callable[..., Sequence[Any]] = compute,
) -> Decomposition[da.Array]:
    """Build the parts as dask arrays, with one chunk for each tile of each plane or volume.

    Without ``remember``, only parts that are computed together share their solves. The blocks that
    were solved for ``warnings`` still stay cached as long as the result exists. ``warnings`` runs
    its checks through ``compute``.
    """
    layout, stripes = plan.layout, None
    if plan.stripes:
        # Tiles are read one at a time, so cache the stripes or each tile would solve them again.
        keep = remember or not tiling.is_whole
        stripes = lazy_stripes(source, layout, plan.stripes, plan.overlays.mask, keep)
        pixels = as_dask(source, stripes.chunks).rechunk(stripes.chunks)
        kind = destriped(np.zeros(0, source.dtype), np.zeros(0, np.float32)).dtype
        source = da.map_blocks(destriped, pixels, stripes, meta=np.empty([0] * pixels.ndim, kind))
    graph = _Graph(source, plan, replace(tiling, margin=plan.margin), workers, remember)
    add, checked = (
        graph.add_whole if tiling.is_whole else graph.add_tiles,
        checked_indices(plan.layout),
    )
    for plane in plan.layout.indices():
        add(plane, is_checked=plane in checked)
    parts = Decomposition(
        **graph.arrays(),
        parameters=plan.parameters,
        num_iter=plan.max_num_iter,
        shading=plan.shading,
        notes=plan.notes,
        _find_texture=partial(_lazy_texture, graph.plan, graph.token if remember else None),
        _find_warnings=partial(_lazy_warnings, graph.plan, graph.delayed_checks(), compute),
    )
    if layout.time_axis is not None and layout.frames > 1:
        token = graph.token if remember else None
        better = lazy_time(plan, layout.time_axis, parts.reconstructed, parts.oscillatory, token)
        parts = with_time(parts, *better)
    if stripes is not None:
        parts = with_stripes(parts, stripes.rechunk(parts.smooth.chunks))
    if not remember:
        weakref.finalize(parts, forget, graph.token)
    return parts


class _Graph:
    def __init__(
        self, source: ArrayLike, plan: Plan, tiling: Tiling, workers: int, remember: bool
    ) -> None:
        # Each task carries a copy of the plan, so large arrays go to the one reader instead.
        self.plan = plan.bare()
        self.tiling, self.workers, self.remember = tiling, workers, remember
        self.token = uuid.uuid4().hex
        self.tasks: dict[Any, Any] = {}
        self.blocks: dict[Position, TaskRef] = {}
        self.checks: dict[int, TaskRef] = {}
        layout = plan.layout
        sizes = dict.fromkeys(layout.outer_axes, 1) | dict(
            zip(layout.axes, tiling.size, strict=True)
        )
        self.sizes = tuple(sizes.get(axis, length) for axis, length in enumerate(layout.shape))
        self.inputs: list[Any] = []
        self.source, self.reader = source, f"elastica-source-{self.token}"
        self.is_graph_input = _is_on_cluster(source)
        if isinstance(source, da.Array) and tiling.is_whole:
            self.inputs.append(source.rechunk(self.sizes))
            self.is_graph_input = True
        reader = tasks.Reader(None if self.is_graph_input else source, plan.overlays)
        self.tasks[self.reader] = DataNode(self.reader, reader)

    def add_whole(self, plane: Index, is_checked: bool) -> None:
        inputs = (self.plan.piece(plane), self.workers, *self._read(plane))
        at = self._chunk(plane)
        self.blocks[at] = self._task(
            "solve", at, tasks.solve_whole, *inputs, plane=self._memo(at, is_checked)
        )
        if is_checked:
            self._add_check(plane, check_piece, self.blocks[at])

    def add_tiles(self, plane: Index, is_checked: bool) -> None:
        plan, tiling, origin = self.plan.piece(plane), self.tiling, self._chunk(plane)
        overview = self._add_overview(plan, plane, self._memo(origin, is_checked))
        middle = tuple((count - 1) // 2 for count in tiling.counts)
        tiles: dict[Position, TaskRef] = {}
        for position in tiling.positions():
            block = self.plan.layout.within(plane, tiling.block(position))
            at = self._chunk(block)
            is_needed = all(0 <= m - k <= 1 for m, k in zip(middle, position, strict=True))
            tiles[position] = self._task(
                *("solve", at, tasks.solve_tile, plan, self.workers, tiling, position),
                *self._read(self.plan.layout.within(plane, tiling.solved(position))),
                overview,
                plane=self._memo(origin, is_checked and is_needed),
            )
            tails = []
            for back in list(product((0, 1), repeat=len(position)))[1:]:
                before = tuple(k - step for k, step in zip(position, back, strict=True))
                if before in tiles:
                    steps = zip(back, tiling.size, strict=True)
                    box = tuple(slice(size, None) if step else slice(size) for step, size in steps)
                    tails.append(self._task("tail", at + back, tasks.cut_tail, tiles[before], box))
            inputs = (plan, *self._read(block), overview, tiles[position], *tails)
            self.blocks[at] = self._task("join", at, tasks.join_block, *inputs)
            if is_checked and position == middle:
                self._add_check(plane, tasks.check_tiles, overview, self.blocks[at])

    def delayed_checks(self) -> list[Delayed]:
        """The tasks that find each channel's warnings."""
        name = f"elastica-{self.token}"
        graph = HighLevelGraph.from_collections(name, self.tasks, dependencies=self.inputs)
        return [
            Delayed(self.checks[channel].key, graph, layer=name) for channel in sorted(self.checks)
        ]

    def arrays(self) -> dict[str, da.Array]:
        shared = f"elastica-{self.token}"
        graph = HighLevelGraph.from_collections(shared, self.tasks, dependencies=self.inputs)
        chunks = da.core.normalize_chunks(self.sizes, self.plan.layout.shape)
        arrays = {}
        for part in STORED_PARTS:
            name, pick = f"{part}-{self.token}", own_copy if self.remember else getitem
            layer: dict[Any, Any] = {
                (name, *at): Task((name, *at), pick, b, part) for at, b in self.blocks.items()
            }
            whole = HighLevelGraph(
                {**graph.layers, name: layer}, {**graph.dependencies, name: {shared}}
            )
            arrays[part] = da.Array(whole, name, chunks, dtype=np.float32)
        return arrays

    def _add_check(self, plane: Index, check: Callable[..., Warnings], *inputs: TaskRef) -> None:
        task = self._task("check", self._chunk(plane), check, self.plan.piece(plane), *inputs)
        self.checks[self.plan.layout.channel_of(plane)] = task

    def _memo(self, origin: Position, is_checked: bool) -> Position | None:
        """The key under which work on a plane or volume is cached, or None if it is not.

        Consecutive frames of a movie share a key, so that a frame's neighbours stay cached.
        """
        axis = self.plan.layout.time_axis
        origin = tuple(k // FRAMES if a == axis else k for a, k in enumerate(origin))
        return origin if self.remember or is_checked else None

    def _add_overview(self, plan: Plan, plane: Index, memo: Position | None) -> TaskRef:
        origin = self._chunk(plane)
        sizes = zip(self.tiling.size, reduction(plan), strict=True)
        grid = Tiling(self.tiling.pixels, tuple(-(-size // k) * k for size, k in sizes))
        pieces = [
            self._task(
                *("bin", origin + position, tasks.bin_piece, plan),
                *self._read(self.plan.layout.within(plane, grid.block(position))),
                plane=memo,
            )
            for position in grid.positions()
        ]
        return self._task(
            "overview", origin, tasks.join_overview, plan, grid.counts, *pieces, plane=memo
        )

    def _task(
        self, kind: str, at: Position, function: Callable[..., Any], *inputs: Any, plane: Any = None
    ) -> TaskRef:
        """Add a task. Its result is cached if ``plane`` gives a key from ``_memo``."""
        key: Any = (f"elastica-{kind}-{self.token}", *at)
        memo = Key((self.token, plane), key) if plane is not None else None
        self.tasks[key] = Task(key, partial(remembered, memo, function), *inputs)
        return TaskRef(key)

    def _read(self, index: Index) -> tuple[Any, Index]:
        """The reader and the index with which a task loads a piece of the source."""
        if not self.is_graph_input:
            return TaskRef(self.reader), index
        if self.tiling.is_whole:
            key: Any = (self.inputs[0].name, *self._chunk(index))
        else:
            self.inputs.append(self.source[index].rechunk(-1))
            key = (self.inputs[-1].name, *(0 for _ in index))
        return Task(None, tasks.given, TaskRef(self.reader), TaskRef(key)), index

    def _chunk(self, index: Index) -> Position:
        return tuple(cut.start // size for cut, size in zip(index, self.sizes, strict=True))


def _is_on_cluster(source: ArrayLike) -> bool:
    """Whether the source is persisted on a cluster, so that tasks cannot read it themselves."""
    distributed = sys.modules.get("distributed")
    return bool(isinstance(source, da.Array) and distributed and distributed.futures_of(source))


def _lazy_warnings(
    plan: Plan, checks: list[Delayed], compute: Callable[..., Sequence[Any]]
) -> Warnings:
    return gathered(plan, compute(*checks))


def _lazy_texture(plan: Plan, token: str | None, clean: da.Array, rest: da.Array) -> da.Array:
    halos = zip(plan.layout.axes[::-1], (MARGIN, MARGIN, DEPTH), strict=False)
    split = {axis: halo for axis, halo in halos if clean.numblocks[axis] > 1}
    texture: da.Array = da.map_overlap(
        partial(_texture_block, plan, token),
        clean,
        rest,
        depth={axis: min(halo, clean.shape[axis]) for axis, halo in split.items()},
        boundary="none",
        meta=np.empty((0,) * clean.ndim, np.float32),
    )
    return texture.rechunk(clean.chunks)


def _texture_block(
    plan: Plan, token: str | None, clean: Floats, rest: Floats, block_id: Position = ()
) -> Floats:
    # Chunks have length 1 along the channel axis, so a chunk's number there is its channel.
    piece = plan.piece(tuple(slice(k, k + n) for k, n in zip(block_id, clean.shape, strict=True)))
    plane = tuple(k if axis in plan.layout.outer_axes else 0 for axis, k in enumerate(block_id))
    key = None if token is None else Key((token, plane), ("texture", block_id))
    texture: Floats = own_copy(remembered(key, find_texture, piece, 1, clean, rest))
    return texture
