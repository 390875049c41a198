"""The constants that the elastica solver runs with."""

from collections.abc import Callable
from dataclasses import dataclass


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
