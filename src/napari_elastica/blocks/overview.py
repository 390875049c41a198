"""The smooth part of a whole plane or volume, found on a reduced copy.

A tile cannot tell whether it lies inside a large object or in brighter light. The overview can,
so each tile takes the broad course of its smooth part from here.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_elastica.blocks.tiling import Box, relative
from napari_elastica.job.arrays import as_floats
from napari_elastica.job.layout import Layout
from napari_elastica.job.plan import Plan
from napari_elastica.job.scaling import from_opponent, to_opponent
from napari_elastica.job.unit import Centre, centre_of, solve_unit
from napari_elastica.models.problem import Floats, Iterate, Parts
from napari_elastica.tuning.schedules import for_reduced_image

_MAX_VALUES = 2048**2
_LEAST_FACTOR = {2: 4, 3: 2}


@dataclass(frozen=True)
class Overview:
    """What all tiles of a unit share, on the models' scale."""

    smooth: Floats
    factors: tuple[int, ...]
    mean: Floats
    centre: Centre

    def align(self, parts: Parts, solved: Box, kept: Box, size: Sequence[int]) -> Floats:
        """Give a tile's smooth part this one's broad course. Returns v, w and n where kept."""
        shift = self._enlarged(solved) - parts.smooth
        # The overview is trusted above half a tile, or above a few dozen of its own pixels.
        widths = [min(n, max(n // 2, 48 * k)) for n, k in zip(size, self.factors, strict=True)]
        for _ in range(2):
            shift = ndimage.uniform_filter(shift, [1, *widths])
        inner = (slice(None), *relative(kept, solved))
        v, w, n = (part[inner] for part in parts)
        return np.stack([v - shift[inner], w + shift[inner], n])

    def _enlarged(self, box: Box) -> Floats:
        """The smooth part at the pixels of a box, by linear interpolation."""
        smooth = self.smooth
        for axis, (cut, factor) in enumerate(zip(box, self.factors, strict=True), start=1):
            last = smooth.shape[axis] - 1
            at = np.clip((np.arange(cut.start, cut.stop) + 0.5) / factor - 0.5, 0, last)
            below = at.astype(int)
            share = (at - below).astype(np.float32).reshape(-1, *[1] * (smooth.ndim - axis - 1))
            low, high = smooth.take(below, axis), smooth.take(np.minimum(below + 1, last), axis)
            smooth = low + share * (high - low)
        return smooth

    def __sizeof__(self) -> int:
        return self.smooth.nbytes


def reduction(layout: Layout) -> tuple[int, ...]:
    """How many pixels along each axis make one of the overview. Finer axes are reduced more."""
    factor = float(_LEAST_FACTOR[len(layout.axes)])
    while True:
        sides = list(zip(layout.pixels, layout.spacing, strict=True))
        factors = tuple(max(1, min(round(factor / h), length // 2)) for length, h in sides)
        if math.prod(layout.pixels) / math.prod(factors) <= _MAX_VALUES:
            return factors
        factor *= 2**0.5


def binned(piece: NDArray[Any], axes: Sequence[int], factors: Sequence[int]) -> NDArray[np.float64]:
    """The means of the known pixels in bins of these sizes along these axes."""
    total = as_floats(piece, np.float64)
    known = ~np.isnan(total)
    total[~known] = 0
    count = known.astype(np.float32)
    for axis, factor in zip(axes, factors, strict=True):
        starts = np.arange(0, total.shape[axis], factor)
        total, count = np.add.reduceat(total, starts, axis), np.add.reduceat(count, starts, axis)
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def reduced_plan(plan: Plan, shape: tuple[int, ...], factors: Sequence[float]) -> Plan:
    """The plan for a copy of this shape, reduced by these factors along the solved axes."""
    sizes = [h * factor for h, factor in zip(plan.layout.spacing, factors, strict=True)]
    layout = replace(plan.layout, shape=shape, spacing=tuple(h / min(sizes) for h in sizes))
    return Plan(layout, plan.settings, tuple(for_reduced_image(p, min(sizes)) for p in plan.chosen))


def solve_overview(
    plan: Plan, image: NDArray[np.float64], workers: int = 1
) -> Generator[Iterate, None, Overview]:
    """Solve a unit that was binned by its ``reduction``."""
    factors = reduction(plan.layout)
    small = reduced_plan(plan, image.shape, factors)
    index = small.layout.index({})
    parts = yield from solve_unit(small, index, image, workers)
    known = ~np.isnan(small.layout.view(image))
    centre = centre_of(small.scaling(index), from_opponent(parts.smooth), known)
    smooth = parts.smooth - to_opponent(centre.offset)
    mean = np.sum(parts, axis=0).reshape(len(smooth), -1).mean(axis=1)
    return Overview(smooth, factors, mean, Centre(0 * centre.offset, centre.gain))
