"""Recipes: a solver's settings in units of the noise, from which parameters are made.

The fitted values are in ``recipes.json``, which ``python -m benchmarks.fit`` writes.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from importlib.resources import files
from typing import Any, Self

FORMAT_VERSION = 1
KINDS = ("flat", "detailed", "soft")
# A pair of values holds for these two reaches, and a power law through them for others.
_REACHES = (0.5, 2.0)
_LEAST_REACH = 0.35
# A residual that came back through a narrower Gaussian would undo what the controls do.
_LEAST_RESTORE = 3.0

Section = Mapping[str, float | list[float]]


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Settings for one kind of content. A field that ``Parameters`` has too means the same."""

    weakest_edge: float
    roundness: float = 1.0
    draft_size: float = 60.0
    anchor: float = 0.001
    alpha_n: float
    tau_start: float = 0.1
    tau: float = 0.1
    softness_start: float = 1.0
    softness: float = 0.2
    gamma_1: float = 10.0
    gamma_2: float = 0.001
    gamma_3: float = 20.0
    friction: float = 1.0
    """1 - inertia."""
    start_blur: float = 1.0
    start_share: float = 1.0
    ramp_num_iter: float = 16
    edge_blur: float = 0.1
    restore_size: float = 30.0
    faintest_texture: float = 0.06
    texture_gain: float = 1.0
    chroma_tau: float = 1.0
    chroma_gain: float = 1.0
    tolerance: float = 0.03

    def blend(self, other: Self, share: float) -> Self:
        """Go a share of the way to another recipe, on a logarithmic scale."""
        pairs = zip(vars(self), astuple(self), astuple(other), strict=True)
        return replace(self, **{name: a * (b / a) ** share for name, a, b in pairs})

    def scaled(self, **factors: float) -> Self:
        """Multiply some settings. A factor on ``tau`` holds for the whole ramp."""
        factors = {"tau_start": factors.get("tau", 1.0), **factors}
        return replace(self, **{name: getattr(self, name) * k for name, k in factors.items()})

    def values(self, noise: float, span: float) -> dict[str, Any]:
        """Fields of ``Parameters``, for the noise as a share of a data range of this length."""
        values = dict(vars(self))
        ramp, friction = round(self.ramp_num_iter), values.pop("friction")
        shares = ("softness_start", "softness", "start_share")
        return values | {
            **{name: min(values[name], 1.0) for name in shares},
            "weakest_edge": self.weakest_edge * noise * span,
            "restore_size": max(self.restore_size, _LEAST_RESTORE),
            "shading_size": self.draft_size,
            "gamma_1": self.gamma_1 * noise**2,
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
        recipe = Recipe(**self.values(section, reach))
        # Edges are softened for doubt about where they lie, and without noise there is none.
        return replace(recipe, edge_blur=min(recipe.edge_blur, reach))

    def mix(self, shares: Mapping[str, float], reach: float) -> Recipe:
        """The geometric mean of several recipes."""
        (first, total), *others = sorted(shares.items(), key=lambda pair: -pair[1])
        recipe = self.recipe(first, reach)
        for section, share in others:
            total += share
            recipe = recipe.blend(self.recipe(section, reach), share / total)
        return recipe


BOOK = Book(json.loads((files(__package__) / "recipes.json").read_text("utf-8"))["sections"])
