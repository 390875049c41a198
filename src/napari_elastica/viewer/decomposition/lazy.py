"""Lazy parts for data that is too large for memory, as pyramids if its planes are huge."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np

from napari_elastica.blocks.computing import as_dask, compute_here
from napari_elastica.blocks.graph import lazy_parts
from napari_elastica.blocks.mixing import output_of
from napari_elastica.blocks.tiling import Tiling
from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.layout import Index
from napari_elastica.pipeline.plan import Plan
from napari_elastica.pipeline.solving import Progress
from napari_elastica.viewer.decomposition import solved
from napari_elastica.viewer.decomposition.solved import Level, Report, Solved
from napari_elastica.viewer.decomposition.source import Source

# napari loads all of a plane that is not multiscale, so larger lazy ones get a pyramid.
_MAX_FLAT_SIDE = 8192
_TOP_SIDE = 2048


def lazy_levels(source: Source, plan: Plan) -> list[Level]:
    """The lazy parts at each resolution. Nothing is solved yet."""
    layout, levels = plan.layout, list[Level]()
    for data in _pyramid(source):
        factors = [layout.shape[axis] / data.shape[axis] for axis in layout.axes]
        reduced = plan.reduced(tuple(data.shape), factors) if levels else plan
        parts = lazy_parts(data, reduced, Tiling.of(reduced.layout, None))
        levels.append(Level(reduced, parts, data))
    return levels


def show_lazily(
    source: Source,
    levels: Sequence[Level],
    plan: Plan,
    index: Index,
    shown: Index,
    workers: int,
    report: Report,
) -> Solved:
    """The plan's parts, with enough of them solved that napari need not wait when it adds them."""
    layout, wanted = plan.layout, plan.settings.parts
    pyramids: dict[str, list[Any]] = {name: [] for name in wanted}
    needed = []
    for level in levels:
        # One tile of a level brings the overview, which all its other tiles wait for.
        box = Tiling.of(level.plan.layout, None).block((0,) * len(layout.axes))
        if level is levels[-1]:
            box = (*box[:-2], slice(None), slice(None))
        factors = np.divide(layout.shape, level.plan.layout.shape).tolist()
        for name in wanted:
            part = output_of(level.parts, name, plan.settings, source.mix_maps, None, factors)
            if solved.has_alpha(plan):
                part = solved.with_alpha(part, as_dask(level.pixels, part.chunks)[..., 3:])
            needed.append(part[layout.within(shown, box)])
            pyramids[name].append(part[layout.within(index, [slice(None)] * len(box))])
    found = compute_here(workers, needed, lambda share: report(Progress(int(1000 * share), 1000)))
    tops = dict(zip(wanted, found[-len(wanted) :], strict=True))
    if len(levels) > 1 and len(layout.shape) - layout.rgb == 2:
        for name, top in tops.items():  # napari reads this level on the GUI thread
            pyramids[name][-1] = da.from_array(top, pyramids[name][-1].chunks)
    arrays = {name: part if len(levels) > 1 else part[0] for name, part in pyramids.items()}
    return replace(solved.judged_by(tops, plan, index, arrays), levels=levels)


def _pyramid(source: Source) -> list[ArrayLike]:
    """The source and, if its planes are huge, coarser copies, which are solved for display."""
    layout, plane = source.layout, source.layout.axes[-2:]
    levels = [source.data]
    if max(layout.pixels[-2:]) <= _MAX_FLAT_SIDE:
        return levels
    coarser = [
        level
        for level in source.pyramid[1:]
        if all(level.shape[axis] == layout.shape[axis] for axis in layout.outer_axes)
        and all(level.shape[axis] > 1 for axis in layout.axes)
    ]
    halved = tuple(slice(None, None, 2 if a in plane else 1) for a in range(len(layout.shape)))
    while max(sides := [levels[-1].shape[axis] for axis in plane]) > _TOP_SIDE and min(sides) > 3:
        levels.append(coarser.pop(0) if coarser else as_dask(levels[-1], "auto")[halved])
    return levels
