"""Convert the solver's v, w and n into the parts of a result, in the image's units."""

from collections.abc import Callable, Generator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.arrays import as_floats
from napari_elastica.job.piece import Piece
from napari_elastica.job.scaling import LIMIT, Scaling
from napari_elastica.models.colour import from_opponent
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.problem import Parts
from napari_elastica.models.threads import Stages, in_slabs
from napari_elastica.notes import Notes
from napari_elastica.pipeline.plan import Plan
from napari_elastica.result import MAIN_PARTS, Array, Decomposition
from napari_elastica.smooth.model import Centre

_PARTS = (*MAIN_PARTS, "residual", "foreground")
STORED: dict[str, Any] = dict.fromkeys(_PARTS, np.float32) | {"_outside": np.bool_}
"""The arrays that a result stores, with their types."""
Outputs = dict[str, NDArray[Any]]


def allocate(shape: tuple[int, ...]) -> Outputs:
    """Zeroed arrays for all that a result stores."""
    return {name: np.zeros(shape, dtype) for name, dtype in STORED.items()}


def assemble(
    plan: Plan, outputs: dict[str, Array], num_iter: int, find_warnings: Callable[[], Notes]
) -> Decomposition[Array]:
    """Wrap the stored arrays in a ``Decomposition``."""
    chosen: dict[str, Any] = {"parameters": plan.parameters, "shading": plan.shading}
    chosen["_frame"] = plan.frame
    pairs = zip(plan.models, plan.chosen, strict=True)
    widths = tuple(values.shading_size if model.lifts_spots else None for model, values in pairs)
    chosen |= {"_layout": plan.layout, "_spot_widths": widths}
    return Decomposition(
        **outputs | chosen, num_iter=num_iter, notes=plan.notes, _find_warnings=find_warnings
    )


def write_piece(
    plan: Plan,
    piece: Piece,
    parts: Parts,
    workers: int,
    centre: Centre | None = None,
    outputs: Outputs | None = None,
) -> Generator[None, None, Outputs]:
    """Write a piece's parts into new or zeroed arrays. A tile needs the plane's ``centre``."""
    (model, setup), layout = plan.alone, plan.layout
    scaling, outputs = model.scaling(setup), outputs or allocate(piece.pixels.shape)
    if centre is None:
        centre = yield from model.centre(setup, piece, parts, workers)

    def write(rows: slice) -> None:
        slab = piece.cut(layout, rows)
        v, w, n = (from_opponent(part[:, rows]) for part in parts)
        smooth = model.smooth(setup, slab, w, centre)
        background = w if model.smooth_is_background else None
        for name, values in _stored(plan, scaling, slab, v + w, n, smooth, background).items():
            # Copy each colour separately: NumPy is slow with an innermost axis of 3 values.
            values = np.broadcast_to(values, v.shape)  # a gray smooth part has one channel
            for out, colour in zip(layout.view(outputs[name])[:, rows], values, strict=True):
                out[...] = colour

    yield from in_slabs(write, parts.structure.shape, workers)
    _restore_gain(plan, piece, outputs)
    yield from _pass_through(plan, piece, outputs)
    return outputs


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
        level = piece.illumination.level.astype(np.float32)
        foreground = take_out(shaded + oscillatory, smooth) - level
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
        for name in _PARTS:
            neutral = 0 * values + (name == "smooth" and plan.multiplicative)
            outputs[name][where] = values if name in ("structure", "reconstructed") else neutral
            yield

    if piece.outside is not None:
        outputs["_outside"][...] = piece.outside
        yield from put(outputs["_outside"])
    if plan.layout.rgb and piece.pixels.shape[-1] == 4:
        yield from put(np.s_[..., 3])
