"""Fit the illumination of one plane or volume, and solve it."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from napari_elastica.job.cartoon import (
    Cartoon,
    bin_factors,
    cartoon_at,
    find_cartoon,
    solve_cartoon,
)
from napari_elastica.job.layout import Index
from napari_elastica.job.piece import Piece
from napari_elastica.job.plan import Plan
from napari_elastica.job.spots import lift_spots
from napari_elastica.models.light.field import fit_light
from napari_elastica.models.light.reducing import reduction
from napari_elastica.models.problem import STAGE, Floats, Iterate, Parts, Solve, relay
from napari_elastica.tuning.methods import start_solver


def light_unit(
    plan: Plan, index: Index, piece: Piece, workers: int
) -> Generator[Iterate, None, Piece]:
    """Fit the illumination of a whole plane or volume, and attach it to the piece."""
    layout = plan.layout
    if plan.is_cartoon(index):
        values = piece.binned(layout, bin_factors(plan, index))
        return piece.lit(layout, (yield from find_cartoon(plan, index, values, workers)))
    if plan.thumbnail is not None:
        return piece.lit(layout, fit_light(plan.thumbnail, plan.lighting(index)))
    factors = reduction(layout.pixels, layout.spacing)
    return piece.lit(layout, plan.light(index, piece.binned(layout, factors), factors))


def solve_unit(
    plan: Plan, index: Index, piece: Piece, workers: int, mean: Floats | None = None
) -> Solve:
    """Solve the plane or volume at an index, or a piece of it, in scaled intensities."""
    if isinstance(piece.light, Cartoon) and piece.light.solution is not None:
        return (yield from relay(cartoon_at(plan, index, piece, workers), lambda _: STAGE))
    scaling = plan.scaling(index)
    posing = scaling.problem(plan.layout.view(piece.counted), plan.layout.spacing, workers)
    problem = yield from relay(posing, lambda _: STAGE)
    flat = problem.image.reshape(len(problem.image), -1)
    if np.array_equal(flat.min(axis=1), flat.max(axis=1)):
        v, w, n = problem.image, np.zeros_like(problem.image), np.zeros_like(problem.image)
        return Parts(w, v, n) if plan.lifts_spots(index) else Parts(v, w, n)
    problem = replace(problem, mean=mean)
    if plan.is_cartoon(index):
        return (yield from solve_cartoon(plan, index, problem))
    parts = yield from start_solver(plan.settings.method, problem, scaling.parameters)
    if plan.lifts_spots(index):
        return (
            yield from relay(lift_spots(parts, problem, plan.chosen_at(index)), lambda _: STAGE)
        )
    return parts
