"""Run a plan over an array in memory, as a generator that can be watched and closed."""

import math
import queue
import threading
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from numpy.typing import NDArray

from napari_elastica.job.checks.selection import check_arrays
from napari_elastica.job.destriping import destriped, with_stripes
from napari_elastica.job.layout import Index
from napari_elastica.job.movies import is_texture_known, known_texture, one_frame, with_time
from napari_elastica.job.outputs import Outputs, allocate, finish_piece, write_piece
from napari_elastica.job.piece_solver import solve_piece, with_illumination
from napari_elastica.job.plan import Plan
from napari_elastica.job.stripes import stripes_of
from napari_elastica.job.texture import find_texture, texture_steps
from napari_elastica.job.time import time_steps
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.problem import STAGE, Iterate, Parts, drain, relay
from napari_elastica.result import Decomposition


class Progress(NamedTuple):
    """How far a run has come."""

    done: int
    total: int
    change: float = math.nan
    """The relative change in the last iteration, or NaN if this step was not an iteration."""
    snapshot: Callable[[Callable[..., object]], Outputs] | None = None
    """Computes the parts so far, calling its argument between stages. Valid until resumed."""


Run = Generator[Progress, None, Decomposition[Floats]]


def run(plan: Plan, image: NDArray[Any], workers: int, frame: int | None = None) -> Run:
    """Solve every plane or volume. Closing the generator stops the work within an iteration.

    If the image is one clip of a movie, ``frame`` says that only this frame of it is wanted.
    """
    layout, stripes = plan.layout, None
    solving = plan.max_num_iter * layout.num_solves
    # Comparing a frame with its neighbours takes about twice as long as solving it.
    each = 2 * plan.max_num_iter * (layout.frames > 1)
    total = solving + each * layout.num_solves
    if plan.stripes:
        finding = stripes_of(image, layout, plan.stripes, plan.overlays.mask, workers)
        stripes = yield from relay(finding, lambda _: Progress(0, total))
        image = destriped(image, stripes)
    steps = (_run_one if layout.num_solves == 1 else _run_many)(plan, image, workers)
    outputs, num_iter = yield from relay(steps, lambda step: step._replace(total=total))
    del image, steps
    parts = assemble(plan, outputs, num_iter, workers)
    if layout.time_axis is not None and frame is not None:
        wanted = layout.index({layout.time_axis: slice(frame, frame + 1)})
        filtering = one_frame(plan, parts.reconstructed, parts.oscillatory, frame)
        better = yield from relay(filtering, lambda _: Progress(solving, total))
        alone = {name: part[wanted].copy() for name, part in outputs.items()}
        parts = with_time(assemble(plan.piece(wanted), alone, num_iter, workers), *better)
        parts, stripes = (
            replace(parts, notes=plan.notes),
            None if stripes is None else stripes[wanted],
        )
    elif layout.time_axis is not None and layout.frames > 1:
        merging = time_steps(
            plan, layout.time_axis, workers, parts.reconstructed, parts.oscillatory
        )
        better = yield from relay(merging, lambda done: Progress(solving + each * done, total))
        parts = with_time(parts, *better)
    yield Progress(total, total)
    return parts if stripes is None else with_stripes(parts, stripes)


def with_texture(
    plan: Plan, parts: Decomposition[Floats], workers: int
) -> Generator[None, None, Decomposition[Floats]]:
    """The parts with their texture found now, in steps, instead of on first use."""
    if is_texture_known(parts):
        return parts
    texture = yield from texture_steps(plan, workers, parts.reconstructed, parts._unstriped)
    return replace(parts, _find_texture=partial(known_texture, texture))


def assemble(plan: Plan, outputs: Outputs, num_iter: int, workers: int) -> Decomposition[Floats]:
    """Wrap the output arrays in a ``Decomposition``."""
    return Decomposition(
        **outputs,
        parameters=plan.parameters,
        num_iter=num_iter,
        shading=plan.shading,
        notes=plan.notes,
        _find_texture=partial(find_texture, plan.bare(), workers),
        _find_warnings=partial(check_arrays, plan.bare(), outputs),
    )


def _run_one(
    plan: Plan, image: NDArray[Any], workers: int
) -> Generator[Progress, None, tuple[Outputs, int]]:
    """Solve a single plane or volume, with all workers sharing that solve."""
    index = plan.layout.index({})
    piece, num_iter = plan.overlays.piece(image, index), 0

    def so_far(parts: Callable[[], Parts], pause: Callable[..., object]) -> Outputs:
        return drain(relay(finish_piece(plan, index, piece, parts(), workers), pause))

    def report(step: Iterate) -> Progress:
        nonlocal num_iter
        num_iter, parts = max(num_iter, step.num_iter), step.parts
        snapshot = None if parts is None else partial(so_far, parts)
        return Progress(num_iter, plan.max_num_iter, step.change, snapshot)

    piece = yield from relay(with_illumination(plan, index, piece, workers), report)
    parts = yield from relay(solve_piece(plan, index, piece, workers), report)
    finishing = finish_piece(plan, index, piece, parts, workers)
    outputs = yield from relay(finishing, lambda _: report(STAGE))
    return outputs, num_iter


def _run_many(
    plan: Plan, image: NDArray[Any], workers: int
) -> Generator[Progress, None, tuple[Outputs, int]]:
    """Give each worker whole planes or volumes, which scales better than sharing each solve."""
    count, each = plan.layout.num_solves, plan.max_num_iter
    threads = min(workers, count)
    outputs = allocate(image.shape)
    indices = list(plan.layout.indices())
    waiting = iter(indices)
    reports: queue.SimpleQueue[tuple[int, float] | None] = queue.SimpleQueue()
    stop = threading.Event()

    def solve(index: Index) -> Generator[Iterate, None, None]:
        piece = plan.overlays.piece(image[index], index)
        piece = yield from with_illumination(plan, index, piece, workers // threads)
        parts = yield from solve_piece(plan, index, piece, workers // threads)
        views = {name: part[index] for name, part in outputs.items()}
        yield from (
            STAGE for _ in write_piece(plan, index, piece, parts, views, workers // threads)
        )

    def work() -> int:
        longest = 0
        try:
            for index in waiting:
                done = 0
                watched = index is indices[0]
                with closing(solve(index)) as steps:
                    for step in steps:
                        if stop.is_set():
                            return longest
                        if step.num_iter > done:
                            reports.put(
                                (step.num_iter - done, step.change if watched else math.nan)
                            )
                            done = step.num_iter
                reports.put((each - done, math.nan))
                longest = max(longest, done)
        except BaseException:
            stop.set()
            raise
        finally:
            reports.put(None)
        return longest

    with ThreadPoolExecutor(threads, thread_name_prefix="elastica") as pool:
        try:
            futures = [pool.submit(work) for _ in range(threads)]
            done = 0
            for _ in futures:
                while report := reports.get():
                    done += report[0]
                    yield Progress(done, each * count, report[1], lambda _: outputs)
        finally:
            stop.set()
    return outputs, max(future.result() for future in futures)
