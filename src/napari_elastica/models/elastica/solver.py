"""The elastica solver: Algorithm 1 of He and Liu [1]_, and averaging over mirror images.

References
----------
.. [1] R. Y. He and H. Liu, "Euler's Elastica-Based Cartoon-Smooth-Texture Image Decomposition",
   SIAM Journal on Imaging Sciences 18(1), 2025.
"""

import math
from dataclasses import replace

import numpy as np

from napari_elastica.models.elastica import patterns
from napari_elastica.models.elastica.schedule import Scheme
from napari_elastica.models.elastica.state import State
from napari_elastica.models.problem import Iterate, Parts, Problem, Solve, relay
from napari_elastica.models.threads import Team

# Missing pixels are estimated again this often, which costs two more transforms.
_REFILL_PERIOD = 3
_MIRRORS = ((-1,), (-2,), (-1, -2))


def split_operators(problem: Problem, scheme: Scheme) -> Solve:
    """Run the operator splitting, yielding after each iteration and each stage of the set-up."""
    with Team(problem.workers, problem.image.size) as team:
        state = State(problem, team, scheme.chroma_gain)
        for _ in state.start(scheme.blur, scheme.share, centred=scheme.noise is not None):
            yield Iterate(0, math.nan)
        for k in range(scheme.max_num_iter):
            weights = scheme.weights(k)
            steps_1_and_2 = state.threshold_and_shrink(weights)
            steps_2_and_3 = state.turn_and_project(weights)
            state.find_edges(steps_1_and_2, steps_2_and_3)
            change = state.fit_parts(weights, scheme.noise)
            if problem.missing is not None and k % _REFILL_PERIOD == 0:
                state.refill()
            yield Iterate(k + 1, change, state.glimpse)
            if change < scheme.tolerance and k + 1 >= scheme.min_num_iter:
                break
        state.soften(scheme.edge_blur, scheme.restore_size, weights.chroma)
        parts = []
        for part in state.finish():
            parts.append(part)
            yield Iterate(k + 1, math.nan)
        return Parts(*parts)


def solve(problem: Problem, scheme: Scheme) -> Solve:
    """Solve the problem, and average over as many mirror images as the scheme asks for.

    Forward differences favour one diagonal, and a mirror image favours the other.
    """
    done = 0

    def counted(step: Iterate) -> Iterate:
        nonlocal done
        done += not math.isnan(step.change)
        return step._replace(num_iter=done)

    def stage(_: None) -> Iterate:
        return Iterate(done, math.nan)

    if pattern := scheme.pattern:
        problem = yield from relay(patterns.with_pattern_as_noise(problem, pattern), stage)
    mean = yield from relay(split_operators(problem, scheme), counted)
    for count, axes in enumerate(_MIRRORS[: scheme.mirrors - 1], start=2):
        steps = split_operators(_mirrored(problem, axes), scheme)
        parts = yield from relay(steps, lambda step: counted(step)._replace(parts=None))
        for average, part in zip(mean, parts, strict=True):
            average += (np.flip(part, axes) - average) / count
        del parts, part
    if pattern:
        yield from relay(patterns.finish_contours(problem, pattern, mean), stage)
    return mean


def _mirrored(problem: Problem, axes: tuple[int, ...]) -> Problem:
    return replace(
        problem,
        image=np.flip(problem.image, axes),
        missing=None if problem.missing is None else np.flip(problem.missing, axes),
        level=None if problem.level is None else np.flip(problem.level, axes),
    )
