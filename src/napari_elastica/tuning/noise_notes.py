"""Say in plain sentences what was chosen for the noise, and on what evidence."""

import math
from collections.abc import Iterator

import numpy as np

from napari_elastica.numbers import plain
from napari_elastica.parameters import Parameters
from napari_elastica.tuning.measurements import Measurements

_CONTENT = {"flat": "flat shapes", "detailed": "fine detail", "soft": "soft edges"}
# Values that differ by less than this factor are not worth a sentence.
_NOTABLE = 1.2


def noise_notes(
    given: Parameters, chosen: Parameters, measurements: Measurements
) -> tuple[str, ...]:
    """Describe what ``choose`` decided. This triggers no further measurement."""
    notes = [*_level(given, chosen, measurements), *_sensor(given, chosen)]
    if measurements.has_measured("shares"):
        kind = max(measurements.shares, key=measurements.shares.__getitem__)
        notes.append(f"Smoothing is set mostly for {_CONTENT[kind]}, which did best in a trial.")
    return tuple(notes)


def _level(given: Parameters, chosen: Parameters, measurements: Measurements) -> Iterator[str]:
    level, floor = chosen.noise_level or 0, chosen.noise_floor or 0
    if given.noise_level is not None:
        yield f"The noise level was set to {plain(level)}."
    elif not level:
        yield "No noise found."
    else:
        yield f"The noise level is {plain(level)}, measured in the flattest parts of the image."
    if given.noise_level is None and measurements.has_measured("noise"):
        seen = measurements.noise.seen * measurements.span * math.sqrt(measurements.colours)
        if (1 - measurements.noise.shared) * _NOTABLE < 1:
            yield (
                f"The next plane shows {measurements.noise.shared:.0%} of the variation in those "
                "parts too, so that share is not counted as noise."
            )
        if seen > 2 * level:
            yield (
                f"Those parts vary by {plain(seen)}, but most of that looks like texture and is "
                "not counted as noise. If it is noise, raise the noise level."
            )
    if given.noise_floor is None and floor > level:
        yield f"Detail fainter than about {plain(floor)} is smoothed as if it were noise."


def _sensor(given: Parameters, chosen: Parameters) -> Iterator[str]:
    if given.noise_profile is None and chosen.noise_profile and chosen.data_range:
        factors = np.interp(chosen.data_range, *np.transpose(chosen.noise_profile))
        if factors.max() > _NOTABLE * factors.min():
            dark, bright = (plain(factor * (chosen.noise_level or 0)) for factor in factors)
            verb = "grows" if factors[1] > factors[0] else "falls"
            yield f"The noise {verb} with brightness, from {dark} to {bright}."
    if given.noise_spectrum is None:
        for name, row in zip(("noise", "colour noise"), chosen.noise_spectrum or (), strict=False):
            if row[1] > _NOTABLE * row[-1]:
                yield f"The {name} is correlated: it is stronger in coarse grain than in fine."
    if given.clipped_at is None and chosen.clipped_at:
        ends = " and ".join(f"{end:g}" for end in chosen.clipped_at)
        yield f"The noise is clipped at {ends}, where pixels pile up. Their mean is restored."
    if given.line_noise is None:
        for name, sigma in zip(("Rows", "Columns"), chosen.line_noise or (), strict=False):
            if sigma:
                yield f"{name} have offsets of about {plain(sigma)}, which are removed."
