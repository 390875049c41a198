"""Turn parameters into the weights of each iteration."""

import math
from dataclasses import replace

from napari_elastica.models.elastica.scheme import Pattern, Scheme, Weights
from napari_elastica.parameters import Parameters, schedule_of
from napari_elastica.tuning.chosen import CURVATURE, Chosen

# With this γ₁ the normals follow the gradient at once, and step 3 leaves it alone.
_FREE_NORMALS = 1e-9
# A lone feature must have this share of the working noise to be kept beside a texture size.
_LONE = 0.15
SHORTEST_PERIOD = 2


def paper_weights(parameters: Parameters) -> dict[str, float]:
    """The α₀, α_curv and α_w in effect, for parameters that are all chosen."""
    return Chosen.of(parameters).weights


def with_matching_controls(parameters: Parameters) -> Parameters:
    """Set each control whose weight is given to the value that the weight stands for."""
    p = Chosen.of(parameters)
    if p.alpha_0 is not None:
        parameters = replace(parameters, weakest_edge=math.sqrt(2 * p.alpha_0) * p.span)
    if p.alpha_curv is not None:
        parameters = replace(parameters, roundness=p.alpha_curv / (CURVATURE * p.working_noise))
    if p.alpha_w is not None:
        size = min(max(math.tau * math.sqrt(2 * p.tau * p.alpha_w), 1e-3), 1e9)
        parameters = replace(parameters, shading_size=size, draft_size=size)
    return parameters


def elastica_scheme(parameters: Chosen, curvature: bool = True, smooth: bool = True) -> Scheme:
    """The scheme for parameters that are all chosen, with terms of the model removed on request.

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

    pattern = Pattern(
        p.texture_size, p.texture_gain / p.working_noise, _LONE * p.working_noise, p.chroma_gain
    )
    return Scheme(
        weights,
        max_num_iter=p.max_num_iter,
        tolerance=p.tolerance,
        min_num_iter=p.ramp_num_iter,
        noise=p.working_noise if fast else None,
        blur=p.start_blur,
        share=p.start_share,
        edge_blur=p.edge_blur,
        restore_size=p.restore_size,
        pattern=pattern if fast and p.texture_size >= SHORTEST_PERIOD else None,
        mirrors=p.mirrors,
        chroma_gain=p.chroma_gain,
    )


def for_reduced_image(parameters: Parameters, factor: float) -> Parameters:
    """Parameters that find the same parts in a copy whose pixels are larger by a factor."""
    p = Chosen.of(parameters)
    common = replace(
        parameters,
        shading_size=max(p.shading_size / factor, 1e-3),
        alpha_w=None,
        texture_size=p.texture_size / factor,
        stripe_length=parameters.stripe_length and max(parameters.stripe_length / factor, 1),
        stripe_width=parameters.stripe_width and parameters.stripe_width / factor,
        noise_spectrum=(),
        line_noise=(0, 0),
        clipped_at=(),
        outlier_limit=0,
        mirrors=1,
    )
    if parameters.smooth_model == "cartoon":  # its solver's constants follow the texture size
        return common

    def shorter_reach(tau: float) -> float:
        return min(tau * factor**2, max(tau, 1.0))

    return replace(
        common,
        draft_size=max(p.draft_size / factor, 1e-3),
        alpha_n=min(p.alpha_n * factor**2, 1e15) if p.texture_size else p.alpha_n,
        roundness=0,
        alpha_curv=None,
        tau=shorter_reach(p.tau),
        tau_start=shorter_reach(p.tau_start),
        gamma_1=max(p.gamma_1 / factor**2, 1e-15),
        gamma_2=min(p.gamma_2 * factor**2, 1e9),
        start_blur=p.start_blur / factor,
        edge_blur=p.edge_blur / factor,
        restore_size=p.restore_size / factor,
    )
