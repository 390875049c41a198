"""Choose every parameter that the user left open."""

import math
from dataclasses import replace
from typing import Any

from napari_elastica.parameters import Parameters
from napari_elastica.tuning import kinds, presets
from napari_elastica.tuning.chosen import working_noise
from napari_elastica.tuning.schedules import with_matching_controls
from napari_elastica.tuning.survey import Survey

_MAX_GROWTH = 4

# The constants of the paper's section 5, with none of the fast schedule's additions.
_PUBLISHED: dict[str, Any] = {
    "tau": 0.1,
    "gamma_1": 1.0,
    "gamma_2": 0.01,
    "gamma_3": 20.0,
    "max_num_iter": 1000,
    "tolerance": 1e-6,
    "start_blur": 1.0,
    "start_share": 0.001,
    "ramp_num_iter": 0,
    "tau_start": 0.1,
    "softness": 0.0,
    "softness_start": 0.0,
    "inertia": 0.0,
    "anchor": 0.0,
    "polarity": 0.0,
    "mirrors": 1,
    "chroma_tau": 1.0,
    "chroma_gain": 1.0,
}


def choose(
    given: Parameters, survey: Survey, preset: str | None, method: str, is_volume: bool
) -> Parameters:
    """Complete the parameters for one channel. Those that are set stay."""
    if given.schedule == "paper":
        return with_matching_controls(_as_published(given, survey))
    kind, polarity, mirrors = presets.preset_for(preset, method, survey)
    chosen = _with_noise(given, survey, kind.quiet.floor)
    noise, span = _scale(chosen)
    contrast = survey.objects.contrast * survey.span / span
    recipe = kind.at(noise / math.sqrt(survey.colours) / max(contrast, 1e-6))
    if polarity:
        growth = min(max(survey.radius / recipe.radius, 1), _MAX_GROWTH)
        recipe = recipe.scaled(shading_size=growth, gamma_2=growth**-2)
    if is_volume:
        recipe = recipe.scaled(**kinds.VOLUME)
    values = recipe.values(noise, span)
    if given.shading_size is not None and method in kinds.RIVALS:
        values["draft_size"] = given.shading_size
    if given.tau is not None:
        values["tau_start"] = min(max(values["tau_start"] * given.tau / values["tau"], 1e-6), 1e6)
    if given.max_num_iter is not None:
        values["ramp_num_iter"] = min(values["ramp_num_iter"], given.max_num_iter)
    elif given.ramp_num_iter is not None:
        values["max_num_iter"] = max(values["max_num_iter"], given.ramp_num_iter)
    return with_matching_controls(_completed(chosen, polarity=polarity, mirrors=mirrors, **values))


def _scale(parameters: Parameters) -> tuple[float, float]:
    """The working noise and the length of the data range, once both are chosen."""
    low, high = parameters.data_range or (0, 1)
    level, floor = parameters.noise_level or 0, parameters.noise_floor or 0
    return working_noise(level, floor, high - low), high - low


def _completed(parameters: Parameters, **values: Any) -> Parameters:
    unset = {name: value for name, value in values.items() if getattr(parameters, name) is None}
    return replace(parameters, **unset)


def _with_noise(given: Parameters, survey: Survey, least: float) -> Parameters:
    """Add the range and the noise. On a clean image a floor stands in for the noise."""
    low = survey.data_range[0]
    # Where the noise is too weak to dither the gray levels, their steps must not pass for edges.
    banding = math.sqrt(max((0.8 * survey.step) ** 2 - survey.noise.level**2, 0))
    is_drawing = survey.step == 0  # a few exact levels, with neither texture nor shading
    floor = max(0 if is_drawing else least * survey.objects.contrast, banding, 1e-3)
    return _completed(
        given,
        data_range=survey.data_range,
        noise_level=survey.noise.level * survey.span,
        noise_floor=floor * survey.span,
        noise_profile=tuple((low + at * survey.span, k) for at, k in survey.noise.profile),
    )


def _as_published(given: Parameters, survey: Survey) -> Parameters:
    """The paper's constants, and for open weights the rule of its section 5.5."""
    noise = survey.noise.level * survey.span
    chosen = _completed(
        given, data_range=survey.data_range, noise_level=noise, noise_floor=0.0, noise_profile=()
    )
    gray_levels = 255 * _scale(chosen)[0]
    rule = {"alpha_n": 10.0 if gray_levels < 20 else 1e-2 if gray_levels < 60 else 1e-4}
    for control, weight, value in (
        (given.weakest_edge, "alpha_0", 2e-3),
        (given.roundness, "alpha_curv", 0.1),
        (given.shading_size, "alpha_w", 50.0),
    ):
        if control is None:
            rule[weight] = value
    # A control that is still open has its weight, and is matched to that afterwards.
    controls = {"weakest_edge": 0, "roundness": 0, "shading_size": 1}
    draft_size = given.shading_size or 1
    return _completed(chosen, **rule, **controls, **_PUBLISHED, draft_size=draft_size)
