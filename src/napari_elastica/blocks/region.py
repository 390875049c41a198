"""Solve one region for the preview, so that it matches a run on the whole plane or volume."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from typing import Any

from numpy.typing import NDArray

from napari_elastica.blocks.tiling import halos
from napari_elastica.job.arrays import ArrayLike, load
from napari_elastica.job.layout import Box, Index, Layout, relative, shape_of, whole_of
from napari_elastica.job.piece import exact_floats
from napari_elastica.models.binning import binned
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.problem import Parts, relay
from napari_elastica.pipeline.outputs import Outputs, allocate, write_piece
from napari_elastica.pipeline.plan import Plan
from napari_elastica.pipeline.running import boxes_after, run
from napari_elastica.pipeline.solving import Progress, Solving, solve_overview
from napari_elastica.result import Decomposition
from napari_elastica.smooth.model import Centre, Overview
from napari_elastica.steps.step import When

_BUDGET = 1_500_000
_CONTEXT_SIDE = {2: 2048, 3: 512}
_MAX_SIDE = 16384
_MAX_READ = 2**27
_SLAB = 16

Work = Generator[object, None, object]


@dataclass(frozen=True)
class Region:
    """The parts of the pixels at an index, reduced by a factor along each axis of the array."""

    parts: Decomposition[Floats]
    index: Index
    factors: tuple[int, ...]


def wanted_box(layout: Layout, box: Box) -> Box:
    """The box itself, or the whole plane or volume if that is small."""
    return whole_of(layout.pixels) if _is_small(layout) else box


def solve_region(
    source: ArrayLike, plan: Plan, plane: Index, box: Box, workers: int
) -> Generator[object, None, Region]:
    """Solve a small plane or volume whole, and otherwise only the box, binned if it is large."""
    layout, ones = plan.layout, (1,) * len(plane)
    if _is_small(layout):
        return Region((yield from run(plan, source, workers, plane)), plane, ones)
    sides = [min(max(length, _SLAB), _MAX_SIDE) for length in shape_of(box)]
    box = _resized(box, sides, layout.pixels)
    index, clip = layout.within(plane, box), boxes_after(plan, plane)[0]
    # A model that solves a binned copy needs all of the image, provided that it is quick to read.
    sees_all = (
        plan.piece(plane).models[0].solves_binned
        and math.prod(shape_of(clip)) <= _MAX_READ * layout.colours
        and not plan.steps_at(When.BEFORE)
    )
    if (excess := layout.colours * math.prod(shape_of(box)) / _BUDGET) > 1:
        reduce = _enlarge_binned if sees_all else _solve_thinned
        return (yield from reduce(source, plan, index, clip, math.ceil(excess**0.5), workers))

    def context(solved: Index) -> Index:
        around = _with_halo(plan, solved)
        lengths = [
            length if side == _SLAB else max(length, _CONTEXT_SIDE[len(box)])
            for length, side in zip(shape_of(around), sides, strict=True)
        ]
        wide = whole_of(layout.pixels) if sees_all else _resized(around, lengths, layout.pixels)
        return layout.within(solved, wide)

    solving = run(plan, source, workers, index, partial(_each_frame, _solve_box), context)
    return Region((yield from solving), index, ones)


def _each_frame(
    solve: Callable[..., Work], plan: Plan, pixels: NDArray[Any], index: Index, workers: int
) -> Solving:
    """A ``Solver`` that solves the box of one frame after another."""
    outputs, box = allocate(shape_of(index)), tuple(index[axis] for axis in plan.layout.axes)
    for plane in plan.layout.indices():
        at = relative(plan.layout.within(plane, box), index)
        views = {name: part[at] for name, part in outputs.items()}
        solving = solve(plan, pixels, plane, box, workers, views)
        yield from relay(solving, lambda _: Progress(0, 1))
    return outputs, plan.max_num_iter


def _solve_box(
    plan: Plan, pixels: NDArray[Any], plane: Index, box: Box, workers: int, outputs: Outputs
) -> Work:
    """Solve a box like a tile, with the pixels of its plane as the overview."""
    overview = yield from _overview(pixels, plan, plane, workers)
    layout, index = plan.layout, plan.layout.within(plane, box)
    solved, alone = _with_halo(plan, index), plan.piece(index)
    wide, shown = (
        plan.overlays.piece(pixels[at], at).illuminated(layout, overview.illumination, cuts)
        for at, cuts in ((layout.within(plane, solved), solved), (index, box))
    )
    model, setup = alone.alone
    parts = yield from model.solve(setup, wide, workers, overview.mean)
    kept = Parts(*overview.align(parts, solved, box, alone.layout.pixels))
    return (yield from write_piece(alone, shown, kept, workers, overview.centre, outputs))


def _overview(
    source: ArrayLike, plan: Plan, plane: Index, workers: int
) -> Generator[object, None, Overview]:
    model, setup = (alone := plan.piece(plane)).alone
    piece = plan.overlays.piece(load(source[plane]), plane)
    values = piece.binned(plan.layout, model.overview_bins(setup))
    return (yield from solve_overview(alone, values, workers))


def _enlarge_binned(
    source: ArrayLike, plan: Plan, index: Index, clip: Index, factor: int, workers: int
) -> Generator[object, None, Region]:
    """Fit the whole plane or volume, and enlarge its solution over a binned copy of a box."""
    layout = plan.layout
    bins = [factor if index[axis].stop - index[axis].start > _SLAB else 1 for axis in layout.axes]
    cuts = [(index[axis], side) for axis, side in zip(layout.axes, bins, strict=True)]
    box = [slice(cut.start // side * side, cut.stop) for cut, side in cuts]
    on_bins = [slice(cut.start // side, -(-cut.stop // side)) for cut, side in cuts]
    factors = tuple(dict(zip(layout.axes, bins, strict=True)).get(a, 1) for a in range(len(index)))
    read = layout.within(clip, box)
    image, frames = binned(exact_floats(load(source[read])), factors), layout.indices(clip)

    def solve(small: Plan, pixels: Any, plane: Index, _: Box, workers: int, out: Outputs) -> Work:
        fitted = (yield from _overview(source, plan, next(frames), workers)).illumination
        piece = small.overlays.piece(pixels[plane], plane)
        piece = piece.illuminated(small.layout, fitted.coarser(bins), on_bins)
        model, setup = (alone := small.piece(plane)).alone
        parts = yield from model.solve(setup, piece, workers)
        return (yield from write_piece(alone, piece, parts, workers, Centre(), out))

    small = plan.piece(read).reduced(image.shape, bins)
    frame = small.layout.within(relative(index, clip), whole_of(small.layout.pixels))
    parts = yield from run(small, image, workers, frame, partial(_each_frame, solve))
    return Region(parts, layout.within(index, box), factors)


def _solve_thinned(
    source: ArrayLike, plan: Plan, index: Index, clip: Index, factor: int, workers: int
) -> Generator[object, None, Region]:
    """Solve a reduced copy: subsample to twice the wanted size, and then bin by 2."""
    layout, stride = plan.layout, -(-factor // 2)
    read = layout.within(clip, [index[axis] for axis in layout.axes])
    wide = [axis for axis in layout.axes if shape_of(index)[axis] > max(_SLAB, 4 * stride)]
    thinned = tuple(slice(c.start, c.stop, stride if a in wide else 1) for a, c in enumerate(read))
    pairs = [2 if axis in wide else 1 for axis in range(len(index))]
    image = binned(exact_floats(load(source[thinned])), pairs)
    factors = tuple(2 * stride if axis in wide else 1 for axis in range(len(index)))
    small = plan.piece(read).reduced(image.shape, [factors[axis] for axis in layout.axes])
    frame = small.layout.within(relative(index, clip), whole_of(small.layout.pixels))
    return Region((yield from run(small, image, workers, frame)), index, factors)


def _with_halo(plan: Plan, index: Index) -> Box:
    """The box that is solved for an index. No neighbour blends in, so its halo is doubled."""
    box = tuple(index[axis] for axis in plan.layout.axes)
    sides = [n + 4 * halo for n, halo in zip(shape_of(box), halos(box, plan.halo), strict=True)]
    return _resized(box, sides, plan.layout.pixels)


def _resized(box: Box, sides: list[int], pixels: tuple[int, ...]) -> Box:
    """A box with these sides and the same centre, shifted to lie inside the image."""
    starts = [
        max(0, min((cut.start + cut.stop - side) // 2, length - side))
        for cut, side, length in zip(box, sides, pixels, strict=True)
    ]
    return tuple(slice(s, min(s + n, end)) for s, n, end in zip(starts, sides, pixels, strict=True))


def _is_small(layout: Layout) -> bool:
    return layout.colours * math.prod(layout.pixels) <= _BUDGET
