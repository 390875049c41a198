"""Decide which checks a result gets, and on which of its planes."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from napari_elastica.job.checks.warning import check_detail, check_illumination, check_parts
from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.plan import SHARED, Plan, by_channel
from napari_elastica.models.dtypes import Floats, Values
from napari_elastica.models.illumination.fitting import Illumination

Warnings = tuple[str, ...]

NOT_FOR_MEASURING = (
    "With the preset cartoon, corrected and foreground are not for measuring: its smooth part "
    "takes some of the objects' own brightness. Choose another preset to measure."
)


def checked_indices(layout: Layout) -> list[Index]:
    """The indices to check: the middle plane or volume of each channel stands for the rest."""
    middle = layout.num_solves // layout.channels // 2
    places = (
        layout.position(layout.outer_axes, channel, middle) for channel in range(layout.channels)
    )
    return list(map(layout.index, places))


def check_arrays(plan: Plan, outputs: Mapping[str, Floats]) -> Warnings:
    """The warnings about a result in memory."""
    of_channels = (
        check_piece(plan.piece(index), {name: part[index] for name, part in outputs.items()})
        for index in checked_indices(plan.layout)
    )
    return gathered(plan, of_channels)


def gathered(plan: Plan, of_channels: Iterable[Warnings]) -> Warnings:
    """Merge the warnings of all channels."""
    is_cartoon = any(one.smooth_model == "cartoon" for one in plan.chosen)
    is_measured = not {"corrected", "foreground"}.isdisjoint(plan.settings.parts)
    return by_channel(list(of_channels)) + (NOT_FOR_MEASURING,) * (is_cartoon and is_measured)


def check_piece(plan: Plan, outputs: Mapping[str, Floats]) -> Warnings:
    """The warnings about one plane or volume, given the plan for it alone."""
    objects, uneven, detail = _checks(plan)
    if not (objects or detail):
        return ()
    view = plan.layout.view
    return check_parts(
        *(view(outputs[name]) for name in ("structure", "smooth", "oscillatory")),
        multiplicative=plan.multiplicative,
        spacing=plan.layout.spacing,
        parameters=plan.chosen[0],
        outside=_passed_through(plan, outputs),
        objects=objects,
        uneven=uneven,
        detail=detail,
    )


def check_overview(
    plan: Plan, values: Values, factors: tuple[int, ...], illumination: Illumination
) -> Warnings:
    """The warnings about the illumination of a tiled plane or volume, from its overview."""
    objects, uneven, _ = _checks(plan)
    if not objects or not plan.uses_illumination(plan.layout.index({})):
        return ()
    return check_illumination(
        values,
        replace(illumination, factors=tuple(np.divide(illumination.factors, factors).tolist())).at(
            [slice(0, length) for length in values.shape[1:]]
        ),
        multiplicative=plan.multiplicative,
        spacing=np.multiply(plan.layout.spacing, factors).tolist(),
        parameters=plan.chosen[0],
        span=plan.scaling(plan.layout.index({})).span,
        uneven=uneven,
    )


def check_tile(plan: Plan, outputs: Mapping[str, Floats]) -> Warnings:
    """The warning about lost detail in one tile."""
    if not _checks(plan)[2]:
        return ()
    return check_detail(
        plan.layout.view(outputs["oscillatory"]),
        plan.scaling(plan.layout.index({})).span,
        spacing=plan.layout.spacing,
        parameters=plan.chosen[0],
        outside=_passed_through(plan, outputs),
    )


def _checks(plan: Plan) -> tuple[bool, bool, bool]:
    """Whether to look for objects in smooth, for an uneven background, and for lost detail.

    Some presets remove objects or detail on purpose, and a given shading cannot be adjusted.
    """
    chosen, settings = plan.chosen[0], plan.settings
    if chosen.smooth_model == "cartoon" or settings.preset == "paper":
        return False, False, False
    objects = chosen.smooth_model != "spots" and settings.shading != SHARED
    return objects, objects and settings.preset != "photo", not chosen.texture_size


def _passed_through(plan: Plan, outputs: Mapping[str, Floats]) -> np.ndarray | None:
    """The pixels outside a mask or a field stop, which are exactly 0 in both of these parts."""
    oscillatory, foreground = (
        plan.layout.view(outputs[n])[:1] for n in ("oscillatory", "foreground")
    )
    outside: np.ndarray = (oscillatory == 0) & (foreground == 0)
    return outside if outside.any() else None
