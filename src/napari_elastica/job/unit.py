"""Solve one plane or volume, and write its parts in the image's units."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.arrays import as_floats
from napari_elastica.job.layout import Index
from napari_elastica.job.plan import Plan
from napari_elastica.job.scaling import LIMIT, Scaling, from_opponent
from napari_elastica.models.problem import Floats, Iterate, Parts, Solve, relay
from napari_elastica.result import MAIN_PARTS
from napari_elastica.tuning.methods import start_solver

STORED_PARTS = (*MAIN_PARTS, "residual")
Outputs = dict[str, Floats]

STAGE = Iterate(0, math.nan)


@dataclass(frozen=True)
class Centre:
    """For each colour, the mean of the smooth part and that of the gain which it stands for."""

    offset: Floats
    gain: Floats | None


def solve_unit(
    plan: Plan, index: Index, unit: NDArray[Any], workers: int, mean: Floats | None = None
) -> Solve:
    """Solve the unit at an index, or a piece of it. The parts are on the models' scale."""
    scaling = plan.scaling(index)
    linear = scaling.linear(plan.layout.view(unit))
    yield STAGE
    posing = scaling.problem(linear, plan.layout.spacing, workers)
    problem = yield from relay(posing, lambda _: STAGE)
    del linear
    flat = problem.image.reshape(len(problem.image), -1)
    if np.array_equal(flat.min(axis=1), flat.max(axis=1)):
        return Parts(problem.image, np.zeros_like(problem.image), np.zeros_like(problem.image))
    return (
        yield from start_solver(
            plan.settings.method, replace(problem, mean=mean), scaling.parameters
        )
    )


def centre_of(scaling: Scaling, smooth: Floats, known: NDArray[np.bool_] | bool = True) -> Centre:
    """The constants that give a smooth part mean 0, or its gain mean 1, over the known pixels."""

    def mean(values: Floats) -> Floats:
        axes = tuple(range(1, values.ndim))
        count = values[0].size if known is True else np.sum(known, axes, keepdims=True)
        total = values.sum(axes, float, keepdims=True, where=known)
        return np.asarray(total / np.maximum(count, 1), np.float32)

    offset = mean(smooth)
    if not scaling.multiplicative:
        return Centre(offset, None)
    gain = mean(scaling.gain(smooth - offset))
    return Centre(offset, np.where(gain > 0, gain, np.float32(1)))


def write_unit(
    plan: Plan,
    index: Index,
    unit: NDArray[Any],
    parts: Parts,
    outputs: Outputs,
    centre: Centre | None = None,
) -> Generator[None, None, None]:
    """Fill zeroed outputs of the unit's shape, in stages. ``parts`` is used up."""
    scaling = plan.scaling(index)
    low, span = np.float32(scaling.low), np.float32(scaling.span)
    structure, smooth, oscillatory, reconstructed, residual = (
        plan.layout.view(outputs[name]) for name in STORED_PARTS
    )
    v, w, n = map(from_opponent, parts)
    image = scaling.linear(plan.layout.view(unit))
    holes = np.isnan(image)
    has_holes, is_clipped = holes.any(), (np.abs(image) >= LIMIT).any()
    yield
    centre = centre or centre_of(scaling, w, ~holes if has_holes else True)
    v += w
    w -= centre.offset
    if scaling.multiplicative:
        yield
        n = scaling.from_logarithm(v + n)
        yield
        v = scaling.from_logarithm(v)
        n -= v
    if has_holes:
        v[holes] = w[holes] = np.nan
    yield
    image -= v
    np.multiply(image, span, out=oscillatory)
    image -= n
    np.multiply(image, span, out=residual)
    yield
    v *= span
    np.add(v, low, out=reconstructed)
    if centre.gain is None:
        np.multiply(w, span, out=smooth)
        np.subtract(reconstructed, smooth, out=structure)
    else:
        np.divide(scaling.gain(w), centre.gain, out=smooth)
        np.divide(reconstructed, smooth, out=structure)
    yield
    if is_clipped:
        excess = as_floats(plan.layout.view(unit), np.float32) - reconstructed - oscillatory
        oscillatory += excess
        residual += excess
    if plan.layout.rgb and unit.shape[-1] == 4:
        outputs["smooth"][..., 3] = plan.multiplicative
        outputs["structure"][..., 3] = as_floats(unit[..., 3], np.float32)
        outputs["reconstructed"][..., 3] = outputs["structure"][..., 3]


def allocate(shape: tuple[int, ...]) -> Outputs:
    """Zeroed arrays for the parts that a result stores."""
    return {name: np.zeros(shape, np.float32) for name in STORED_PARTS}


def finish_unit(
    plan: Plan, index: Index, unit: NDArray[Any], parts: Parts
) -> Generator[None, None, Outputs]:
    """``write_unit`` into new arrays."""
    outputs = allocate(unit.shape)
    yield from write_unit(plan, index, unit, parts, outputs)
    return outputs
