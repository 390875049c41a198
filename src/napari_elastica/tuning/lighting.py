"""Choose how an image's light is fitted: the objects' sign, the kind of shading and its size."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import median_low
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_elastica.models.boxes import box_mean
from napari_elastica.models.light.cells import binned, quantiles
from napari_elastica.models.light.ground import EVEN, QUADRATIC
from napari_elastica.models.light.labelling import means_by_label
from napari_elastica.models.light.scales import measure_scales
from napari_elastica.models.light.thumbnail import Lighting, Thumbnail
from napari_elastica.parameters import SHARED, Parameters
from napari_elastica.tuning.stiffness import shading_size

# Presets for micrographs and pages, which have a ground, with their objects' usual sign.
_SIGNS = {"fluorescence": 1, "brightfield": -1, "document": -1}
# Strokes show at scales up to this share of the image's side.
_THIN = 0.01


class Channel(NamedTuple):
    """What the choice knows of one channel."""

    given: Parameters
    thumbnails: Sequence[Thumbnail]
    is_fitted: bool
    """Whether its smooth part is a fitted illumination. If not, its parameters stay as given."""


class Illumination(NamedTuple):
    """What was chosen: for each channel its parameters and notes, and the shading for all."""

    parameters: list[Parameters]
    multiplicative: bool
    notes: list[tuple[str, ...]]


def choose_illumination(
    channels: Sequence[Channel], preset: str | None, shading: str
) -> Illumination:
    """Complete the parameters that say how each channel's illumination is fitted."""
    multiplicative = shading in (SHARED, "multiplicative")
    if shading == "auto":
        votes = 0
        for one, thumbnails, _ in channels:
            votes += votes_for_gain(with_objects(one, thumbnails, preset), thumbnails, preset)
        multiplicative = votes > 0
    chosen = []
    for one, thumbnails, is_fitted in channels:
        if is_fitted:
            one = with_objects(one, thumbnails, preset)
            if shading != SHARED:
                one = with_size(one, thumbnails, preset, multiplicative)
        chosen.append(one)
    return Illumination(chosen, multiplicative, [() for _ in channels])


def lighting_of(parameters: Parameters, multiplicative: bool) -> Lighting:
    """The lighting that chosen parameters stand for."""
    polarity = parameters.polarity or 0
    sign = int(math.copysign(abs(polarity) >= 0.5, polarity))
    width = (parameters.stroke_width or 0.0) if sign < 0 else 0.0
    return Lighting(sign, width, multiplicative, parameters.shading_size or math.inf)


def with_objects(
    given: Parameters, thumbnails: Sequence[Thumbnail], preset: str | None
) -> Parameters:
    """Complete the polarity and the stroke width from some planes of a channel."""
    polarity, width = given.polarity, given.stroke_width
    if polarity is None and preset == "fluorescence":
        polarity = 1
    if width is None:
        may_be_dark = polarity is None or polarity < 0
        is_page = preset == "document"
        width = may_be_dark and median_low(_stroke_width(one, is_page) for one in thumbnails)
    if polarity is None:
        usual = _SIGNS.get(preset or "", 0)
        polarity = -1 if width else int(np.sign(sum(_object_sign(t, usual) for t in thumbnails)))
    return replace(given, polarity=polarity, stroke_width=float(width))


def with_size(
    given: Parameters, thumbnails: Sequence[Thumbnail], preset: str | None, multiplicative: bool
) -> Parameters:
    """Complete the shading size, so that it suits the most uneven of some planes."""
    if given.shading_size is not None:
        return given
    lighting = lighting_of(given, multiplicative)
    sizes = (shading_size(one, lighting, preset in _SIGNS or _has_stop(one)) for one in thumbnails)
    return replace(given, shading_size=min(sizes))


def votes_for_gain(given: Parameters, thumbnails: Sequence[Thumbnail], preset: str | None) -> int:
    """How many more of these planes call for multiplicative shading than for additive."""
    is_dark = lighting_of(given, False).sign < 0
    lighting = lighting_of(with_size(given, thumbnails, preset, is_dark), is_dark)
    uneven = [one for one in thumbnails if not one.ground(lighting).is_even(lighting.size)]
    return sum(1 if _is_gain(one, lighting) else -1 for one in uneven)


def _stroke_width(thumbnail: Thumbnail, is_page: bool) -> float:
    """The width up to which dark lines are filled in, or 0 if they are not what the image shows.

    They are if filling them in takes most of the fine contrast away. That flattens grain a good
    deal too, so the lines must be sparse, or leave next to nothing in the middle of the range.
    """
    scales = thumbnail.scales.up_to(_THIN * math.sqrt(math.prod(thumbnail.values.shape[-2:])))
    band = scales.typical
    width = (6 * band.scale + 5) * thumbnail.pixel
    if scales.skew > -0.08 or is_page:
        return width if is_page and scales.skew < 0.08 else 0.0
    left = measure_scales(thumbnail.without_strokes(width).mean(axis=0), band.scale).bands[-1]
    is_sparse = max(one.sparsity for one in scales.up_to(2 * band.scale).bands) > 1.4
    share = left.contrast / max(band.contrast, 1e-30)
    if is_sparse and share < (0.45 if _has_stop(thumbnail) else 0.33):
        return width
    return width if share * band.sparsity < 0.125 * left.sparsity else 0.0


def _has_stop(thumbnail: Thumbnail) -> bool:
    """A field stop shows that the image is from an instrument, and so has a ground."""
    return thumbnail.border is not None and thumbnail.border.low == -math.inf


def _object_sign(thumbnail: Thumbnail, usual: int) -> int:
    """1 if what leaves the plain cells' level is mostly brighter, -1 if darker, or else 0.

    A ``usual`` sign stands unless the evidence is overwhelming.
    """
    _, (plain, structure, _) = thumbnail.edges(Lighting())
    _, contrast = thumbnail.levels(Lighting())
    heights = np.nan_to_num(structure - quantiles(structure[plain], 0.5)[0]) / contrast
    weights = plain.astype(np.float32)
    drift, support = (box_mean(a, 31) for a in (np.clip(heights, -0.1, 0.1) * weights, weights))
    heights = np.clip(heights - drift / (support + 0.02), -1, 1)[~np.isnan(structure)]
    balance = np.sum(heights * abs(heights)) / (np.sum(heights**2) + 1e-30)
    if abs(balance) > (0.9 if usual else 0.5):
        return int(np.sign(balance))
    if usual:
        return usual
    skew = thumbnail.scales.skew
    return int(np.sign(skew)) if abs(skew) > 0.12 else 0


def _is_gain(thumbnail: Thumbnail, lighting: Lighting) -> bool:
    """Whether objects are more alike once their heights are divided by their ground.

    Dark objects absorb, so for them that is assumed until it is refuted. Bright ones raise their
    own ground with glow, which looks the same, so they need a vignette or strong evidence.
    """
    ground = thumbnail.ground(lighting)
    light = thumbnail.brightness(ground.light(lighting.size), lighting)
    cells = binned(thumbnail.values.mean(axis=0), thumbnail.cell_factors(lighting))
    heights = np.nan_to_num(cells - light)
    heights = lighting.sign * heights if lighting.sign else abs(heights)
    light = light - np.float32(thumbnail.zero)
    darkest, usual = quantiles(light[ground.known], 0.01, 0.5)
    if darkest <= 0.05 * abs(usual):  # there is no light on the ground to measure a gain by
        return False
    is_object = (heights > max(6 * ground.noise, 0.15 * ground.contrast)) & (light > 0)
    bodies, count = ndimage.label(is_object)
    if count < 3:
        return lighting.sign < 0
    tops = np.zeros(count + 1)
    np.maximum.at(tops, bodies[is_object], heights[is_object])
    as_haze, as_gain = (
        np.mean(abs(logs - np.median(logs))) + 0.01
        for logs in (np.log(tops[1:]), np.log(tops[1:] / means_by_label(bodies, light)[1:]))
    )
    # The logarithm of the ratio of the two likelihoods, for Laplace's distribution.
    evidence = count * math.log(as_haze / as_gain)
    if lighting.sign < 0:
        return bool(evidence > -1.5 or as_gain < 1.4 * as_haze)
    even, quadratic = (ground.left_by(share * ground.length) for share in (EVEN, QUADRATIC))
    is_vignette = quadratic < 0.3 * even and usual > 0.3 * ground.contrast
    return bool((is_vignette and evidence > 1) or (as_gain < 0.7 * as_haze and evidence > 8))
