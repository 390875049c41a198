"""Say in plain sentences what was chosen for the noise, and on what evidence."""

import math
from collections.abc import Iterator

import numpy as np

from napari_elastica.notes import Note, Notes, note
from napari_elastica.numbers import plain
from napari_elastica.parameters import Parameters
from napari_elastica.tuning.measurements import Measurements

_CONTENT = {"flat": "flat shapes", "detailed": "fine detail", "soft": "soft edges"}
# Values that differ by less than this factor are not worth a sentence.
_NOTABLE = 1.2


def noise_notes(given: Parameters, chosen: Parameters, measurements: Measurements) -> Notes:
    """Describe what ``choose`` decided. This triggers no further measurement."""
    notes = [*_level(given, chosen, measurements), *_sensor(given, chosen)]
    if measurements.has_measured("shares"):
        kind = max(measurements.shares, key=measurements.shares.__getitem__)
        sentence = f"Smoothing is set mostly for {_CONTENT[kind]}, which did best in a trial."
        notes.append(note("smoothing", sentence))
    return tuple(notes)


def _level(given: Parameters, chosen: Parameters, measurements: Measurements) -> Iterator[Note]:
    level, floor = chosen.noise_level or 0, chosen.noise_floor or 0
    if given.noise_level is not None:
        yield _note("The noise level was set to {}.", level)
    elif not level:
        yield _note("No noise found.")
    else:
        yield _note("The noise level is {}, measured in the flattest parts of the image.", level)
    if given.noise_level is None and measurements.has_measured("noise"):
        seen = measurements.noise.seen * measurements.span * math.sqrt(measurements.colours)
        if (1 - measurements.noise.shared) * _NOTABLE < 1:
            yield _note(
                "The next plane shows {}% of the variation in those "
                "parts too, so that share is not counted as noise.",
                round(100 * measurements.noise.shared),
            )
        if seen > 2 * level:
            yield _note(
                "Those parts vary by {}, but most of that looks like texture and is "
                "not counted as noise. If it is noise, raise the noise level.",
                seen,
            )
    if given.noise_floor is None and floor > level:
        yield _note("Detail fainter than about {} is smoothed as if it were noise.", floor)


def _sensor(given: Parameters, chosen: Parameters) -> Iterator[Note]:
    if given.noise_profile is None and chosen.noise_profile and chosen.data_range:
        factors = np.interp(chosen.data_range, *np.transpose(chosen.noise_profile))
        if factors.max() > _NOTABLE * factors.min():
            ends = factors * (chosen.noise_level or 0)
            verb = "grows" if factors[1] > factors[0] else "falls"
            yield _note(f"The noise {verb} with brightness, from {{}} to {{}}.", *ends)
    if given.noise_spectrum is None:
        for name, row in zip(("noise", "colour noise"), chosen.noise_spectrum or (), strict=False):
            if row[1] > _NOTABLE * row[-1]:
                meaning = "it is stronger in coarse grain than in fine"
                yield _note(f"The {name} is correlated: {meaning}.")
    if given.clipped_at is None and chosen.clipped_at:
        places = " and ".join(["{}"] * len(chosen.clipped_at))
        sentence = f"The noise is clipped at {places}, where pixels pile up."
        ends_as_text = (f"{end:g}" for end in chosen.clipped_at)
        yield note("noise", f"{sentence} Their mean is restored.", *ends_as_text)
    if given.line_noise is None:
        for name, sigma in zip(("Rows", "Columns"), chosen.line_noise or (), strict=False):
            if sigma:
                yield _note(f"{name} have offsets of about {{}}, which are removed.", sigma)


def _note(template: str, *numbers: float) -> Note:
    return note("noise", template, *map(plain, numbers))
