"""Choose the parameters of a cartoon, whose feature sizes scale with the image's size."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from napari_elastica.models.chosen import CURVATURE, Chosen
from napari_elastica.models.illumination.thumbnail import Thumbnail
from napari_elastica.notes import LENGTH, Notes, note
from napari_elastica.numbers import plain
from napari_elastica.parameters import BOUNDS, Parameters
from napari_elastica.smooth.cartoon.periods import longest_period
from napari_elastica.tuning.choosing import choose
from napari_elastica.tuning.conversions import with_matching_controls
from napari_elastica.tuning.measurements import Measurements
from napari_elastica.tuning.recipes import RECIPES, Recipe, for_noise, scaled

# The solver's constants are meant for a texture size of this many pixels. Larger ones are binned.
REFERENCE_SIZE = 8
# No finer pattern can be told from noise.
LEAST_SIZE = 2.5
# The texture size and the shading size, as shares of the picture's length.
_TEXTURE, _SHADING = 1 / 60, 1 / 170
# A texture size of this many periods removes a pattern completely.
_PERIODS = 1.25
# The smoothing grows with these powers of the texture size. A power of 2 would make the model
# scale-invariant. Small images need more to look like large ones, and coarse patterns need less.
_SMALLER, _LARGER = 2.5, 0.8
# The weakest edge, as a share of the data range.
_EDGE = 0.042
# Factors on the recipe for a texture gain of 0, so that the result follows a face's modelling.
_RETOUCHING = {"tau": 2, "draft_size": 2 / 3, "restore_size": 1 / 3}
_CAUTION = note(
    "caution",
    "The smooth part of a cartoon is for looks. Do not measure on corrected or foreground.",
)


def length_of(lengths: Sequence[float]) -> float:
    """An image's longest side, limited to twice the second longest for panoramas."""
    *_, second, longest = sorted(lengths)
    return min(longest, 2 * second)


def usual_texture_size(lengths: Sequence[float]) -> float:
    """The default texture size, for an image that has no coarser pattern."""
    return max(_TEXTURE * length_of(lengths), LEAST_SIZE)


def bin_side(texture_size: float) -> int:
    """How many pixels make one bin of the grid that is solved."""
    return max(round(texture_size / REFERENCE_SIZE), 1)


def choose_cartoon(
    given: Parameters,
    measurements: Measurements,
    thumbnails: Sequence[Thumbnail],
    method: str,
    lengths: Sequence[float],
) -> tuple[Parameters, Notes]:
    """Complete the parameters for one channel, and say why the texture size is what it is."""
    if not Chosen.open_in(given):
        return with_matching_controls(given), (_CAUTION,)
    is_retouching = given.texture_gain == 0
    size, usual, reason = given.texture_size, usual_texture_size(lengths), "as was set"
    if size is None:
        searched = () if is_retouching else thumbnails  # patterns stay in a retouched photo
        period = max((longest_period(plane, length_of(lengths)) for plane in searched), default=0)
        size = min(max(usual, _PERIODS * period), BOUNDS["texture_size"].high)
        reason = (
            "to take out a regular pattern"
            if size > usual
            else "which follows the picture's length"
        )
    noise = Chosen.of(
        choose(replace(given, texture_size=REFERENCE_SIZE), measurements, None, method, False)
    )
    # The solver adapts to the measured noise anyway. Setting another level shifts the weakest edge.
    measured, slight = (
        measurements.noise.white * measurements.span * measurements.colours**0.5,
        0.002 * noise.span,
    )
    claimed = measured if given.noise_level is None else given.noise_level
    edge = _EDGE * noise.span * ((claimed + slight) / (measured + slight)) ** 0.4
    # A coarse pattern is no reason to smooth the rest of the picture as much more.
    coarseness = math.sqrt(max(size / usual, 1))
    edge /= coarseness
    if given.alpha_0 is not None:
        edge = math.sqrt(2 * given.alpha_0) * noise.span
    elif given.weakest_edge is not None:
        edge = given.weakest_edge
    strength = min(edge / (_EDGE * noise.span), 1e2)
    recipe = scaled(_recipe(strength, coarseness), **_RETOUCHING if is_retouching else {})
    values = for_noise(recipe, _EDGE, noise.span)
    values |= {
        "weakest_edge": edge,
        "roundness": values["roundness"] * _EDGE / noise.working_noise,
        "max_num_iter": max(values["ramp_num_iter"], given.ramp_num_iter or 0),
        "ramp_num_iter": min(values["ramp_num_iter"], given.max_num_iter or math.inf),
        "shading_size": _SHADING * length_of(lengths),
        "texture_size": size,
        "edge_blur": 0,
        "mirrors": 1,
        "polarity": 0,
    }
    chosen = Parameters(**noise.changes() | _bounded(values) | given.changes())
    sentence = f"Made a cartoon with a texture size of {LENGTH}, {reason}."
    return with_matching_controls(chosen), (note("cartoon", sentence, plain(size, 2)), _CAUTION)


def _recipe(strength: float, coarseness: float) -> Recipe:
    """Derive the solver's constants from the weakest edge, so that one control sets the look.

    Below the usual strength, the starting image is sharper and contours are left alone. Above it, a
    higher threshold alone would blur the edges that remain. A smaller τ keeps them sharp and
    flattens the regions between them. The exponents were set by eye on photos.
    """
    less, more = min(strength, 1), max(strength, 1)
    return scaled(
        RECIPES.recipe("cartoon", 1),
        start_blur=min(strength * coarseness, 1),
        roundness=less * more**0.5,
        tau=more**-1.3,
        softness=more**-0.5,
        texture_gain=coarseness / more**0.7,
        ramp_num_iter=more**0.3,
        draft_size=more,
        restore_size=more,
    )


def strength_of(parameters: Chosen) -> float:
    """The weakest edge over its usual value."""
    return min(max(parameters.weakest_edge / parameters.span / _EDGE, 1e-2), 1e2)


def rounding_of(parameters: Chosen) -> float:
    """How many times more the contours are rounded than is usual for the weakest edge."""
    usual = _recipe(strength_of(parameters), 1)["roundness"] * CURVATURE * _EDGE
    return max(parameters.weights["alpha_curv"] / usual, 1)


def for_texture_size(parameters: Chosen, size: float) -> Chosen:
    """The solver's constants for a grid on which the texture size is this many pixels."""
    p, scale = parameters, max(size, LEAST_SIZE) / REFERENCE_SIZE
    factor = scale ** (_SMALLER if scale < 1 else _LARGER)
    values = {
        "tau": p.tau / factor,
        "tau_start": p.tau_start / factor,
        "gamma_1": p.gamma_1 / factor,
        "gamma_2": p.gamma_2 / scale**2,
        "roundness": p.roundness * factor,
        "draft_size": p.draft_size * scale,
        "start_blur": p.start_blur * scale,
        "restore_size": p.restore_size * scale,
    }
    # The cartoon has its own measure of texture.
    return replace(p, texture_size=0, alpha_curv=None, alpha_w=None, **_bounded(values))


def _bounded(values: dict[str, Any]) -> dict[str, Any]:
    """Keep derived values within their bounds, so that no legal control is refused for them."""
    return {
        name: min(max(value, BOUNDS[name].low), BOUNDS[name].high) for name, value in values.items()
    }
