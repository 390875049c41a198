"""The presets, and the mix of kinds that serves where none is named."""

from dataclasses import replace
from typing import Any, NamedTuple

from napari_elastica.parameters import SMOOTH_MODELS, WEIGHT_OF, Parameters
from napari_elastica.tuning.recipes import Book, Recipe, scaled
from napari_elastica.tuning.survey import Survey

RIVALS = ("cep", "hklm")


class Preset(NamedTuple):
    """A kind of content unless the image is to choose, and how many mirror images are averaged."""

    kind: str | None = None
    mirrors: int = 1


_PRESETS = {
    None: Preset(),
    "photo": Preset("detailed"),
    "shapes": Preset("flat", mirrors=2),
    "fluorescence": Preset("soft"),
    "brightfield": Preset(mirrors=2),
    "document": Preset("detailed"),
    "cartoon": Preset(),
    "paper": Preset(),
    "spots": Preset("soft"),
}
# The weights of the paper's figure of photos.
_PAPER: dict[str, Any] = {"alpha_0": 2e-3, "alpha_curv": 0.5, "alpha_w": 50, "alpha_n": 0.1}
# The texture's recipe has a reach of 1 at this texture size.
_UNIT_SIZE = 8


def with_preset(given: Parameters, preset: str | None) -> Parameters:
    """Add what a preset stands for on any image. What the user has set stays."""
    if preset == "paper":
        overruled = {weight for control, weight in WEIGHT_OF.items() if control in given.changes()}
        weights = {name: value for name, value in _PAPER.items() if name not in overruled}
        return replace(Parameters(**weights | given.changes()), schedule="paper")
    if preset in SMOOTH_MODELS and given.smooth_model is None:
        return replace(given, smooth_model=preset)
    return given


def mirrors_for(preset: str | None, method: str, has_texture: bool) -> int:
    """How many mirror images are averaged."""
    return 1 if method in RIVALS else 2 if has_texture else _PRESETS[preset].mirrors


def recipe_for(
    preset: str | None, method: str, survey: Survey, reach: float, texture_size: float, book: Book
) -> Recipe:
    """The recipe for planes."""
    kind = _PRESETS[preset].kind
    if method in RIVALS:
        flatness = survey.shares["flat"] if kind is None else float(kind == "flat")
        recipe = book.mix({method: 1 - flatness, f"{method}, flat": flatness}, reach)
        recipe |= {"draft_size": 38, "ramp_num_iter": 64, "tolerance": 0.003}
        return scaled(recipe, weakest_edge=0.75 if survey.colours > 1 else 1)
    if texture_size:
        return book.recipe("texture", min(texture_size, 128) / _UNIT_SIZE)
    recipe = book.mix(survey.shares if kind is None else {kind: 1}, reach)
    return scaled(recipe, **book.values("colour", reach)) if survey.colours > 1 else recipe
