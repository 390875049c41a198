"""Start the solver that a method's name stands for."""

import math

from napari_elastica.models.cep import Cep, CepWeights, sure_threshold
from napari_elastica.models.chosen import Chosen
from napari_elastica.models.elastica import solver
from napari_elastica.models.elastica.schedule import elastica_scheme
from napari_elastica.models.hklm import Hklm, HklmWeights
from napari_elastica.models.problem import Problem, Solve

# Whether the curvature term and the smooth part are kept; see section 5.2 of the paper.
_TERMS = {
    "elastica": (True, True),
    "model-1": (False, False),
    "model-2": (False, True),
    "model-3": (True, False),
}
# CEP's μ relative to the noise, and its δ relative to the SURE threshold. SURE assumes that
# thresholding is the only denoiser. Together with total variation, the full threshold blurs edges.
_MU, _DELTA = 0.15, 0.1


def start_solver(method: str, problem: Problem, parameters: Chosen) -> Solve:
    """Start solving one problem with complete parameters."""
    if method in _TERMS:
        return solver.solve(problem, elastica_scheme(parameters, *_TERMS[method]))
    if method == "cep":
        model: Cep | Hklm = Cep(problem, cep_weights(problem, parameters))
    else:
        model = Hklm(problem, hklm_weights(problem, parameters))
    return model.solve(parameters.max_num_iter, parameters.tolerance, parameters.working_noise)


def cep_weights(problem: Problem, parameters: Chosen) -> CepWeights:
    """Convert the controls to CEP's weights. A larger ``alpha_n`` removes less noise."""
    edge, stiffness, alpha_n = _controls(parameters)
    noise = parameters.working_noise / math.sqrt(len(problem.image))
    return CepWeights(
        fidelity=edge,
        alpha=stiffness / edge,
        mu=_MU * noise / alpha_n,
        delta=_DELTA * sure_threshold(problem.image, noise) / alpha_n,
    )


def hklm_weights(problem: Problem, parameters: Chosen) -> HklmWeights:
    """Convert the controls to HKLM's weights. The initial slope of φ is the weakest edge."""
    edge, stiffness, alpha_n = _controls(parameters)
    plateau = 2 * edge / max(1 - parameters.softness, 0.01)
    return HklmWeights(
        beta_1=edge * plateau / 2,
        beta_2=stiffness / 2,
        # The norm grows with the image, and its square must not outgrow the other terms.
        beta_3=alpha_n / (parameters.working_noise**2 * problem.image.size),
        concavity=2 / plateau**2,
    )


def _controls(parameters: Chosen) -> tuple[float, float, float]:
    """The weakest edge, the weight of ½|Δw|² at which w fades out at the shading size, and α_n."""
    edge = min(max(parameters.weakest_edge / parameters.span, 1e-6), 1e6)
    return edge, min(parameters.shading_size / math.tau, 1e6) ** 4, max(parameters.alpha_n, 1e-6)
