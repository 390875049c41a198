"""Take stripes out before the solve, and give them to the oscillatory part afterwards."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_elastica.job.arrays import ArrayLike, as_floats
from napari_elastica.job.layout import Layout
from napari_elastica.job.piece import exact_floats
from napari_elastica.job.sampling import Sample
from napari_elastica.job.stripes import measure_channel
from napari_elastica.models.problem import Floats, drain
from napari_elastica.models.stripes.noticing import notice_stripes, without_stripes
from napari_elastica.models.stripes.record import Stripes
from napari_elastica.models.stripes.solver import find_stripes
from napari_elastica.numbers import plain
from napari_elastica.parameters import Parameters, schedule_of
from napari_elastica.result import Array, Decomposition
from napari_elastica.tuning.survey import Survey

Choice = tuple[Parameters, Sample, tuple[str, ...]]
"""A channel's parameters, its sample as it would be without stripes, and the notes on both."""

_NUMBERS = ("angle", "strength", "length", "width")


def stripes_in(parameters: Parameters) -> Stripes:
    """The stripes that chosen parameters describe."""
    return Stripes(**_described(parameters))


def _described(parameters: Parameters) -> dict[str, Any]:
    values = {name: getattr(parameters, f"stripe_{name}") for name in _NUMBERS}
    if parameters.stripe_shading is not None:
        values["multiplicative"] = parameters.stripe_shading == "multiplicative"
    return {name: value for name, value in values.items() if value is not None}


def choose_stripes(
    given: Parameters, sample: Sample, source: ArrayLike, layout: Layout, channel: int
) -> Choice:
    """Measure a channel's stripes, for a run that takes them out."""
    found = measure_channel(source, layout, channel, sample.overlays.mask, **_described(given))
    kind = "multiplicative" if found.multiplicative else "additive"
    numbers = {f"stripe_{name}": getattr(found, name) for name in _NUMBERS}
    chosen = replace(given, stripe_shading=kind, **numbers)
    if not found.strength:
        return chosen, sample, ("No stripes found.",)
    size = (
        plain(100 * found.strength, 2) + " %" if found.multiplicative else plain(found.strength, 2)
    )
    note = (
        f"Stripes at {found.angle:.1f}° were taken out: {kind}, with a strength of {size} and a "
        f"length of about {plain(found.length, 2)} pixels."
    )
    survey = Survey([one - drain(find_stripes(one, found)) for one in sample.survey.as_read])
    return chosen, replace(sample, survey=survey, with_border=survey), (note,)


def look_for_stripes(given: Parameters, sample: Sample) -> Choice:
    """For a run that leaves stripes in: suggest the option, and keep them out of the noise."""
    survey = sample.survey
    is_measured = not schedule_of(given).is_published and given.noise_level is None
    angle = notice_stripes(survey.as_read) if is_measured and not survey.is_empty else None
    if angle is None:
        return given, sample, ()
    if given.line_noise is None and not given.texture_size and given.smooth_model != "cartoon":
        rows, columns = (sigma * survey.span for sigma in survey.lines)
        given = replace(given, line_noise=(rows, columns))
    note = (
        f"The image seems to have stripes at {angle:.0f}°. To take them out, tick Stripes, or "
        "use stripes=True or --stripes."
    )
    return given, replace(sample, survey=Survey(without_stripes(survey.as_read, angle))), (note,)


def destriped(pixels: NDArray[Any], stripes: Floats) -> NDArray[Any]:
    """A new array of the pixels less their stripes, with NaN where they are missing."""
    values = exact_floats(pixels) if pixels.dtype != np.float32 else as_floats(pixels, np.float32)
    values -= stripes
    return values


def with_stripes(parts: Decomposition[Array], stripes: Array) -> Decomposition[Array]:
    """The parts of an image, from those of that image less its stripes."""
    return replace(
        parts,
        oscillatory=parts.oscillatory + stripes,
        residual=parts.residual + stripes,
        _stripes=stripes,
    )
