"""Choose how each channel's illumination is fitted, and say what was chosen and why."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean, median
from typing import NamedTuple

from napari_elastica.models.illumination.surfaces import EVEN
from napari_elastica.models.illumination.thumbnail import IlluminationSettings, Thumbnail
from napari_elastica.numbers import plain
from napari_elastica.parameters import SHARED, Parameters
from napari_elastica.tuning import specimen
from napari_elastica.tuning.shading_size import like_a_vignette, weigh

# Presets that say that the image is no photo, with the sign of their objects.
_SIGNS = {"fluorescence": 1, "brightfield": -1, "document": -1}
# With those presets, evidence for uneven illumination is multiplied by this.
_BOLDNESS = 3.0
# Objects have a sign if the balance of bright against dark ones is beyond this: three to one.
_ONE_SIDED = 0.5
# The prior log odds that shading is multiplicative. Dark objects absorb, so they get these odds,
# and bright ones their negative. A vignette's shape adds the second number, which just tips them.
_PRIOR_ODDS, _ODDS_OF_VIGNETTE = 5.0, 5.5
# A page's shading size, in stroke widths. Nothing finer is left once strokes are filled in.
_PAGE_SIZE = 1.5
# A bin is plain if it is less than this many times as rough as the plainest.
_PLAIN = 2
_KINDS = {
    True: "The illumination is divided out: its shape and the objects' contrast speak for a gain.",
    False: "The illumination is subtracted: its shape and the objects' contrast speak for haze.",
}


class Channel(NamedTuple):
    """The input to the choice for one channel."""

    given: Parameters
    thumbnails: Sequence[Thumbnail]
    is_fitted: bool
    """Whether its smooth part is a fitted illumination. If not, its parameters stay as given."""


class IlluminationChoice(NamedTuple):
    """What was chosen: for each channel its parameters and notes, and the shading for all."""

    parameters: list[Parameters]
    multiplicative: bool
    notes: list[tuple[str, ...]]


class _Content(NamedTuple):
    """A channel with its polarity and stroke width, and the confidence that it is a page."""

    parameters: Parameters
    thumbnails: Sequence[Thumbnail]
    page: float
    notes: list[str]


def choose_illumination(
    channels: Sequence[Channel], preset: str | None, shading: str
) -> IlluminationChoice:
    """Complete the parameters that say how each channel's illumination is fitted."""
    boldness = _BOLDNESS if preset in _SIGNS else 1.0
    contents = {
        number: _content(given, thumbnails, preset)
        for number, (given, thumbnails, is_fitted) in enumerate(channels)
        if is_fitted or shading == "auto"
    }
    multiplicative = shading in (SHARED, "multiplicative")
    if shading == "auto":
        multiplicative = sum(_odds_of_gain(one, boldness) for one in contents.values()) > 0
    chosen, notes = [one.given for one in channels], [tuple[str, ...]()] * len(channels)
    is_uneven = False
    for number, content in contents.items():
        parameters, said = content.parameters, content.notes
        if shading != SHARED:
            parameters, sentence = _with_size(content, multiplicative, boldness)
            said = [sentence, *said]
            if _is_uneven(parameters, content.thumbnails):
                is_uneven = True
                said += [_KINDS[multiplicative]] if shading == "auto" else []
        if channels[number].is_fitted:
            chosen[number], notes[number] = parameters, tuple(said)
    return IlluminationChoice(chosen, multiplicative and (is_uneven or shading != "auto"), notes)


def illumination_settings_of(parameters: Parameters, multiplicative: bool) -> IlluminationSettings:
    """Convert chosen parameters to the settings of the fit."""
    sign = _sign(parameters.polarity or 0)
    width = (parameters.stroke_width or 0.0) if sign < 0 else 0.0
    strength = 1.0 if parameters.shading_strength is None else parameters.shading_strength
    return IlluminationSettings(
        sign, width, multiplicative, parameters.shading_size or math.inf, strength
    )


def background_share(thumbnail: Thumbnail) -> float:
    """The share of an image that is plain background: high in most micrographs, low in photos."""
    surfaces = thumbnail.surfaces()
    is_plain = surfaces.plainness > surfaces.plainness.max() / _PLAIN**2
    return float((is_plain & surfaces.background).sum() / surfaces.bins.known.sum())


def _sign(polarity: float) -> int:
    return int(math.copysign(abs(polarity) >= _ONE_SIDED, polarity))


def _content(given: Parameters, thumbnails: Sequence[Thumbnail], preset: str | None) -> _Content:
    """Complete the polarity and the stroke width from some planes of a channel."""
    thumbnails = [one for one in thumbnails if not one.is_empty] or thumbnails
    polarity, width, page, notes = given.polarity, given.stroke_width, 1.0, []
    if polarity is None and preset == "fluorescence":
        polarity = 1
    if width is None and (polarity is None or _sign(polarity) < 0):
        page, width = map(median, zip(*map(specimen.page_evidence, thumbnails), strict=True))
        page = 1.0 if preset == "document" else page
        width *= page > 0
        if width:
            reason = "By the preset" if preset == "document" else "As the image looks like a page"
            notes.append(f"{reason}, dark lines up to {plain(width, 2)} pixels wide count as ink.")
    if polarity is None and width:
        polarity = -1
    elif polarity is None:
        balance = fmean(map(specimen.balance, thumbnails))
        # A preset's sign is used unless the image clearly shows the opposite.
        polarity = _sign(balance) or _SIGNS.get(preset or "", 0)
        kind = {1: "bright", -1: "dark", 0: "both bright and dark"}[polarity]
        above = round(100 * (1 + balance) / 2)
        notes.append(f"Objects count as {kind}: {above} % of the contrast is above the background.")
    parameters = replace(given, polarity=polarity, stroke_width=float(width or 0))
    has_strokes = bool(illumination_settings_of(parameters, False).stroke_width)
    return _Content(parameters, thumbnails, page * has_strokes, notes)


def _odds_of_gain(content: _Content, boldness: float) -> float:
    """The log odds of multiplicative against additive shading."""
    if content.page and min(one.origin for one in content.thumbnails) > 0:
        return _PRIOR_ODDS
    odds = []
    for thumbnail in content.thumbnails:
        surfaces = thumbnail.surfaces()
        support = weigh([thumbnail], 0, False, boldness)
        surface = surfaces.at(support.size(surfaces.sides.max()), 0)
        prior = _ODDS_OF_VIGNETTE * like_a_vignette(surfaces, surface) - _PRIOR_ODDS
        if _sign(content.parameters.polarity or 0) < 0:
            prior = _PRIOR_ODDS
        odds.append(prior + specimen.gain_evidence(thumbnail, surface))
    return median(odds)


def _with_size(content: _Content, multiplicative: bool, boldness: float) -> tuple[Parameters, str]:
    """Complete the shading size and strength, with a sentence on them."""
    given = content.parameters
    size, strength = given.shading_size, given.shading_strength
    width = illumination_settings_of(given, multiplicative).stroke_width
    reason = "as the shading size was set"
    if size is None:
        planes = [one.surfaces(width, multiplicative) for one in content.thumbnails]
        length = max(one.sides.max() for one in planes)
        size, share, reason = min(_PAGE_SIZE * width, length), 1.0, "as on any page"
        if content.page < 1:
            support = weigh(content.thumbnails, width, multiplicative, boldness)
            size = size**content.page * support.size(length) ** (1 - content.page)
            share = max(support.strength, content.page)
            if not content.page:
                reason = f"as the fit is {plain(support.certainty, 2)} times its standard error"
        strength = share if strength is None else strength
        if not strength and given.shading_strength is None:
            # Express this by the size alone, so that changing it in these parameters has an effect.
            none = replace(given, shading_size=EVEN * length, shading_strength=1)
            return none, "No uneven illumination found."
    strength = 1.0 if strength is None else strength
    chosen = replace(given, shading_size=size, shading_strength=strength)
    if not _is_uneven(chosen, content.thumbnails):
        return chosen, "No illumination is taken out, as the parameters ask."
    amount = "in full" if strength == 1 else f"by {plain(100 * strength, 2)} %"
    what = f"Illumination with a shading size of {plain(size)} pixels"
    return chosen, f"{what} is taken out {amount}, {reason}."


def _is_uneven(parameters: Parameters, thumbnails: Sequence[Thumbnail]) -> bool:
    length = max(one.surfaces().sides.max() for one in thumbnails)
    return bool(parameters.shading_strength and (parameters.shading_size or 0) < EVEN * length)
