"""Say in plain sentences what noise the image has, and what was done about it."""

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
        sentence = f"Smoothed so as to keep {_CONTENT[kind]}."
        notes.append(note("smoothing", sentence))
    return tuple(notes)


def _level(given: Parameters, chosen: Parameters, measurements: Measurements) -> Iterator[Note]:
    level, floor = chosen.noise_level or 0, chosen.noise_floor or 0
    if given.noise_level is not None:
        yield _note("The noise level was set to {}.", level)
    elif not level:
        yield _note("No noise found.")
    else:
        yield _note("The noise level is {}.", level)
    if given.noise_level is None and measurements.has_measured("noise"):
        seen = measurements.noise.seen * measurements.span * math.sqrt(measurements.colours)
        if (1 - measurements.noise.shared) * _NOTABLE < 1:
            yield _note("Grain that the next plane shows too was not counted as noise.")
        elif seen > 2 * level:
            advice = "If it is noise, raise the noise level."
            yield _note(f"Grain of about {{}} looks like texture. {advice}", seen)
    if given.noise_floor is None and floor > level:
        yield _note("Detail fainter than about {} was smoothed too.", floor)


def _sensor(given: Parameters, chosen: Parameters) -> Iterator[Note]:
    if given.noise_profile is None and chosen.noise_profile and chosen.data_range:
        factors = np.interp(chosen.data_range, *np.transpose(chosen.noise_profile))
        if factors.max() > _NOTABLE * factors.min():
            ends = factors * (chosen.noise_level or 0)
            verb = "grows" if factors[1] > factors[0] else "falls"
            yield _note(f"The noise {verb} with brightness, from {{}} to {{}}.", *ends)
    if given.noise_spectrum is None:
        rows = zip(("noise", "colour noise"), chosen.noise_spectrum or (), strict=False)
        if coarse := [name for name, row in rows if row[1] > _NOTABLE * row[-1]]:
            yield _note(f"The {coarse[0]} has grains wider than a pixel.")
    if given.clipped_at is None and chosen.clipped_at:
        places = " and ".join(["{}"] * len(chosen.clipped_at))
        sentence = f"Restored the mean brightness where the noise was clipped at {places}."
        ends_as_text = (f"{end:g}" for end in chosen.clipped_at)
        yield note("noise", sentence, *ends_as_text)
    if given.line_noise is None:
        for name, sigma in zip(("rows", "columns"), chosen.line_noise or (), strict=False):
            if sigma:
                yield _note(f"Removed offsets of about {{}} between {name}.", sigma)


def _note(template: str, *numbers: float) -> Note:
    return note("noise", template, *map(plain, numbers))
