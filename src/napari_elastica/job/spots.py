"""Run the preset "spots" on one plane or volume: anything wider than the spots is smooth."""

from collections.abc import Generator

from napari_elastica.models.colour import from_opponent, to_opponent
from napari_elastica.models.problem import Parts, Problem
from napari_elastica.models.spots.background import spot_background
from napari_elastica.parameters import Parameters


def lift_spots(parts: Parts, problem: Problem, chosen: Parameters) -> Generator[None, None, Parts]:
    """Split the solver's v + w again, so that w is the background under the spots."""
    size, polarity = chosen.shading_size or 1, chosen.polarity or 1
    image = from_opponent(problem.image)
    in_rgb = yield from spot_background(image, problem.spacing, size, polarity, problem.missing)
    background = to_opponent(in_rgb)
    v, w, n = parts
    return Parts(v + w - background, background, n)
