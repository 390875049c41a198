"""Choose the parameters of one channel that the user has not set."""

import math
from dataclasses import replace
from typing import Any

from napari_elastica.models.chosen import NO_MARKS, Chosen, working_noise
from napari_elastica.models.elastica.schedule import SHORTEST_PERIOD
from napari_elastica.parameters import BOUNDS, Parameters, schedule_of
from napari_elastica.tuning import presets
from napari_elastica.tuning.conversions import with_matching_controls
from napari_elastica.tuning.measurements import Measurements
from napari_elastica.tuning.recipes import RECIPES, USUAL, RecipeTable, for_noise, scaled

# The noise floor when a texture size is set, as a share of the range.
_CARTOON_FLOOR = 0.05
# Behind dark strokes, such as text, the background's grain is taken to be this share of their
# contrast. Their edges are kept sharp.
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
# The paper's section 5.5: pairs of a noise limit, in gray levels of 255, and the α_n below it.
_ALPHA_N, _GRAY_LEVELS = ((20, _PAPER.alpha_n), (60, 1e-2), (math.inf, 1e-4)), 255


def choose(
    given: Parameters,
    measurements: Measurements,
    preset: str | None,
    method: str,
    is_volume: bool,
    recipes: RecipeTable = RECIPES,
) -> Parameters:
    """Complete the parameters for one channel. Those that are set stay."""
    if not Chosen.open_in(given):
        return with_matching_controls(_completed(given, polarity=0))
    if schedule_of(given).is_published:
        return with_matching_controls(_as_published(given, measurements))
    size = given.texture_size or 0.0
    has_texture = size >= SHORTEST_PERIOD and method not in presets.RIVALS
    if has_texture:
        given = _for_texture(given, measurements)
    elif _has_grainy_background(given, measurements, preset):
        grain = max(_GRAIN * measurements.contrast, measurements.floor) * measurements.span
        given, preset = _completed(given, noise_floor=grain, **_STROKES), "document"
    chosen = _with_noise(given, measurements)
    noise, span = _scale(chosen)
    level = (chosen.noise_level or 0) / measurements.span
    floor = (chosen.noise_floor or 0) / measurements.span
    best_blur = measurements.best_blur(level, floor)
    period = size * has_texture
    recipe = presets.recipe_for(preset, method, measurements, best_blur, period, recipes)
    if is_volume and not has_texture:
        recipe = scaled(recipe, **recipes.values("volume"))
    values = for_noise(recipe, noise, span)
    if given.tau is not None:
        start, bounds = values["tau_start"] * given.tau / values["tau"], BOUNDS["tau_start"]
        values["tau_start"] = min(max(start, bounds.low), bounds.high)
    if given.max_num_iter is not None:
        values["ramp_num_iter"] = min(values["ramp_num_iter"], given.max_num_iter)
    elif given.ramp_num_iter is not None:
        values["max_num_iter"] = max(values["max_num_iter"], given.ramp_num_iter)
    mirrors = 2 if has_texture else presets.preset_named(preset).mirrors
    mirrors = 1 if method in presets.RIVALS else mirrors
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


def _with_noise(given: Parameters, measurements: Measurements) -> Parameters:
    """Add the range and the noise. On a clean image a floor stands in for the noise."""
    low, span, noise = measurements.data_range[0], measurements.span, measurements.noise
    return _completed(
        given,
        data_range=measurements.data_range,
        noise_level=noise.level * span * math.sqrt(measurements.colours),
        noise_floor=measurements.floor * span,
        noise_profile=tuple((low + at * span, factor) for at, factor in noise.profile),
        noise_spectrum=noise.spectrum,
        line_noise=tuple(sigma * span for sigma in measurements.lines),
        clipped_at=measurements.clipped_at,
        outlier_limit=measurements.outlier_limit,
    )


def _has_grainy_background(
    given: Parameters, measurements: Measurements, preset: str | None
) -> bool:
    """Whether dark strokes lie on paper or tissue, whose grain then matters more than the noise."""
    has_strokes = preset == "document" or (given.stroke_width and preset in (None, "brightfield"))
    noise = max(measurements.noise.level, measurements.step)
    return bool(has_strokes and measurements.step and _GRAIN * measurements.contrast > noise)


def _for_texture(given: Parameters, measurements: Measurements) -> Parameters:
    """With a texture size, treat apparent correlated noise and line offsets as texture."""
    floor = max(_CARTOON_FLOOR, measurements.floor) * measurements.span
    given = _completed(given, noise_floor=floor, line_noise=(0, 0))
    if not measurements.noise.spectrum:
        return given
    level = measurements.noise.white * measurements.span * math.sqrt(measurements.colours)
    return _completed(given, noise_level=level, noise_profile=(), noise_spectrum=())


def _as_published(given: Parameters, measurements: Measurements) -> Parameters:
    """Use the paper's constants, and the rule of its section 5.5 for weights that are unset."""
    whole, noise = measurements.whole_range, measurements.paper_noise
    chosen = _completed(given, data_range=whole, noise_level=noise, noise_floor=0.0, **NO_MARKS)
    gray_levels = _GRAY_LEVELS * _scale(chosen)[0]
    rule = {"alpha_n": next(value for below, value in _ALPHA_N if gray_levels < below)}
    for control, weight in (
        (given.weakest_edge, "alpha_0"),
        (given.roundness, "alpha_curv"),
        (given.shading_size, "alpha_w"),
    ):
        if control is None:
            rule[weight] = getattr(_PAPER, weight)
    # These are placeholders. An unset control is derived from its weight afterwards.
    controls = {"weakest_edge": 0, "roundness": 0, "shading_size": 1}
    draft_size = given.shading_size or 1
    return _completed(chosen, **rule, **controls, **_PUBLISHED, draft_size=draft_size)
