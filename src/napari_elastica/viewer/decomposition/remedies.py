"""Find values that end a warning, by trying some on the planes that were checked."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from napari_elastica.blocks.region import solve_frame
from napari_elastica.job.checks.warning import Remedy, problem_in
from napari_elastica.job.layout import Index
from napari_elastica.job.plan import Plan
from napari_elastica.job.running import Progress
from napari_elastica.models.problem import drain, relay
from napari_elastica.parameters import BOUNDS, WEIGHT_OF, Parameters
from napari_elastica.viewer.decomposition.planner import Planner
from napari_elastica.viewer.decomposition.solving import fits_in_memory, solve_visible
from napari_elastica.viewer.decomposition.source import Source

_TRIES = 7
# Whatever makes the solver smooth more can be the cause of lost detail.
_SMOOTHING = ("noise_level", "noise_floor", "weakest_edge", "roundness", "alpha_0", "alpha_curv")


def find_cure(
    planner: Planner,
    source: Source,
    plan: Plan,
    planes: Sequence[Index],
    remedy: Remedy,
    workers: int,
    report: Callable[[float], object],
) -> Parameters | None:
    """The least change of the parameters that ends a problem on some planes and adds no other."""
    tried = 0

    def problems(own: Plan, index: Index) -> set[str | None]:
        nonlocal tried
        tried += 1

        def watch(_: Progress) -> None:
            report(tried / (len(planes) * (_TRIES + 3)))

        if fits_in_memory(source, own, index, workers):
            found = drain(relay(solve_frame(source.data, own, index, workers), watch)).warnings
        else:
            box = tuple(slice(0, length) for length in own.layout.pixels)
            found = solve_visible(source, own, index, box, workers, watch).warnings
        return set(map(problem_in, found))

    for index in planes:
        channel, allowed = plan.layout.channel_of(index), problems(plan, index) - {remedy.problem}
        changes = (_with_values(plan, channel, one) for one in _candidates(plan, channel, remedy))
        trials = (planner.plan(source, replace(plan.settings, parameters=one)) for one in changes)
        cured = next((trial for trial in trials if problems(trial, index) <= allowed), None)
        if cured is None:
            return None
        plan = cured
    return plan.settings.parameters


def _candidates(plan: Plan, channel: int, remedy: Remedy) -> Iterator[dict[str, Any]]:
    """First the automatic values in place of the user's, then ever larger or smaller ones."""
    given, name = plan.settings.parameters, remedy.name
    own = (given.channels[channel].changes() if given.channels else {}) | given.changes()
    causes = _SMOOTHING if name == "noise_level" else (name, "shading_strength")
    if automatic := {cause: None for cause in causes if cause in own}:
        yield automatic
    value, length = getattr(plan.chosen[channel], name) or 0.0, max(plan.layout.lengths)
    if name == "shading_size" and remedy.is_larger:  # at 8 lengths, nothing is taken out
        factor = max((8 * length / value) ** (1 / _TRIES), 2)
    elif name == "shading_size":  # the automatic size may be right, but be applied only in part
        value, factor = 2 * min(value, length), 0.5
    elif name in WEIGHT_OF.values() or name == "alpha_n":
        factor = 10 if remedy.is_larger else 0.1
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
    own = [replace(one, **shared) for one in given.channels or [Parameters()] * len(plan.chosen)]
    own[channel] = replace(own[channel], **values)
    channels = tuple(own) if any(one.changes() for one in own) else ()
    cleared: dict[str, Any] = dict.fromkeys(values)
    return replace(given, **cleared, channels=channels)
