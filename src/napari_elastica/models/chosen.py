"""Complete parameters, in the form that the solvers read."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from napari_elastica.parameters import NEEDED, Parameters, schedule_of

# α_curv for a roundness of 1, in units of the noise.
CURVATURE = 0.1
# The parameters for uniform white noise, from a sensor without defects.
NO_MARKS: dict[str, Any] = {
    "noise_profile": (),
    "noise_spectrum": (),
    "line_noise": (0, 0),
    "clipped_at": (),
    "outlier_limit": 0,
}


class Chosen(Parameters):
    """One channel's complete ``Parameters``, with the values that follow from them."""

    @classmethod
    def of(cls, parameters: Parameters) -> Self:
        """Wrap parameters, and raise if any that the solver needs is still None."""
        if names := cls.open_in(parameters):
            raise ValueError(f"these have not been chosen: {', '.join(names)}")
        chosen = object.__new__(cls)  # skip the slow checks, which have been made
        vars(chosen).update(vars(parameters))
        return chosen

    @staticmethod
    def open_in(parameters: Parameters) -> list[str]:
        """The names of the fields that are still to be chosen."""
        return [name for name in NEEDED if getattr(parameters, name) is None]

    @property
    def span(self) -> float:
        """The length of the data range."""
        low, high = self.data_range
        return high - low

    @property
    def working_noise(self) -> float:
        """The noise that the weights are scaled to, as a share of the data range."""
        return working_noise(self.noise_level, self.noise_floor, self.span)

    def noise_at(self, brightness: NDArray[Any]) -> NDArray[np.float64]:
        """The noise at these brightnesses, without the floor. Both are shares of the range."""
        knots, factors = np.transpose(self.noise_profile or [(0, 1)])
        level = min(self.noise_level / self.span, 1e3)
        return np.interp(brightness, (knots - self.data_range[0]) / self.span, level * factors)

    @property
    def weights(self) -> dict[str, float]:
        """The α₀, α_curv and α_w in effect.

        Away from edges, v smooths a step of height h to a slope of h √τ / 2. The threshold on the
        slope is √(τα₀/2), so the weakest edge is √(2α₀). Wavelengths above 2π √(2τα_w) go to w, and
        shorter ones to v.
        """
        from_controls = {
            "alpha_0": min(self.weakest_edge / self.span, 1e6) ** 2 / 2,
            "alpha_curv": min(self.roundness * CURVATURE * self.working_noise, 1e6),
            "alpha_w": (self.wavelength / math.tau) ** 2 / (2 * self.tau),
        }
        given = {"alpha_0": self.alpha_0, "alpha_curv": self.alpha_curv, "alpha_w": self.alpha_w}
        return from_controls | {name: value for name, value in given.items() if value is not None}

    @property
    def wavelength(self) -> float:
        """The wavelength in pixels above which the iterations assign variation to w."""
        return self.shading_size if schedule_of(self).is_published else self.draft_size


def working_noise(level: float, floor: float, span: float) -> float:
    """The noise and its floor together, as a share of a data range of this length."""
    return min(max(math.hypot(level, floor) / span, 1e-5), 1e3)
