"""Find the haze in planes, from the rule that whatever has a sharp edge is in focus.

First the glow, a blurred copy of the plane, is subtracted. Then sharp edges and fine detail tell
how high the specimen stands at each pixel. The fog is a smooth fit to what lies beneath it, and
trusts the pixels most where there is no specimen.

Arrays are (planes, height, width), in bins. The constants were fitted together, to simulated
widefield images of many scales and to two real ones.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_elastica.models.binning import binned, enlarged
from napari_elastica.models.compiling import kernel
from napari_elastica.models.dtypes import Flags, Floats
from napari_elastica.models.filters import blurred

# The widths of Gaussian blurs, as multiples of ``Haze.detail``.
_GLOW_BLUR, _CONTRAST_BLUR, _CONTRAST_POOL, _SLOPE_BLUR = 3.4, 1.4, 0.9, 2.5
_FOG_BLUR, _EXCESS_BLUR = 1.0, 0.4
# The contrast that noise leaves in bins, and the least doubt about a bin, as shares of the noise.
_NOISE_CONTRAST, _LEAST_DOUBT = 0.28, 0.08
# A clean image is given this much noise, so that no single bin has all the weight.
_FAINT = 0.01
# A slope is half soft where its rise over one detail is this many times the contrast.
_SOFT_RISE = 2.3
# Over one detail, fog can always rise by this share of ``Haze.fog``.
_FREE_RISE = 0.0095
# The specimen's brightness, from its contrast and from its height above its edges.
_PER_CONTRAST, _PER_HEIGHT, _HEIGHT_DOUBT = 2.1, 0.86, 0.85
# How much the finest level of the fit resists bending, and the factor to the next coarser one.
_STIFFNESS, _RELAXING = 570.0, 3.75
LEVELS = 5
"""The number of levels in the fit's pyramid."""


class Haze(NamedTuple):
    """What to remove. Intensities are scaled to about [0, 1], and lengths are in pixels."""

    detail: float
    """The width of the sharpest detail. Haze is several times wider."""
    noise: float
    fog: float
    """About how much the fog's brightness varies."""
    glow: float = 0.0
    """The share of the blurred plane that is glow."""
    scatter: float = 0.0
    """The share of the blurred specimen that is still haze once the fog is gone."""


def haze_in_planes(
    planes: Floats, haze: Haze, spacing: Sequence[float], missing: Flags | None = None
) -> Floats:
    """The haze in planes whose darkest background is at 0. ``spacing`` is a bin's size."""

    def blur(values: Floats, width: float) -> Floats:
        return blurred(values, width * haze.detail, spacing)

    glow = haze.glow * blur(planes, _GLOW_BLUR) if haze.glow else np.zeros_like(planes)
    np.clip(glow, 0, np.maximum(planes, 0), out=glow)
    rest = planes - glow
    power = blur(np.square(rest - blur(rest, _CONTRAST_BLUR)), _CONTRAST_POOL)
    contrast = np.sqrt(np.maximum(power - (_NOISE_CONTRAST * haze.noise) ** 2, 0))
    height = _height_above_edges(rest, blur(rest, _SLOPE_BLUR), contrast, haze, spacing)
    weights = 1 / (contrast + _HEIGHT_DOUBT * height + _LEAST_DOUBT * max(haze.noise, _FAINT)) ** 2
    if missing is not None:
        weights[missing] = 1e-6
    beneath = rest - _PER_CONTRAST * contrast - _PER_HEIGHT * height
    found = glow + _smooth_fit(beneath, weights, haze, spacing)
    if haze.scatter:
        found += haze.scatter * blur(planes - found, _GLOW_BLUR)
    # Haze cannot be brighter than the image, or it would leave a dark moat.
    found -= blur(np.maximum(found - planes, 0), _EXCESS_BLUR)
    return found


def _height_above_edges(
    planes: Floats, soft: Floats, contrast: Floats, haze: Haze, spacing: Sequence[float]
) -> Floats:
    """How far each bin lies above the highest surface that climbs soft slopes but no sharp edge.

    That surface stays level inside an object with a sharp outline, so the object stays filled.
    """
    squared = np.full_like(soft, 1e-14)
    for axis, step in zip((1, 2), spacing, strict=True):
        if soft.shape[axis] > 1:
            squared += np.gradient(soft, step / haze.detail, axis=axis) ** 2
    softness = squared / (squared + (_SOFT_RISE * contrast) ** 2)
    slopes = (softness * np.sqrt(squared) + _FREE_RISE * haze.fog) / haze.detail
    surface = planes.copy()
    _limit_slopes(surface, slopes, *np.array([*spacing, math.hypot(*spacing)], np.float32))
    return planes - surface


@kernel
def _limit_slopes(
    surface: Floats, slopes: Floats, down: float, across: float, slant: float
) -> None:
    """Lower each plane until no step is steeper than its bin allows, as a distance map does."""
    count, height, width = surface.shape
    for plane in range(count):
        for direction in (1, -1):
            for k in range(height):
                y = k if direction > 0 else height - 1 - k
                row, slope = surface[plane, y], slopes[plane, y]
                if k:
                    last = surface[plane, y - direction]
                    for x in range(width):
                        beside = min(last[max(x - 1, 0)], last[min(x + 1, width - 1)])
                        row[x] = min(row[x], last[x] + down * slope[x], beside + slant * slope[x])
                for x in range(1, width):
                    row[x] = min(row[x], row[x - 1] + across * slope[x])
                for x in range(width - 2, -1, -1):
                    row[x] = min(row[x], row[x + 1] + across * slope[x])


def _smooth_fit(values: Floats, weights: Floats, haze: Haze, spacing: Sequence[float]) -> Floats:
    """Weighted local means, from coarse to fine. A level adds only what its weights support."""
    pyramid = [(values * weights, weights)]
    for _ in range(LEVELS - 1):
        total, weight = (binned(array, (2, 2)) for array in pyramid[-1])
        pyramid.append((total, weight))
    width = _FOG_BLUR * haze.detail
    total, weight = pyramid.pop()
    fit = blurred(total, width, spacing) / blurred(weight, width, spacing)
    while pyramid:
        total, weight = pyramid.pop()
        fit = enlarged(fit, (2, 2), [slice(0, n) for n in total.shape[1:]], extrapolate=False)
        stiffness = _STIFFNESS / _RELAXING ** len(pyramid) / max(haze.fog, 1e-6) ** 2
        change = blurred(total - weight * fit, width, spacing)
        fit += change / (blurred(weight, width, spacing) + stiffness)
    return fit
