"""Convert complete parameters: between controls and weights, and for a binned image."""

import math
from dataclasses import replace

from napari_elastica.models.chosen import CURVATURE, Chosen
from napari_elastica.parameters import Parameters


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


def with_reduced_sizes(parameters: Parameters, factor: float) -> Parameters:
    """Adapt the sizes to a copy whose pixels are larger by a factor. It has no sensor defects."""
    p = Chosen.of(parameters)
    return replace(
        parameters,
        shading_size=max(p.shading_size / factor, 1e-3),
        alpha_w=None,
        texture_size=p.texture_size / factor,
        stroke_width=(p.stroke_width or 0) / factor,
        noise_spectrum=(),
        line_noise=(0, 0),
        clipped_at=(),
        outlier_limit=0,
        mirrors=1,
    )


def for_reduced_image(parameters: Parameters, factor: float) -> Parameters:
    """Parameters that find the same parts in a copy whose pixels are larger by a factor."""
    p = Chosen.of(parameters)

    def rescaled(tau: float) -> float:
        return min(tau * factor**2, max(tau, 1.0))

    return replace(
        with_reduced_sizes(parameters, factor),
        draft_size=max(p.draft_size / factor, 1e-3),
        alpha_n=min(p.alpha_n * factor**2, 1e15) if p.texture_size else p.alpha_n,
        roundness=0,
        alpha_curv=None,
        tau=rescaled(p.tau),
        tau_start=rescaled(p.tau_start),
        gamma_1=max(p.gamma_1 / factor**2, 1e-15),
        gamma_2=min(p.gamma_2 * factor**2, 1e9),
        start_blur=p.start_blur / factor,
        edge_blur=p.edge_blur / factor,
        restore_size=p.restore_size / factor,
    )
