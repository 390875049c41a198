"""Solve whole planes or volumes with their smooth model."""

import math
from collections.abc import Callable, Generator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.layout import Index
from napari_elastica.job.piece import Piece
from napari_elastica.models.dtypes import Values
from napari_elastica.models.problem import STAGE, Iterate, Parts, drain, relay
from napari_elastica.models.threads import in_threads
from napari_elastica.pipeline.outputs import Outputs, allocate, write_piece
from napari_elastica.pipeline.plan import Plan
from napari_elastica.smooth.model import Overview

Snapshot = Callable[[Callable[..., object]], Outputs]


class Progress(NamedTuple):
    """How far a run has come."""

    done: int
    total: int
    change: float = math.nan
    """The relative change in the last iteration, or NaN if this step was not an iteration."""
    snapshot: Snapshot | None = None
    """Computes the parts so far, calling its argument between stages. Valid until resumed."""


Solving = Generator[Progress, None, tuple[Outputs, int]]
"""Returns the parts, and the iterations of the longest solve."""


def solve_whole(plan: Plan, piece: Piece, workers: int, outputs: Outputs | None = None) -> Solving:
    """Fit, solve and write one plane or volume, given the plan for it alone."""
    (model, setup), num_iter = plan.alone, 0

    def so_far(parts: Callable[[], Parts], pause: Callable[..., object]) -> Outputs:
        return drain(relay(write_piece(plan, piece, parts(), workers), pause))

    def report(step: Iterate | None) -> Progress:
        nonlocal num_iter
        done, change, parts = step or STAGE
        num_iter = max(num_iter, done)
        return Progress(num_iter, plan.max_num_iter, change, parts and partial(so_far, parts))

    bins = model.bins(setup)
    fitting = model.fit(setup, partial(piece.binned, plan.layout, bins), bins, workers)
    piece = piece.illuminated(plan.layout, (yield from relay(fitting, report)))
    parts = yield from relay(model.solve(setup, piece, workers), report)
    outputs = yield from relay(write_piece(plan, piece, parts, workers, outputs=outputs), report)
    return outputs, num_iter


def solve_planes(plan: Plan, image: NDArray[Any], index: Index, workers: int) -> Solving:
    """Solve an image. Each plane of a stack gets one thread, which is faster than splitting it."""
    if plan.layout.num_solves == 1:
        return (yield from solve_whole(plan, plan.overlays.piece(image, index), workers))
    planes, outputs = list(plan.layout.indices(index)), allocate(image.shape)
    threads, each, counts = min(workers, len(planes)), plan.max_num_iter, list[int]()

    def solve(plane: Index) -> Generator[tuple[int, float], None, int]:
        """Yield the number of new iterations, and for the first plane its relative change."""
        done = 0

        def advance(step: Progress) -> tuple[int, float]:
            nonlocal done
            more, done = step.done - done, step.done
            return more, step.change if more and plane is planes[0] else math.nan

        views = {name: part[plane] for name, part in outputs.items()}
        piece = plan.overlays.piece(image[plane], plane)
        yield from relay(solve_whole(plan.piece(plane), piece, workers // threads, views), advance)
        yield each - done, math.nan
        return done

    total = 0

    def report(step: tuple[int, float]) -> Progress:
        nonlocal total
        total += step[0]
        return Progress(total, each * len(planes), step[1], lambda _: outputs)

    yield from relay(in_threads(map(solve, planes), threads, counts.append), report)
    return outputs, max(counts)


def solve_overview(plan: Plan, values: Values, workers: int) -> Generator[Iterate, None, Overview]:
    """What the tiles of a plane or volume share, from its pixels binned by ``overview_bins``."""
    model, setup = plan.alone
    illumination = yield from model.fit(setup, lambda: values, model.overview_bins(setup), workers)
    if illumination.border is not None:
        values = np.where(illumination.border.bins, np.nan, values)
    return (yield from model.overview(setup, values, illumination, workers))
