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
from napari_elastica.models.dtypes import Floats
from napari_elastica.models.problem import drain
from napari_elastica.models.stripes.description import Stripes
from napari_elastica.models.stripes.noticing import notice_stripes, without_stripes
from napari_elastica.models.stripes.solver import find_stripes
from napari_elastica.numbers import plain
from napari_elastica.parameters import Parameters, schedule_of
from napari_elastica.result import Array, Decomposition
from napari_elastica.tuning.measurements import Measurements

Choice = tuple[Parameters, Sample, tuple[str, ...]]
"""A channel's parameters, its sample with the stripes removed, and notes on them."""

_NUMBERS = ("angle", "strength", "length", "width")


def stripes_in(parameters: Parameters) -> Stripes:
    """Collect the ``stripe_*`` parameters."""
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
    stripes = measure_channel(source, layout, channel, sample.overlays.mask, **_described(given))
    kind = "multiplicative" if stripes.multiplicative else "additive"
    numbers = {f"stripe_{name}": getattr(stripes, name) for name in _NUMBERS}
    chosen = replace(given, stripe_shading=kind, **numbers)
    if not stripes.strength:
        return chosen, sample, ("No stripes found.",)
    size = (
        plain(100 * stripes.strength, 2) + " %"
        if stripes.multiplicative
        else plain(stripes.strength, 2)
    )
    note = (
        f"Stripes at {stripes.angle:.1f}° were taken out: {kind}, with a strength of {size} and a "
        f"length of about {plain(stripes.length, 2)} pixels."
    )
    measurements = Measurements(
        [window - drain(find_stripes(window, stripes)) for window in sample.measurements.as_read]
    )
    return chosen, replace(sample, measurements=measurements, with_border=measurements), (note,)


def look_for_stripes(given: Parameters, sample: Sample) -> Choice:
    """For a run that leaves stripes in: suggest the option, and keep them out of the noise."""
    measurements = sample.measurements
    is_skipped = schedule_of(given).is_published or measurements.is_empty
    angle = None if is_skipped else notice_stripes(measurements.as_read)
    if angle is None:
        return given, sample, ()
    if given.line_noise is None and not given.texture_size and given.smooth_model != "cartoon":
        rows, columns = (sigma * measurements.span for sigma in measurements.lines)
        given = replace(given, line_noise=(rows, columns))
    note = (
        f"The image seems to have stripes at {angle:.0f}°. To take them out, tick Stripes, or "
        "use stripes=True or --stripes."
    )
    return (
        given,
        replace(sample, measurements=Measurements(without_stripes(measurements.as_read, angle))),
        (note,),
    )


def destriped(pixels: NDArray[Any], stripes: Floats) -> NDArray[Any]:
    """Subtract the stripes from a copy of the pixels. Missing pixels become NaN."""
    values = exact_floats(pixels) if pixels.dtype != np.float32 else as_floats(pixels, np.float32)
    values -= stripes
    return values


def with_stripes(parts: Decomposition[Array], stripes: Array) -> Decomposition[Array]:
    """Add the stripes back to the decomposition of the destriped image."""
    return replace(
        parts,
        oscillatory=parts.oscillatory + stripes,
        residual=parts.residual + stripes,
        _stripes=stripes,
    )
