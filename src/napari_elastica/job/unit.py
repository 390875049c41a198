"""Find the light of one plane or volume, and solve it."""

import math
from dataclasses import replace

import numpy as np

from napari_elastica.job.layout import Index
from napari_elastica.job.piece import Piece
from napari_elastica.job.plan import Plan
from napari_elastica.models.light.field import fit_light
from napari_elastica.models.light.reducing import reduction
from napari_elastica.models.problem import Floats, Iterate, Parts, Solve, relay
from napari_elastica.tuning.methods import start_solver

STAGE = Iterate(0, math.nan)


def light_unit(plan: Plan, index: Index, unit: Piece) -> Piece:
    """A whole unit with its light."""
    layout = plan.layout
    if plan.thumbnail is not None:
        return unit.lit(layout, fit_light(plan.thumbnail, plan.lighting(index)))
    factors = reduction(layout.pixels, layout.spacing)
    return unit.lit(layout, plan.light(index, unit.binned(layout, factors), factors))


def solve_unit(
    plan: Plan, index: Index, unit: Piece, workers: int, mean: Floats | None = None
) -> Solve:
    """Solve the unit at an index, or a piece of it. The parts are on the models' scale."""
    scaling = plan.scaling(index)
    posing = scaling.problem(plan.layout.view(unit.counted), plan.layout.spacing, workers)
    problem = yield from relay(posing, lambda _: STAGE)
    flat = problem.image.reshape(len(problem.image), -1)
    if np.array_equal(flat.min(axis=1), flat.max(axis=1)):
        return Parts(problem.image, np.zeros_like(problem.image), np.zeros_like(problem.image))
    return (
        yield from start_solver(
            plan.settings.method, replace(problem, mean=mean), scaling.parameters
        )
    )
