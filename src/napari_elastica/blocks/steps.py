"""Run one step over dask arrays."""

import uuid
from collections.abc import Callable, Sequence
from functools import partial
from operator import getitem
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from napari_elastica.blocks.cache import Key, remembered
from napari_elastica.blocks.reading import Grid, Input, Read
from napari_elastica.job.layout import Index, key_of, shape_of
from napari_elastica.job.piece import Overlays
from napari_elastica.job.setup import Setup
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.problem import drain
from napari_elastica.pipeline.plan import Plan
from napari_elastica.pipeline.stepping import add_up, as_pieces, inputs_of, patches_of
from napari_elastica.result import Decomposition
from napari_elastica.steps.step import Patch, Step, When


def lazy_step(
    step: Step, plan: Plan, inputs: Sequence[Input], grid: Grid, token: str | None
) -> list[da.Array]:
    """What a step finds, in these chunks. With the ``token`` of a graph, patches are cached."""
    name, layout = f"elastica-step-{uuid.uuid4().hex}", plan.layout
    tasks = {key: task for source in inputs for key, task in source.tasks.items()}

    def readers(index: Index) -> list[Any]:
        return [source.reader(index) for source in inputs]

    def prepared(setup: Setup, index: Index) -> TaskRef:
        key: Any = (f"{name}-prepare", *key_of(index))
        if key not in tasks:
            tasks[key] = Task(key, partial(_prepare, step, setup, index), *readers(index))
        return TaskRef(key)

    def found(setup: Setup, patch: Patch) -> TaskRef:
        key: Any = (f"{name}-find", *key_of(patch.kept))
        if key not in tasks:
            plane = tuple(cut.start * (a in layout.outer_axes) for a, cut in enumerate(patch.kept))
            memo = None if token is None else Key((token, plane), key)
            # Frames are prepared once for all that use them. A single read waits for a cache miss.
            given = [prepared(setup, index) for index in patch.frames] or readers(patch.read)
            tasks[key] = Task(key, partial(remembered, memo, _find, step, setup, patch), *given)
        return TaskRef(key)

    for position in grid.positions():
        box = grid.index(position)
        work = list(patches_of(step, plan, box))
        join = partial(_join, step.num_found, box, [patch.kept for _, patch in work])
        tasks[name, *position] = Task((name, *position), join, *(found(*entry) for entry in work))
    dependencies = [array for source in inputs for array in source.dependencies]
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=dependencies)
    blocks = {position: TaskRef((name, *position)) for position in grid.positions()}
    items = range(step.num_found)
    return [picked(graph, name, blocks, grid, getitem, item, np.float32) for item in items]


def lazy_step_after(
    step: Step, plan: Plan, token: str | None, parts: Decomposition[da.Array], *_: object
) -> list[da.Array]:
    """``lazy_step`` for a step that reads the parts. It also runs steps on request."""
    grid = Grid(parts.smooth.chunks)
    inputs = [Input(array, Overlays(), grid, by_chunks=True) for array in inputs_of(parts)]
    return lazy_step(step, plan, inputs, grid, token)


def picked(
    graph: HighLevelGraph,
    layer: str,
    blocks: dict[Any, TaskRef],
    grid: Grid,
    pick: Callable[[Any, Any], Any],
    item: str | int,
    dtype: Any,
) -> da.Array:
    """The array that consists of one item of each block. The blocks are tasks of a layer."""
    name = f"{item}-{layer}"
    tasks: dict[Any, Any] = {
        (name, *at): Task((name, *at), pick, block, item) for at, block in blocks.items()
    }
    whole = HighLevelGraph({**graph.layers, name: tasks}, {**graph.dependencies, name: {layer}})
    return da.Array(whole, name, grid.chunks, dtype=dtype)


def _prepare(step: Step, setup: Setup, index: Index, *reads: Read) -> Any:
    pieces = [read(index) for read in reads]
    if step.when is not When.BEFORE:
        pieces = as_pieces(*(piece.pixels for piece in pieces))
    return step.prepare(setup, *pieces)


def _find(step: Step, setup: Setup, patch: Patch, *given: Any) -> list[Floats]:
    prepared = given if patch.frames else [_prepare(step, setup, patch.read, *given)]
    return patch.crop(drain(step.find(setup, patch, prepared)))


def _join(count: int, box: Index, places: list[Index], *found: list[Floats]) -> list[Floats]:
    totals = [np.zeros(shape_of(box), np.float32) for _ in range(count)]
    return add_up(totals, box, zip(places, found, strict=True))
