"""Choose the size and the sign of the spots."""

from collections.abc import Sequence
from dataclasses import replace

from napari_elastica.models.spots.size import find_spots
from napari_elastica.numbers import plain
from napari_elastica.parameters import Parameters
from napari_elastica.tuning.survey import Survey


def with_spots(
    given: Parameters, survey: Survey, spacing: Sequence[float]
) -> tuple[Parameters, tuple[str, ...]]:
    """Complete the shading size and the polarity, and say what they rest on."""
    size, polarity, evidence = given.shading_size, given.polarity, "as was set"
    if size is None or not polarity:
        found = find_spots([one[None] for one in survey.windows], spacing, polarity)
        polarity = found.polarity
        if size is None:
            size, evidence = found.size, f"going by about {plain(found.votes, 2)} clear ones"
            if found.votes < 1:
                evidence = "which is the usual size, since no clear spots were found"
    kind = "Dark" if polarity < 0 else "Bright"
    note = f"{kind} spots up to {plain(size, 2)} pixels wide were kept, {evidence}."
    return replace(given, shading_size=size, polarity=polarity), (note,)
