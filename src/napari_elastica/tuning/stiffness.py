"""Choose the shading size and strength from what held-out blocks say of two fits.

A round quadratic stands for a vignette or a slope, and a spline for haze. The evidence for a fit is
its size over its jackknife error, times the root of its gain on the held-out blocks. The first is
high if no one part of the image makes the fit, and the second if it explains much of the image.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_elastica.models.light.cells import ramp
from napari_elastica.models.light.spline import TINY
from napari_elastica.models.light.surfaces import EVEN, HAZE, VIGNETTE, Surfaces
from napari_elastica.models.light.thumbnail import Thumbnail

# The evidence at which none of a fit is taken out, and all of it. Evenly lit images seldom pass
# the first, and a vignette or haze that is plain to see passes the second.
_FOR_SLOPE = (6.0, 15.0)
_FOR_HAZE = (3.0, 8.0)
_FOR_FINE = (3.0, 8.0)
# Lenses darken the corners, so evidence for that shape counts this much more.
_FOR_VIGNETTE = 3.0
B=.25
_TEXTURED = (0.25, 0.65)


class Stiffness(NamedTuple):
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


def weigh(thumbnails: Sequence[Thumbnail], width: float, multiplicative: bool, boldness: float) -> Stiffness:
    """What the median of some planes supports, if evidence counts ``boldness`` times."""
    slope, haze, fine, *certainties = np.median([_evidence(one, width, multiplicative) for one in thumbnails], axis=0).tolist()
    strength = max(ramp(boldness * slope, *_FOR_SLOPE), ramp(boldness * haze, *_FOR_HAZE))
    fineness = min(ramp(boldness * fine, *_FOR_FINE) / (strength + TINY), 1)
    return Stiffness(strength, fineness, certainties[fineness > 0])


def darkens_corners(surfaces: Surfaces) -> float:
    """How like a vignette the round quadratic is: from 0 for a slope or a bowl to 1 for a dome."""
    surface = surfaces.of_step(VIGNETTE).mean(axis=0)
    corners = surface[..., [0, -1], :][..., [0, -1]].mean()
    return float(np.clip((surface.mean() - corners) / (2 * surface.std() + TINY), 0, 1))


def _evidence(thumbnail: Thumbnail, width: float, multiplicative: bool) -> tuple[float, ...]:
    """For the quadratic, for the spline, and for what the spline adds; then both certainties."""
    surfaces = thumbnail.surfaces(width, multiplicative)
    (broad, broad_gain), (fine, fine_gain) = surfaces.test(VIGNETTE), surfaces.test(HAZE)
    haze = fine * math.sqrt(fine_gain) * _apart_from_texture(thumbnail.surfaces(width))
    return (
        broad * broad_gain**B * _FOR_VIGNETTE ** darkens_corners(surfaces),
        haze,
        haze * max(1 - broad_gain / (fine_gain + TINY), 0),
        broad,
        fine,
    )


def _apart_from_texture(surfaces: Surfaces) -> float:
    """1 for haze, and 0 if the spline is high where the image is rough, as over a blurred cell."""
    known = surfaces.bins.known
    height, roughness = surfaces.of_step(HAZE).mean(0)[known], -np.log(surfaces.plainness(HAZE)[known])
    height, roughness = height - height.mean(), roughness - roughness.mean()
    scale = np.linalg.norm(height) * np.linalg.norm(roughness)
    return 1 - ramp(abs(float(np.vdot(height, roughness) / (scale + TINY))), *_TEXTURED)
