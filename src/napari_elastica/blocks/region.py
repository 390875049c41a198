"""Solve one region for the preview, so that it matches a run on the whole plane or volume."""

import math
from collections.abc import Generator
from dataclasses import dataclass

from napari_elastica.blocks.overview import Overview, reduced_plan, reduction, solve_overview
from napari_elastica.blocks.tiling import Box, halos, relative
from napari_elastica.job.arrays import ArrayLike, load
from napari_elastica.job.cartoon import Cartoon
from napari_elastica.job.destriping import destriped, with_stripes
from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.outputs import Centre, finish_piece
from napari_elastica.job.piece import exact_floats
from napari_elastica.job.piece_solver import solve_piece
from napari_elastica.job.plan import Plan
from napari_elastica.job.running import Progress, assemble, run
from napari_elastica.job.stripes import stripes_of
from napari_elastica.job.time import frames_around
from napari_elastica.models.binning import binned
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.problem import Parts
from napari_elastica.result import Decomposition

_BUDGET = 1_500_000
_CONTEXT_SIDE = {2: 2048, 3: 512}
_MAX_SIDE = 16384
_MAX_CARTOON = 2**27
_SLAB = 16


@dataclass(frozen=True)
class Region:
    """The parts of the pixels at an index, reduced by a factor along each axis of the array."""

    plan: Plan
    parts: Decomposition[Floats]
    index: Index
    factors: tuple[int, ...]


def wanted_box(layout: Layout, box: Box) -> Box:
    """The box itself, or the whole plane or volume if that is small."""
    return tuple(slice(0, length) for length in layout.pixels) if _is_small(layout) else box


def solve_region(
    source: ArrayLike, plan: Plan, plane: Index, box: Box, workers: int
) -> Generator[object, None, Region]:
    """Solve a small plane or volume whole, and otherwise only the box, binned if it is large."""
    layout = plan.layout
    ones = (1,) * len(layout.shape)
    if _is_small(layout):
        return Region(
            plan.piece(plane), (yield from solve_frame(source, plan, plane, workers)), plane, ones
        )

    sides = [min(max(cut.stop - cut.start, _SLAB), _MAX_SIDE) for cut in box]
    box = _resized(box, sides, layout.pixels)
    index = layout.within(plane, box)
    excess = layout.colours * math.prod(cut.stop - cut.start for cut in box) / _BUDGET
    # A cartoon is solved on the whole binned image anyway, provided that it is quick to read.
    sees_all = (
        plan.is_cartoon(plane) and math.prod(layout.pixels) <= _MAX_CARTOON and not plan.stripes
    )
    if excess > 1 and sees_all:
        return (
            yield from _reduce_cartoon(source, plan, plane, box, math.ceil(excess**0.5), workers)
        )
    if excess > 1:
        return (yield from _solve_reduced(source, plan, index, math.ceil(excess**0.5), workers))

    solved = _resized(
        box,
        [n + 4 * halo for n, halo in zip(sides, halos(box, plan.margin), strict=True)],
        layout.pixels,
    )
    sides = [
        (s.stop - s.start) if n == _SLAB else max(s.stop - s.start, _CONTEXT_SIDE[len(box)])
        for s, n in zip(solved, sides, strict=True)
    ]
    context = _resized(solved, list(layout.pixels) if sees_all else sides, layout.pixels)
    overview = yield from _overview(source, plan, layout.within(plane, context), workers)
    piece, whole = plan.piece(index), plan.piece(index).layout.index({})
    boxes = relative(solved, context), relative(box, context)
    around, stripes = layout.within(plane, solved), None
    pixels, inner = load(source[around]), relative(index, around)
    if plan.stripes:
        stripes = yield from stripes_of(
            source, layout, plan.stripes, plan.overlays.mask, workers, around
        )
        pixels = destriped(pixels, stripes)
    wide = plan.overlays.piece(pixels, around).illuminated(layout, overview.illumination, boxes[0])
    shown = plan.overlays.piece(pixels[inner], index).illuminated(
        layout, overview.illumination, boxes[1]
    )
    parts = yield from solve_piece(piece, whole, wide, workers, overview.mean)
    kept = Parts(*overview.align(parts, *boxes, piece.layout.pixels))
    outputs = yield from finish_piece(piece, whole, shown, kept, workers, overview.centre)
    result = assemble(piece, outputs, plan.max_num_iter, workers)
    return Region(
        piece, result if stripes is None else with_stripes(result, stripes[inner]), index, ones
    )


def solve_frame(
    source: ArrayLike, plan: Plan, plane: Index, workers: int
) -> Generator[Progress, None, Decomposition[Floats]]:
    """Solve one plane or volume as a full run would. A frame gets its neighbours too."""
    axis = plan.layout.time_axis
    if axis is None or plan.layout.frames == 1:
        return (yield from run(plan.piece(plane), load(source[plane]), workers))
    near = frames_around(plane[axis].start, plan.layout.frames)
    clip = (*plane[:axis], slice(near.start, near.stop), *plane[axis + 1 :])
    frame = near.index(plane[axis].start)
    return (yield from run(plan.piece(clip), load(source[clip]), workers, frame=frame))


def _overview(
    source: ArrayLike, plan: Plan, index: Index, workers: int
) -> Generator[object, None, Overview]:
    around = plan.piece(index)
    small = plan.overlays.piece(load(source[index]), index).binned(plan.layout, reduction(around))
    return (yield from solve_overview(around, small, workers))


def _reduce_cartoon(
    source: ArrayLike, plan: Plan, plane: Index, box: Box, factor: int, workers: int
) -> Generator[object, None, Region]:
    """Solve the cartoon of the whole plane or volume, and return a box of it, binned."""
    layout, cartoon = plan.layout, (yield from _overview(source, plan, plane, workers)).illumination
    assert isinstance(cartoon, Cartoon)
    bin_sizes = [factor if cut.stop - cut.start > _SLAB else 1 for cut in box]
    pairs = list(zip(box, bin_sizes, strict=True))
    index = layout.within(plane, [slice(cut.start // k * k, cut.stop) for cut, k in pairs])
    by_axis = dict(zip(layout.axes, bin_sizes, strict=True))
    factors = tuple(by_axis.get(axis, 1) for axis in range(len(index)))
    image = binned(exact_floats(load(source[index])), factors)
    small = reduced_plan(plan.piece(index), image.shape, bin_sizes)
    whole, bins = small.layout.index({}), [slice(c.start // k, -(-c.stop // k)) for c, k in pairs]
    piece = small.overlays.piece(image, whole).illuminated(
        small.layout, cartoon.coarser(bin_sizes), bins
    )
    parts = yield from solve_piece(small, whole, piece, workers)
    outputs = yield from finish_piece(small, whole, piece, parts, workers, Centre())
    return Region(small, assemble(small, outputs, plan.max_num_iter, workers), index, factors)


def _solve_reduced(
    source: ArrayLike, plan: Plan, index: Index, factor: int, workers: int
) -> Generator[object, None, Region]:
    """Solve a reduced copy: subsample to twice the wanted size, and then bin by 2."""
    stride = -(-factor // 2)
    lengths = {axis: index[axis].stop - index[axis].start for axis in plan.layout.axes}
    wide = [axis for axis, n in lengths.items() if n > max(_SLAB, 4 * stride)]
    thinned = tuple(slice(c.start, c.stop, stride if a in wide else 1) for a, c in enumerate(index))
    pairs = [2 if axis in wide else 1 for axis in range(len(index))]
    image = binned(exact_floats(load(source[thinned])), pairs)
    factors = tuple(2 * stride if axis in wide else 1 for axis in range(len(index)))
    small = reduced_plan(plan.piece(index), image.shape, [factors[axis] for axis in lengths])
    return Region(small, (yield from run(small, image, workers)), index, factors)


def _resized(box: Box, sides: list[int], pixels: tuple[int, ...]) -> Box:
    """A box with these sides and the same centre, shifted to lie inside the image."""
    starts = [
        max(0, min((cut.start + cut.stop - side) // 2, length - side))
        for cut, side, length in zip(box, sides, pixels, strict=True)
    ]
    return tuple(slice(s, min(s + n, end)) for s, n, end in zip(starts, sides, pixels, strict=True))


def _is_small(layout: Layout) -> bool:
    return layout.colours * math.prod(layout.pixels) <= _BUDGET
