"""Build the solver's ``Scheme``, with the weights of each iteration, from complete parameters."""

import math
from dataclasses import replace

from napari_elastica.models.chosen import Chosen
from napari_elastica.models.elastica.scheme import Pattern, Scheme, Weights
from napari_elastica.parameters import schedule_of

# With this γ₁ the normals follow the gradient at once, and step 3 leaves it alone.
_FREE_NORMALS = 1e-9
# With a texture size, an isolated feature is kept if it exceeds this share of the working noise.
_LONE = 0.15
SHORTEST_PERIOD = 2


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
