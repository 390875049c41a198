"""Choose the shading size and strength by cross-validating two fits.

A round quadratic models a vignette or a slope, and a spline models haze. The evidence for a fit is
its certainty times a root of its gain. The certainty is high if the fit does not depend on any one
part of the image, and the gain is high if it explains much of the image.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_elastica.models.dtypes import Floats
from napari_elastica.models.illumination.spline import TINY
from napari_elastica.models.illumination.surfaces import EVEN, HAZE, VIGNETTE, Surfaces
from napari_elastica.models.illumination.thumbnail import Thumbnail
from napari_elastica.models.thresholds import ramp

# Below the first evidence none of a fit is removed, and above the second all of it. Evenly lit
# images seldom pass the first, and an obvious vignette or haze passes the second.
_FOR_QUADRATIC, _FOR_SPLINE = (6.0, 15.0), (4.0, 10.0)
# Lenses darken the corners, so the evidence for a quadratic of that shape counts this much more.
_FOR_VIGNETTE = 3.0
# A spline's correlation with the local roughness: the most for haze, and the usual for a specimen.
_FOLLOWS_TEXTURE = (0.25, 0.65)


class Support(NamedTuple):
    """How much of which fit the evidence supports."""

    strength: float
    """The share of the fit that is taken out."""
    fineness: float
    """From 0 for the round quadratic to 1 for the spline."""
    certainty: float
    """The fit's size over its standard error."""

    def size(self, length: float) -> float:
        """The shading size for an image of this length."""
        return float(EVEN * length / 2 ** (VIGNETTE + self.fineness * (HAZE - VIGNETTE)))


def weigh(
    thumbnails: Sequence[Thumbnail], width: float, multiplicative: bool, boldness: float
) -> Support:
    """Weigh the median evidence of some planes, multiplied by ``boldness``."""
    evidence = [_evidence(thumbnail, width, multiplicative) for thumbnail in thumbnails]
    quadratic, spline, added, *certainties = np.median(evidence, axis=0).tolist()
    of_quadratic = ramp(boldness * quadratic, *_FOR_QUADRATIC)
    strength = max(of_quadratic, ramp(boldness * spline, *_FOR_SPLINE))
    fineness = min(ramp(boldness * added, *_FOR_SPLINE) / (strength + TINY), 1)
    return Support(strength, fineness, certainties[fineness > 0])


def like_a_vignette(surfaces: Surfaces, surface: Floats) -> float:
    """How much a surface looks like a vignette, a round quadratic with dark corners: 0 to 1."""
    both = surface - surfaces.of_step(VIGNETTE), surface
    rest, whole = (float(values.mean(axis=0).var(where=surfaces.bins.known)) for values in both)
    return _darkens_corners(surfaces) * max(1 - rest / (whole + TINY), 0)


def _darkens_corners(surfaces: Surfaces) -> float:
    """How like a vignette the round quadratic is: from 0 for a slope or a bowl to 1 for a dome."""
    surface = surfaces.of_step(VIGNETTE).mean(axis=0)
    corners = surface[..., [0, -1], :][..., [0, -1]].mean()
    return float(np.clip((surface.mean() - corners) / (2 * surface.std() + TINY), 0, 1))


def _evidence(thumbnail: Thumbnail, width: float, multiplicative: bool) -> tuple[float, ...]:
    """The evidence for the quadratic, the spline and the spline's excess; then both certainties."""
    surfaces = thumbnail.surfaces(width, multiplicative)
    broad, fine = surfaces.certainty(VIGNETTE), surfaces.certainty(HAZE)
    # A quadratic can hardly fit the specimen, so its gain matters little: take the fourth root.
    quadratic = broad * math.sqrt(math.sqrt(surfaces.gain(VIGNETTE, surfaces.bins.known)))
    # A spline can fit the specimen, so its gain is measured on the background only.
    broad_gain, fine_gain = (surfaces.gain(step, surfaces.background) for step in (VIGNETTE, HAZE))
    spline = fine * math.sqrt(fine_gain) * (1 - _follows_texture(thumbnail.surfaces(width)))
    added = spline * max(1 - broad_gain / (fine_gain + TINY), 0)
    return quadratic * _FOR_VIGNETTE ** _darkens_corners(surfaces), spline, added, broad, fine


def _follows_texture(surfaces: Surfaces) -> float:
    """0 for haze, and 1 if the spline rises or falls where the image is rough, as on objects."""
    known = surfaces.bins.known
    both = surfaces.of_step(HAZE).mean(axis=0)[known], np.log(surfaces.plainness[known])
    height, plainness = (values - values.mean(dtype=float) for values in both)
    scale = np.linalg.norm(height) * np.linalg.norm(plainness) + TINY
    return ramp(float(abs(np.vdot(height, plainness)) / scale), *_FOLLOWS_TEXTURE)
