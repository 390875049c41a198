"""Build the dask graph of a plan. Each of its tasks takes the plan of one plane or volume."""

import uuid
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from operator import getitem
from typing import Any

import dask.array as da
import numpy as np
from dask.base import compute
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from napari_elastica.blocks.cache import Key, forget, own_copy, remembered
from napari_elastica.blocks.computing import as_dask
from napari_elastica.blocks.reading import Grid, Input, Read
from napari_elastica.blocks.steps import lazy_step, lazy_step_after, picked
from napari_elastica.blocks.tiling import Position, Tiling
from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.layout import Box, Index, shape_of, whole_of
from napari_elastica.job.piece import Overlays, float_pixels
from napari_elastica.models.dtypes import Floats, Values
from napari_elastica.models.problem import Parts, drain
from napari_elastica.notes import Notes
from napari_elastica.pipeline import solving
from napari_elastica.pipeline.checking import check_piece, check_tiles, checked_indices, gathered
from napari_elastica.pipeline.outputs import STORED, Outputs, assemble, write_piece
from napari_elastica.pipeline.plan import Plan
from napari_elastica.result import Decomposition
from napari_elastica.smooth.model import Overview
from napari_elastica.steps.step import When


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
    layout, token, bare = plan.layout, uuid.uuid4().hex, plan.bare()
    sizes = dict.fromkeys(layout.outer_axes, 1) | dict(zip(layout.axes, tiling.size, strict=True))
    lengths = tuple(sizes.get(axis, length) for axis, length in enumerate(layout.shape))
    grid, memo = Grid(da.core.normalize_chunks(lengths, layout.shape)), token if remember else None

    removed = []
    for step in plan.steps_at(When.BEFORE):
        image = Input(source, Overlays(plan.overlays.mask), grid, tiling.is_whole)
        # Tiles are read one at a time, so without the cache each would find its patches again.
        found = lazy_step(step, bare, [image], grid, memo if tiling.is_whole else token)
        meta = float_pixels(np.zeros([0] * len(lengths), source.dtype))
        pixels = as_dask(source, grid.chunks).rechunk(grid.chunks)
        source = step.remove(pixels.map_blocks(float_pixels, meta=meta), *found)
        removed.append((step, found))
    image = Input(source, plan.overlays, grid, tiling.is_whole)
    graph = _Graph(image, bare, replace(tiling, margin=plan.halo), grid, workers, token, remember)
    arrays, checks = graph.build()
    parts = assemble(plan, arrays, plan.max_num_iter, partial(_warnings, bare, checks, compute))
    for step in plan.steps_at(When.AFTER):
        parts = step.add(parts, *lazy_step_after(step, bare, memo, parts))
    for step, found in reversed(removed):
        parts = step.add(parts, *found)
    for step in plan.steps_at(When.ON_REQUEST):
        parts = step.add(parts, partial(lazy_step_after, step, bare, memo))
    if not remember:
        weakref.finalize(parts, forget, token)
    return parts


@dataclass
class _Graph:
    """The tasks of the solve. Each carries a copy of the plan, which must have no large arrays."""

    image: Input
    plan: Plan
    tiling: Tiling
    grid: Grid
    workers: int
    token: str
    remember: bool

    def build(self) -> tuple[dict[str, da.Array], list[Delayed]]:
        """The stored arrays, and the tasks that find each channel's warnings."""
        self.tasks = dict(self.image.tasks)
        self.blocks: dict[Position, TaskRef] = {}
        self.checks: dict[int, TaskRef] = {}
        add = self.add_whole if self.tiling.is_whole else self.add_tiles
        checked, name = checked_indices(self.plan.layout), f"elastica-{self.token}"
        for plane in self.plan.layout.indices():
            add(plane, is_checked=plane in checked)
        graph = HighLevelGraph.from_collections(name, self.tasks, self.image.dependencies)
        pick = own_copy if self.remember else getitem
        select = partial(picked, graph, name, self.blocks, self.grid, pick)
        arrays = {part: select(part, dtype) for part, dtype in STORED.items()}
        checks = (self.checks[channel] for channel in sorted(self.checks))
        return arrays, [Delayed(check.key, graph, layer=name) for check in checks]

    def add_whole(self, plane: Index, is_checked: bool) -> None:
        inputs = (self.plan.piece(plane), self.workers, *self._read(plane))
        at = self._chunk(plane)
        memo = self._memo(at, is_checked)
        self.blocks[at] = self._task("solve", at, _solve_whole, *inputs, plane=memo)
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
            read = self._read(self.plan.layout.within(plane, tiling.solved(position)))
            inputs = plan, self.workers, tiling, position, *read, overview
            memo = self._memo(origin, is_checked and is_needed)
            tiles[position] = self._task("solve", at, _solve_tile, *inputs, plane=memo)
            tails = []
            for back in list(product((0, 1), repeat=len(position)))[1:]:
                before = tuple(k - step for k, step in zip(position, back, strict=True))
                if before in tiles:
                    steps = zip(back, tiling.size, strict=True)
                    box = tuple(slice(size, None) if step else slice(size) for step, size in steps)
                    tails.append(self._task("tail", at + back, _cut_tail, tiles[before], box))
            joined = (plan, *self._read(block), overview, tiles[position], *tails)
            self.blocks[at] = self._task("join", at, _join_block, *joined)
            if is_checked and position == middle:
                self._add_check(plane, check_tiles, overview, self.blocks[at])

    def _add_check(self, plane: Index, check: Callable[..., Notes], *inputs: TaskRef) -> None:
        task = self._task("check", self._chunk(plane), check, self.plan.piece(plane), *inputs)
        self.checks[self.plan.layout.channel_of(plane)] = task

    def _memo(self, origin: Position, is_checked: bool) -> Position | None:
        """The key under which work on a plane or volume is cached, or None if it is not.

        Consecutive frames of a movie share a key, so that a frame's neighbours stay cached.
        """
        layout = self.plan.layout
        for step in self.plan.steps:
            halo = step.halo(layout)
            origin = tuple(k // (halo.get(axis) or 1) for axis, k in enumerate(origin))
        return origin if self.remember or is_checked else None

    def _add_overview(self, plan: Plan, plane: Index, memo: Position | None) -> TaskRef:
        origin, bins = self._chunk(plane), plan.models[0].overview_bins(plan.setups[0])
        sizes = zip(self.tiling.size, bins, strict=True)
        grid = Tiling(self.tiling.pixels, tuple(-(-size // k) * k for size, k in sizes))
        pieces = []
        for position in grid.positions():
            at = origin + position
            read = self._read(self.plan.layout.within(plane, grid.block(position)))
            pieces.append(self._task("bin", at, _bin_piece, plan, bins, *read, plane=memo))
        inputs = plan, grid.counts, *pieces
        return self._task("overview", origin, _join_overview, *inputs, plane=memo)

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
        return self.image.reader(index), index

    def _chunk(self, index: Index) -> Position:
        pairs = zip(index, self.grid.chunks, strict=True)
        return tuple(cut.start // sizes[0] for cut, sizes in pairs)


def _warnings(plan: Plan, checks: list[Delayed], compute: Callable[..., Sequence[Any]]) -> Notes:
    return gathered(plan, compute(*checks))


def _solve_whole(plan: Plan, workers: int, read: Read, index: Index) -> Outputs:
    """Decompose a plane or volume that is not tiled."""
    return drain(solving.solve_whole(plan, read(index), workers))[0]


def _bin_piece(plan: Plan, bins: tuple[int, ...], read: Read, index: Index) -> Values:
    """Bin one piece of the overview."""
    return read(index).binned(plan.layout, bins)


def _join_overview(plan: Plan, counts: tuple[int, ...], *pieces: Values) -> Overview:
    """Join the binned pieces of a plane or volume, given in C order, and solve the overview."""
    joined = list(pieces)
    for axis, count in reversed(list(enumerate(counts, start=1))):
        joined = [np.concatenate(joined[i : i + count], axis) for i in range(0, len(joined), count)]
    return drain(solving.solve_overview(plan, joined[0], 1))


def _solve_tile(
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


def _cut_tail(tile: Floats, box: Box) -> Floats:
    """Copy a tile's overlap with the next block, so that the tile can be freed."""
    return tile[:, :, *box].copy()


def _join_block(
    plan: Plan, read: Read, index: Index, overview: Overview, tile: Floats, *tails: Floats
) -> Outputs:
    """Blend a block's parts from its own tile and the overlaps of the tiles before it."""
    box = tuple(index[axis] for axis in plan.layout.axes)
    total = _cut_tail(tile, whole_of(shape_of(box)))
    for tail in tails:
        total[tuple(map(slice, tail.shape))] += tail
    piece = read(index).illuminated(plan.layout, overview.illumination, box)
    return drain(write_piece(plan, piece, Parts(*total), 1, overview.centre))
