"""Run a plan in memory, as a generator that can be watched and closed."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job import memory
from napari_elastica.job.arrays import ArrayLike, load
from napari_elastica.job.layout import Index, relative, shape_of
from napari_elastica.job.piece import Overlays, float_pixels
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.problem import relay
from napari_elastica.pipeline.checking import check_arrays
from napari_elastica.pipeline.outputs import assemble
from napari_elastica.pipeline.plan import Plan
from napari_elastica.pipeline.solving import Progress, Solving, solve_planes
from napari_elastica.pipeline.stepping import reach, reader_of, run_on_request, run_step
from napari_elastica.result import Decomposition
from napari_elastica.steps.step import Step, When

Run = Generator[Progress, None, Decomposition[Floats]]
Solver = Callable[[Plan, NDArray[Any], Index, int], Solving]
"""Takes a plan, its pixels, the index within them to solve, and the number of workers."""


def run(
    plan: Plan,
    source: ArrayLike,
    workers: int,
    index: Index | None = None,
    solve: Solver = solve_planes,
    context: Callable[[Index], Index] = lambda index: index,
) -> Run:
    """Decompose the image, or the pixels at an index, with all that the steps need around them.

    By default the index must cover whole planes or volumes. The preview passes a solver for smaller
    boxes, and a ``context`` that widens a box to what that solver reads. Closing the generator
    stops the work within an iteration.
    """
    index = index or plan.layout.index({})
    boxes = boxes_after(plan, index)
    solved, read, wanted = boxes[0], context(boxes[0]), plan.piece(index)
    done = plan.max_num_iter * plan.piece(solved).layout.num_solves
    per_cost = plan.max_num_iter * wanted.layout.num_solves
    total = done + per_cost * sum(step.cost for step in plan.steps_at(When.AFTER))

    before = plan.steps_at(When.BEFORE)
    reading = read_corrected(plan, before, source, read, workers)
    pixels, removed = yield from relay(reading, lambda _: Progress(0, total))
    solving = solve(plan.piece(read), pixels, relative(solved, read), workers)
    unseen: dict[str, Any] = {} if solved == index else {"snapshot": None}
    outputs, num_iter = yield from relay(solving, lambda step: step._replace(total=total, **unseen))
    del pixels, solving
    checked = {name: _cropped(values, solved, index) for name, values in outputs.items()}
    parts = assemble(wanted, outputs, num_iter, partial(check_arrays, wanted.bare(), checked))
    del outputs

    for step, outer, box in zip(plan.steps_at(When.AFTER), boxes, boxes[1:], strict=False):
        finding = run_step(step, plan, reader_of(parts, outer), box, workers)
        found = yield from relay(finding, partial(_progress, done, step.cost * per_cost, total))
        arrays = ((name, a) for name, a in vars(parts).items() if isinstance(a, np.ndarray))
        cropped: dict[str, Any] = {name: _cropped(part, outer, box) for name, part in arrays}
        parts, done = step.add(replace(parts, **cropped), *found), done + step.cost * per_cost
    for step, found in zip(before[::-1], removed[::-1], strict=True):
        parts = step.add(parts, *(_cropped(values, read, index) for values in found))
    for step in plan.steps_at(When.ON_REQUEST):
        parts = step.add(parts, partial(run_on_request, step, wanted.bare(), workers))
    yield Progress(total, total)
    return parts


def fits_in_memory(plan: Plan, source: ArrayLike, workers: int, index: Index) -> bool:
    """Whether a ``run`` for an index takes less than half of the free memory."""
    layout = plan.piece(boxes_after(plan, index)[0]).layout
    of_steps = sum(step.bytes_per_value for step in plan.steps)
    return memory.needed_bytes(source, layout, workers, of_steps) < memory.available_bytes() / 2


def boxes_after(plan: Plan, index: Index) -> list[Index]:
    """The box to solve for an index, then the smaller box after each step, ending in the index."""
    boxes = [index]
    for step in reversed(plan.steps_at(When.AFTER)):
        boxes.insert(0, reach(step, plan, boxes[0]))
    return boxes


def read_corrected(
    plan: Plan, steps: Sequence[Step], source: ArrayLike, index: Index, workers: int
) -> Generator[object, None, tuple[NDArray[Any], list[list[Floats]]]]:
    """The pixels at an index after some steps before the solve, and what each of those found."""
    if not steps:
        return load(source[index]), []
    *earlier, step = steps
    around, mask = reach(step, plan, index), Overlays(plan.overlays.mask)
    pixels, removed = yield from read_corrected(plan, earlier, source, around, workers)
    found = yield from run_step(
        step, plan, lambda read: [mask.piece(pixels[relative(read, around)], read)], index, workers
    )
    corrected = step.remove(float_pixels(pixels[relative(index, around)]), *found)
    removed = [[_cropped(values, around, index) for values in arrays] for arrays in removed]
    return corrected, [*removed, found]


def _cropped(values: NDArray[Any], outer: Index, index: Index) -> NDArray[Any]:
    """Crop values that cover ``outer`` to an index within it. A copy lets the rest be freed."""
    return values if values.shape == shape_of(index) else values[relative(index, outer)].copy()


def _progress(start: int, length: int, total: int, share: float) -> Progress:
    return Progress(start + int(share * length), total)
