"""Recipes: fitted solver settings, relative to the noise, from which parameters are made.

A recipe depends on the image's *best blur*: the width of the Gaussian filter that would denoise it
best. The fitted values are in ``recipes.json``, which ``python -m benchmarks.fit`` writes.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

FORMAT_VERSION = 1
KINDS = ("flat", "detailed", "soft")
# A pair of values is for these two best blurs. A power law through them gives the others.
_BLURS = (0.5, 2.0)
_LEAST_BLUR = 0.35
# Restoring the residual through a narrower Gaussian would undo the effect of the controls.
_LEAST_RESTORE = 3.0

Section = Mapping[str, float | list[float]]


Recipe = dict[str, float]
"""Values for fields of ``Parameters``. The weakest edge and γ₁ are in units of the noise, and
"friction" is 1 - inertia."""

# The defaults for values that a section of ``recipes.json`` leaves out.
USUAL: Recipe = {
    "roundness": 1.0,
    "draft_size": 60.0,
    "anchor": 0.001,
    "tau_start": 0.1,
    "tau": 0.1,
    "softness_start": 1.0,
    "softness": 0.2,
    "gamma_1": 10.0,
    "gamma_2": 0.001,
    "gamma_3": 20.0,
    "friction": 1.0,
    "start_blur": 1.0,
    "start_share": 1.0,
    "ramp_num_iter": 16,
    "edge_blur": 0.1,
    "restore_size": 30.0,
    "faintest_texture": 0.06,
    "texture_gain": 1.0,
    "chroma_tau": 1.0,
    "chroma_gain": 1.0,
    "tolerance": 0.03,
}


def scaled(recipe: Recipe, **factors: float) -> Recipe:
    """Multiply some values. A factor on ``tau`` holds for the whole ramp."""
    factors = {"tau_start": factors.get("tau", 1.0), **factors}
    return recipe | {name: recipe[name] * factor for name, factor in factors.items()}


def for_noise(recipe: Recipe, noise: float, span: float) -> dict[str, Any]:
    """Convert a recipe to ``Parameters`` fields. ``noise`` is a share of the range ``span``."""
    values = dict(recipe)
    ramp, friction = round(recipe["ramp_num_iter"]), values.pop("friction")
    shares = ("softness_start", "softness", "start_share")
    return values | {
        **{name: min(values[name], 1.0) for name in shares},
        "weakest_edge": recipe["weakest_edge"] * noise * span,
        "restore_size": max(recipe["restore_size"], _LEAST_RESTORE),
        "shading_size": recipe["draft_size"],
        "gamma_1": recipe["gamma_1"] * noise**2,
        "inertia": min(max(1 - friction, 0.0), 0.99),
        "ramp_num_iter": ramp,
        "max_num_iter": ramp + ramp // 4,
    }


@dataclass(frozen=True)
class RecipeTable:
    """All fitted values, by section."""

    sections: Mapping[str, Section]

    def values(self, section: str, best_blur: float = 1.0) -> dict[str, float]:
        """A section's values for an image with this best blur, in pixels."""
        near, far = _BLURS
        share = math.log(max(best_blur, _LEAST_BLUR) / near, far / near)
        return {
            name: value[0] * (value[1] / value[0]) ** share if isinstance(value, list) else value
            for name, value in self.sections[section].items()
        }

    def recipe(self, section: str, best_blur: float) -> Recipe:
        """A section's values, completed with the defaults."""
        recipe = USUAL | self.values(section, best_blur)
        # Edges are softened because noise makes their position uncertain, so less noise means less.
        return recipe | {"edge_blur": min(recipe["edge_blur"], best_blur)}

    def mix(self, shares: Mapping[str, float], best_blur: float) -> Recipe:
        """The geometric mean of several recipes."""
        (first, total), *others = sorted(shares.items(), key=lambda pair: -pair[1])
        recipe = self.recipe(first, best_blur)
        for section, share in others:
            total += share
            other = self.recipe(section, best_blur)
            recipe = {name: a * (other[name] / a) ** (share / total) for name, a in recipe.items()}
        return recipe


_STORED = json.loads((files(__package__) / "recipes.json").read_text("utf-8"))
RECIPES = RecipeTable(_STORED["sections"])
