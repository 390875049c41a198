"""Convert the solver's v, w and n into the parts of a result, in the image's units."""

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
from napari_elastica.models.dtypes import Flags, Floats
from napari_elastica.models.problem import Parts
from napari_elastica.models.threads import Stages, in_slabs
from napari_elastica.result import MAIN_PARTS

STORED_PARTS = (*MAIN_PARTS, "residual", "foreground")
Outputs = dict[str, Floats]


@dataclass(frozen=True)
class Centre:
    """What normalises the smooth part: for each colour, its mean as an offset and as a gain."""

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


def finish_piece(
    plan: Plan,
    index: Index,
    piece: Piece,
    parts: Parts,
    workers: int = 1,
    centre: Centre | None = None,
) -> Generator[None, None, Outputs]:
    """``write_piece`` into new arrays."""
    outputs = allocate(piece.pixels.shape)
    yield from write_piece(plan, index, piece, parts, outputs, workers, centre)
    return outputs


def write_piece(
    plan: Plan,
    index: Index,
    piece: Piece,
    parts: Parts,
    outputs: Outputs,
    workers: int,
    centre: Centre | None = None,
) -> Stages:
    """Write a piece's parts into zeroed arrays. A tile needs the whole plane's ``centre``."""
    layout, scaling, is_solved = plan.layout, plan.scaling(index), not plan.uses_illumination(index)
    if centre is None and is_solved:
        centre = centre_of(scaling, from_opponent(parts.smooth), _known(plan, piece))
    elif centre is None:
        centre = yield from _centre_of_illumination(plan, piece, workers)

    def write(rows: slice) -> None:
        slab = piece.cut(layout, rows)
        v, w, n = (from_opponent(part[:, rows]) for part in parts)
        smooth = (
            _solved_smooth(scaling, w, centre) if is_solved else _fitted_smooth(plan, slab, centre)
        )
        background = w if plan.lifts_spots(index) else None
        for name, values in _stored(plan, scaling, slab, v + w, n, smooth, background).items():
            # Colour by colour, or NumPy would copy three values at a time.
            values = np.broadcast_to(values, v.shape)  # a gray smooth part has one channel
            for out, colour in zip(layout.view(outputs[name])[:, rows], values, strict=True):
                out[...] = colour

    yield from in_slabs(write, parts.structure.shape, workers)
    _restore_gain(plan, piece, outputs)
    yield from _pass_through(plan, piece, outputs)


def _known(plan: Plan, piece: Piece) -> Flags | bool:
    if piece.pixels.dtype.kind != "f" and not np.ma.is_masked(piece.counted):
        return True
    holes = np.isnan(as_floats(plan.layout.view(piece.counted), np.float32))
    return ~holes if holes.any() else True


def _totals(values: Floats, known: Flags | bool) -> NDArray[np.float64]:
    """For each colour, the sum and the number of the known values."""
    axes = tuple(range(1, values.ndim))
    count = values[0].size if known is True else np.sum(known, axes, keepdims=True)
    return np.array(np.broadcast_arrays(values.sum(axes, float, keepdims=True, where=known), count))


def _mean(totals: NDArray[np.float64], default: float) -> Floats:
    total, count = totals
    return np.where(count, total / np.maximum(count, 1), default).astype(np.float32)


def _centre_of_illumination(
    plan: Plan, piece: Piece, workers: int
) -> Generator[None, None, Centre]:
    """Find the illumination's mean over the known pixels. The fit normalised only its bins."""
    if piece.field is not None:
        return Centre()
    totals = {}

    def add(rows: slice) -> None:
        slab = piece.cut(plan.layout, rows)
        totals[rows.start] = _totals(
            *_with_known(_fitted_smooth(plan, slab, Centre()), _known(plan, slab))
        )

    yield from in_slabs(add, plan.layout.view(piece.pixels).shape, workers)
    mean = _mean(np.sum([totals[at] for at in sorted(totals)], axis=0), plan.multiplicative)
    return Centre(gain=mean) if plan.multiplicative else Centre(offset=mean)


def _with_known(smooth: Floats, known: Flags | bool) -> tuple[Floats, Flags | bool]:
    """A gray smooth part is averaged over the pixels where all colours are known."""
    is_neutral = len(smooth) == 1 and isinstance(known, np.ndarray)
    return smooth, np.all(known, axis=0, keepdims=True) if is_neutral else known


def _solved_smooth(scaling: Scaling, w: Floats, centre: Centre) -> Floats:
    """The smooth part in the image's units, where the solver found it."""
    w = w - centre.offset
    return scaling.gain(w) / centre.gain if scaling.multiplicative else w * np.float32(scaling.span)


def _fitted_smooth(plan: Plan, piece: Piece, centre: Centre) -> Floats:
    """The smooth part, where it is a given shading or a fitted illumination."""
    assert piece.illumination is not None
    if piece.field is not None:
        return plan.layout.view(piece.field[0])
    illumination = piece.illumination.at(piece.box)
    return illumination / centre.gain if plan.multiplicative else illumination - centre.offset


def _stored(
    plan: Plan,
    scaling: Scaling,
    piece: Piece,
    u: Floats,
    n: Floats,
    smooth: Floats,
    background: Floats | None,
) -> Outputs:
    """The stored parts as (colours, *pixels), where ``u`` is v + w.

    If a ``background`` is given, in scaled intensities, ``foreground`` is measured from it instead
    of from the illumination's constant background level.
    """
    assert piece.illumination is not None
    view, low, span = plan.layout.view, np.float32(scaling.low), np.float32(scaling.span)
    image = scaling.linear(view(piece.counted))
    if scaling.multiplicative:
        u, both = scaling.from_logarithm(u), scaling.from_logarithm(u + n)
        n = both - u
    if (holes := np.isnan(image)).any():
        u, smooth = (np.where(holes, np.float32(np.nan), part) for part in (u, smooth))
    rest = image - u
    oscillatory, residual, reconstructed = rest * span, (rest - n) * span, u * span + low
    if (is_clipped := np.abs(image) >= LIMIT).any():
        excess = as_floats(view(piece.pixels), np.float32) - reconstructed - oscillatory
        for part in (oscillatory, residual):
            np.add(part, excess, out=part, where=is_clipped)
    take_out = np.divide if plan.multiplicative else np.subtract
    shaded = reconstructed if piece.field is None else reconstructed - view(piece.field[1])
    if background is None:
        foreground = take_out(shaded + oscillatory, smooth) - piece.illumination.level.astype(
            np.float32
        )
    else:
        under = scaling.from_logarithm(background) if scaling.multiplicative else background
        foreground = (u - under) * span + oscillatory
        foreground = foreground / smooth if plan.multiplicative else foreground
    return {
        "structure": take_out(shaded, smooth),
        "smooth": smooth,
        "oscillatory": oscillatory,
        "reconstructed": reconstructed,
        "residual": residual,
        "foreground": foreground,
    }


def _restore_gain(plan: Plan, piece: Piece, outputs: Outputs) -> None:
    """Multiply a mosaic's gain back in, so that the parts add up to the uncorrected image."""
    if piece.divided_by is None or piece.field is None:
        return
    view = plan.layout.view
    gain, offset = view(piece.divided_by), view(piece.field[1])
    for name in ("smooth", "oscillatory", "residual"):
        view(outputs[name])[...] *= gain
    reconstructed = view(outputs["reconstructed"])
    reconstructed[...] = (reconstructed - offset) * gain + offset


def _pass_through(plan: Plan, piece: Piece, outputs: Outputs) -> Stages:
    """Copy alpha and excluded pixels to structure and reconstructed. Other parts are neutral."""

    def put(where: Any) -> Stages:
        values = as_floats(piece.pixels[where], np.float32)
        for name, part in outputs.items():
            neutral = 0 * values + (name == "smooth" and plan.multiplicative)
            part[where] = values if name in ("structure", "reconstructed") else neutral
            yield

    if piece.outside is not None:
        yield from put(np.broadcast_to(piece.outside, piece.pixels.shape))
    if plan.layout.rgb and piece.pixels.shape[-1] == 4:
        yield from put(np.s_[..., 3])
