"""Turn parameters into the weights of each iteration."""

import math
from collections.abc import Callable
from dataclasses import replace

from napari_elastica.models.elastica.scheme import Scheme, Weights
from napari_elastica.parameters import WEIGHT_OF, Chosen, Parameters

# α_curv for a roundness of 1, in units of the noise.
_CURVATURE = 0.1
# What a polarity of ±1 adds to the anchor on the side that holds no objects.
_ONE_SIDED_ANCHOR = 1.0
# With this γ₁ the normals follow the gradient at once, and step 3 leaves it alone.
_FREE_NORMALS = 1e-9


def span(parameters: Chosen) -> float:
    """The length of the data range."""
    low, high = parameters.data_range
    return float(high - low)


def working_noise(parameters: Chosen) -> float:
    """The noise that the weights are made for, as a share of the data range."""
    noise = math.hypot(parameters.noise_level, parameters.noise_floor) / span(parameters)
    return min(max(noise, 1e-5), 1e3)


def paper_weights(parameters: Chosen) -> dict[str, float]:
    """The α₀, α_curv and α_w in effect.

    Off the edges, v smooths a step of height h to a slope of h √τ / 2, and the threshold is
    √(τα₀/2): so the weakest edge is √(2α₀). v and w part at a wavelength of 2π √(2τα_w).
    """
    p = parameters
    from_controls: dict[str, Callable[[], float]] = {
        "alpha_0": lambda: min(p.weakest_edge / span(p), 1e6) ** 2 / 2,
        "alpha_curv": lambda: min(p.roundness * _CURVATURE * working_noise(p), 1e6),
        "alpha_w": lambda: (p.shading_size / math.tau) ** 2 / (2 * p.tau),
    }
    return {
        name: derive() if getattr(p, name) is None else getattr(p, name)
        for name, derive in from_controls.items()
    }


def with_matching_controls(parameters: Chosen) -> Parameters:
    """Set each control whose weight is given to the value that the weight stands for."""
    p, weights = parameters, paper_weights(parameters)
    controls = {
        "weakest_edge": math.sqrt(2 * weights["alpha_0"]) * span(p),
        "roundness": weights["alpha_curv"] / (_CURVATURE * working_noise(p)),
        "shading_size": min(max(math.tau * math.sqrt(2 * p.tau * weights["alpha_w"]), 1e-3), 1e9),
    }
    given = {c: value for c, value in controls.items() if getattr(p, WEIGHT_OF[c]) is not None}
    matched: Parameters = replace(p, **given)
    return matched


def elastica_scheme(parameters: Chosen, curvature: bool = True, smooth: bool = True) -> Scheme:
    """The scheme for parameters that are all chosen, with terms of the model removed on request.

    During the ramp τ and the threshold's softness move to their final values,
    while the weakest edge and the shading size stay. The paper's schedule has no ramp.
    """
    p = parameters
    fast = p.schedule == "fast"
    bright, dark = (
        (math.tau / p.shading_size * (p.anchor + _ONE_SIDED_ANCHOR * max(side, 0))) ** 2 * smooth
        for side in (-p.polarity, p.polarity)
    )
    final = Weights(
        **paper_weights(p),
        alpha_n=p.alpha_n,
        tau=p.tau,
        gamma_1=p.gamma_1,
        gamma_2=p.gamma_2,
        gamma_3=p.gamma_3,
        softness=p.softness,
        inertia=p.inertia,
        damped=fast,
        anchor_bright=bright,
        anchor_dark=dark,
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

    return Scheme(
        weights,
        max_num_iter=p.max_num_iter,
        tolerance=p.tolerance,
        min_num_iter=p.ramp_num_iter,
        noise=working_noise(p) if fast else None,
        blur=p.start_blur,
        share=p.start_share,
        mirrors=p.mirrors,
        chroma_gain=p.chroma_gain,
    )


def for_reduced_image(parameters: Chosen, factor: float) -> Parameters:
    """Parameters that find the same parts in a copy whose pixels are larger by a factor."""
    p = parameters

    def shorter_reach(tau: float) -> float:
        return min(tau * factor**2, max(tau, 1.0))

    reduced: Parameters = replace(
        p,
        shading_size=max(p.shading_size / factor, 1e-3),
        alpha_w=None,
        roundness=0,
        alpha_curv=None,
        tau=shorter_reach(p.tau),
        tau_start=shorter_reach(p.tau_start),
        gamma_1=max(p.gamma_1 / factor**2, 1e-15),
        gamma_2=min(p.gamma_2 * factor**2, 1e9),
        start_blur=p.start_blur / factor,
        mirrors=1,
    )
    return reduced
