"""Start the solver that a method's name stands for."""

from napari_elastica.models.elastica import solver
from napari_elastica.models.problem import Problem, Solve
from napari_elastica.parameters import Parameters
from napari_elastica.tuning.schedules import elastica_scheme

PLANE_METHODS = ("cep", "hklm")

# Whether the curvature term and the smooth part are kept; see section 5.2 of the paper.
_TERMS = {
    "elastica": (True, True),
    "model-1": (False, False),
    "model-2": (False, True),
    "model-3": (True, False),
}


def start_solver(method: str, problem: Problem, parameters: Parameters) -> Solve:
    """The solve of one problem, for parameters that are all chosen."""
    return solver.solve(problem, elastica_scheme(parameters, *_TERMS[method]))
