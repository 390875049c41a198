"""Decompose a layer's data into arrays that are ready to show. This may run on any thread."""

import math
import time
from collections.abc import Generator
from dataclasses import replace

import dask.array as da
import numpy as np

from napari_elastica.blocks.computing import compute_here
from napari_elastica.blocks.region import solve_frame, solve_region
from napari_elastica.blocks.tiling import Box, Tiling
from napari_elastica.job import memory
from napari_elastica.job.arrays import load
from napari_elastica.job.checks.selection import gathered
from napari_elastica.job.layout import Index
from napari_elastica.job.plan import Plan
from napari_elastica.job.running import Progress, run, with_texture
from napari_elastica.job.time import frames_around
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.problem import drain, relay
from napari_elastica.result import Decomposition
from napari_elastica.viewer.decomposition.lazy import lazy_levels, show_lazily
from napari_elastica.viewer.decomposition.solved import Level, Report, Solved, ready_to_show
from napari_elastica.viewer.decomposition.source import Source


def solve_source(
    source: Source,
    plan: Plan,
    index: Index,
    shown: Index,
    workers: int,
    report: Report,
    stay_lazy: bool = False,
) -> Solved:
    """Solve all of a source, or one plane or volume: lazily, if it is too large for memory.

    ``shown`` is the plane on screen, which a lazy result has ready. With ``stay_lazy`` a lazy
    source of more than one block gives a lazy result too.
    """
    started = time.perf_counter()
    is_whole = index == plan.layout.index({})
    piece = plan if is_whole else plan.piece(index)
    is_small = piece.layout.num_solves == 1 and Tiling.of(piece.layout, None).is_whole
    is_kept_lazy = stay_lazy and not is_small and not isinstance(source.data, np.ndarray)
    if is_kept_lazy or not fits_in_memory(source, plan, index, workers):
        levels = lazy_levels(source, plan)
        solved = show_lazily(levels, plan, index, shown, workers, report)
        warnings = source.warnings + levels[0].parts.warnings
        seconds = time.perf_counter() - started
        return replace(solved, seconds=seconds, notes=plan.notes, warnings=warnings)

    changes = []

    def watch(step: Progress) -> None:
        if not math.isnan(step.change):
            changes.append(step.change)
        report(step)

    if is_whole or plan.layout.frames == 1:
        pixels = source.data[index]
        if isinstance(pixels, da.Array):
            (pixels,) = compute_here(workers, [pixels], lambda _: report(Progress(0, 1)))
        steps = run(piece, load(pixels), workers)
    else:
        steps = solve_frame(source.data, plan, index, workers)
    finishing = _finished(source, plan, piece, index, drain(relay(steps, watch)), workers)
    solved = drain(relay(finishing, lambda _: report(Progress(1, 1))))
    return replace(solved, seconds=time.perf_counter() - started, changes=changes)


def fits_in_memory(source: Source, plan: Plan, index: Index, workers: int) -> bool:
    """Whether solving the pixels at an index takes less than half of the free memory."""
    layout, shape = plan.layout, [cut.stop - cut.start for cut in index]
    if (axis := layout.time_axis) is not None and shape[axis] == 1:
        shape[axis] = len(frames_around(index[axis].start, layout.frames))
    solved = replace(layout, shape=tuple(shape))
    needed = memory.needed_bytes(source.data, solved, workers, plan.settings.stripes)
    return needed < memory.available_bytes() / 2


def solve_visible(
    source: Source, plan: Plan, plane: Index, box: Box, workers: int, report: Report
) -> Solved:
    """Solve what is on screen."""
    started = time.perf_counter()

    def steps() -> Generator[object, None, Solved]:
        region = yield from solve_region(source.data, plan, plane, box, workers)
        solved = yield from _finished(
            source, plan, region.plan, region.index, region.parts, workers
        )
        if region.index != plane:  # a piece of a plane does not show what is background
            solved = replace(solved, warnings=source.warnings + gathered(plan, [()]))
        return replace(solved, factors=region.factors, seconds=time.perf_counter() - started)

    return drain(relay(steps(), lambda _: report(Progress(0, 1))))


def _finished(
    source: Source,
    plan: Plan,
    piece: Plan,
    index: Index,
    parts: Decomposition[Floats],
    workers: int,
) -> Generator[object, None, Solved]:
    settings, warnings = plan.settings, source.warnings + parts.warnings
    if settings.needs_texture:
        parts = yield from with_texture(piece, parts, workers)
    arrays = {name: settings.part_of(parts, name) for name in settings.parts}
    # A mix needs neither of these parts, so their memory is given back.
    unused = np.zeros((), np.float32)
    kept = replace(parts, residual=unused, foreground=unused, _find_warnings=tuple)
    return replace(
        ready_to_show(source, plan, index, arrays),
        num_iter=parts.num_iter,
        notes=parts.notes or plan.piece(index).notes,
        warnings=warnings,
        levels=[Level(piece.bare(), kept)],
    )
