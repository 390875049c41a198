"""Solve one plane or volume, and write its parts in the image's units."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_elastica.job.arrays import as_floats
from napari_elastica.job.layout import Index
from napari_elastica.job.piece import Piece
from napari_elastica.job.plan import Plan
from napari_elastica.job.scaling import LIMIT, Scaling
from napari_elastica.models.colour import from_opponent
from napari_elastica.models.light.cells import Flags
from napari_elastica.models.light.field import fit_light
from napari_elastica.models.light.reducing import reduction
from napari_elastica.models.problem import Floats, Iterate, Parts, Solve, relay
from napari_elastica.result import MAIN_PARTS
from napari_elastica.tuning.methods import start_solver

STORED_PARTS = (*MAIN_PARTS, "residual", "foreground")
Outputs = dict[str, Floats]

STAGE = Iterate(0, math.nan)


@dataclass(frozen=True)
class Centre:
    """For each colour, the mean of the smooth part and that of the gain which it stands for."""

    offset: Floats
    gain: Floats | None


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
    linear = scaling.linear(plan.layout.view(unit.counted))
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


def centre_of(scaling: Scaling, smooth: Floats, known: Flags | bool = True) -> Centre:
    """The constants that give a smooth part mean 0, or its gain mean 1, over the known pixels."""
    offset = _mean(smooth, known, 0)
    if not scaling.multiplicative:
        return Centre(offset, None)
    return Centre(offset, _mean(scaling.gain(smooth - offset), known, 1))


def _mean(values: Floats, known: Flags | bool, default: float) -> Floats:
    axes = tuple(range(1, values.ndim))
    count = values[0].size if known is True else np.sum(known, axes, keepdims=True)
    total = values.sum(axes, float, keepdims=True, where=known)
    return np.where(count, total / np.maximum(count, 1), default).astype(np.float32)


def write_unit(
    plan: Plan,
    index: Index,
    unit: Piece,
    parts: Parts,
    outputs: Outputs,
    centre: Centre | None = None,
) -> Generator[None, None, None]:
    """Fill zeroed outputs of the unit's shape, in stages. ``parts`` is used up.

    A piece of a unit needs the ``centre`` of the whole.
    """
    assert unit.light is not None
    scaling, view = plan.scaling(index), plan.layout.view
    low, span = np.float32(scaling.low), np.float32(scaling.span)
    structure, smooth, oscillatory, reconstructed, residual, foreground = (
        view(outputs[name]) for name in STORED_PARTS
    )
    v, w, n = map(from_opponent, parts)
    image = scaling.linear(view(unit.counted))
    holes = np.isnan(image)
    known, is_clipped = ~holes if holes.any() else True, (np.abs(image) >= LIMIT).any()
    yield
    v += w
    if not plan.fits_light(index):
        centre = centre or centre_of(scaling, w, known)
        w -= centre.offset
        smooth[...] = w * span if centre.gain is None else scaling.gain(w) / centre.gain
    elif unit.field is not None:
        smooth[...] = view(unit.field[0])
    else:
        smooth[...] = unit.light.at(unit.box)
        if centre is None and plan.multiplicative:
            smooth /= _mean(smooth, known, 1)
        elif centre is None:
            smooth -= _mean(smooth, known, 0)
    if scaling.multiplicative:
        yield
        n = scaling.from_logarithm(v + n)
        yield
        v = scaling.from_logarithm(v)
        n -= v
    if known is not True:
        v[holes] = smooth[holes] = np.nan
    yield
    image -= v
    np.multiply(image, span, out=oscillatory)
    image -= n
    np.multiply(image, span, out=residual)
    yield
    v *= span
    np.add(v, low, out=reconstructed)
    if is_clipped:
        excess = as_floats(view(unit.pixels), np.float32) - reconstructed - oscillatory
        oscillatory += excess
        residual += excess
    yield
    take_out = np.divide if plan.multiplicative else np.subtract
    np.subtract(reconstructed, 0 if unit.field is None else view(unit.field[1]), out=structure)
    take_out(np.add(structure, oscillatory, out=foreground), smooth, out=foreground)
    take_out(structure, smooth, out=structure)
    foreground -= unit.light.level.astype(np.float32)
    yield
    _pass_through(plan, unit, outputs)


def _pass_through(plan: Plan, unit: Piece, outputs: Outputs) -> None:
    """Alpha, and pixels outside, keep their value in the pictures and are neutral in the rest."""

    def put(where: Any) -> None:
        values = as_floats(unit.pixels[where], np.float32)
        for name, part in outputs.items():
            neutral = 0 * values + (name == "smooth" and plan.multiplicative)
            part[where] = values if name in ("structure", "reconstructed") else neutral

    if unit.outside is not None:
        put(np.broadcast_to(unit.outside, unit.pixels.shape))
    if plan.layout.rgb and unit.pixels.shape[-1] == 4:
        put(np.s_[..., 3])


def allocate(shape: tuple[int, ...]) -> Outputs:
    """Zeroed arrays for the parts that a result stores."""
    return {name: np.zeros(shape, np.float32) for name in STORED_PARTS}


def finish_unit(
    plan: Plan, index: Index, unit: Piece, parts: Parts, centre: Centre | None = None
) -> Generator[None, None, Outputs]:
    """``write_unit`` into new arrays."""
    outputs = allocate(unit.pixels.shape)
    yield from write_unit(plan, index, unit, parts, outputs, centre)
    return outputs
