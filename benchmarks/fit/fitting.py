"""Score a table of recipes, and improve one section of it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import optimize

from benchmarks.common import Array, psnr
from benchmarks.fit.cases import Case
from napari_elastica.job.scaling import Scaling
from napari_elastica.models.colour import from_opponent
from napari_elastica.models.methods import start_solver
from napari_elastica.models.problem import drain
from napari_elastica.steps.texture.denoising import Filter
from napari_elastica.steps.texture.step import Planes, texture_of
from napari_elastica.tuning.choosing import choose
from napari_elastica.tuning.recipes import RecipeTable

Score = Callable[[RecipeTable], float]
# These are chosen. They set the cost, or matter where the score does not look.
_FIXED = ("ramp_num_iter", "texture_gain", "faintest_texture")
_SHARES = ("softness_start", "softness", "start_share", "friction", "matched", "guiding", "broad")
_FACTORS = ("colour", "volume")
_PULL = 0.004  # dB for a factor of e from the start, which holds what hardly matters in place


def scaling_for(
    case: Case, recipes: RecipeTable, preset: str | None, method: str = "elastica"
) -> Scaling:
    """The parameters that ``decompose`` would choose with these recipes, and their scaling."""
    given, is_volume = replace(case.given, mirrors=1), len(case.layout.axes) == 3
    return Scaling(choose(given, case.measurements, preset, method, is_volume, recipes))


def reconstruct(case: Case, scaling: Scaling, method: str = "elastica") -> Array:
    """The solver's v + w."""
    problem = drain(scaling.problem(case.layout.view(case.image), case.layout.spacing, 1))
    parts = drain(start_solver(method, problem, scaling.parameters))
    found = np.empty(case.image.shape, np.float32)
    case.layout.view(found)[...] = from_opponent(parts.structure + parts.smooth)
    return found * np.float32(scaling.span) + np.float32(scaling.low)


def reconstruction(cases: Sequence[Case], preset: str | None, method: str = "elastica") -> Score:
    """The mean PSNR of ``reconstructed``."""
    return lambda recipes: _mean(
        cases,
        [
            psnr(reconstruct(c, scaling_for(c, recipes, preset, method), method), c.truth)
            for c in cases
        ],
    )


def softness(cases: Sequence[Case], preset: str | None) -> Score:
    """The same with the error of the slope, which keeps soft edges from turning into steps."""

    def one(recipes: RecipeTable, case: Case) -> float:
        error = reconstruct(case, scaling_for(case, recipes, preset)) - case.truth
        squares = (np.mean(one**2) for one in (error, *np.multiply(3, np.gradient(error))))
        return float(-10 * np.log10(sum(squares)))

    return lambda recipes: _mean(cases, [one(recipes, case) for case in cases])


def denoising(cases: Sequence[Case], recipes: RecipeTable) -> Score:
    """The gain of ``denoised`` in dB, from this table's reconstructions and another's filter.

    The errors are pooled as those of one picture's parts are, so that busy crops count most.
    """
    scalings = [scaling_for(case, recipes, None) for case in cases]
    cleans = [reconstruct(*pair) for pair in zip(cases, scalings, strict=True)]

    def error(constants: Filter, case: Case, scaling: Scaling, clean: Array) -> float:
        arrays = (clean, (case.image - clean).astype(np.float32), case.truth)
        views = (case.layout.view(array) for array in arrays)
        u, rest, truth = (view[:, None] if view.ndim == 3 else view for view in views)
        found = u + texture_of(scaling, Planes(u, rest, np.isfinite(rest)), constants)
        return float(np.mean((found - truth) ** 2) / np.mean((case.image - case.truth) ** 2))

    def score(other: RecipeTable) -> float:
        errors = map(partial(error, Filter(**other.values("filter"))), cases, scalings, cleans)
        return float(-10 * np.log10(_mean(cases, list(errors))))

    return score


def _mean(cases: Sequence[Case], scores: Sequence[float]) -> float:
    """Wider images count for more."""
    return float(np.average(scores, weights=[case.image.shape[1] for case in cases]))


def improve(recipes: RecipeTable, section: str, score: Score, rounds: int) -> RecipeTable:
    """Search around a section's values, on a logarithmic scale, with so many tries for each."""
    start = recipes.sections[section]
    names = [name for name in start if name not in _FIXED]
    sizes = [np.size(start[name]) for name in names]
    origin = np.hstack([start[name] for name in names])
    most = np.repeat(
        [1 if n in _SHARES and section not in _FACTORS else np.inf for n in names], sizes
    )

    def changed(steps: Array) -> RecipeTable:
        values = [float(f"{value:.3g}") for value in np.minimum(origin * np.exp(steps), most)]
        groups = (group.tolist() for group in np.split(np.array(values), np.cumsum(sizes)[:-1]))
        new = {name: g if len(g) > 1 else g[0] for name, g in zip(names, groups, strict=True)}
        return RecipeTable({**recipes.sections, section: {**start, **new}})

    found = optimize.minimize(
        lambda steps: _PULL * steps @ steps - score(changed(steps)),
        np.zeros(origin.size),
        method="COBYQA",
        bounds=[(-3, 3)] * origin.size,
        options={"maxfev": rounds * origin.size, "initial_tr_radius": 0.4, "final_tr_radius": 0.03},
    )
    return changed(found.x)
