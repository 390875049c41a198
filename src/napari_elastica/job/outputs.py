"""Turn a unit's v, w and n into the parts that a result stores, in the image's units."""

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.arrays import as_floats
from napari_elastica.job.layout import Index
from napari_elastica.job.piece import Piece
from napari_elastica.job.plan import Plan
from napari_elastica.job.scaling import LIMIT, Scaling
from napari_elastica.models.colour import from_opponent
from napari_elastica.models.light.cells import Flags
from napari_elastica.models.problem import Floats, Parts
from napari_elastica.models.threads import Stages, in_slabs
from napari_elastica.result import MAIN_PARTS

STORED_PARTS = (*MAIN_PARTS, "residual", "foreground")
Outputs = dict[str, Floats]


@dataclass(frozen=True)
class Centre:
    """For each colour, the mean of the smooth part and that of the gain which it stands for."""

    offset: Floats = field(default_factory=lambda: np.zeros(1, np.float32))
    gain: Floats = field(default_factory=lambda: np.ones(1, np.float32))


def centre_of(scaling: Scaling, smooth: Floats, known: Flags | bool = True) -> Centre:
    """The constants that give a model's w mean 0, or its gain mean 1, over the known pixels."""
    offset = _mean(_totals(smooth, known), 0)
    if not scaling.multiplicative:
        return Centre(offset)
    return Centre(offset, _mean(_totals(scaling.gain(smooth - offset), known), 1))


def allocate(shape: tuple[int, ...]) -> Outputs:
    """Zeroed arrays for the parts that a result stores."""
    return {name: np.zeros(shape, np.float32) for name in STORED_PARTS}


def finish_unit(
    plan: Plan,
    index: Index,
    unit: Piece,
    parts: Parts,
    workers: int = 1,
    centre: Centre | None = None,
) -> Generator[None, None, Outputs]:
    """``write_unit`` into new arrays."""
    outputs = allocate(unit.pixels.shape)
    yield from write_unit(plan, index, unit, parts, outputs, workers, centre)
    return outputs


def write_unit(
    plan: Plan,
    index: Index,
    unit: Piece,
    parts: Parts,
    outputs: Outputs,
    workers: int,
    centre: Centre | None = None,
) -> Stages:
    """Fill zeroed outputs of the unit's shape. A piece of a unit needs the whole's ``centre``."""
    layout, scaling, is_own = plan.layout, plan.scaling(index), not plan.fits_light(index)
    if centre is None and is_own:
        centre = centre_of(scaling, from_opponent(parts.smooth), _known(plan, unit))
    elif centre is None:
        centre = yield from _centre_of_light(plan, unit, workers)

    def write(rows: slice) -> None:
        slab = unit.cut(layout, rows)
        v, w, n = (from_opponent(part[:, rows]) for part in parts)
        smooth = _own_smooth(scaling, w, centre) if is_own else _light(plan, slab, centre)
        background = w if plan.lifts_spots(index) else None
        for name, values in _stored(plan, scaling, slab, v + w, n, smooth, background).items():
            # Colour by colour, or NumPy would copy three values at a time.
            values = np.broadcast_to(values, v.shape)  # a neutral smooth part has one colour
            for out, own in zip(layout.view(outputs[name])[:, rows], values, strict=True):
                out[...] = own

    yield from in_slabs(write, parts.structure.shape, workers)
    _restore_gain(plan, unit, outputs)
    yield from _pass_through(plan, unit, outputs)


def _known(plan: Plan, unit: Piece) -> Flags | bool:
    if unit.pixels.dtype.kind != "f" and not np.ma.is_masked(unit.counted):
        return True
    holes = np.isnan(as_floats(plan.layout.view(unit.counted), np.float32))
    return ~holes if holes.any() else True


def _totals(values: Floats, known: Flags | bool) -> NDArray[np.float64]:
    """For each colour, the sum and the number of the known values."""
    axes = tuple(range(1, values.ndim))
    count = values[0].size if known is True else np.sum(known, axes, keepdims=True)
    return np.array(np.broadcast_arrays(values.sum(axes, float, keepdims=True, where=known), count))


def _mean(totals: NDArray[np.float64], default: float) -> Floats:
    total, count = totals
    return np.where(count, total / np.maximum(count, 1), default).astype(np.float32)


def _centre_of_light(plan: Plan, unit: Piece, workers: int) -> Generator[None, None, Centre]:
    """A fitted light is centred on its cells, which is not quite so on the known pixels."""
    if unit.field is not None:
        return Centre()
    totals = {}

    def add(rows: slice) -> None:
        slab = unit.cut(plan.layout, rows)
        totals[rows.start] = _totals(*_with_known(_light(plan, slab, Centre()), _known(plan, slab)))

    yield from in_slabs(add, plan.layout.view(unit.pixels).shape, workers)
    mean = _mean(np.sum([totals[at] for at in sorted(totals)], axis=0), plan.multiplicative)
    return Centre(gain=mean) if plan.multiplicative else Centre(offset=mean)


def _with_known(smooth: Floats, known: Flags | bool) -> tuple[Floats, Flags | bool]:
    """A neutral smooth part counts where all colours are known."""
    is_neutral = len(smooth) == 1 and isinstance(known, np.ndarray)
    return smooth, np.all(known, axis=0, keepdims=True) if is_neutral else known


def _own_smooth(scaling: Scaling, w: Floats, centre: Centre) -> Floats:
    """The smooth part of a model that keeps its own."""
    w = w - centre.offset
    return scaling.gain(w) / centre.gain if scaling.multiplicative else w * np.float32(scaling.span)


def _light(plan: Plan, unit: Piece, centre: Centre) -> Floats:
    """The smooth part where it was given or fitted."""
    assert unit.light is not None
    if unit.field is not None:
        return plan.layout.view(unit.field[0])
    light = unit.light.at(unit.box)
    return light / centre.gain if plan.multiplicative else light - centre.offset


def _stored(
    plan: Plan,
    scaling: Scaling,
    unit: Piece,
    u: Floats,
    n: Floats,
    smooth: Floats,
    background: Floats | None,
) -> Outputs:
    """The stored parts as (colours, *pixels), where ``u`` is v + w.

    A ``background`` on the models' scale takes the place of the level that the light gives.
    """
    assert unit.light is not None
    view, low, span = plan.layout.view, np.float32(scaling.low), np.float32(scaling.span)
    image = scaling.linear(view(unit.counted))
    if scaling.multiplicative:
        u, both = scaling.from_logarithm(u), scaling.from_logarithm(u + n)
        n = both - u
    if (holes := np.isnan(image)).any():
        u, smooth = (np.where(holes, np.float32(np.nan), part) for part in (u, smooth))
    rest = image - u
    oscillatory, residual, reconstructed = rest * span, (rest - n) * span, u * span + low
    if (is_clipped := np.abs(image) >= LIMIT).any():
        excess = as_floats(view(unit.pixels), np.float32) - reconstructed - oscillatory
        for part in (oscillatory, residual):
            np.add(part, excess, out=part, where=is_clipped)
    take_out = np.divide if plan.multiplicative else np.subtract
    lit = reconstructed if unit.field is None else reconstructed - view(unit.field[1])
    if background is None:
        foreground = take_out(lit + oscillatory, smooth) - unit.light.level.astype(np.float32)
    else:
        under = scaling.from_logarithm(background) if scaling.multiplicative else background
        foreground = (u - under) * span + oscillatory
        foreground = foreground / smooth if plan.multiplicative else foreground
    return {
        "structure": take_out(lit, smooth),
        "smooth": smooth,
        "oscillatory": oscillatory,
        "reconstructed": reconstructed,
        "residual": residual,
        "foreground": foreground,
    }


def _restore_gain(plan: Plan, unit: Piece, outputs: Outputs) -> None:
    """Make the parts of a mosaic that was corrected first add up to the image as it is stored."""
    if unit.divided_by is None or unit.field is None:
        return
    view = plan.layout.view
    gain, offset = view(unit.divided_by), view(unit.field[1])
    for name in ("smooth", "oscillatory", "residual"):
        view(outputs[name])[...] *= gain
    reconstructed = view(outputs["reconstructed"])
    reconstructed[...] = (reconstructed - offset) * gain + offset


def _pass_through(plan: Plan, unit: Piece, outputs: Outputs) -> Stages:
    """Alpha, and pixels outside, keep their value in the pictures and are neutral in the rest."""

    def put(where: Any) -> Stages:
        values = as_floats(unit.pixels[where], np.float32)
        for name, part in outputs.items():
            neutral = 0 * values + (name == "smooth" and plan.multiplicative)
            part[where] = values if name in ("structure", "reconstructed") else neutral
            yield

    if unit.outside is not None:
        yield from put(np.broadcast_to(unit.outside, unit.pixels.shape))
    if plan.layout.rgb and unit.pixels.shape[-1] == 4:
        yield from put(np.s_[..., 3])
