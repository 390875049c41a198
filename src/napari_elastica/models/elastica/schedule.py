"""The constants that the elastica solver runs with, and how they follow from the parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from napari_elastica.models.chosen import Chosen
from napari_elastica.parameters import schedule_of

# With this γ₁ the normals follow the gradient at once, and step 3 leaves it alone.
_FREE_NORMALS = 1e-9
# With a texture size, an isolated feature is kept if it exceeds this share of the working noise.
_LONE = 0.15
SHORTEST_PERIOD = 2


@dataclass(frozen=True)
class Weights:
    """The constants of one iteration. An infinite ``alpha_w`` removes the smooth part."""

    alpha_0: float
    alpha_curv: float
    alpha_w: float
    alpha_n: float
    tau: float
    gamma_1: float
    gamma_2: float
    gamma_3: float
    softness: float = 0.0
    """0 is the paper's hard threshold, and 1 a soft one."""
    inertia: float = 0.0
    """Momentum: the share of v's last change that is added before the next iteration."""
    damped: bool = False
    """Whether the step for the normals is limited to where it is stable."""
    anchor: float = 0.0
    """The weight of |v|², relative to a weight of 1 for |∇v - p|²."""
    chroma: float = 1.0
    """τ for colour differences, relative to τ for brightness."""


@dataclass(frozen=True)
class Pattern:
    """The regular texture that belongs in the oscillating term."""

    period: float
    """The longest period, in pixels."""
    weight: float
    """The factor from a pattern's amplitude to the local noise level."""
    least: float
    """The amplitude below which an isolated feature is not kept."""
    chroma_gain: float


@dataclass(frozen=True)
class Scheme:
    """A whole solve: how it starts, the weights of each iteration, and when it stops."""

    weights: Callable[[int], Weights]
    """The weights for an iteration, counted from 0."""
    max_num_iter: int
    tolerance: float
    min_num_iter: int = 0
    """The stopping rule is ignored for this many iterations, while the weights still change."""
    noise: float | None = None
    """If given, the stopping rule compares the RMS change of v and w with this noise level.

    The paper compares it with their norms, which depend on the image's offset and need more
    precision than float32 has.
    """
    blur: float = 1.0
    """The width of the Gaussian that smooths the image for the start."""
    share: float = 0.001
    """How much of the smoothed image the structure starts with."""
    edge_blur: float = 0.0
    """The width of the Gaussian that softens v at the end."""
    restore_size: float = 0.0
    """The width of the Gaussian that filters the residual before it is added to v; 0 for none."""
    pattern: Pattern | None = None
    mirrors: int = 1
    """How many mirror images are solved and averaged."""
    chroma_gain: float = 1.0
    """How much colour differences count towards an edge, relative to brightness."""


def elastica_scheme(parameters: Chosen, curvature: bool = True, smooth: bool = True) -> Scheme:
    """Build the solver's scheme from complete parameters, optionally without some terms.

    During the ramp τ and the threshold's softness move to their final values,
    while the weakest edge and the shading size stay. The paper's schedule has no ramp.
    """
    p = parameters
    fast = not schedule_of(p).is_published
    final = Weights(
        **p.weights,
        alpha_n=p.alpha_n,
        tau=p.tau,
        gamma_1=p.gamma_1,
        gamma_2=p.gamma_2,
        gamma_3=p.gamma_3,
        softness=p.softness,
        inertia=p.inertia,
        damped=fast,
        anchor=(math.tau / p.wavelength * p.anchor) ** 2 * smooth,
        chroma=p.chroma_tau,
    )
    if not curvature:
        final = replace(final, alpha_curv=0.0, gamma_1=_FREE_NORMALS)
    if not smooth:
        final = replace(final, alpha_w=math.inf)

    def weights(k: int) -> Weights:
        if k + 1 >= p.ramp_num_iter:
            return final
        left = 1 - k / (p.ramp_num_iter - 1)
        tau = p.tau * (p.tau_start / p.tau) ** left
        return replace(
            final,
            tau=tau,
            alpha_w=final.alpha_w * p.tau / tau,
            softness=p.softness + (p.softness_start - p.softness) * left**2,
            inertia=p.inertia if k else 0.0,
        )

    noise = p.working_noise
    pattern = Pattern(p.texture_size, p.texture_gain / noise, _LONE * noise, p.chroma_gain)
    return Scheme(
        weights,
        max_num_iter=p.max_num_iter,
        tolerance=p.tolerance,
        min_num_iter=p.ramp_num_iter,
        noise=noise if fast else None,
        blur=p.start_blur,
        share=p.start_share,
        edge_blur=p.edge_blur,
        restore_size=p.restore_size,
        pattern=pattern if fast and p.texture_size >= SHORTEST_PERIOD else None,
        mirrors=p.mirrors,
        chroma_gain=p.chroma_gain,
    )
