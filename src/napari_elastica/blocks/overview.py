"""The overview: a binned copy of a plane or volume, which gives its tiles what they share.

A single tile cannot tell a large object from brighter illumination, but the overview can. The
illumination is fitted to the overview, exactly as for an image that is not tiled. If the solver
finds the smooth part itself, it also solves the overview, and each tile takes the low frequencies
of its smooth part from there.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_elastica.blocks.tiling import Box, relative
from napari_elastica.job.cartoon import bin_factors, find_cartoon
from napari_elastica.job.checks.selection import check_overview
from napari_elastica.job.outputs import Centre, centre_of
from napari_elastica.job.piece import Piece
from napari_elastica.job.piece_solver import solve_piece
from napari_elastica.job.plan import Plan
from napari_elastica.models.binning import bounded_factors, enlarged
from napari_elastica.models.colour import from_opponent, to_opponent
from napari_elastica.models.dtypes import Floats, Values
from napari_elastica.models.illumination.fitting import Illumination
from napari_elastica.models.illumination.thumbnail import thumbnail_factors
from napari_elastica.models.problem import Iterate, Parts
from napari_elastica.tuning.conversions import for_reduced_image

_LEAST_FACTOR = {2: 4, 3: 2}


@dataclass(frozen=True)
class Overview:
    """The illumination, with the mean and the solver's smooth part in scaled intensities."""

    illumination: Illumination
    mean: Floats
    centre: Centre
    smooth: Floats | None = None
    factors: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()

    def align(self, parts: Parts, solved: Box, kept: Box, size: Sequence[int]) -> Floats:
        """Match a tile's low frequencies to the overview. Returns v, w and n in ``kept``."""
        inner = (slice(None), *relative(kept, solved))
        v, w, n = (part[inner] for part in parts)
        if self.smooth is None:
            return np.stack([v, w, n])
        shift = enlarged(self.smooth, self.factors, solved, extrapolate=False) - parts.smooth
        # The overview is used for scales above half a tile, or above a few dozen of its bins.
        widths = [min(n, max(n // 2, 48 * k)) for n, k in zip(size, self.factors, strict=True)]
        for _ in range(2):
            shift = ndimage.uniform_filter(shift, [1, *widths])
        return np.stack([v - shift[inner], w + shift[inner], n])

    def __sizeof__(self) -> int:
        return self.illumination.__sizeof__() + (0 if self.smooth is None else self.smooth.nbytes)


def reduction(plan: Plan) -> tuple[int, ...]:
    """The overview's bin size along each axis, given the plan of one plane or volume."""
    layout = plan.layout
    if plan.is_cartoon(layout.index({})):
        return bin_factors(plan, layout.index({}))
    if plan.uses_illumination(layout.index({})) or plan.lifts_spots(layout.index({})):
        return thumbnail_factors(layout.pixels, layout.spacing)
    least = _LEAST_FACTOR[len(layout.axes)]
    return bounded_factors(layout.pixels, layout.spacing, least)


def reduced_plan(plan: Plan, shape: tuple[int, ...], factors: Sequence[float]) -> Plan:
    """The plan for a copy of this shape, reduced by these factors along the solved axes."""
    sizes = [h * factor for h, factor in zip(plan.layout.spacing, factors, strict=True)]
    layout = replace(plan.layout, shape=shape, spacing=tuple(h / min(sizes) for h in sizes))
    chosen = tuple(
        replace(for_reduced_image(p, min(sizes)), stroke_width=(p.stroke_width or 0) / min(sizes))
        for p in plan.chosen
    )
    overlays = plan.overlays.coarser(dict(zip(layout.axes, factors, strict=True)))
    return replace(plan, layout=layout, chosen=chosen, overlays=overlays, thumbnail=None)


def solve_overview(
    plan: Plan, values: Values, workers: int = 1
) -> Generator[Iterate, None, Overview]:
    """Solve one plane or volume that is binned by ``reduction``, with colours first."""
    index, factors = plan.layout.index({}), reduction(plan)
    if plan.is_cartoon(index):
        illumination: Illumination = yield from find_cartoon(plan, index, values, workers)
    else:
        illumination = plan.illumination(index, values, factors)
    if illumination.border is not None:
        values = np.where(illumination.border.bins, np.nan, values)
    known = ~np.isnan(values)
    if plan.uses_illumination(index):
        linear = np.nan_to_num(plan.scaling(index).linear(values))
        total = to_opponent(linear).reshape(len(values), -1).sum(axis=1, dtype=float)
        mean = (total / max(np.count_nonzero(known[0]), 1)).astype(np.float32)
        return Overview(
            illumination,
            mean,
            Centre(),
            warnings=check_overview(plan, values, factors, illumination),
        )
    image = np.moveaxis(values, 0, -1) if plan.layout.rgb else values[0]
    image = np.expand_dims(image, plan.layout.outer_axes)
    small = reduced_plan(plan.bare(), image.shape, factors)
    parts = yield from solve_piece(small, small.layout.index({}), Piece(image), workers)
    centre = centre_of(small.scaling(index), from_opponent(parts.smooth), known)
    mean = np.sum(parts, axis=0).reshape(len(values), -1).mean(axis=1)
    if plan.lifts_spots(index):  # their background is local, so tiles need no help with it
        return Overview(illumination, mean, centre)
    smooth = parts.smooth - to_opponent(centre.offset)
    return Overview(illumination, mean, Centre(gain=centre.gain), smooth, factors)
