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
from napari_elastica.job.checking import Warnings, check_unit, checked_units, gathered
from napari_elastica.job.destriping import destriped, with_stripes
from napari_elastica.job.layout import Index
from napari_elastica.job.movies import with_time
from napari_elastica.job.outputs import STORED_PARTS
from napari_elastica.job.plan import Plan
from napari_elastica.job.texture import find_texture
from napari_elastica.models.problem import Floats
from napari_elastica.models.texture import DEPTH, REACH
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
    """The parts as dask arrays, with one chunk for each tile of each unit.

    Without ``remember``, only parts that are computed together share their solves. What
    ``warnings`` has solved is still kept for them, as long as the result itself is. It gets its
    checks done by calling ``compute`` with them.
    """
    layout, stripes = plan.layout, None
    if plan.stripes:
        # Tiles read their pixels one by one, and must not each find a block's stripes again.
        keep = remember or not tiling.is_whole
        stripes = lazy_stripes(source, layout, plan.stripes, plan.overlays.mask, keep)
        pixels = as_dask(source, stripes.chunks).rechunk(stripes.chunks)
        kind = destriped(np.zeros(0, source.dtype), np.zeros(0, np.float32)).dtype
        source = da.map_blocks(destriped, pixels, stripes, meta=np.empty([0] * pixels.ndim, kind))
    graph = _Graph(source, plan, replace(tiling, reach=plan.reach), workers, remember)
    add, checked = (
        graph.add_whole if tiling.is_whole else graph.add_tiles,
        checked_units(plan.layout),
    )
    for unit in plan.layout.units():
        add(unit, is_checked=unit in checked)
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
        # Each task carries its plan, so what is large stays with the one reader.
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
        self.is_brought = _is_on_cluster(source)
        if isinstance(source, da.Array) and tiling.is_whole:
            self.inputs.append(source.rechunk(self.sizes))
            self.is_brought = True
        reader = tasks.Reader(None if self.is_brought else source, plan.overlays)
        self.tasks[self.reader] = DataNode(self.reader, reader)

    def add_whole(self, unit: Index, is_checked: bool) -> None:
        inputs = (self.plan.piece(unit), self.workers, *self._read(unit))
        at = self._chunk(unit)
        self.blocks[at] = self._task(
            "solve", at, tasks.solve_whole, *inputs, unit=self._memo(at, is_checked)
        )
        if is_checked:
            self._add_check(unit, check_unit, self.blocks[at])

    def add_tiles(self, unit: Index, is_checked: bool) -> None:
        plan, tiling, origin = self.plan.piece(unit), self.tiling, self._chunk(unit)
        overview = self._add_overview(plan, unit, self._memo(origin, is_checked))
        middle = tuple((count - 1) // 2 for count in tiling.counts)
        tiles: dict[Position, TaskRef] = {}
        for position in tiling.positions():
            block = self.plan.layout.within(unit, tiling.block(position))
            at = self._chunk(block)
            is_needed = all(0 <= m - k <= 1 for m, k in zip(middle, position, strict=True))
            tiles[position] = self._task(
                *("solve", at, tasks.solve_tile, plan, self.workers, tiling, position),
                *self._read(self.plan.layout.within(unit, tiling.solved(position))),
                overview,
                unit=self._memo(origin, is_checked and is_needed),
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
                self._add_check(unit, tasks.check_tiles, overview, self.blocks[at])

    def delayed_checks(self) -> list[Delayed]:
        """The warnings of each channel."""
        name = f"elastica-{self.token}"
        graph = HighLevelGraph.from_collections(name, self.tasks, dependencies=self.inputs)
        return [Delayed(self.checks[one].key, graph, layer=name) for one in sorted(self.checks)]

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

    def _add_check(self, unit: Index, check: Callable[..., Warnings], *inputs: TaskRef) -> None:
        task = self._task("check", self._chunk(unit), check, self.plan.piece(unit), *inputs)
        self.checks[self.plan.layout.channel_of(unit)] = task

    def _memo(self, origin: Position, is_checked: bool) -> Position | None:
        """The name under which the work on a unit is remembered, if it is.

        A movie's frames go in runs, so that the few names which are kept span a frame's neighbours.
        """
        axis = self.plan.layout.time_axis
        origin = tuple(k // FRAMES if a == axis else k for a, k in enumerate(origin))
        return origin if self.remember or is_checked else None

    def _add_overview(self, plan: Plan, unit: Index, memo: Position | None) -> TaskRef:
        origin = self._chunk(unit)
        sizes = zip(self.tiling.size, reduction(plan), strict=True)
        grid = Tiling(self.tiling.pixels, tuple(-(-size // k) * k for size, k in sizes))
        pieces = [
            self._task(
                *("bin", origin + position, tasks.bin_piece, plan),
                *self._read(self.plan.layout.within(unit, grid.block(position))),
                unit=memo,
            )
            for position in grid.positions()
        ]
        return self._task(
            "overview", origin, tasks.join_overview, plan, grid.counts, *pieces, unit=memo
        )

    def _task(
        self, kind: str, at: Position, function: Callable[..., Any], *inputs: Any, unit: Any = None
    ) -> TaskRef:
        """Add a task. Its result is remembered if the unit that it belongs to is named."""
        key: Any = (f"elastica-{kind}-{self.token}", *at)
        memo = Key((self.token, unit), key) if unit is not None else None
        self.tasks[key] = Task(key, partial(remembered, memo, function), *inputs)
        return TaskRef(key)

    def _read(self, index: Index) -> tuple[Any, Index]:
        """A task's two arguments for getting a piece of the source."""
        if not self.is_brought:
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
    """Whether the source was persisted, so that only the scheduler can bring its chunks."""
    distributed = sys.modules.get("distributed")
    return bool(isinstance(source, da.Array) and distributed and distributed.futures_of(source))


def _lazy_warnings(
    plan: Plan, checks: list[Delayed], compute: Callable[..., Sequence[Any]]
) -> Warnings:
    return gathered(plan, compute(*checks))


def _lazy_texture(plan: Plan, token: str | None, clean: da.Array, rest: da.Array) -> da.Array:
    reaches = zip(plan.layout.axes[::-1], (REACH, REACH, DEPTH), strict=False)
    split = {axis: reach for axis, reach in reaches if clean.numblocks[axis] > 1}
    found: da.Array = da.map_overlap(
        partial(_texture_block, plan, token),
        clean,
        rest,
        depth={axis: min(reach, clean.shape[axis]) for axis, reach in split.items()},
        boundary="none",
        meta=np.empty((0,) * clean.ndim, np.float32),
    )
    return found.rechunk(clean.chunks)


def _texture_block(
    plan: Plan, token: str | None, clean: Floats, rest: Floats, block_id: Position = ()
) -> Floats:
    # Chunks are one unit thick, so a chunk's number along the channel axis is its channel.
    piece = plan.piece(tuple(slice(k, k + n) for k, n in zip(block_id, clean.shape, strict=True)))
    unit = tuple(k if axis in plan.layout.outer_axes else 0 for axis, k in enumerate(block_id))
    key = None if token is None else Key((token, unit), ("texture", block_id))
    found: Floats = own_copy(remembered(key, find_texture, piece, 1, clean, rest))
    return found
