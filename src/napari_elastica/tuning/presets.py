"""The presets, and the mix of recipes that is used without one."""

from dataclasses import replace
from typing import Any, NamedTuple

from napari_elastica.catalogue import SMOOTH_MODELS
from napari_elastica.notes import CHECKS, UNEVEN
from napari_elastica.parameters import WEIGHT_OF, Parameters
from napari_elastica.tuning.measurements import Measurements
from napari_elastica.tuning.recipes import Recipe, RecipeTable, scaled

RIVALS = ("cep", "hklm")


class Preset(NamedTuple):
    """What a preset says about the image."""

    kind: str | None = None
    """The recipe to use, or None to let the image choose."""
    mirrors: int = 1
    """How many mirror images are averaged."""
    shading: str | None = None
    """What ``shading="auto"`` stands for, if that is fixed."""
    unchecked: frozenset[str] = frozenset()
    """The kinds of warning that do not apply."""


_PRESETS: dict[str | None, Preset] = {
    "photo": Preset("detailed", unchecked=frozenset({UNEVEN})),
    "shapes": Preset("flat", mirrors=2),
    "fluorescence": Preset("soft"),
    "brightfield": Preset(mirrors=2),
    "document": Preset("detailed"),
    "paper": Preset(shading="additive", unchecked=CHECKS),
    "spots": Preset("soft"),
    "haze": Preset("soft"),
}
# The weights of the paper's figure of photos.
_PAPER: dict[str, Any] = {"alpha_0": 2e-3, "alpha_curv": 0.5, "alpha_w": 50, "alpha_n": 0.1}
# The texture recipe is looked up as for a best blur of 1 at this texture size.
_REFERENCE_SIZE = 8


def preset_named(name: str | None) -> Preset:
    """Look a preset up. That of a smooth model needs no entry."""
    return _PRESETS.get(name, Preset())


def with_preset(given: Parameters, preset: str | None) -> Parameters:
    """Fill in the values that a preset fixes for any image. The user's values stay."""
    if preset == "paper":
        overruled = {weight for control, weight in WEIGHT_OF.items() if control in given.changes()}
        weights = {name: value for name, value in _PAPER.items() if name not in overruled}
        return replace(Parameters(**weights | given.changes()), schedule="paper")
    if preset in SMOOTH_MODELS and given.smooth_model is None:
        return replace(given, smooth_model=preset)
    return given


def recipe_for(
    preset: str | None,
    method: str,
    measurements: Measurements,
    best_blur: float,
    texture_size: float,
    recipes: RecipeTable,
) -> Recipe:
    """Choose the recipe for a plane. Volumes scale it afterwards."""
    kind = preset_named(preset).kind
    if method in RIVALS:
        flatness = measurements.shares["flat"] if kind is None else float(kind == "flat")
        recipe = recipes.mix({method: 1 - flatness, f"{method}, flat": flatness}, best_blur)
        recipe |= {"draft_size": 38, "ramp_num_iter": 64, "tolerance": 0.003}
        return scaled(recipe, weakest_edge=0.75 if measurements.colours > 1 else 1)
    if texture_size:
        return recipes.recipe("texture", min(texture_size, 128) / _REFERENCE_SIZE)
    recipe = recipes.mix(measurements.shares if kind is None else {kind: 1}, best_blur)
    factors = recipes.values("colour", best_blur)
    return scaled(recipe, **factors) if measurements.colours > 1 else recipe
