"""What the notes say about the illumination."""

import math

import numpy as np

from napari_elastica.models.illumination.thumbnail import IlluminationSettings, Thumbnail, sign_of
from napari_elastica.notes import LENGTH, Note, note
from napari_elastica.numbers import plain

# The background's level is taken in so many blocks along each side, at this quantile of their bins.
_BLOCKS, _QUANTILE = 4, 0.1
# About so many bins along each side are looked at.
_SIDE = 64
# It is worth a word if it varies by more than this share of the image's range.
_VISIBLE = 0.07

SHADING = {
    True: note("shading", "The illumination was divided out, as suits a vignette or a shadow."),
    False: note("shading", "The illumination was subtracted, as suits haze."),
}
POLARITY = {
    sign: note("polarity", f"Objects count as {kind}.")
    for sign, kind in {1: "bright", -1: "dark", 0: "both bright and dark"}.items()
}
TURNED_OFF = note("illumination", "No illumination was taken out, as the parameters ask.")


def strokes(width: float, is_ink: bool) -> Note:
    """How wide the dark lines may be that are kept out of the illumination."""
    sentence = f"Thin dark objects, up to {LENGTH} wide, are kept out of the illumination."
    if is_ink:
        sentence = f"By the preset, dark lines up to {LENGTH} wide count as ink."
    return note("page", sentence, plain(width, 2))


def removed(thumbnail: Thumbnail, settings: IlluminationSettings) -> Note:
    """How uneven the illumination of a plane was, and how much of that was removed."""
    surfaces = thumbnail.surfaces(settings.stroke_width, settings.multiplicative)
    spread = float(np.ptp(surfaces.at(settings.size, settings.sign).mean(axis=0)))
    extent, amount = "it varied by {}", spread * thumbnail.unit
    if settings.multiplicative:
        extent, amount = "its darkest part was {} % below its brightest", -100 * math.expm1(-spread)
    if settings.strength > 0.99:
        return note("illumination", f"Removed uneven illumination: {extent}.", plain(amount, 2))
    sentence = f"Removed {{}} % of the uneven illumination: {extent}."
    return note("illumination", sentence, plain(100 * settings.strength, 2), plain(amount, 2))


def left(thumbnail: Thumbnail, polarity: float) -> Note:
    """Why nothing was removed: the background is even, or may be the specimen's."""
    levels = _background_levels(thumbnail, sign) if (sign := sign_of(polarity)) else []
    if not levels or max(levels) - min(levels) < _VISIBLE:
        return note("illumination", "The illumination was left as it is.")
    low, high = (thumbnail.origin + thumbnail.unit * end(levels) for end in (min, max))
    digits = 2 + max(int(math.log10(max(abs(low), abs(high)) / (high - low))), 0)
    sentence = "The background runs from about {} to {}. That was left, as it may be the specimen."
    return note("illumination", sentence, plain(low, digits), plain(high, digits))


def _background_levels(thumbnail: Thumbnail, sign: int) -> list[float]:
    """The level between the objects in blocks of the plane, but for those that objects may fill."""
    steps = (slice(None, None, max(length // _SIDE, 1)) for length in thumbnail.inside.shape[1:])
    brightness = sign * thumbnail.inside[:, *steps].mean(axis=0)
    blocks = (
        np.sort(block[~np.isnan(block)])
        for band in np.array_split(brightness, _BLOCKS, axis=-2)
        for block in np.array_split(band, _BLOCKS, axis=-1)
    )
    levels = sorted(float(block[int(_QUANTILE * block.size)]) for block in blocks if block.size)
    return [sign * level for level in levels[: len(levels) - len(levels) // 4]]
