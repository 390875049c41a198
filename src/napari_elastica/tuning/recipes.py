"""Recipes: a solver's settings in units of the noise, from which parameters are made.

The fitted values are in ``recipes.json``, which ``python -m benchmarks.fit`` writes.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

FORMAT_VERSION = 1
KINDS = ("flat", "detailed", "soft")
# A pair of values holds for these two reaches, and a power law through them for others.
_REACHES = (0.5, 2.0)
_LEAST_REACH = 0.35
# A residual that came back through a narrower Gaussian would undo what the controls do.
_LEAST_RESTORE = 3.0

Section = Mapping[str, float | list[float]]


Recipe = dict[str, float]
"""Values for fields of ``Parameters``. The weakest edge and γ₁ are in units of the noise, and
"friction" is 1 - inertia."""

# What a section of the book leaves out has these values.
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
    """Fields of ``Parameters``, for the noise as a share of a data range of this length."""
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
class Book:
    """All fitted values, by section."""

    sections: Mapping[str, Section]

    def values(self, section: str, reach: float = 1.0) -> dict[str, float]:
        """A section's values for an image that calls for smoothing over this many pixels."""
        near, far = _REACHES
        share = math.log(max(reach, _LEAST_REACH) / near, far / near)
        return {
            name: value[0] * (value[1] / value[0]) ** share if isinstance(value, list) else value
            for name, value in self.sections[section].items()
        }

    def recipe(self, section: str, reach: float) -> Recipe:
        """The recipe in a section."""
        recipe = USUAL | self.values(section, reach)
        # Edges are softened for doubt about where they lie, and without noise there is none.
        return recipe | {"edge_blur": min(recipe["edge_blur"], reach)}

    def mix(self, shares: Mapping[str, float], reach: float) -> Recipe:
        """The geometric mean of several recipes."""
        (first, total), *others = sorted(shares.items(), key=lambda pair: -pair[1])
        recipe = self.recipe(first, reach)
        for section, share in others:
            total += share
            other = self.recipe(section, reach)
            recipe = {name: a * (other[name] / a) ** (share / total) for name, a in recipe.items()}
        return recipe


BOOK = Book(json.loads((files(__package__) / "recipes.json").read_text("utf-8"))["sections"])
