"""Solve the cartoon of one plane or volume.

A cartoon's feature sizes are proportional to the image's size. So a large image is binned and
solved once, and the solution is upsampled with the full image as a guide for the contours. Tiles
and previews upsample that same solution.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.piece import Piece
from napari_elastica.job.scaling import Scaling
from napari_elastica.job.setup import Setup
from napari_elastica.models.binning import binned, bounded_factors, factors_for
from napari_elastica.models.boxes import box_mean
from napari_elastica.models.chosen import NO_MARKS, Chosen
from napari_elastica.models.colour import from_opponent, to_opponent
from napari_elastica.models.dtypes import Floats, Values
from napari_elastica.models.filters import blurred
from napari_elastica.models.illumination.fitting import Illumination
from napari_elastica.models.methods import start_solver
from napari_elastica.models.problem import STAGE, Iterate, Parts, Problem, Solve, relay
from napari_elastica.models.quantiles import median
from napari_elastica.models.threads import in_slabs
from napari_elastica.smooth.cartoon import choosing as choices
from napari_elastica.smooth.cartoon import features
from napari_elastica.smooth.cartoon.contours import Enlargement, contour_share
from napari_elastica.smooth.cartoon.shading import LENGTH_IN_BINS, Scene, Sizes, find_shading
from napari_elastica.smooth.cartoon.texture_map import smoothing_level

# The limit on the logarithm of the gain. A larger one would only amplify rounding errors.
_MAX_LOG_GAIN = 7
# The blur, in the solver's bins, that separates a surface's grain from its shading.
_GRAIN = 0.8


@dataclass(frozen=True)
class Solution(Illumination):
    """The shading of a whole plane or volume, with the binned solution that it came from."""

    parts: Parts | Enlargement | None = None
    """In scaled intensities. None if the bins are too coarse for the requested texture size."""
    bins: tuple[float, ...] = ()
    """The bin size of those parts, in pixels."""

    def coarser(self, factors: Sequence[int]) -> Self:
        """A solution that is as fine as the image is dropped."""
        parts = self.parts if isinstance(self.parts, Enlargement) else None
        bins = tuple(np.divide(self.bins, factors).tolist())
        return replace(super().coarser(factors), parts=parts, bins=bins)

    def __sizeof__(self) -> int:
        held = self.parts.fields if isinstance(self.parts, Enlargement) else self.parts
        return super().__sizeof__() + sum(array.nbytes for array in (() if held is None else held))


def bin_factors(setup: Setup) -> tuple[tuple[int, ...], bool]:
    """The bin sizes, and whether they resolve the texture size. The number of bins is limited."""
    layout, usual = setup.layout, choices.usual_texture_size(setup.layout.lengths)
    side = choices.bin_side(min(setup.parameters.texture_size, usual))
    wanted = factors_for(layout.pixels, layout.spacing, side)
    if wanted == bounded_factors(layout.pixels, layout.spacing, side):
        return wanted, True
    return bounded_factors(layout.pixels, layout.spacing, choices.bin_side(usual)), False


def find_cartoon(
    setup: Setup, values: Values, workers: int, finds_shading: bool
) -> Generator[Iterate, None, Solution]:
    """Solve a plane or volume that is binned by ``bin_factors``, and find its shading."""
    layout, chosen = setup.layout, setup.parameters
    factors, is_final = bin_factors(setup)
    steps = np.multiply(layout.spacing, factors)
    spacing = tuple((steps / steps.min()).tolist())
    scaling = Scaling(chosen if max(factors) == 1 else replace(chosen, **NO_MARKS))
    problem = yield from relay(scaling.problem(values, spacing, workers), lambda _: STAGE)
    solving = _solve(setup, problem, float(steps.min()))
    parts, share = yield from relay(solving, lambda step: step if is_final else STAGE)
    finished = _with_features(parts, problem, share)
    shading = _shading(setup, finished.structure, problem, factors, finds_shading)
    smooth, coarse, level = yield from relay(shading, lambda _: STAGE)
    solution: Parts | Enlargement = finished
    if max(factors) > 1:
        solution = Enlargement.of(parts.structure, problem.image, share, spacing)
    return Solution(smooth, coarse, level, None, factors, solution if is_final else None, factors)


def solve_cartoon(setup: Setup, problem: Problem) -> Solve:
    """Solve a problem at full resolution. The v returned includes w."""
    parts, share = yield from _solve(setup, problem, 1.0)
    return _with_features(parts, problem, share)


def _with_features(parts: Parts, problem: Problem, share: Floats) -> Parts:
    return parts._replace(structure=parts.structure + share * (problem.image - parts.structure))


def _solve(
    setup: Setup, problem: Problem, pixel: float
) -> Generator[Iterate, None, tuple[Parts, Floats]]:
    """Solve on bins of side ``pixel``. Returns the parts, and the picture's share in features."""
    chosen = Chosen.of(setup.parameters)
    size, level = chosen.texture_size / pixel, None
    noise = min(chosen.noise_level / chosen.span / pixel ** (len(problem.spacing) / 2), 1)
    if size and chosen.texture_gain:
        measuring = smoothing_level(
            problem, max(size, choices.LEAST_SIZE), chosen.texture_gain, noise
        )
        level = yield from relay(measuring, lambda _: STAGE)
    parameters = choices.for_texture_size(chosen, size)
    steps = start_solver(setup.method, replace(problem, level=level), parameters)
    # The parts so far can't be shown, since the shading is found from the finished cartoon.
    v, w, n = yield from relay(steps, lambda step: step._replace(parts=None))
    v = v + w
    del w, level
    yield STAGE
    v += contour_share(v, problem.image, problem.spacing)
    yield STAGE
    usual = choices.usual_texture_size(setup.layout.lengths) / pixel
    sizes = features.Sizes(*(max(side, choices.LEAST_SIZE) for side in (min(size, usual), size)))
    share = features.picture_share(v, problem, chosen, sizes, noise)
    return Parts(v, np.broadcast_to(np.float32(0), v.shape), n), share


def cartoon_at(setup: Setup, piece: Piece, workers: int) -> Generator[None, None, Parts]:
    """Get a piece's parts by cropping or upsampling its ``Solution``."""
    assert isinstance(piece.illumination, Solution)
    solution, factors = piece.illumination.parts, piece.illumination.bins
    layout, scaling = setup.layout, Scaling(setup.parameters)
    if isinstance(solution, Parts):
        v, w, n = (part[:, *piece.box] for part in solution)
    else:
        assert solution is not None
        v = np.empty(layout.view(piece.pixels).shape, np.float32)
        w = n = np.broadcast_to(np.float32(0), v.shape)
        # Texture that is finer than a bin must not fray the contours, unless bold texture stays.
        would_fray = setup.parameters.texture_gain != 0
        sides = [2 * int(factor / 4) * would_fray + 1 for factor in factors]

        def enlarge(rows: slice) -> None:
            wide = slice(max(rows.start - sides[0] // 2, 0), rows.stop + sides[0] // 2)
            inner = slice(rows.start - wide.start, rows.stop - wide.start)
            picture = scaling.linear(piece.cut(layout, wide).binned(layout, [1] * len(sides)))
            picture = _mean_of_known(picture, sides)[:, inner]
            v[:, rows] = solution.at(to_opponent(picture), factors, piece.cut(layout, rows).box)

        yield from in_slabs(enlarge, v.shape, workers, least=8 * sides[0])
    if piece.field is not None:  # the given shading was removed before the solve
        gain, offset = map(layout.view, piece.field)
        shift = (scaling.low * (gain - 1) + offset) / scaling.span
        v = to_opponent((from_opponent(v) * gain + shift).astype(np.float32))
    return Parts(v, w, n)


def _mean_of_known(values: Floats, sides: Sequence[int]) -> Floats:
    box, holes = [1, *sides], np.isnan(values)
    if not holes.any():
        return box_mean(values, box)
    return box_mean(np.where(holes, 0, values), box) / box_mean(~holes, box).clip(1e-6)


def _shading(
    setup: Setup, cartoon: Floats, problem: Problem, factors: Sequence[int], finds_shading: bool
) -> Generator[None, None, tuple[Floats, tuple[int, ...], NDArray[np.float64]]]:
    """Return the binned smooth part, its bin sizes in pixels, and the background level."""
    layout, scaling, is_gain = setup.layout, Scaling(setup.parameters), setup.multiplicative
    chosen = scaling.parameters
    length = choices.length_of(layout.lengths)
    steps = np.multiply(layout.spacing, factors)
    more = factors_for(cartoon.shape[1:], steps.tolist(), length / LENGTH_IN_BINS)
    steps = steps * more
    side = float(steps.min())
    small = binned(cartoon, more).copy()
    known = np.ones(small.shape[1:], bool)
    if problem.missing is not None and not problem.missing.all():
        known = binned(problem.missing.astype(np.float32), more) < 1
    # A gain is measured from zero. Haze is not, and its darkest value stands in for black.
    black = -scaling.low / scaling.span if is_gain else 0.0
    small[0] -= np.float32(np.clip(black, -1e4, 1e4))
    smooth = np.zeros(known.shape, np.float32)
    if finds_shading:
        # A contour is a step on any grid, while the slope of shading grows with the bins.
        steepness = math.sqrt(min(choices.strength_of(chosen), 1) * side * LENGTH_IN_BINS / length)
        sizes = Sizes(min(chosen.shading_size, 100 * length) / side, length / side)
        spacing = (steps / side).tolist()
        fine = problem.image[0] - blurred(problem.image[0], _GRAIN, problem.spacing)
        scene = Scene(small, binned(np.minimum(fine * fine, 1), more), known, spacing)
        smooth = yield from find_shading(scene, sizes, is_gain, steepness)
    picture = from_opponent(binned(cartoon, more)).astype(float) * scaling.span + scaling.low
    if is_gain:
        smooth = np.exp(np.clip(smooth, -_MAX_LOG_GAIN, _MAX_LOG_GAIN))
        smooth /= smooth.mean(where=known)
        picture /= smooth
    else:
        smooth = (smooth - smooth.mean(where=known)) * np.float32(scaling.span)
        picture -= smooth
    level = np.reshape([median(colour[known]) for colour in picture], (-1, *[1] * known.ndim))
    return smooth[None], tuple(np.multiply(factors, more).tolist()), level
