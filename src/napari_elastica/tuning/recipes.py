"""Recipes: a solver's settings in units of the noise, from which parameters are made."""

from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

_QUIET, _LOUD = 0.045, 0.25


@dataclass(frozen=True)
class Recipe:
    """Settings for one kind of content. A field that ``Parameters`` has too means the same."""

    weakest_edge: float
    roundness: float
    shading_size: float
    anchor: float
    alpha_n: float
    tau_start: float
    tau: float
    softness_start: float
    softness: float
    gamma_1: float
    gamma_2: float
    friction: float
    """1 - inertia."""
    start_blur: float
    start_share: float
    ramp_num_iter: float
    chroma_tau: float = 1.0
    chroma_gain: float = 1.0
    tolerance: float = 0.03
    radius: float = 8.0
    """The radius of objects that ``shading_size`` still suits. It grows with larger ones."""
    floor: float = 0.02
    """The least noise to assume, as a share of the objects' contrast."""

    def blend(self, other: "Recipe", share: float) -> "Recipe":
        """Go a share of the way to another recipe, on a logarithmic scale."""
        pairs = zip(astuple(self), astuple(other), strict=True)
        return Recipe(*(a * (b / a) ** share for a, b in pairs))

    def scaled(self, **factors: float) -> "Recipe":
        """Multiply some settings. A factor on ``tau`` holds for the whole ramp."""
        factors = {"tau_start": factors.get("tau", 1.0), **factors}
        return replace(self, **{name: getattr(self, name) * k for name, k in factors.items()})

    def values(self, noise: float, span: float) -> dict[str, Any]:
        """Fields of ``Parameters``, for the noise as a share of a data range of this length."""
        ramp = round(self.ramp_num_iter)
        return {
            "weakest_edge": self.weakest_edge * noise * span,
            "roundness": self.roundness,
            "shading_size": self.shading_size,
            "draft_size": self.shading_size,
            "anchor": self.anchor,
            "alpha_n": self.alpha_n,
            "tau_start": self.tau_start,
            "tau": self.tau,
            "softness_start": min(self.softness_start, 1.0),
            "softness": min(self.softness, 1.0),
            "gamma_1": self.gamma_1 * noise**2,
            "gamma_2": self.gamma_2,
            "gamma_3": 20.0,
            "inertia": max(1 - self.friction, 0.0),
            "start_blur": self.start_blur,
            "start_share": min(self.start_share, 1.0),
            "chroma_tau": self.chroma_tau,
            "chroma_gain": self.chroma_gain,
            "ramp_num_iter": ramp,
            "max_num_iter": ramp + ramp // 4,
            "tolerance": self.tolerance,
        }


@dataclass(frozen=True)
class Kind:
    """The recipes for one kind of content under weak and under strong noise."""

    quiet: Recipe
    loud: Recipe

    @classmethod
    def of(cls, quiet: Recipe, **when_loud: float) -> "Kind":
        """A kind whose recipe for strong noise differs in the settings given."""
        return cls(quiet, replace(quiet, **when_loud))

    def scaled(self, **factors: float) -> "Kind":
        """Multiply some settings of both recipes."""
        return Kind(self.quiet.scaled(**factors), self.loud.scaled(**factors))

    def blend(self, other: "Kind", share: float) -> "Kind":
        """Go a share of the way to another kind."""
        return Kind(self.quiet.blend(other.quiet, share), self.loud.blend(other.loud, share))

    def at(self, loudness: float) -> Recipe:
        """The recipe for the noise as a share of the objects' contrast."""
        share = np.interp(np.log(max(loudness, _QUIET)), np.log([_QUIET, _LOUD]), (0, 1))
        return self.quiet.blend(self.loud, float(share))
