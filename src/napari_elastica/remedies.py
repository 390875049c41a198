"""Find parameter values that remove a warning, by trying them on the planes that were checked."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from napari_elastica.blocks.region import solve_region
from napari_elastica.job.arrays import ArrayLike
from napari_elastica.job.layout import Index, whole_of
from napari_elastica.job.settings import Settings
from napari_elastica.models.problem import drain, relay
from napari_elastica.notes import Note
from napari_elastica.parameters import BOUNDS, WEIGHT_OF, Parameters
from napari_elastica.pipeline.plan import Plan
from napari_elastica.pipeline.running import fits_in_memory, run

_TRIES = 7
# Whatever makes the solver smooth more can be the cause of lost detail.
_SMOOTHING = ("noise_level", "noise_floor", "weakest_edge", "roundness", "alpha_0", "alpha_curv")


def find_cure(
    warning: Note,
    plan: Plan,
    replan: Callable[[Settings], Plan],
    source: ArrayLike,
    planes: Sequence[Index],
    workers: int,
    report: Callable[[float], object],
) -> Parameters | None:
    """The smallest change of parameters that removes a warning on some planes, and adds none."""
    assert warning.remedy is not None and warning.remedy.parameter is not None
    name, is_larger, tried = warning.remedy.parameter, warning.remedy.is_larger, 0

    def problems(trial: Plan, index: Index) -> set[str]:
        nonlocal tried
        tried += 1

        def watch(_: object) -> None:
            report(tried / (len(planes) * (_TRIES + 3)))

        if fits_in_memory(trial, source, workers, index):
            parts = drain(relay(run(trial, source, workers, index), watch))
        else:
            solving = solve_region(source, trial, index, whole_of(trial.layout.pixels), workers)
            parts = drain(relay(solving, watch)).parts
        return {found.kind for found in parts.warnings}

    for index in planes:
        channel, allowed = plan.layout.channel_of(index), problems(plan, index) - {warning.kind}
        candidates = _candidates(plan, channel, name, is_larger)
        changes = (_with_values(plan, channel, values) for values in candidates)
        trials = (replan(replace(plan.settings, parameters=changed)) for changed in changes)
        cured = next((trial for trial in trials if problems(trial, index) <= allowed), None)
        if cured is None:
            return None
        plan = cured
    return plan.settings.parameters


def _candidates(plan: Plan, channel: int, name: str, is_larger: bool) -> Iterator[dict[str, Any]]:
    """Values to try: first automatic ones in place of the user's, then larger or smaller ones."""
    given = plan.settings.parameters
    users = (given.channels[channel].changes() if given.channels else {}) | given.changes()
    causes = _SMOOTHING if name == "noise_level" else (name, "shading_strength")
    if automatic := {cause: None for cause in causes if cause in users}:
        yield automatic
    value, length = getattr(plan.chosen[channel], name) or 0.0, max(plan.layout.lengths)
    if name == "shading_size" and is_larger:  # 8 times the image's length removes nothing
        factor = max((8 * length / value) ** (1 / _TRIES), 2)
    elif name == "shading_size":  # try the same size first: its strength may be too low
        value, factor = 2 * min(value, length), 0.5
    elif name in WEIGHT_OF.values() or name == "alpha_n":
        factor = 10 if is_larger else 0.1
    else:
        factor = 0.6
    for step in range(1, _TRIES + 1):
        trial = float(f"{value * factor**step:.2g}")
        if BOUNDS[name].low <= trial <= BOUNDS[name].high:
            yield automatic | {name: trial}


def _with_values(plan: Plan, channel: int, values: dict[str, Any]) -> Parameters:
    """The user's parameters with these values for one channel. The others keep theirs."""
    given = plan.settings.parameters
    if plan.layout.channels == 1:
        return replace(given, **values)
    shared = {name: value for name, value in given.changes().items() if name in values}
    each = [replace(p, **shared) for p in given.channels or [Parameters()] * len(plan.chosen)]
    each[channel] = replace(each[channel], **values)
    channels = tuple(each) if any(map(Parameters.changes, each)) else ()
    cleared: dict[str, Any] = dict.fromkeys(values)
    return replace(given, **cleared, channels=channels)
