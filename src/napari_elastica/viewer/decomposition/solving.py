"""Decompose a layer's data into arrays that are ready to show. This may run on any thread."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from napari_elastica.blocks.computing import compute_here
from napari_elastica.blocks.mixing import output_of
from napari_elastica.blocks.region import solve_region
from napari_elastica.blocks.tiling import Tiling
from napari_elastica.job.layout import Box, Index
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.problem import drain, relay
from napari_elastica.pipeline.checking import gathered
from napari_elastica.pipeline.plan import Plan
from napari_elastica.pipeline.running import fits_in_memory, run
from napari_elastica.pipeline.solving import Progress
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
    piece = plan.piece(index)
    is_small = piece.layout.num_solves == 1 and Tiling.of(piece.layout, None).is_whole
    is_kept_lazy = stay_lazy and not is_small and not isinstance(source.data, np.ndarray)
    if is_kept_lazy or not fits_in_memory(plan, source.data, workers, index):
        levels = lazy_levels(source, plan)
        solved = show_lazily(source, levels, plan, index, shown, workers, report)
        warnings = source.warnings + levels[0].parts.warnings
        seconds = time.perf_counter() - started
        return replace(solved, seconds=seconds, notes=plan.notes, warnings=warnings)

    changes = []

    def watch(step: Progress) -> None:
        if not math.isnan(step.change):
            changes.append(step.change)
        report(step)

    pixels = source.data
    if isinstance(pixels, da.Array):
        pixels = _Loading(pixels, workers, lambda _: report(Progress(0, 1)))
    parts = drain(relay(run(plan, pixels, workers, index), watch))
    solved = _finished(source, plan, index, parts, lambda: report(Progress(1, 1)))
    return replace(solved, seconds=time.perf_counter() - started, changes=changes)


def solve_visible(
    source: Source, plan: Plan, plane: Index, box: Box, workers: int, report: Report
) -> Solved:
    """Solve what is on screen."""
    started, pause = time.perf_counter(), partial(report, Progress(0, 1))
    region = drain(relay(solve_region(source.data, plan, plane, box, workers), lambda _: pause()))
    solved = _finished(source, plan, region.index, region.parts, pause, region.factors)
    if region.index != plane:  # a piece of a plane does not show what is background
        solved = replace(solved, warnings=source.warnings + gathered(plan, [()]))
    return replace(solved, factors=region.factors, seconds=time.perf_counter() - started)


@dataclass
class _Loading:
    """A dask array whose pieces are loaded in a way that can be cancelled."""

    array: da.Array
    workers: int
    report: Callable[[float], object]

    def __getitem__(self, index: Any) -> Any:
        return compute_here(self.workers, [self.array[index]], self.report)[0]


def _finished(
    source: Source,
    plan: Plan,
    index: Index,
    parts: Decomposition[Floats],
    pause: Callable[[], object],
    factors: tuple[int, ...] = (),
) -> Solved:
    settings, warnings = plan.settings, source.warnings + parts.warnings
    if settings.needs_texture:
        parts = parts._with_texture(pause)
    placed = settings, source.mix_maps, index, factors
    arrays = {name: output_of(parts, name, *placed) for name in settings.parts}
    # A mix does not need this part, so its memory is given back.
    unused = np.zeros((), np.float32)
    kept = replace(parts, residual=unused, _find_warnings=tuple)
    return replace(
        ready_to_show(source, plan, index, arrays),
        num_iter=parts.num_iter,
        notes=parts.notes,
        warnings=warnings,
        levels=[Level(plan.piece(index).bare(), kept)],
    )
