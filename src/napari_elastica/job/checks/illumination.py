"""Measure how well the illumination was removed.

The functions take binned brightness, such as that after the correction, in units of the image's
range. Bins that are not ``known`` hold 0.
"""

import math
from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy import ndimage

from napari_elastica.job.checks.subsampling import spread_places
from napari_elastica.models.boxes import box_mean
from napari_elastica.models.dtypes import Flags, Floats
from napari_elastica.models.morphology import erosion
from napari_elastica.models.quantiles import quantile

# A vignette hardly bends within this share of the image's length, and objects do.
_OBJECT_SHARE = 1 / 3
# Illumination has next to no detail within this share of the length.
_DETAIL_SHARE = 1 / 12
# Plenty of bins for the ten terms of a quadratic.
_QUADRATIC_SAMPLE = 1000
# Variation below this share of the range is too faint to see.
_INVISIBLE = 0.002

# The background's roughness is measured on this share of the bins, the smoothest.
_PLAINEST = 0.2
# Where even those are rougher than this share of the range, tissue or texture hides it.
_MAX_GRAIN = 0.03
# In multiples of that roughness: noise stays below the first, and an object's edge tops the second.
_PLAIN, _EDGE = 2.5, 5.0
# In the same unit, the unevenness that neither noise nor a grainy specimen reaches.
_LEAST_UNEVENNESS = 9.0
# Illumination rises by at most this many ranges over the image's length.
_MAX_SLOPE = 2.0
# Gaps in an edge are up to twice this many bins wide.
_GAP = 2
# A background covers this share of the image. A sky or a wall may do so too, but a background also
# surrounds many objects, or fills nearly all of the frame together with those that it surrounds.
_LEAST_AREA, _MANY_OBJECTS, _NEARLY_ALL = 1 / 3, 8, 0.85


def leaked_objects(taken: Floats, after: Floats, known: Flags, spacing: Sequence[float]) -> float:
    """The root mean square of the part of what was taken out that follows the objects.

    Illumination is independent of the objects. So the curvature of a correct smooth part is
    unrelated to the brightness that remains, and to where the image is rough. That is tested on the
    fine curvature, which has too many values to match by chance. Its correlation is then assumed to
    hold for everything that a vignette cannot explain.
    """
    if taken[known].std() < _INVISIBLE:
        return 0.0
    wide, near = _local_mean(known, spacing, _OBJECT_SHARE), _local_mean(known, spacing, 0)

    def bends(values: Floats) -> Floats:
        return values - wide(values)

    def correlation(first: Floats, second: Floats) -> float:
        norms = float(np.linalg.norm(first) * np.linalg.norm(second))
        return float(np.vdot(first, second)) / max(norms, 1e-6)

    fine = bends(bends(taken))
    brightness = near(after)
    roughness = near(near(np.abs(after - brightness)))
    # Shot noise rises with true haze, so only what is rougher than noise counts.
    roughness = np.maximum(roughness - _PLAIN * quantile(roughness[known], _PLAINEST), 0)
    # A leak leaves a trace of the same sign in the brightness. Rough objects may have either sign.
    with_brightness = correlation(fine, bends(near(brightness)))
    match = max(with_brightness, abs(correlation(fine, bends(roughness))))
    return match * _beyond_quadratic(taken, known)


def kept_detail(before: Floats, after: Floats, known: Flags, spacing: Sequence[float]) -> float:
    """The share of the image's detail that is left. It shows objects that are wholly gone."""
    narrow, near = _local_mean(known, spacing, _DETAIL_SHARE), _local_mean(known, spacing, 0)

    def detail(values: Floats) -> float:
        for _ in range(2):
            values = values - narrow(values)
        return float(near(values)[known].std()) + _INVISIBLE

    return detail(after) / detail(before)


def _local_mean(known: Flags, spacing: Sequence[float], share: float) -> Callable[[Floats], Floats]:
    """The mean over the known bins in a box of this share of the length, or else of 3 bins."""
    length = math.sqrt(math.prod(sorted(np.multiply(known.shape, spacing))[-2:]))
    sides = [2 * int(share * length / step / 2) + 1 if share else 3 for step in spacing]
    if known.all():
        return lambda values: box_mean(values, sides)
    weights = known.astype(np.float32)
    scale = weights / np.maximum(box_mean(weights, sides), 1e-6)
    return lambda values: np.multiply(box_mean(values, sides), scale)


def _beyond_quadratic(values: Floats, known: Flags) -> float:
    """The root mean square of what a quadratic leaves, in a sample of the known bins."""
    places = np.flatnonzero(known)
    places = places[spread_places(places.shape, _QUADRATIC_SAMPLE)]
    axes = zip(np.unravel_index(places, known.shape), known.shape, strict=True)
    factors = [np.ones(places.size), *(at / length for at, length in axes)]
    terms = np.transpose([a * b for a, b in combinations_with_replacement(factors, 2)])
    sample = values.take(places)
    return float(np.std(sample - terms @ np.linalg.lstsq(terms, sample)[0]))


def unevenness(after: Floats, known: Flags) -> float:
    """How far the background's level varies; 0 if the image has no clear background.

    The background is the largest connected region without edges.
    """
    level, radii = box_mean(after, 3), [1] * after.ndim
    deviation = np.where(known, np.abs(after - level), np.float32(np.inf))
    roughness = -erosion(-deviation, radii)
    measured = roughness[np.isfinite(roughness)]
    if not measured.size:
        return 0.0
    grain = quantile(measured, _PLAINEST)
    if grain > _MAX_GRAIN:
        return 0.0
    # Noise can hide the roughness of a faint edge here and there, but not its rise.
    rise = -erosion(-level, radii) - erosion(level, radii)
    max_rise = 2 * _MAX_SLOPE / math.sqrt(math.prod(sorted(after.shape)[-2:]))  # in two steps
    is_steep = rise >= _PLAIN * grain + max_rise
    is_plain = (roughness < _PLAIN * grain + _INVISIBLE) & ~is_steep
    regions, _ = ndimage.label(is_plain)
    background = regions == np.bincount(regions.ravel(), minlength=2)[1:].argmax() + 1
    if background.sum() < _LEAST_AREA * known.sum():
        return 0.0
    # The background can reach into a dim object through gaps in its rim.
    rims = erosion(-is_steep.astype(np.float32), [_GAP] * after.ndim) < 0
    sides, _ = ndimage.label(~rims)
    inner = np.ones(sides.max() + 1, bool)
    for axis in np.argsort(after.shape)[-2:]:
        inner[sides.take([0, -1], axis)] = False
    is_open = background & ~rims & ~inner[sides]
    levels = level[is_open if 2 * is_open.sum() > background.sum() else background]
    spread = quantile(levels, 0.95) - quantile(levels, 0.05)
    if spread < _LEAST_UNEVENNESS * grain:
        return 0.0
    is_edge = np.isfinite(roughness) & (roughness > _EDGE * grain + 2 * _INVISIBLE)
    count, area = _surrounded(background, is_edge, known)
    is_background = count >= _MANY_OBJECTS or background.sum() + area >= _NEARLY_ALL * measured.size
    return spread if is_background else 0.0


def _surrounded(background: Flags, is_edge: Flags, known: Flags) -> tuple[int, int]:
    """Count the sharp-edged objects that don't touch the image's edge, and the enclosed bins."""
    # A volume goes plane by plane, since its objects often reach through it and merge.
    axes = np.argsort(background.shape)[-2:]
    neighbours = np.zeros([3] * background.ndim, bool)
    neighbours[tuple(slice(None) if axis in axes else 1 for axis in range(background.ndim))] = True
    islands, count = ndimage.label(~background, neighbours)
    is_inside = np.arange(count + 1) > 0
    for axis in axes:
        is_inside[islands.take([0, -1], axis)] = False
    has_edge = np.bincount(islands[is_edge], minlength=count + 1) > 0
    return int(np.sum(is_inside & has_edge)), int(np.sum(is_inside[islands] & known))
