"""Run the checks of a result on a few of its planes."""

from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import NDArray

from napari_elastica.job.checks.warning import check_detail, check_parts
from napari_elastica.job.layout import Index, Layout
from napari_elastica.job.scaling import Scaling
from napari_elastica.notes import LOST_DETAIL, Notes, by_channel
from napari_elastica.pipeline.plan import Plan
from napari_elastica.smooth.model import Overview

Arrays = Mapping[str, NDArray[Any]]


def checked_indices(layout: Layout) -> list[Index]:
    """The indices to check. Only the middle plane or volume of each channel is checked."""
    middle = layout.num_solves // layout.channels // 2
    places = (layout.position(layout.outer_axes, k, middle) for k in range(layout.channels))
    return list(map(layout.index, places))


def check_arrays(plan: Plan, outputs: Arrays) -> Notes:
    """The warnings about a result in memory."""
    of_channels = (
        check_piece(plan.piece(index), {name: part[index] for name, part in outputs.items()})
        for index in checked_indices(plan.layout)
    )
    return gathered(plan, of_channels)


def gathered(plan: Plan, of_channels: Iterable[Notes]) -> Notes:
    """Merge all channels' warnings, and warn if a part to measure on is from an unsuited model."""
    is_measured = not {"corrected", "foreground"}.isdisjoint(plan.settings.parts)
    cautions = {model.caution for model in plan.models if model.caution and is_measured}
    return plan.doubts + by_channel(list(of_channels)) + tuple(sorted(cautions))


def check_piece(plan: Plan, outputs: Arrays) -> Notes:
    """The warnings about one plane or volume, given the plan for it alone."""
    setup, view = plan.setups[0], plan.layout.view
    if not setup.checks:
        return ()
    return check_parts(
        *(view(outputs[name]) for name in ("structure", "smooth", "oscillatory")),
        multiplicative=plan.multiplicative,
        spacing=plan.layout.spacing,
        parameters=setup.parameters,
        outside=_outside(plan, outputs),
        checks=setup.checks,
    )


def check_tiles(plan: Plan, overview: Overview, block: Arrays) -> Notes:
    """The warnings about a tiled plane or volume, from its overview and one of its blocks."""
    setup = plan.setups[0]
    if LOST_DETAIL not in setup.checks:
        return overview.warnings
    oscillatory, span = plan.layout.view(block["oscillatory"]), Scaling(setup.parameters).span
    spacing, outside = plan.layout.spacing, _outside(plan, block)
    return overview.warnings + check_detail(
        oscillatory, span, spacing=spacing, parameters=setup.parameters, outside=outside
    )


def _outside(plan: Plan, outputs: Arrays) -> NDArray[Any] | None:
    outside = plan.layout.view(outputs["_outside"])[:1]
    return outside if outside.any() else None
