"""Choose every parameter that the user left open."""

import math
from dataclasses import replace
from typing import Any

from napari_elastica.parameters import BOUNDS, Parameters, schedule_of
from napari_elastica.tuning import presets
from napari_elastica.tuning.chosen import NO_MARKS, Chosen, working_noise
from napari_elastica.tuning.recipes import BOOK, USUAL, Book, for_noise, scaled
from napari_elastica.tuning.schedules import SHORTEST_PERIOD, with_matching_controls
from napari_elastica.tuning.survey import Survey

# A single pixel this many standard deviations from its neighbours is a defect.
_OUTLIER = 8.0
# The noise floor beside a texture size, as a share of the range.
_CARTOON_FLOOR = 0.05
# Under dark strokes, this share of their contrast is the background's grain, and edges are firm.
_GRAIN = 0.14
_STROKES = {"edge_blur": 0.0, "restore_size": 0.0, "inertia": 0.9, "softness": 0.4}

# The constants of the paper's section 5, with none of the fast schedule's additions.
_PAPER, _TAU = Parameters.paper(), 0.1
_PUBLISHED: dict[str, Any] = {
    "tau": _TAU,
    "gamma_1": 1.0,
    "gamma_2": 0.01,
    "gamma_3": 20.0,
    "max_num_iter": _PAPER.max_num_iter,
    "tolerance": _PAPER.tolerance,
    "start_blur": 1.0,
    "start_share": 0.001,
    "ramp_num_iter": 0,
    "tau_start": _TAU,
    "softness": 0.0,
    "softness_start": 0.0,
    "inertia": 0.0,
    "anchor": 0.0,
    "polarity": 0.0,
    "texture_size": 0.0,
    "texture_gain": 0.0,
    "faintest_texture": USUAL["faintest_texture"],
    "edge_blur": 0.0,
    "restore_size": 0.0,
    "mirrors": 1,
    "chroma_tau": 1.0,
    "chroma_gain": 1.0,
}
# Its section 5.5: α_n for noise below so many gray levels, of so many.
_ALPHA_N, _GRAY_LEVELS = ((20, _PAPER.alpha_n), (60, 1e-2), (math.inf, 1e-4)), 255


def choose(
    given: Parameters,
    survey: Survey,
    preset: str | None,
    method: str,
    is_volume: bool,
    book: Book = BOOK,
) -> Parameters:
    """Complete the parameters for one channel. Those that are set stay."""
    if not Chosen.open_in(given):
        return with_matching_controls(_completed(given, polarity=0))
    if schedule_of(given).is_published:
        return with_matching_controls(_as_published(given, survey))
    size = given.texture_size or 0.0
    has_texture = size >= SHORTEST_PERIOD and method not in presets.RIVALS
    if has_texture:
        given = _beside_texture(given, survey)
    elif _has_grainy_background(given, survey, preset):
        grain = max(_GRAIN * survey.contrast, survey.floor) * survey.span
        given, preset = _completed(given, noise_floor=grain, **_STROKES), "document"
    chosen = _with_noise(given, survey)
    noise, span = _scale(chosen)
    level, floor = ((one or 0) / survey.span for one in (chosen.noise_level, chosen.noise_floor))
    reach = survey.reach_for(level, floor)
    recipe = presets.recipe_for(preset, method, survey, reach, size * has_texture, book)
    if is_volume and not has_texture:
        recipe = scaled(recipe, **book.values("volume"))
    values = for_noise(recipe, noise, span)
    if given.tau is not None:
        start, bounds = values["tau_start"] * given.tau / values["tau"], BOUNDS["tau_start"]
        values["tau_start"] = min(max(start, bounds.low), bounds.high)
    if given.max_num_iter is not None:
        values["ramp_num_iter"] = min(values["ramp_num_iter"], given.max_num_iter)
    elif given.ramp_num_iter is not None:
        values["max_num_iter"] = max(values["max_num_iter"], given.ramp_num_iter)
    mirrors = presets.mirrors_for(preset, method, has_texture)
    values |= {"texture_size": size, "polarity": 0, "mirrors": mirrors}
    return with_matching_controls(_completed(chosen, **values))


def _scale(parameters: Parameters) -> tuple[float, float]:
    """The working noise and the length of the data range, once both are chosen."""
    low, high = parameters.data_range or (0, 1)
    level, floor = parameters.noise_level or 0, parameters.noise_floor or 0
    return working_noise(level, floor, high - low), high - low


def _completed(parameters: Parameters, **values: Any) -> Parameters:
    unset = {name: value for name, value in values.items() if getattr(parameters, name) is None}
    return replace(parameters, **unset)


def _with_noise(given: Parameters, survey: Survey) -> Parameters:
    """Add the range and the noise. On a clean image a floor stands in for the noise."""
    low, span, noise = survey.data_range[0], survey.span, survey.noise
    return _completed(
        given,
        data_range=survey.data_range,
        noise_level=noise.level * span * math.sqrt(survey.colours),
        noise_floor=survey.floor * span,
        noise_profile=tuple((low + at * span, factor) for at, factor in noise.profile),
        noise_spectrum=noise.spectrum,
        line_noise=tuple(sigma * span for sigma in survey.lines),
        clipped_at=survey.clipped_at,
        outlier_limit=_OUTLIER if survey.step else 0.0,
    )


def _has_grainy_background(given: Parameters, survey: Survey, preset: str | None) -> bool:
    """Whether dark strokes lie on paper or tissue, whose grain then matters more than the noise."""
    has_strokes = preset == "document" or (given.stroke_width and preset in (None, "brightfield"))
    noise = max(survey.noise.level, survey.step)
    return bool(has_strokes and survey.step and _GRAIN * survey.contrast > noise)


def _beside_texture(given: Parameters, survey: Survey) -> Parameters:
    """What looks like correlated noise or offset lines is then the texture."""
    floor = max(_CARTOON_FLOOR, survey.floor) * survey.span
    given = _completed(given, noise_floor=floor, line_noise=(0, 0))
    if not survey.noise.spectrum:
        return given
    level = survey.noise.white * survey.span * math.sqrt(survey.colours)
    return _completed(given, noise_level=level, noise_profile=(), noise_spectrum=())


def _as_published(given: Parameters, survey: Survey) -> Parameters:
    """The paper's constants, and for open weights the rule of its section 5.5."""
    noise = survey.steady_noise
    chosen = _completed(
        given, data_range=survey.whole_range, noise_level=noise, noise_floor=0.0, **NO_MARKS
    )
    gray_levels = _GRAY_LEVELS * _scale(chosen)[0]
    rule = {"alpha_n": next(value for below, value in _ALPHA_N if gray_levels < below)}
    for control, weight in (
        (given.weakest_edge, "alpha_0"),
        (given.roundness, "alpha_curv"),
        (given.shading_size, "alpha_w"),
    ):
        if control is None:
            rule[weight] = getattr(_PAPER, weight)
    # A control that is still open has its weight, and is matched to that afterwards.
    controls = {"weakest_edge": 0, "roundness": 0, "shading_size": 1}
    draft_size = given.shading_size or 1
    return _completed(chosen, **rule, **controls, **_PUBLISHED, draft_size=draft_size)
