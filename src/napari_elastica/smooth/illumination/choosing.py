"""Choose how each channel's illumination is fitted, and say what was chosen."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean, median
from typing import NamedTuple

from napari_elastica.job.setup import Channel
from napari_elastica.models.illumination.surfaces import EVEN
from napari_elastica.models.illumination.thumbnail import IlluminationSettings, Thumbnail, sign_of
from napari_elastica.notes import Note
from napari_elastica.parameters import Parameters
from napari_elastica.smooth.illumination import specimen, wording
from napari_elastica.smooth.illumination.shading_size import like_a_vignette, weigh

# The presets for micrographs and pages, with their objects' sign: 1 if bright, -1 if dark.
_SIGNS = {"fluorescence": 1, "brightfield": -1, "document": -1}
# With those presets, evidence for uneven illumination is multiplied by this.
_BOLDNESS = 3.0
# The prior log odds of multiplicative shading: positive for dark objects, which absorb light, and
# negative for bright ones. A vignette's shape adds the second number, which just outweighs that.
_PRIOR_ODDS, _ODDS_OF_VIGNETTE = 5.0, 5.5
# A page's shading size, in stroke widths. Nothing finer is left once strokes are filled in.
_PAGE_SIZE = 1.5


class _Content(NamedTuple):
    """A channel with its polarity and stroke width, and the confidence that it is a page."""

    parameters: Parameters
    thumbnails: Sequence[Thumbnail]
    page: float
    notes: list[Note]


def choose_illumination(
    channels: Sequence[Channel], is_used: Sequence[bool], shading: str
) -> tuple[list[Channel], bool]:
    """Choose how the illumination is fitted, and whether the shading of all channels is a gain.

    Only the channels whose model uses the illumination get its parameters, but all have a vote.
    """
    preset, is_open = channels[0].settings.preset, shading == "auto"
    boldness = _BOLDNESS if preset in _SIGNS else 1.0
    contents = {
        number: _content(channel.parameters, channel.sample.thumbnails, preset)
        for number, channel in enumerate(channels)
        if is_used[number] or is_open
    }
    multiplicative = shading != "additive"
    if is_open:
        multiplicative = sum(_odds_of_gain(content, boldness) for content in contents.values()) > 0
    chosen, is_uneven = list(channels), False
    for number, content in contents.items():
        parameters, notes = content.parameters, content.notes
        if channels[number].sample.overlays.gain is None:
            parameters, sentence = _with_size(content, multiplicative, boldness)
            notes = [sentence, *notes]
            if _is_uneven(parameters, content.thumbnails):
                is_uneven = True
                notes += [wording.SHADING[multiplicative]] if is_open else []
        if is_used[number]:
            chosen[number] = replace(channels[number], parameters=parameters).with_choice(*notes)
    return chosen, multiplicative and (is_uneven or not is_open)


def _content(given: Parameters, thumbnails: Sequence[Thumbnail], preset: str | None) -> _Content:
    """Complete the polarity and the stroke width from some planes of a channel."""
    thumbnails = [thumbnail for thumbnail in thumbnails if not thumbnail.is_empty] or thumbnails
    polarity, width, page, notes = given.polarity, given.stroke_width, 1.0, []
    if polarity is None and preset == "fluorescence":
        polarity = 1
    if width is None and (polarity is None or sign_of(polarity) < 0):
        page, width = map(median, zip(*map(specimen.page_evidence, thumbnails), strict=True))
        page = 1.0 if preset == "document" else page
        width *= page > 0
        if width:
            notes.append(wording.strokes(width, is_ink=preset == "document"))
    if polarity is None and width:
        polarity = -1
    elif polarity is None:
        balance = fmean(map(specimen.balance, thumbnails))
        # A preset's sign is used unless the image clearly shows the opposite.
        polarity = sign_of(balance) or _SIGNS.get(preset or "", 0)
        notes.append(wording.POLARITY[polarity])
    parameters = replace(given, polarity=polarity, stroke_width=float(width or 0))
    has_strokes = bool(IlluminationSettings.of(parameters, False).stroke_width)
    return _Content(parameters, thumbnails, page * has_strokes, notes)


def _odds_of_gain(content: _Content, boldness: float) -> float:
    """The log odds of multiplicative against additive shading."""
    if content.page and min(thumbnail.origin for thumbnail in content.thumbnails) > 0:
        return _PRIOR_ODDS
    odds = []
    for thumbnail in content.thumbnails:
        surfaces = thumbnail.surfaces()
        support = weigh([thumbnail], 0, False, boldness)
        surface = surfaces.at(support.size(surfaces.sides.max()), 0)
        prior = _ODDS_OF_VIGNETTE * like_a_vignette(surfaces, surface) - _PRIOR_ODDS
        if sign_of(content.parameters.polarity or 0) < 0:
            prior = _PRIOR_ODDS
        odds.append(prior + specimen.gain_evidence(thumbnail, surface))
    return median(odds)


def _with_size(content: _Content, multiplicative: bool, boldness: float) -> tuple[Parameters, Note]:
    """Complete the shading size and strength, with a sentence on them."""
    given = content.parameters
    middle = content.thumbnails[len(content.thumbnails) // 2]
    size, strength = given.shading_size, given.shading_strength
    width = IlluminationSettings.of(given, multiplicative).stroke_width
    if size is None:
        planes = [thumbnail.surfaces(width, multiplicative) for thumbnail in content.thumbnails]
        length = max(plane.sides.max() for plane in planes)
        size, share = min(_PAGE_SIZE * width, length), 1.0
        if content.page < 1:
            support = weigh(content.thumbnails, width, multiplicative, boldness)
            size = size**content.page * support.size(length) ** (1 - content.page)
            share = max(support.strength, content.page)
        strength = share if strength is None else strength
        if not strength and given.shading_strength is None:
            # Turn it off by the size, not the strength, so that editing the size has an effect.
            none = replace(given, shading_size=EVEN * length, shading_strength=1)
            return none, wording.left(middle, given.polarity or 0)
    strength = 1.0 if strength is None else strength
    chosen = replace(given, shading_size=size, shading_strength=strength)
    if not _is_uneven(chosen, content.thumbnails):
        return chosen, wording.TURNED_OFF
    return chosen, wording.removed(middle, IlluminationSettings.of(chosen, multiplicative))


def _is_uneven(parameters: Parameters, thumbnails: Sequence[Thumbnail]) -> bool:
    length = max(thumbnail.surfaces().sides.max() for thumbnail in thumbnails)
    return bool(parameters.shading_strength and (parameters.shading_size or 0) < EVEN * length)
