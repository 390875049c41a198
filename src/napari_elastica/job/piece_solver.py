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
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.illumination.fitting import fit_illumination
from napari_elastica.models.illumination.thumbnail import thumbnail_factors
from napari_elastica.models.methods import start_solver
from napari_elastica.models.problem import STAGE, Iterate, Parts, Solve, relay


def with_illumination(
    plan: Plan, index: Index, piece: Piece, workers: int
) -> Generator[Iterate, None, Piece]:
    """Fit the illumination of a whole plane or volume, and attach it to the piece."""
    layout = plan.layout
    if plan.is_cartoon(index):
        values = piece.binned(layout, bin_factors(plan, index))
        return piece.illuminated(layout, (yield from find_cartoon(plan, index, values, workers)))
    if plan.thumbnail is not None:
        return piece.illuminated(
            layout, fit_illumination(plan.thumbnail, plan.illumination_settings(index))
        )
    factors = thumbnail_factors(layout.pixels, layout.spacing)
    return piece.illuminated(
        layout, plan.illumination(index, piece.binned(layout, factors), factors)
    )


def solve_piece(
    plan: Plan, index: Index, piece: Piece, workers: int, mean: Floats | None = None
) -> Solve:
    """Solve the plane or volume at an index, or a piece of it, in scaled intensities."""
    if isinstance(piece.illumination, Cartoon) and piece.illumination.solution is not None:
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
