"""Decompose a layer's data into arrays that are ready to show. This may run on any thread."""

import math
import time
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import dask.array as da
import numpy as np

from napari_elastica.blocks.computing import as_dask, compute_here
from napari_elastica.blocks.graph import lazy_parts
from napari_elastica.blocks.overview import reduced_plan
from napari_elastica.blocks.region import solve_region
from napari_elastica.blocks.tiling import Box, Tiling
from napari_elastica.display import Contrast, contrast_of_part
from napari_elastica.job import memory
from napari_elastica.job.arrays import ArrayLike, load
from napari_elastica.job.layout import Index
from napari_elastica.job.plan import Plan
from napari_elastica.job.running import Progress, run
from napari_elastica.job.texture import texture_steps
from napari_elastica.models.problem import Floats, drain, relay
from napari_elastica.result import TEXTURE_PARTS, Decomposition
from napari_elastica.viewer.decomposition.source import Source

Report = Callable[[Progress], object]
"""Hears of each step. It cancels the work by raising."""

# napari loads all of a plane that is not multiscale, so larger lazy ones get a pyramid.
_MAX_FLAT_SIDE = 8192
_TOP_SIDE = 2048


@dataclass(frozen=True)
class Solved:
    """Parts of the source's pixels at an index. A part that is a list is a pyramid."""

    plan: Plan
    index: Index
    arrays: dict[str, Any]
    contrast: dict[str, Contrast]
    factors: tuple[int, ...] = ()
    num_iter: int | None = None
    """None if the parts are lazy, or are still forming."""
    seconds: float = 0.0
    changes: Sequence[float] = field(default_factory=list)


def solve_source(
    source: Source,
    plan: Plan,
    index: Index,
    shown: Index,
    workers: int,
    report: Report,
    stay_lazy: bool = False,
) -> Solved:
    """Solve all of a source or one unit of it: lazily, if it is too large for memory.

    ``shown`` is the unit on screen, which a lazy result has ready. With ``stay_lazy`` a lazy
    source of more than one block gives a lazy result too.
    """
    started = time.perf_counter()
    piece = plan if index == plan.layout.index({}) else plan.piece(index)
    is_small = piece.layout.num_units == 1 and Tiling.of(piece.layout, None).is_whole
    fits = memory.needed_bytes(source.data, piece.layout, workers) < memory.available_bytes() / 2
    if not fits or (stay_lazy and not is_small and not isinstance(source.data, np.ndarray)):
        solved = _solve_lazily(source, plan, index, shown, workers, report)
        return replace(solved, seconds=time.perf_counter() - started)

    changes = []

    def watch(step: Progress) -> None:
        if not math.isnan(step.change):
            changes.append(step.change)
        report(step)

    pixels = source.data[index]
    if isinstance(pixels, da.Array):
        (pixels,) = compute_here(workers, [pixels], lambda _: report(Progress(0, 1)))
    parts = drain(relay(run(piece, load(pixels), workers), watch))
    finishing = _finished(source, plan, piece, index, parts, workers)
    solved = drain(relay(finishing, lambda _: report(Progress(1, 1))))
    return replace(solved, seconds=time.perf_counter() - started, changes=changes)


def solve_visible(
    source: Source, plan: Plan, unit: Index, box: Box, workers: int, report: Report
) -> Solved:
    """Solve what is on screen."""
    started = time.perf_counter()

    def steps() -> Generator[object, None, Solved]:
        region = yield from solve_region(source.data, plan, unit, box, workers)
        solved = yield from _finished(
            source, plan, region.plan, region.index, region.parts, workers
        )
        return replace(solved, factors=region.factors, seconds=time.perf_counter() - started)

    return drain(relay(steps(), lambda _: report(Progress(0, 1))))


def ready_to_show(source: Source, plan: Plan, index: Index, parts: dict[str, Floats]) -> Solved:
    """Add contrast limits, and give colour parts the alpha that napari draws."""
    own = _contrast(plan, parts)
    if plan.layout.rgb and plan.layout.shape[-1] == 4:
        alpha = load(source.data[index])[..., 3:]
        parts = {
            name: _with_alpha(part, _thinned_like(alpha, part)) for name, part in parts.items()
        }
    return Solved(plan, index, parts, own)


def _finished(
    source: Source,
    plan: Plan,
    piece: Plan,
    index: Index,
    parts: Decomposition[Floats],
    workers: int,
) -> Generator[object, None, Solved]:
    wanted = plan.settings.parts
    if set(wanted) & set(TEXTURE_PARTS):
        texture = yield from texture_steps(piece, workers, parts.reconstructed, parts.oscillatory)
        parts = replace(parts, _find_texture=lambda *_: texture)
    solved = ready_to_show(source, plan, index, {name: getattr(parts, name) for name in wanted})
    return replace(solved, num_iter=parts.num_iter)


def _solve_lazily(
    source: Source, plan: Plan, index: Index, shown: Index, workers: int, report: Report
) -> Solved:
    """Make lazy parts, and solve enough of them that napari need not wait when it adds them."""
    layout, wanted = plan.layout, plan.settings.parts
    levels = _levels(source)
    pyramids: dict[str, list[Any]] = {name: [] for name in wanted}
    needed = []
    for number, data in enumerate(levels):
        factors = [layout.shape[axis] / data.shape[axis] for axis in layout.axes]
        own = reduced_plan(plan, tuple(data.shape), factors) if number else plan
        tiling = Tiling.of(own.layout, None)
        parts = lazy_parts(data, own, tiling)
        # One tile of a level brings the overview, which all its other tiles wait for.
        box = tiling.block((0,) * len(layout.axes))
        if number == len(levels) - 1:
            box = (*box[:-2], slice(None), slice(None))
        for name in wanted:
            part = getattr(parts, name)
            if layout.rgb and layout.shape[-1] == 4:
                part = _with_alpha(part, as_dask(data, part.chunks)[..., 3:])
            needed.append(part[layout.within(shown, box)])
            pyramids[name].append(part[layout.within(index, [slice(None)] * len(box))])
    found = compute_here(workers, needed, lambda share: report(Progress(int(1000 * share), 1000)))
    tops = dict(zip(wanted, found[-len(wanted) :], strict=True))
    if (
        len(levels) > 1 and len(layout.shape) - layout.rgb == 2
    ):  # napari reads this level on the GUI thread
        for name, top in tops.items():
            pyramids[name][-1] = da.from_array(top, pyramids[name][-1].chunks)
    arrays = {name: own if len(levels) > 1 else own[0] for name, own in pyramids.items()}
    return Solved(plan, index, arrays, _contrast(plan, tops))


def _levels(source: Source) -> list[ArrayLike]:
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
    halved = tuple(
        slice(None, None, 2 if axis in plane else 1) for axis in range(len(layout.shape))
    )
    while max(sides := [levels[-1].shape[axis] for axis in plane]) > _TOP_SIDE and min(sides) > 3:
        levels.append(coarser.pop(0) if coarser else as_dask(levels[-1], "auto")[halved])
    return levels


def _contrast(plan: Plan, parts: dict[str, Floats]) -> dict[str, Contrast]:
    colours = slice(3 if plan.layout.rgb else None)
    return {
        name: contrast_of_part(part[..., colours], name, plan.multiplicative)
        for name, part in parts.items()
    }


def _thinned_like(alpha: Any, part: Floats) -> Any:
    picks = (
        np.linspace(0, n - 1, m).astype(int)
        for n, m in zip(alpha.shape[:-1], part.shape, strict=False)
    )
    return alpha if alpha.shape[:-1] == part.shape[:-1] else alpha[np.ix_(*picks)]


def _with_alpha(part: Any, alpha: Any) -> Any:
    """Contrast limits leave alpha alone, and napari takes a float alpha of 1 as opaque."""
    opaque = np.iinfo(alpha.dtype).max if alpha.dtype.kind in "iu" else 1
    return np.concatenate([part[..., :3], (alpha / opaque).astype(np.float32)], axis=-1)
