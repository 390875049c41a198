"""Choose the size and the sign of the spots."""

from collections.abc import Sequence
from dataclasses import replace

from napari_elastica.models.spots.size import find_spots
from napari_elastica.numbers import plain
from napari_elastica.parameters import Parameters
from napari_elastica.tuning.measurements import Measurements


def with_spots(
    given: Parameters, measurements: Measurements, spacing: Sequence[float]
) -> tuple[Parameters, tuple[str, ...]]:
    """Choose the shading size and the polarity if they are unset, with a note on the evidence."""
    size, polarity, evidence = given.shading_size, given.polarity, "as was set"
    if size is None or not polarity:
        spots = find_spots([window[None] for window in measurements.windows], spacing, polarity)
        polarity = spots.polarity
        if size is None:
            size, evidence = spots.size, f"going by about {plain(spots.votes, 2)} clear ones"
            if spots.votes < 1:
                evidence = "which is the usual size, since no clear spots were found"
    kind = "Dark" if polarity < 0 else "Bright"
    note = f"{kind} spots up to {plain(size, 2)} pixels wide were kept, {evidence}."
    return replace(given, shading_size=size, polarity=polarity), (note,)
